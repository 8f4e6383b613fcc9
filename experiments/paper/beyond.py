"""What the paper lacks: Algorithm 2's distance from the optimum, and the price of a lower peak."""

from collections.abc import Sequence

import numpy as np

from experiments.paper.claims import Part
from experiments.paper.draws import Draw
from experiments.report import style
from experiments.report.chart import Chart
from experiments.report.numbers import money, number, percent_change
from experiments.report.page import Table
from experiments.sweep import Row, Sweep, Variation
from retailer_agent.negotiation import SearchOptions
from shared.arrays import FloatArray

_CENT = 0.01
_MILESTONES = (120, 600, 1200, 2400, 6000)
_CHARGES = (0, 0.5, 1, 2, 4, 8, 16)
_MOST_CHARGE_SEEDS = 5


def distance_from_optimum(draws: Sequence[Draw]) -> Part:
    cases = [draw.unlimited for draw in draws]
    gaps = np.array([case.optimum - case.best_by_iteration for case in cases])
    flat_gaps = np.array([case.optimum - case.default_search.baseline.profit for case in cases])
    our_gaps = np.array([case.optimum - case.default_search.final.profit for case in cases])
    last = gaps.shape[1] - 1
    text = (
        "The paper proves that Algorithm 2 reaches the optimum in the limit, but not how soon. With"
        " the homes’ limits lifted, dynamic programming over every set of slots gives Example 2’s"
        " exact optimum. These are the same draws."
    )
    note = (
        "The line is the median draw, and the band spans all. A gap under a cent is drawn as one."
    )
    title = "Algorithm 2’s best profit so far"
    with Chart("gap", title, x="Iteration", y="$ short of the optimum", note=note) as chart:
        steps = np.unique(np.geomspace(1, last, 200).round().astype(int))
        chart.axes.set(xscale="log", yscale="log")
        shown = np.maximum(gaps[:, steps], _CENT).T
        chart.band(steps, shown, middle=np.median, label="Algorithm 2", **style.NEGOTIATED)
        chart.axes.axhline(np.median(flat_gaps), label="Best flat price", **style.BASELINE)

    def row(name: str, short: FloatArray) -> list[str]:
        tallies = ((short < flat_gaps - _CENT).sum(), (short < _CENT).sum())
        return [name, number(max(float(np.median(short)), 0), 2), *map(str, tallies)]

    steps_shown = [*(step for step in _MILESTONES if step < last), last]
    rows = [row(f"{step:,}", gaps[:, step]) for step in steps_shown]
    rounds = np.median([case.default_search.rounds for case in cases])
    table = Table(
        ["Iterations", "Median gap ($)", "Draws above flat", "Draws at optimum"],
        [*rows, row("Our search", our_gaps)],
        title=f"Of {len(cases)} draws",
        note=f"An iteration costs the paper a round trip. Our default search took {rounds:g} in the"
        " median draw.",
    )
    return Part("Beyond the paper: how far from the optimum?", [text, chart, table])


def peak_charge_sweep(seeds: int) -> Sweep:
    charges = Variation("retailer.peak_charge_per_kw", _CHARGES)
    return Sweep("paper-example-2", [charges], min(seeds, _MOST_CHARGE_SEEDS), SearchOptions())


def profit_against_peak(rows: Sequence[Row]) -> Part:
    """`rows` are those of `peak_charge_sweep`."""
    days = [row.outcome.final for row in rows]
    peaks_kw = np.reshape([day.peak_kw for day in days], (len(_CHARGES), -1))
    charged = np.reshape([day.profit for day in days], peaks_kw.shape)
    profits = charged + np.array(_CHARGES)[:, None] * peaks_kw
    text = (
        "The paper’s retailer seeks profit alone, and the peak falls only as far as that pays. A"
        " charge on the day’s peak buys a lower one. Profit is counted before the charge, to show"
        f" what the lower peak costs. This is Example 2 with the default search, in"
        f" {peaks_kw.shape[1]} draws."
    )
    title, unit = "Profit against peak, as the charge grows", "$ of profit before the charge"
    with Chart("peak-charge", title, x="Peak (kW)", y=unit) as chart:
        axes, mean_kw, mean_profits = chart.axes, peaks_kw.mean(axis=1), profits.mean(axis=1)
        axes.plot(peaks_kw, profits, color=style.LIGHT_GREY, linewidth=1)[0].set_label("Each draw")
        axes.plot(mean_kw, mean_profits, marker="o", label="Mean", **style.NEGOTIATED)
        axes.plot(mean_kw[0], mean_profits[0], "o", color=style.ORANGE, ms=7, label="No charge")
    table = Table(
        ["$/kW", "Peak (kW)", "Change", "Profit ($)", "Change"],
        [
            [
                f"{charge:g}",
                number(peak_kw),
                percent_change(mean_kw[0], peak_kw),
                money(profit),
                percent_change(mean_profits[0], profit),
            ]
            for charge, peak_kw, profit in zip(_CHARGES, mean_kw, mean_profits, strict=True)
        ],
        title="Means by peak charge",
    )
    return Part("Beyond the paper: what does a lower peak cost?", [text, chart, table])
