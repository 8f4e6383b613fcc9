"""Example 2, Fig. 4 and Table I: flat against real-time prices for 100 random homes."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from experiments.report import style
from experiments.report.chart import Chart
from experiments.report.numbers import number
from experiments.scenarios.loading import load_scenario
from experiments.studies.paper.claims import Claim, Part, drawn, stated
from experiments.studies.paper.draws import PAPER_TARIFF, PRINTED_CUBIC, Draw
from retailer_agent.market import Accounts, Market

# Table I: revenue, cost and profit.
_FLAT_ROWS = {
    0.58: (5923.6, 6930.7, -1007.1),
    1.428: (5787.0, 1191.2, 4595.8),
    1.45: (5698.1, 1097.5, 4600.6),
}
_REAL_TIME_ROW = (5923.6, 1191.2, 4732.4)
_BEST_FLAT, _CHEAP = 1.45, 0.58
_GAIN = _REAL_TIME_ROW[2] / _FLAT_ROWS[_BEST_FLAT][2] - 1
_RATIO_FALL_PERCENT = 20


def example_2(draws: Sequence[Draw]) -> Part:
    market = load_scenario("paper-example-2").market
    text = (
        f"The homes were drawn {len(draws)} times, with seeds 1 to {len(draws)}. As in the paper,"
        " Algorithm 2 finds both the real-time and the best flat price. The paper leaves the price"
        f" range open; we take {market.price_min:.2f} to {market.price_max:.2f} in cents from its"
        f" table. We use b = {market.cost_cubic:g} for its printed {PRINTED_CUBIC:g}, which the"
        " first row below rules out. That choice was made from Table I, so a cost that agrees is"
        " weak evidence. Nothing else is fitted. Money is in dollars."
    )
    claims = [*_flat_claims(draws, market), *_real_time_claims(draws), *_figure_4_claims(draws)]
    gain = np.mean([draw.real_time.profit / draw.best_flat.profit - 1 for draw in draws])
    ratios = [draw.real_time.peak_to_average / draw.best_flat.peak_to_average for draw in draws]
    gist = (
        f"Real-time prices add {gain:.1%} to profit and take {1 - np.mean(ratios):.0%} off the"
        f" peak-to-average ratio; the paper says {_GAIN:.1%} and {_RATIO_FALL_PERCENT}%."
    )
    return Part("Example 2: 100 homes", [text, _figure_4(draws), _prices(draws)], claims, gist)


def _flat_claims(draws: Sequence[Draw], market: Market) -> Iterator[Claim]:
    yield drawn(
        f"Flat {_BEST_FLAT}: cost, with b as printed",
        _FLAT_ROWS[_BEST_FLAT][1],
        [draw.printed_cubic_cost for draw in draws],
        1,
        "The printed b seems to be ten times the one that the paper used.",
    )
    revenue = _FLAT_ROWS[_CHEAP][0]
    slots = market.horizon.slots
    least_cost = float(market.cost(np.full(slots, revenue / _CHEAP / slots)))
    inconsistent = (
        f"The paper’s row does not add up: that revenue means {revenue / _CHEAP:,.0f} kWh, which"
        f" cost at least {least_cost:,.0f} to supply even with the lower b."
    )
    paper_fall = 1 - (_FLAT_ROWS[1.45][0] / 1.45) / (_FLAT_ROWS[1.428][0] / 1.428)
    our_fall = np.mean([1 - _kwh(draw.flat[1.45]) / _kwh(draw.flat[1.428]) for draw in draws])
    steeper = (
        f"From 1.428 to 1.45 the paper’s demand falls by {paper_fall:.1%}, but that of the homes"
        f" it describes by {our_fall:.1%}."
    )
    unknown = "We know no cause; the paper’s homes may differ a little from its description."
    causes = {
        _CHEAP: [inconsistent, *["It belongs to the row that does not add up."] * 2],
        1.428: [unknown] * 3,
        1.45: [steeper, unknown, "The paper’s demand falls faster than ours as the price rises."],
    }
    for price, row in _FLAT_ROWS.items():
        yield from _row(f"Flat {price}", row, [draw.flat[price] for draw in draws], causes[price])
    yield drawn(
        "Best flat price",
        _BEST_FLAT,
        [draw.best_flat.prices[0] for draw in draws],
        2,
        "Our demand falls too slowly for a lower price to pay.",
    )


def _real_time_claims(draws: Sequence[Draw]) -> Iterator[Claim]:
    days = [draw.real_time for draw in draws]
    shortfall = np.mean([draw.real_time.profit - draw.paper_tariff.profit for draw in draws])
    yield drawn(
        "Real-time: mean of the prices",
        float(np.mean(PAPER_TARIFF)),
        [float(np.mean(day.prices)) for day in days],
        2,
        f"On our homes the paper’s tariff earns {shortfall:,.0f} less than the one we find.",
    )
    cost = np.mean([draw.paper_tariff.cost for draw in draws])
    causes = [
        "Our prices are higher.",
        f"Our higher prices sell less. At the paper’s own tariff our cost is {cost:,.0f}.",
        "Our prices are higher, and earn more.",
    ]
    yield from _row("Real-time", _REAL_TIME_ROW, days, causes)
    gains = [100 * (draw.real_time.profit / draw.best_flat.profit - 1) for draw in draws]
    exact = [draw.unlimited for draw in draws]
    possible = [each.optimum / each.default_search.baseline.profit - 1 for each in exact]
    yield drawn(
        "Gain over the best flat profit (%)",
        100 * _GAIN,
        gains,
        1,
        f"Even the exact optimum gains at most {max(possible):.1%} in any draw.",
    )
    yield stated(
        "Algorithm 2’s prices earn more than the best flat price",
        [gain > 0 for gain in gains],
        f"Algorithm 2 gains {number(min(gains), 2)}% to {number(max(gains), 2)}% before it stops."
        f" The exact optimum gains at least {min(possible):.2%} in every draw.",
    )


def _figure_4_claims(draws: Sequence[Draw]) -> Iterator[Claim]:
    def fall_percent(flat: Callable[[Draw], Accounts]) -> list[float]:
        return [100 * (1 - d.real_time.peak_to_average / flat(d).peak_to_average) for d in draws]

    flats: dict[str, Callable[[Draw], Accounts]] = {
        "the best flat price": lambda draw: draw.best_flat,
        f"flat {_CHEAP}": lambda draw: draw.flat[_CHEAP],
    }
    for name, flat in flats.items():
        ratio = float(np.mean([flat(draw).peak_to_average for draw in draws]))
        yield drawn(
            f"Fall in peak-to-average ratio, against {name} (%)",
            _RATIO_FALL_PERCENT,
            fall_percent(flat),
            0,
            f"The ratio there is {ratio:.2f}, so even a level load would cut it by only"
            f" {1 - 1 / ratio:.0%}.",
        )
    falls = [1 - np.divide(d.best_flat.demand_kwh, d.flat[_CHEAP].demand_kwh) for d in draws]
    yield stated(
        "A higher flat price lowers the load in every slot",
        [bool((fall > 0).all()) for fall in falls],
        f"From {_CHEAP} to the best flat price, slots fall by {np.min(falls):.0%} to"
        f" {np.max(falls):.0%}.",
    )


def _row(
    name: str, paper: Sequence[float], days: Sequence[Accounts], causes: Sequence[str]
) -> Iterator[Claim]:
    for what, value, cause in zip(("revenue", "cost", "profit"), paper, causes, strict=True):
        yield drawn(f"{name}: {what}", value, [getattr(day, what) for day in days], 1, cause)


def _kwh(day: Accounts) -> float:
    return sum(day.demand_kwh)


def _figure_4(draws: Sequence[Draw]) -> Chart:
    note = "Lines are means over the draws, and bands span lowest to highest."
    with Chart("fig-4", "Fig. 4: total load", x="Slot", y="kWh", note=note) as chart:
        cheap = [draw.flat[_CHEAP].demand_kwh for draw in draws]
        _band(chart, cheap, label=f"Flat {_CHEAP}", color=style.ORANGE)
        _band(chart, [d.best_flat.demand_kwh for d in draws], label="Best flat", **style.BASELINE)
        _band(chart, [d.real_time.demand_kwh for d in draws], label="Real-time", **style.NEGOTIATED)
        chart.axes.set_ylim(bottom=0)
    return chart


def _prices(draws: Sequence[Draw]) -> Chart:
    with Chart("table-1-prices", "Table I: the real-time prices", x="Slot", y="$/kWh") as chart:
        _band(chart, [PAPER_TARIFF], label="Paper", color=style.ORANGE, marker="o")
        _band(chart, [draw.real_time.prices for draw in draws], label="Ours", **style.NEGOTIATED)
    return chart


def _band(chart: Chart, series: Sequence[Sequence[float]], **look: Any) -> None:
    slots = range(1, len(series[0]) + 1)
    chart.band(slots, np.transpose(series), **look)
    chart.axes.set_xticks(slots)
