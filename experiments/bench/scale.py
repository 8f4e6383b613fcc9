"""Large runs of the real `peakshave run`: flat, and on a panel beside asking everyone."""

import statistics
import tempfile
from dataclasses import dataclass
from pathlib import Path

from experiments.bench.footprint import Footprint, footprint
from experiments.bench.measurement import Measurement
from experiments.report.folder import REPORT_FILE
from retailer_agent.panel import PANEL_FROM_HOMES
from retailer_agent.result import Result, load_record
from shared.errors import InputError, PeakshaveError
from shared.rounds.roster import some_of
from shared.runtime.children import python_child

FLAT_METERS = 10_000
_FEWEST_METERS = 20
_CONCENTRATORS = 100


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

    @property
    def gain(self) -> float:
        """The profit over the flat price with `spread` ties."""
        return self.result.profit - self.result.flat_spread.profit

    def described(self) -> str:
        result = self.result
        asked = "".join(f" {a.homes:,} homes answered {a.candidates:,}." for a in result.asked)
        return (
            f"{result.rounds} rounds and {result.candidates:,} candidates took"
            f" {result.seconds:.1f} s; the rest is start-up and the report.{asked}"
            f" {self.whole.cpu_seconds:.0f} s of CPU, {self.gigabytes:.2f} GB."
        )


def measure(meters: int = FLAT_METERS) -> list[Measurement]:
    """Run `meters` flat, 100 times as many `neighbourhood` homes, and 10 times as many `suburb`."""
    if meters < _FEWEST_METERS:
        raise InputError(f"--meters is {meters}; the scale suite needs {_FEWEST_METERS} or more")
    for name in ("neighbourhood", "suburb"):
        _run(name, _FEWEST_METERS, "--max-rounds=3")  # so that no timed run compiles anything
    found = _flat("paper-example-3", meters)
    city, whole_city = _concentrated("neighbourhood", 100 * meters)
    found += _beside_everyone(city, whole_city)
    # Every suburb home answering the whole search takes long, so that is done with fewer.
    found += _beside_everyone(*_concentrated("suburb", meters // 2))
    return [*found, _time(_on_panel("suburb", 10 * meters), whole_city)]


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


def _inside_concentrators(scenario: str, homes: int, *flags: str) -> Run:
    count = min(_CONCENTRATORS, homes // 10)
    return _run(scenario, homes, f"--concentrators={count}", "--downstream=direct", *flags)


def _on_panel(scenario: str, homes: int) -> Run:
    """With the default panel, or with a fifth of the homes where the default would be none."""
    flags = [] if homes >= PANEL_FROM_HOMES else [f"--panel={homes // 5}"]
    return _inside_concentrators(scenario, homes, *flags)


def _concentrated(scenario: str, homes: int) -> tuple[Run, Run]:
    return _on_panel(scenario, homes), _inside_concentrators(scenario, homes, f"--panel={homes}")


def _flat(name: str, meters: int) -> list[Measurement]:
    small, large = _run(name, meters // 10), _run(name, meters)
    summed = _inside_concentrators(name, meters, f"--panel={meters}").result
    if (summed.prices, summed.demand_kwh) != (large.result.prices, large.result.demand_kwh):
        raise PeakshaveError(f"{name}: concentrators changed the result for {meters:,} homes")
    few_lines, many_lines = (run.result.settings["connections"] for run in (small, large))
    one_round = Measurement(
        f"{_label(large)}: median round",
        large.round_s,
        "s",
        _label(small),
        small.round_s,
        "s",
        note=f"From the broadcast to the last reply, over {many_lines:,} and {few_lines:,}"
        " connections. Concentrators gave the same prices and demand.",
    )
    return [_time(large, small), one_round]


def _beside_everyone(panel: Run, everyone: Run) -> list[Measurement]:
    label, beside, currency = _label(panel), _label(everyone), panel.result.retailer["currency"]
    memory = Measurement(
        f"{label}: peak memory",
        panel.gigabytes,
        "GB",
        beside,
        everyone.gigabytes,
        "GB",
        note="All processes together, the broker included.",
    )
    gain = Measurement(
        f"{label}: gain over the flat price with spread ties",
        panel.gain,
        currency,
        beside,
        everyone.gain,
        currency,
        note=f"The panel keeps {panel.gain / everyone.gain:.1%}." if everyone.gain > 0 else "",
    )
    return [_time(panel, everyone), memory, gain]


def _time(run: Run, beside: Run) -> Measurement:
    name, seconds = f"{_label(run)}: whole command", run.whole.seconds
    return Measurement(
        name, seconds, "s", _label(beside), beside.whole.seconds, "s", note=run.described()
    )


def _label(run: Run) -> str:
    result = run.result
    if "concentrators" not in result.settings:
        return f"{result.scenario}, {result.meters:,} MQTT meters"
    asked = f"a panel of {result.asked[0].homes:,}" if result.asked else "asking everyone"
    return f"{result.scenario}, {result.meters:,} homes, {asked}"
