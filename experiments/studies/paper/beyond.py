"""What the paper lacks: Algorithm 2's distance from the optimum, and the price of a lower peak."""

from collections.abc import Sequence

import numpy as np

from experiments.report import style
from experiments.report.chart import Chart
from experiments.report.numbers import count, money, number, percent_change
from experiments.report.page import Table
from experiments.studies.paper.claims import Part
from experiments.studies.paper.draws import Draw
from experiments.studies.sweep.trials import Row, Sweep, Variation
from retailer_agent.negotiation import SearchOptions
from shared.arrays import FloatArray

_CENT = 0.01
_MILESTONES = (120, 600, 1200, 2400, 6000)
_CHARGE = "retailer.peak_charge_per_kw"
_STREET = (f"{_CHARGE}=0,0.05,0.1,0.2,0.5,2", "retailer.ties=earliest", "horizon.slot_minutes=60")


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


def peak_charge_sweeps(seeds: int) -> list[Sweep]:
    """Example 2, and a street with cars under the paper's tie rule, in a quarter of the draws."""
    draws, street = max(1, seeds // 4), [Variation.parse(text) for text in _STREET]
    return [
        Sweep("paper-example-2", [Variation(_CHARGE, (0, 0.5, 2, 8))], draws, SearchOptions()),
        Sweep("neighbourhood", street, draws, SearchOptions()),
    ]


def profit_against_peak(paper: Sequence[Row], street: Sequence[Row]) -> Part:
    """The rows are those of `peak_charge_sweeps`."""
    text = (
        "The paper’s retailer seeks profit alone, so the peak falls only as far as that pays. A"
        " charge on the day’s peak buys a lower one. Example 2 has little to trade, with its prices"
        " at the ceiling, so the built-in neighbourhood follows it, in hourly slots and with"
        " earliest ties. Profit is counted before the charge, to show what the lower peak costs."
    )
    blocks = [
        *_trade("peak-charge", "Example 2", "$", paper),
        *_trade("peak-charge-neighbourhood", "Neighbourhood", "£", street),
    ]
    return Part("Beyond the paper: what does a lower peak cost?", [text, *blocks])


def _trade(name: str, title: str, currency: str, rows: Sequence[Row]) -> list[Chart | Table]:
    charges = np.array(list(dict.fromkeys(row.trial.values[0] for row in rows)), dtype=float)
    days = [row.outcome.final for row in rows]
    peaks_kw = np.reshape([day.peak_kw for day in days], (len(charges), -1))
    profits = np.reshape([day.profit for day in days], peaks_kw.shape) + charges[:, None] * peaks_kw
    mean_kw, mean_profits = peaks_kw.mean(axis=1), profits.mean(axis=1)
    x, y = "Peak, % from no charge", "Profit, % from no charge"
    with Chart(name, f"{title}: profit against peak", x=x, y=y) as chart:
        each = chart.axes.plot(_percent(peaks_kw), _percent(profits), color=style.LIGHT_GREY, lw=1)
        each[0].set_label("Each draw")
        means = _percent(mean_kw), _percent(mean_profits)
        chart.axes.plot(*means, marker="o", label="Mean, a dot for each charge", **style.NEGOTIATED)
    table = Table(
        [f"{currency}/kW", "Peak (kW)", "Change", f"Profit ({currency})", "Change"],
        [
            [
                f"{charge:g}",
                number(peak_kw),
                percent_change(mean_kw[0], peak_kw),
                money(profit),
                percent_change(mean_profits[0], profit),
            ]
            for charge, peak_kw, profit in zip(charges, mean_kw, mean_profits, strict=True)
        ],
        title=f"Means of {count(peaks_kw.shape[1], 'draw')}, by peak charge",
    )
    return [chart, table]


def _percent(values: FloatArray) -> FloatArray:
    return np.asarray(100 * (values / values[0] - 1))
