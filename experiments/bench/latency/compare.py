"""Two latency reports side by side. A change counts only beyond the spread of the repeats."""

from typing import Literal

import msgspec

from experiments.bench.latency import tables
from experiments.bench.latency.record import FIGURES, FORMAT, Point, Report, Setting, TimedSeries
from experiments.bench.machine import LOAD_FACTS
from experiments.report.numbers import number, percent_change
from shared.errors import InputError

Verdict = Literal["faster", "slower", "within spread", "too few repeats"]

_FEWEST_REPEATS = 3  # with two each, a third of all equal pairs would look different
_SHOWN = {"p50_ms": "p50 round trip", "p99_ms": "p99 round trip", "round_ms": "Whole round"}


class Change(msgspec.Struct, frozen=True):
    before: float
    after: float
    verdict: Verdict


class ComparedRow(msgspec.Struct, frozen=True):
    setting: Setting
    round_trip: dict[str, Change]
    floor: dict[str, Change] | None


class LatencyComparison(msgspec.Struct, frozen=True):
    """`differences` are the conditions and versions that changed, each as before and after."""

    format: int
    rows: list[ComparedRow]
    differences: dict[str, tuple[str, str]]
    only_before: list[Setting]
    only_after: list[Setting]

    def json(self) -> bytes:
        return msgspec.json.format(msgspec.json.encode(self), indent=1)

    def text(self) -> str:
        notes = [
            f"{name} differs: {old}; then {new}" for name, (old, new) in self.differences.items()
        ]
        for side, settings in (("first", self.only_before), ("second", self.only_after)):
            if settings:
                more = f"; and {len(settings) - 3} more" if len(settings) > 3 else ""
                notes.append(f"Only in the {side} file: {'; '.join(map(str, settings[:3]))}{more}")
        rule = (
            "Faster or slower means that every repeat of one file beat every repeat of the other."
        )
        return "\n\n".join([*map(self._table, _SHOWN), tables.paragraphs([rule, *notes])])

    def _table(self, figure: str) -> str:
        def cells(row: ComparedRow) -> list[str]:
            change, floor = row.round_trip[figure], row.floor and row.floor[figure]
            return [
                *tables.setting_cells(row.setting),
                number(change.before),
                number(change.after),
                percent_change(change.before, change.after),
                change.verdict,
                percent_change(floor.before, floor.after) if floor else "–",
            ]

        header = [*tables.SETTING_HEADER, "Before", "After", "Change", "Verdict", "Floor's change"]
        return tables.Rows(f"{_SHOWN[figure]}, in ms", header, list(map(cells, self.rows))).text()


def compare(before: Report, after: Report) -> LatencyComparison:
    old, new = ({point.setting: point for point in report.points} for report in (before, after))
    if not old.keys() & new.keys():
        raise InputError(
            "the two files have no setting in common; measure both with the same --meters, --batch,"
            " --qos and --tls"
        )
    then, now = _circumstances(before), _circumstances(after)
    pairs = {name: (then.get(name, "unknown"), now.get(name, "unknown")) for name in then | now}
    return LatencyComparison(
        FORMAT,
        [_row(old[setting], new[setting]) for setting in sorted(old.keys() & new.keys())],
        {name: pair for name, pair in pairs.items() if pair[0] != pair[1]},
        sorted(old.keys() - new.keys()),
        sorted(new.keys() - old.keys()),
    )


def _circumstances(report: Report) -> dict[str, str]:
    machine = {key: str(value) for key, value in report.machine.items() if key not in LOAD_FACTS}
    outcome = f"failed, {report.failure}" if report.failure else "complete"
    return tables.conditions(report) | machine | {"Outcome": outcome}


def _row(old: Point, new: Point) -> ComparedRow:
    floor = _changes(old.floor, new.floor) if old.floor and new.floor else None
    return ComparedRow(old.setting, _changes(old.round_trip, new.round_trip), floor)


def _changes(old: TimedSeries, new: TimedSeries) -> dict[str, Change]:
    return {
        figure: Change(
            getattr(old.all, figure), getattr(new.all, figure), _verdict(old, new, figure)
        )
        for figure in FIGURES
    }


def _verdict(old: TimedSeries, new: TimedSeries, figure: str) -> Verdict:
    if min(len(old.repeats), len(new.repeats)) < _FEWEST_REPEATS:
        return "too few repeats"
    (old_low, old_high), (new_low, new_high) = old.spread(figure), new.spread(figure)
    if new_high < old_low:
        return "faster"
    return "slower" if new_low > old_high else "within spread"
