"""Months of daily running under seeded faults, on a real broker and a clock that jumps.

The agents share this process, so its memory and descriptors are theirs. They are restarted only in
the first quarter, since a restart would hide a leak; one meter and the retailer run from then on.
"""

import contextlib
import datetime as dt
import gc
import os
import random
import tempfile
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import structlog

from broker.local import LocalBroker
from experiments.bench.measurement import Measurement
from experiments.bench.soak_grid import METERS, SoakGrid
from retailer_agent.result import Record
from retailer_agent.service.deadlines import ONE_DAY
from shared.errors import PeakshaveError

FAULTS = (
    "none",
    "broker killed in a round",
    "broker killed after the final",
    "meter dies in a round",
    "meters away all evening",
    "noise",
)
RESTARTS = ("retailer killed in a round", "state damaged")

_FIRST_DAY = dt.date(2026, 10, 1)  # 200 days from here hold both changes of clocks
_FLAT_MIB = 10.0


@dataclass(frozen=True)
class Usage:
    resident_mib: float
    descriptors: int
    objects: int
    state_kib: float


@dataclass
class Soak:
    """`broken` describes each promise that was not kept."""

    days: int
    faults: Counter[str] = field(default_factory=Counter)
    fallbacks: int = 0
    flat_days: int = 0
    broken: list[str] = field(default_factory=list)
    usage: list[Usage] = field(default_factory=list)


async def measure(days: int = 200) -> list[Measurement]:
    from experiments.report.folder import write_results

    with contextlib.ExitStack() as stack:
        # Hundreds of faults are logged as they should be, and would bury the answer.
        stack.callback(structlog.configure, **structlog.get_config())
        structlog.configure(logger_factory=structlog.ReturnLoggerFactory())
        run = await soak(days, seed=0, write_results=write_results)
    early, late = run.usage
    then = f"day {days // 4}"
    faults = sum(run.faults.values()) - run.faults["none"]

    def growth(name: str, unit: str, key: str, allowed: float) -> Measurement:
        before, after = getattr(early, key), getattr(late, key)
        target, met = f"at most {allowed:g} more", after <= before + allowed
        return Measurement(f"{name}, day {days}", after, unit, then, before, unit, target, met)

    return [
        Measurement(
            "Broken promises",
            len(run.broken),
            "",
            "days with a fault",
            faults,
            "",
            "none",
            not run.broken,
            "; ".join(run.broken[:3])
            or f"{run.flat_days} days were flat, {run.fallbacks} of them by the fallback",
        ),
        growth("Resident memory", "MiB", "resident_mib", _FLAT_MIB),
        growth("Open descriptors", "", "descriptors", 0),
        growth("Python objects", "", "objects", early.objects // 100),
        growth("Stored state", "KiB", "state_kib", 4),
    ]


async def soak(
    days: int,
    *,
    seed: int,
    write_results: Callable[[Path, Record], object],
    first_day: dt.date = _FIRST_DAY,
) -> Soak:
    """Usage is taken after a quarter of the days and after the last."""
    if not Path("/proc/self/statm").exists():
        raise PeakshaveError("the soak reads memory and descriptors from /proc; run it on Linux")
    rng, run = random.Random(seed), Soak(days)
    warm_up = days // 4
    faults = _deal(RESTARTS + FAULTS, warm_up, rng) + _deal(FAULTS, days - warm_up, rng)
    with tempfile.TemporaryDirectory(prefix="peakshave-soak-") as folder:
        async with (
            LocalBroker() as broker,
            SoakGrid(broker, Path(folder), first_day, write_results) as grid,
        ):
            for number, fault in enumerate(faults):
                day = first_day + number * ONE_DAY
                try:
                    await _live(grid, day, fault, rng, run)
                except TimeoutError as error:
                    raise PeakshaveError(f"the soak stuck on {day} ({fault}): {error}") from None
                if number + 1 in (warm_up, days):
                    run.usage.append(_usage(Path(folder, "state")))
    return run


def _deal(kinds: tuple[str, ...], count: int, rng: random.Random) -> list[str]:
    """Every kind in turn, so that even a short soak meets each, and then shuffled."""
    dealt = [kinds[index % len(kinds)] for index in range(count)]
    rng.shuffle(dealt)
    return dealt


async def _live(grid: SoakGrid, day: dt.date, fault: str, rng: random.Random, run: Soak) -> None:
    """The evening before `day`, with its fault, and then a look at `day` itself."""
    run.faults[fault] += 1
    away: list[int] = []
    if fault == "meters away all evening":
        away = list(range(1, METERS))
        for index in away:
            await grid.stop_meter(index)
    due = grid.timetable.due(day)
    grid.clock.jump_to(due - dt.timedelta(seconds=grid.timetable.least_lead_s))

    if fault.endswith("in a round") or fault == "noise":
        await grid.next_round(day)
    if fault == "broker killed in a round":
        await grid.restart_broker()
    elif fault == "retailer killed in a round":
        await grid.restart_retailer()
    elif fault == "meter dies in a round":
        away = [rng.randrange(1, METERS)]
        await grid.stop_meter(away[0])
    elif fault == "noise":
        grid.make_noise(rng)

    final = await grid.final_for(day)
    if fault == "broker killed after the final":
        await grid.restart_broker()
    elif fault == "state damaged":
        await grid.restart_retailer(damage=rng)
    for index in away:
        grid.start_meter(index)
    await grid.settled(final)

    grid.clock.jump_to(grid.timetable.midnight(day) + dt.timedelta(hours=rng.uniform(0, 12)))
    await grid.followed(final)
    run.fallbacks += final.fallback is not None
    run.flat_days += len(set(final.prices)) == 1
    promises = {
        "two finals": len(grid.finals.pop(day)) == 1,
        "a final after the deadline": final.issued_at <= due,
        f"fallback was {final.fallback}": (final.fallback is None) == (len(away) < METERS - 1),
    }
    run.broken += [f"{day} ({fault}): {what}" for what, kept in promises.items() if not kept]


def _usage(state: Path) -> Usage:
    gc.collect()
    pages = int(Path("/proc/self/statm").read_text().split()[1])
    return Usage(
        resident_mib=round(pages * os.sysconf("SC_PAGE_SIZE") / 2**20, 1),
        descriptors=len(list(Path("/proc/self/fd").iterdir())),
        objects=len(gc.get_objects()),
        state_kib=round(sum(path.stat().st_size for path in state.glob("*/*")) / 2**10, 1),
    )
