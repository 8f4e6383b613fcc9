"""Large runs of the real `peakshave run`, and the capacity that their costs imply."""

import math
import statistics
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from experiments.bench.footprint import Footprint, footprint
from experiments.bench.measurement import Measurement
from experiments.report.folder import REPORT_FILE
from retailer_agent.result import Result, load_record
from shared.errors import InputError, PeakshaveError
from shared.rounds.roster import some_of
from shared.runtime.children import python_child

TARGET_METERS, FLAT_TARGET_S, ROUND_TARGET_RATIO = 10_000, 90, 11
CITY_TARGET_S, CITY_TARGET_GB = 120, 4

GROUP_HOMES = 1000
PROJECTED_HOMES = (10_000, 100_000, 1_000_000)
_FEWEST_METERS = 20


@dataclass(frozen=True)
class Run:
    """One whole command. `waits_s` has each round's time from the broadcast to the last reply."""

    result: Result
    whole: Footprint
    waits_s: list[float]

    @property
    def gigabytes(self) -> float:
        return self.whole.peak_bytes / 1e9

    @property
    def round_s(self) -> float:
        return statistics.median(self.waits_s)

    def described(self) -> str:
        result = self.result
        return (
            f"{result.rounds} rounds and {result.candidates:,} candidates of {result.horizon.slots}"
            f" slots took {result.seconds:.1f} s; the rest is start-up and the report."
            f" {self.whole.cpu_seconds:.0f} s of CPU, {self.gigabytes:.2f} GB."
        )


def measure(
    meters: int = TARGET_METERS,
    scenarios: Sequence[str] = ("paper-example-3", "neighbourhood"),
) -> list[Measurement]:
    """Run `meters` and a tenth of them flat, then `meters` and ten times as many concentrated."""
    if meters < _FEWEST_METERS:
        raise InputError(f"--meters is {meters}; the scale suite needs {_FEWEST_METERS} or more")
    found = []
    for name in scenarios:
        _run(name, _FEWEST_METERS, "--max-rounds=3")  # so that no timed run compiles anything
        small, flat = _run(name, meters // 10), _run(name, meters)
        town, city = (
            _run(name, homes, f"--concentrators={_groups(homes)}", "--downstream=direct")
            for homes in (meters, 10 * meters)
        )
        if (town.result.prices, town.result.demand_kwh) != (
            flat.result.prices,
            flat.result.demand_kwh,
        ):
            raise PeakshaveError(f"{name}: concentrators changed the result for {meters:,} homes")
        found += [*_flat(small, flat), *_concentrated(town, city), *projections(flat, town, city)]
    return found


def _groups(homes: int) -> int:
    return math.ceil(homes / GROUP_HOMES)


def _run(scenario: str, homes: int, *flags: str) -> Run:
    with tempfile.TemporaryDirectory(prefix="peakshave-bench-") as folder:
        command = [*python_child("peakshave"), "run", scenario, f"--meters={homes}", *flags]
        whole = footprint([*command, "--out", folder])
        record = load_record(Path(folder))
        if not Path(folder, REPORT_FILE).exists():
            raise PeakshaveError(f"{scenario}: the run of {homes:,} homes wrote no report")
    result, rows = record.result, record.latencies.rows
    if result.meters != homes:
        raise PeakshaveError(f"{scenario}: the run lost {some_of(result.missing_meters)}")
    waits_ms = [rows["round_trip_ms"][rows["round"] == t.round].max() for t in result.timing]
    return Run(result, whole, [float(wait_ms) / 1000 for wait_ms in waits_ms])


def _target(applies: bool, words: str, met: bool) -> tuple[str, bool | None]:
    return (words, met) if applies else ("", None)


def _flat(small: Run, large: Run) -> list[Measurement]:
    name, few, many = large.result.scenario, small.result.meters, large.result.meters
    full_size, ratio = many == TARGET_METERS, large.round_s / small.round_s
    few_lines, many_lines = (run.result.settings["connections"] for run in (small, large))
    whole = Measurement(
        f"{name}: {many:,} MQTT meters, whole command",
        large.whole.seconds,
        "s",
        f"{few:,} meters",
        small.whole.seconds,
        "s",
        *_target(full_size, f"under {FLAT_TARGET_S} s", large.whole.seconds < FLAT_TARGET_S),
        f"Each replies on its own topic. {large.described()}",
    )
    one_round = Measurement(
        f"{name}: median round with {many:,} meters",
        large.round_s,
        "s",
        f"with {few:,} meters",
        small.round_s,
        "s",
        *_target(full_size, f"at most {ROUND_TARGET_RATIO} times", ratio <= ROUND_TARGET_RATIO),
        f"That is {ratio:.1f} times, from the broadcast to the last reply, over {many_lines:,} and"
        f" {few_lines:,} connections.",
    )
    return [whole, one_round]


def _concentrated(town: Run, city: Run) -> list[Measurement]:
    result = city.result
    label = f"{result.scenario}: {result.meters:,} homes, {_groups(result.meters)} concentrators"
    full_size, baseline = result.meters == 10 * TARGET_METERS, f"{town.result.meters:,} homes"
    time = Measurement(
        f"{label}, whole command",
        city.whole.seconds,
        "s",
        baseline,
        town.whole.seconds,
        "s",
        *_target(full_size, f"under {CITY_TARGET_S} s", city.whole.seconds < CITY_TARGET_S),
        f"Here {result.settings['arrangement']}. {city.described()} The smaller run gave the same"
        " prices and demand as the flat one.",
    )
    memory = Measurement(
        f"{label}, peak memory",
        city.gigabytes,
        "GB",
        baseline,
        town.gigabytes,
        "GB",
        *_target(full_size, f"under {CITY_TARGET_GB} GB", city.gigabytes < CITY_TARGET_GB),
        "All processes together, the broker included.",
    )
    return [time, memory]


def projections(flat: Run, town: Run, city: Run) -> list[Measurement]:
    """The capacity table. docs/scale.md gives the formulas."""
    result = flat.result
    name, waiting_s = result.scenario, sum(flat.waits_s)
    search_s, meter_s = result.seconds - waiting_s, waiting_s / result.meters
    meter_mb = result.bytes["demand"] / result.meters / 1e6
    found = [
        Measurement(
            f"projected, {name}: {homes:,} deployed homes, {_groups(homes):,} concentrators",
            search_s + meter_s * (GROUP_HOMES + _groups(homes)),
            "s",
            "projected, flat",
            search_s + meter_s * homes,
            "s",
            note=f"A projection from {search_s:.1f} s of search and {1000 * meter_s:.2f} ms per"
            f" meter, with a machine per concentrator and no network delay. The retailer reads"
            f" {meter_mb * _groups(homes):,.0f} MB, against {meter_mb * homes:,.0f} MB flat.",
        )
        for homes in PROJECTED_HOMES
    ]
    homes, few, many = PROJECTED_HOMES[-1], town.result.meters, city.result.meters

    def extended(at_few: float, at_many: float) -> float:
        return at_many + (at_many - at_few) * (homes - many) / (many - few)

    simulated = Measurement(
        f"projected, {name}: {homes:,} homes simulated on this machine",
        extended(town.whole.seconds, city.whole.seconds),
        "s",
        f"measured, {many:,} homes",
        city.whole.seconds,
        "s",
        note=f"A projection along the line through {few:,} and {many:,} homes, which also gives"
        f" {extended(town.gigabytes, city.gigabytes):.1f} GB.",
    )
    return [*found, simulated]
