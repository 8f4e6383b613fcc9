"""A run's prices and load, and what spreading did apart from what prices did."""

from collections.abc import Callable, Sequence

import numpy as np

from experiments.report import style
from experiments.report.chart import Chart
from experiments.report.households import Households, Load
from experiments.report.numbers import money, number, percent_change, price
from experiments.report.page import Block, Table
from retailer_agent.market import Accounts
from retailer_agent.result import Result
from shared.horizon import Horizon

KIND_COLOURS = {"background": style.LIGHT_GREY, "elastic": style.ORANGE, "shiftable": style.BLUE}


def blocks(result: Result, homes: Households | None) -> list[Block]:
    found: list[Block] = [_prices(result), _load(result)]
    if homes:
        found += before_and_after(
            "load",
            "Load by kind of appliance",
            result.horizon,
            [(load, KIND_COLOURS[load.kind]) for load in homes.loads],
            note="Elastic appliances use less when the price is high. Shiftable ones need a fixed"
            " amount of energy, and choose when to take it.",
        )
    return [*found, _accounts(result), _causes(result)]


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
    top_kw = float(kw.sum(axis=0).max()) or 1.0
    if limit_kw is not None and limit_kw > 1.5 * top_kw:
        limit_kw = None  # too far off to matter
    charts: list[Block] = []
    for side, when in enumerate(("baseline", "negotiated")):
        with Chart(f"{name}-{when}", f"{title}: {when}", y="kW", note=note * (not side)) as chart:
            chart.clock(horizon)
            chart.stack([(load.name, c, kw[row, side]) for row, (load, c) in enumerate(layers)])
            if limit_kw is not None:
                chart.axes.axhline(limit_kw, color=style.RED, lw=1, ls="--", label="Its limit")
            chart.axes.set_ylim(0, 1.05 * max(top_kw, limit_kw or 0))
        charts.append(chart)
    return charts


def _prices(result: Result) -> Chart:
    market = result.market
    prices = np.array(result.prices)
    note = f"One tick, {price(market.price_tick)}, is enough to move shiftable load."
    note *= bool(np.ptp(prices))
    with Chart("prices", "Prices", y=f"{market.currency}/kWh", note=note) as chart:
        chart.clock(result.horizon)
        chart.steps(result.baseline.prices, label="Baseline", **style.BASELINE)
        chart.steps(result.prices, label="Negotiated", **style.NEGOTIATED)
        if any(market.wholesale):
            chart.steps(market.wholesale, label="Wholesale", color=style.ORANGE, linewidth=1.4)
        too_small_to_see = np.ptp(chart.axes.get_ylim()) / 10
        if 0 < np.ptp(prices) < too_small_to_see:
            chart.shade(prices == prices.min(), "Cheapest slots")
    return chart


def _load(result: Result) -> Chart:
    def kw(accounts: Accounts) -> list[float]:
        return [kwh / result.horizon.slot_hours for kwh in accounts.demand_kwh]

    with Chart("load", "Total load", y="kW") as chart:
        chart.clock(result.horizon)
        chart.stack([("Baseline", style.LIGHT_GREY, kw(result.baseline))])
        chart.steps(kw(result.flat_spread), label="Flat price, spread", **style.SPREAD)
        chart.steps(kw(result), label="Negotiated", **style.NEGOTIATED)
        peak_kw = max(day.peak_kw for day in (result, result.baseline, result.flat_spread))
        chart.axes.set_ylim(0, 1.05 * peak_kw or 1)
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


def _accounts(result: Result) -> Table:
    days = (result.baseline, result.flat_spread, result)
    return Table(
        ["", "Baseline", "Flat price, spread", "Negotiated"],
        [[name, *(shown(value(day)) for day in days)] for name, value, shown in _measures(result)],
        title="The day’s accounts",
        note="“Spread” asks appliances to share their energy among slots of equal price, rather"
        " than start as early as they may.",
    )


def _causes(result: Result) -> Table:
    rows = []
    for name, value, _ in _measures(result):
        old, spread, new = value(result.baseline), value(result.flat_spread), value(result)
        steps = [spread - old, new - spread, new - old]
        if result.ties == "earliest":
            del steps[1]
        rows.append([name.partition(" (")[0], *(percent_change(old, old + s) for s in steps)])
    if result.ties == "earliest":
        header = ["", "Spreading alone", "Prices alone"]
        note = "This tariff does not use spreading, so its whole effect comes from prices."
    else:
        header = ["", "From spreading", "From prices", "Together"]
        note = "Each is a share of the baseline, so the first two add up to the third."
    return Table(header, rows, title="What spreading did, and what prices did", note=note)
