"""Each home's readings for a day, gathered from one file or many."""

import re
import unicodedata
from collections import Counter
from collections.abc import Container, Sequence
from dataclasses import dataclass, field

import numpy as np

from experiments.readers.cells import words
from experiments.readers.datafile import Day, DayError, FedIn
from experiments.scenarios.from_data.solar import HomeEnergy, home_energy
from experiments.scenarios.from_data.sources import Source
from shared.arrays import FloatArray
from shared.horizon import Horizon
from shared.protocol.topics import is_safe_id
from shared.resampling import resample_energy


@dataclass
class HomeReadings:
    energy: dict[str, HomeEnergy] = field(default_factory=dict)
    left_out: list[str] = field(default_factory=list)
    assumptions: list[str] = field(default_factory=list)


def read_homes(sources: Sequence[Source], horizon: Horizon) -> HomeReadings:
    """A home with a gap in any of the registers that it draws by is left out, and named."""
    homes, failures = HomeReadings(), []
    for source in sources:
        try:
            day = source.day(horizon)
        except DayError as failure:
            failures.append(failure)
            homes.left_out.append(source.name)
            continue
        fed_in, notes = _fed_in_by_home(day, source)
        for home, names in _series_by_home(day, source).items():
            if gaps := [name for name in names if name in day.gaps]:
                homes.left_out.append(home)
                cause = f"{words.listed(gaps[:1])} {day.gaps[gaps[0]]}"
                failures.append(DayError(f"{source.request.path}: {cause}"))
                continue
            owner = day.owners[names[0]]
            drawn_kwh = np.sum([day.series[name] for name in names], axis=0)
            export_kwh, generation_kwh = (fed_in.get((owner.home, flow)) for flow in words.FED_IN)
            metering = source.metering or ("net" if owner.is_net else None)
            use_kwh, solar_kwh, about = home_energy(drawn_kwh, export_kwh, generation_kwh, metering)
            homes.energy[free_id(home, homes.energy)] = HomeEnergy(
                resample_energy(use_kwh, day.horizon, horizon),
                None if solar_kwh is None else resample_energy(solar_kwh, day.horizon, horizon),
                about,
            )
        if len(homes.assumptions) < 5:
            homes.assumptions += source.assumptions(day) + notes[:1]
        if day.horizon.slot_minutes > horizon.slot_minutes:
            spread = (
                f"Readings of {day.horizon.slot_minutes} minutes are shared evenly among slots."
            )
            homes.assumptions += [spread] * (spread not in homes.assumptions)
    if failures and not homes.energy:
        raise failures[0]
    for about, count in Counter(energy.assumption for energy in homes.energy.values()).items():
        homes.assumptions += [f"{count:,} of {len(homes.energy):,} homes {about}."] * bool(about)
    if homes.left_out:
        homes.assumptions.append(
            f"{len(homes.left_out):,} of {len(homes.left_out) + len(homes.energy):,} homes"
            f" are left out for gaps in their readings: {words.listed(homes.left_out)}."
        )
    return homes


def _fed_in_by_home(
    day: Day, source: Source
) -> tuple[dict[tuple[str | None, words.Flow], FloatArray], list[str]]:
    """Each home's export and generation, and a sentence for each that cannot be added up."""
    grouped: dict[tuple[str | None, words.Flow], list[FedIn]] = {}
    for fed in day.fed_in:
        grouped.setdefault((fed.owner.home, fed.flow), []).append(fed)
    totals, notes = {}, []
    for (home, flow), parts in grouped.items():
        registers = [part.owner.register for part in parts]
        are_numbered = len({re.sub(r"\d+", "", register) for register in registers}) == 1
        if are_numbered or all(register in words.TARIFF for register in registers):
            totals[home, flow] = np.sum([part.kwh for part in parts], axis=0)
        else:
            overlap = f"{words.listed(registers)} may overlap"
            notes.append(f"In {source.name}, {flow} is left out, as {overlap}.")
    return totals, notes


def _series_by_home(day: Day, source: Source) -> dict[str, list[str]]:
    by_home: dict[str, list[str]] = {}
    for name, owner in day.owners.items():
        by_home.setdefault(owner.home or source.request.path.stem, []).append(name)
    for names in by_home.values():
        registers = [day.owners[name].register for name in names]
        # Tariffs and phases add up to the whole, but a total beside its parts would count twice.
        if len(names) > 1 and not all(register in words.TARIFF for register in registers):
            raise source.request.error(
                f"a home has the series {words.listed(registers)}, which may overlap; give"
                f" {source.request.option('column', registers[0])} or another"
            )
    return by_home


def free_id(name: str, taken: Container[str]) -> str:
    """The file's name for a home, changed only as far as an MQTT topic or a namesake demands."""
    if not is_safe_id(name):
        plain = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
        name = re.sub(r"[^A-Za-z0-9]+", "-", plain).strip("-")[:50] or "home"
    uid, copies = name, 1
    while uid in taken:
        copies += 1
        uid = f"{name[:50]}-{copies}"
    return uid
