"""A run's prices and load, and what spreading did apart from what prices did."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from experiments.report import style
from experiments.report.chart import Chart
from experiments.report.households import Households
from experiments.report.numbers import money, number, percent_change, price
from experiments.report.page import Block, Table
from experiments.report.sample_home import Load
from retailer_agent.accounts import Accounts
from retailer_agent.market import Market
from retailer_agent.result import Result
from shared.horizon import Horizon

_KIND_COLOURS = {
    "background": style.LIGHT_GREY,
    "elastic": style.ORANGE,
    "shiftable": style.BLUE,
    "cycle": style.LIGHT_BLUE,
    "thermal": style.PURPLE,
    "battery": style.GREEN,
    "solar": style.YELLOW,
}
_FAR_LIMIT = 1.5  # times the load; a limit beyond that would only squash the chart


def blocks(result: Result, homes: Households | None) -> list[Block]:
    found: list[Block] = []
    if homes:
        note = (
            "Elastic appliances use less when the price is high. Shiftable ones need a fixed"
            " amount of energy, and choose when to take it."
        )
        found += before_and_after(
            "load",
            "Load by kind of device",
            result.horizon,
            [(load, _KIND_COLOURS.get(load.kind, style.GREY)) for load in homes.loads],
            note=note + f" Scaled up from {len(homes.ids):,} homes." * homes.is_sample,
        )
    return [*found, _accounts(result, homes), _causes(result)]


def before_and_after(
    name: str,
    title: str,
    horizon: Horizon,
    layers: Sequence[tuple[Load, str]],
    *,
    note: str = "",
    limit_kw: float | None = None,
) -> list[Block]:
    """Two stacks of coloured loads on one scale: at the baseline, and at the negotiated prices."""
    layers = [layer for layer in layers if any(layer[0].baseline_kwh + layer[0].negotiated_kwh)]
    kwh = np.array([(load.baseline_kwh, load.negotiated_kwh) for load, _ in layers])
    kw = kwh.reshape(-1, 2, horizon.slots) / horizon.slot_hours
    top_kw, bottom_kw = np.maximum(kw, 0).sum(axis=0).max(), np.minimum(kw, 0).sum(axis=0).min()
    if limit_kw is not None and limit_kw > _FAR_LIMIT * top_kw:
        limit_kw = None
    charts: list[Block] = []
    for side, when in enumerate(("baseline", "negotiated")):
        with Chart(f"{name}-{when}", f"{title}: {when}", y="kW", note=note * (not side)) as chart:
            chart.clock(horizon)
            chart.stack([(load.name, c, kw[row, side]) for row, (load, c) in enumerate(layers)])
            if bottom_kw < 0:
                chart.steps(kw[:, side].sum(axis=0), color=style.INK, lw=1.2, label="Net load")
            if limit_kw is not None:
                chart.axes.axhline(limit_kw, label="Its limit", **style.LIMIT)
            chart.from_zero(bottom_kw, max(top_kw, limit_kw or 0))
        charts.append(chart)
    return charts


def draw_loads(
    chart: Chart,
    market: Market,
    baseline_kwh: list[float],
    lines: Sequence[tuple[str, list[float], dict[str, Any]]],
) -> None:
    """Total loads, each a label, kWh by slot and a style, with the baseline's and the limit."""
    kw = np.array([baseline_kwh, *(kwh for _, kwh, _ in lines)]) / market.horizon.slot_hours
    chart.clock(market.horizon)
    chart.stack([("Baseline", style.LIGHT_GREY, kw[0])])
    for (label, _, look), values in zip(lines, kw[1:], strict=True):
        chart.steps(values, label=label, **look)
    lowest, highest = kw.min(), kw.max()
    if market.limit_kw:
        limit_kw = np.array(market.limit_kw)
        chart.steps(limit_kw, label="Limit", **style.LIMIT)
        highest = max(highest, limit_kw.min())
        if limit_kw.min() < -_FAR_LIMIT * lowest:
            chart.steps(-limit_kw, **style.LIMIT)
            lowest = min(lowest, -limit_kw.min())
    chart.from_zero(lowest, highest)


