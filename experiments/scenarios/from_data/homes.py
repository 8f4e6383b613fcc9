"""Each home's readings for a day, gathered from one file or many."""

import re
import unicodedata
from collections.abc import Container, Sequence
from dataclasses import dataclass, field

from experiments.readers.cells import words
from experiments.readers.datafile import Day, DayError
from experiments.scenarios.from_data.sources import Source
from shared.arrays import FloatArray
from shared.horizon import Horizon
from shared.protocol.topics import is_safe_id
from shared.resampling import resample_energy


@dataclass
class HomeReadings:
    readings_kwh: dict[str, FloatArray] = field(default_factory=dict)
    left_out: list[str] = field(default_factory=list)
    assumptions: list[str] = field(default_factory=list)


def read_homes(sources: Sequence[Source], horizon: Horizon) -> HomeReadings:
    """A home with a gap in any of its registers is left out, and named."""
    homes, failures = HomeReadings(), []
    for source in sources:
        try:
            day = source.day(horizon)
        except DayError as failure:
            failures.append(failure)
            homes.left_out.append(source.name)
            continue
        for home, names in _series_by_home(day, source).items():
            if gaps := [name for name in names if name in day.gaps]:
                homes.left_out.append(home)
                cause = f"{words.listed(gaps[:1])} {day.gaps[gaps[0]]}"
                failures.append(DayError(f"{source.request.path}: {cause}"))
                continue
            total_kwh = sum((day.series[name] for name in names[1:]), day.series[names[0]])
            uid = free_id(home, homes.readings_kwh)
            homes.readings_kwh[uid] = resample_energy(total_kwh, day.horizon, horizon)
        if len(homes.assumptions) < 5:
            homes.assumptions += source.assumptions(day)
        if day.horizon.slot_minutes > horizon.slot_minutes:
            spread = (
                f"Readings of {day.horizon.slot_minutes} minutes are shared evenly among slots."
            )
            homes.assumptions += [spread] * (spread not in homes.assumptions)
    if failures and not homes.readings_kwh:
        raise failures[0]
    if homes.left_out:
        homes.assumptions.append(
            f"{len(homes.left_out):,} of {len(homes.left_out) + len(homes.readings_kwh):,} homes"
            f" are left out for gaps in their readings: {words.listed(homes.left_out)}."
        )
    return homes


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
