"""A sweep as a page: the first key runs along the charts, and the others make the lines."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from experiments.report import style
from experiments.report.chart import Chart
from experiments.report.numbers import count, money, number, percent_change
from experiments.report.page import Block, Bullets, Code, Notice, Page, Section, Table
from experiments.scenarios.loading import Scenario
from experiments.studies.sweep.trials import Row, Sweep, shown
from retailer_agent.market import Accounts
from retailer_agent.negotiation import Outcome

_MOST_TABLE_ROWS = 200
_DASHES = ("-", "-.", ":")


def sweep_page(sweep: Sweep, rows: Sequence[Row], scenario: Scenario, command: str) -> Page:
    """`rows` may stop short of the whole sweep. `scenario` is the one before any key is varied."""
    plots, currency = _Plots(sweep, rows), scenario.market.currency
    planned = sweep.seeds * int(np.prod([len(variation.values) for variation in sweep.variations]))
    top: list[Block] = []
    if len(rows) < planned:
        top.append(Notice(f"The sweep ended after {len(rows):,} of {count(planned, 'run')}."))
    if sweep.seeds > 1:
        top.append(f"Lines are means over {sweep.seeds} seeds, and bands span lowest to highest.")
    top += [
        plots.levels("peak", "Peak", "kW", lambda day: day.peak_kw),
        plots.changes("peak-change", "Peak", lambda day: day.peak_kw),
        plots.levels("profit", "Profit", currency, lambda day: day.profit),
        plots.changes("bills-change", "Bills", lambda day: day.revenue),
    ]
    header, *means = mean_table(sweep, rows)
    note = "sweep.csv holds every run." + " This is its start." * (len(means) > _MOST_TABLE_ROWS)
    assumed: list[Block] = ["Before any key or seed is varied:", Bullets(scenario.assumptions)]
    keys = ", ".join(variation.key for variation in sweep.variations)
    return Page(
        f"Sweep of {scenario.name}",
        f"{keys} · {count(len(rows), 'run')} of the {sweep.search_name} search",
        [
            Section("", top),
            Section("Means", [Table(header, means[:_MOST_TABLE_ROWS], note=note)]),
            Section("Assumed, not measured", assumed if scenario.assumptions else []),
            Section("Repeat this sweep", [Code(command)]),
        ],
    )


def mean_table(sweep: Sweep, rows: Sequence[Row]) -> list[list[str]]:
    """A header, and for each combination of values the means over its seeds."""
    measures = ["Baseline kW", "Peak kW", "Change", "Baseline profit", "Profit", "Change"]
    table = [[variation.key for variation in sweep.variations] + measures]
    for values, outcomes in _by_values(rows).items():
        days = [(outcome.baseline, outcome.final) for outcome in outcomes]
        peaks = np.mean([[day.peak_kw for day in pair] for pair in days], axis=0).tolist()
        profits = np.mean([[day.profit for day in pair] for pair in days], axis=0).tolist()
        table.append([*values, *map(number, peaks), percent_change(*peaks)])
        table[-1] += [*map(money, profits), percent_change(*profits)]
    return table


def _by_values(rows: Sequence[Row]) -> dict[tuple[str, ...], list[Outcome]]:
    groups: dict[tuple[str, ...], list[Outcome]] = {}
    for row in rows:
        groups.setdefault(tuple(map(shown, row.trial.values)), []).append(row.outcome)
    return groups


@dataclass(frozen=True)
class _Line:
    label: str
    places: list[float]
    outcomes: list[list[Outcome]]  # at each place, one for each seed

    def samples(self, measure: Callable[[Outcome], float]) -> list[list[float]]:
        return [list(map(measure, seeds)) for seeds in self.outcomes]


class _Plots:
    def __init__(self, sweep: Sweep, rows: Sequence[Row]) -> None:
        first, *others = sweep.variations
        self._key, self._names = first.key, [shown(value) for value in first.values]
        self._numeric = all(type(value) in (int, float) for value in first.values)
        place = {name: float(name) if self._numeric else i for i, name in enumerate(self._names)}
        lines: dict[str, _Line] = {}
        for values, outcomes in sorted(_by_values(rows).items(), key=lambda g: place[g[0][0]]):
            varied = zip(others, values[1:], strict=True)
            label = ", ".join(
                f"{other.key.rpartition('.')[2]} = {value}"
                for other, value in varied
                if len(other.values) > 1
            )
            line = lines.setdefault(label, _Line(label, [], []))
            line.places.append(place[values[0]])
            line.outcomes.append(outcomes)
        self._lines = list(lines.values())

    def levels(self, name: str, title: str, unit: str, of: Callable[[Accounts], float]) -> Chart:
        with Chart(name, title, x=self._key, y=unit) as chart:
            baselines = [line.samples(lambda o: of(o.baseline)) for line in self._lines]
            if all(baseline == baselines[0] for baseline in baselines):
                line = self._lines[0]
                self._draw(chart, line, baselines[0], label="Baseline", **style.BASELINE)
                if len(self._lines) == 1:
                    spread = line.samples(lambda o: of(o.flat_spread))
                    self._draw(chart, line, spread, label="Flat price, spread", **style.SPREAD)
            self._negotiated(chart, lambda o: of(o.final))
        return chart

    def changes(self, name: str, title: str, of: Callable[[Accounts], float]) -> Chart:
        def percent(outcome: Outcome) -> float:
            old, new = of(outcome.baseline), of(outcome.final)
            return 100 * (new - old) / abs(old) if old else np.nan

        with Chart(name, f"{title}, against the baseline", x=self._key, y="%") as chart:
            chart.axes.axhline(0, label="Baseline", **style.BASELINE)
            self._negotiated(chart, percent)
        return chart

    def _negotiated(self, chart: Chart, measure: Callable[[Outcome], float]) -> None:
        colours = [colour for colour in style.COLOURS if colour != style.GREY]
        for index, line in enumerate(self._lines):
            self._draw(
                chart,
                line,
                line.samples(measure),
                label=line.label or "Negotiated",
                color=colours[index % len(colours)],
                linestyle=_DASHES[index // len(colours) % len(_DASHES)],
            )
        if not self._numeric:
            names = self._names
            step = -(-len(names) * (1 + min(12, max(map(len, names)))) // 44)
            short = [name if len(name) <= 12 else name[:11] + "…" for name in names]
            chart.axes.set_xticks(range(len(names))[::step], short[::step])
            chart.axes.set_xlim(-0.5, len(names) - 0.5)

    @staticmethod
    def _draw(chart: Chart, line: _Line, samples: list[list[float]], **look: Any) -> None:
        chart.band(line.places, samples, marker="o" * (len(samples) <= 30), markersize=3.5, **look)