def prices(result: Result) -> Chart:
    market = result.market
    tariff = np.array(result.prices)
    note = f"One tick, {price(market.price_tick)}, is enough to move shiftable load."
    note *= bool(np.ptp(tariff))
    if result.price_slope:
        note = f"Each kW that a home draws adds {price(result.price_slope)} to its next kWh."
    with Chart("prices", "Prices", y=f"{market.currency}/kWh", note=note) as chart:
        chart.clock(result.horizon)
        chart.steps(result.baseline.prices, label="Baseline", **style.BASELINE)
        chart.steps(result.prices, label="Negotiated", **style.NEGOTIATED)
        if any(market.wholesale):
            chart.steps(market.wholesale, label="Wholesale", color=style.ORANGE, linewidth=1.4)
        if result.export_kwh:
            paid = np.minimum(market.export_price, tariff)
            chart.steps(paid, label="Paid for exports", color=style.GREEN, linewidth=1.2)
        too_small_to_see = np.ptp(chart.axes.get_ylim()) / 10
        if 0 < np.ptp(tariff) < too_small_to_see:
            # Under a slope, load follows the whole shape of the prices, not just their lowest.
            cheap = tariff < tariff.mean() if result.price_slope else tariff == tariff.min()
            chart.shade(cheap, "Cheaper slots" if result.price_slope else "Cheapest slots")
    return chart


def total_load(result: Result) -> Chart:
    lines = [
        ("Flat price, spread", result.flat_spread.demand_kwh, style.SPREAD),
        ("Negotiated", result.demand_kwh, style.NEGOTIATED),
    ]
    note = "Below zero, the homes feed in more than they draw." * (min(result.demand_kwh) < 0)
    with Chart("load", "Total load", y="kW", note=note) as chart:
        draw_loads(chart, result.market, result.baseline.demand_kwh, lines)
    return chart


def _measures(result: Result) -> list[tuple[str, Callable[[Accounts], float], Callable[..., str]]]:
    currency = result.market.currency
    return [
        ("Peak (kW)", lambda day: day.peak_kw, number),
        ("Peak to average", lambda day: day.peak_to_average, number),
        ("Energy (kWh)", lambda day: sum(day.demand_kwh), number),
        (f"Bills ({currency})", lambda day: day.revenue, money),
        (f"Cost ({currency})", lambda day: day.cost, money),
        (f"Profit ({currency})", lambda day: day.profit, money),
    ]


def _accounts(result: Result, homes: Households | None) -> Table:
    days, market = (result.baseline, result.flat_spread, result), result.market
    rows = [[name, *(shown(value(d)) for d in days)] for name, value, shown in _measures(result)]
    energy, bills = [], []
    for load in homes.loads if homes else []:
        if load.kind == "solar":
            old, new = (number(-sum(kwh)) for kwh in (load.baseline_kwh, load.negotiated_kwh))
            energy.append(["Solar made (kWh)", old, "–", new])
    if any(day.export_kwh for day in days):
        energy.append(["Fed in (kWh)", *(number(sum(day.export_kwh)) for day in days)])
        paid = [np.minimum(market.export_price, day.prices) * (day.export_kwh or 0) for day in days]
        bills.append(["… for exports", *(money(-each.sum()) for each in paid)])
    if result.price_slope:
        bills.append(["… for the slope", *(money(day.slope_revenue) for day in days)])
    return Table(
        ["", "Baseline", "Flat price, spread", "Negotiated"],
        [*rows[:3], *energy, rows[3], *bills, *rows[4:]],
        title="The day’s accounts",
        note="“Spread” asks appliances to share their energy among slots of equal price, rather"
        " than start as early as they may." + " Energy is net." * bool(energy),
    )


def _causes(result: Result) -> Table:
    rows = []
    for name, value, _ in _measures(result):
        old, spread, new = value(result.baseline), value(result.flat_spread), value(result)
        steps = [spread - old, new - spread, new - old]
        if result.ties == "earliest":
            del steps[1]
        rows.append([name.partition(" (")[0], *(percent_change(old, old + s) for s in steps)])
    prices_did = "prices and slope" if result.price_slope else "prices"
    if result.ties == "earliest":
        header = ["", "Spreading alone", f"{prices_did.capitalize()} alone"]
        note = "This tariff does not use spreading, so its whole effect comes from prices."
    else:
        header = ["", "From spreading", f"From {prices_did}", "Together"]
        note = "Each is a share of the baseline, so the first two add up to the third."
    return Table(header, rows, title="What spreading did, and what prices did", note=note)
