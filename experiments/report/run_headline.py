"""The first screen of a run's report: what happened, and how far to trust it."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from experiments.report import cautions, run_day, run_homes, run_stress
from experiments.report.context import Context
from experiments.report.households import Households
from experiments.report.numbers import count, money, number, percent_change, price
from experiments.report.page import Block, Card, Notice, Tone
from retailer_agent import deferral
from retailer_agent.accounts import Accounts
from retailer_agent.constraints import Neutrality
from retailer_agent.result import Result

_EARLY_ENDS = {
    "max_rounds": "The round budget ended the search",
    "max_seconds": "The time budget ended the search",
    "interrupted": "The search was interrupted",
}


def blocks(result: Result, context: Context) -> list[Block]:
    return [
        *map(Notice, [*context.warnings, *_missed_limit(result)]),
        _comparison(result, context),
        _grid(result),
        _retailer(result),
        _households(result, context.households),
        *map(Notice, [*_warnings(result), *cautions.of_households(result, context)]),
        run_day.total_load(result),
        run_stress.table(result, context) if context.stress else run_day.prices(result),
    ]


def _comparison(result: Result, context: Context) -> str:
    market = result.market
    low, high = price(min(result.prices)), price(max(result.prices))
    tariff = f"price is {low}" if low == high else f"prices run from {low} to {high}"
    slope = f", plus {price(result.price_slope)} for each kW that a home draws"
    flat = "today’s" if market.revenue_neutral_to is not None else "the most profitable"
    assumed = " Some inputs are assumed; they are listed below." if context.assumptions else ""
    return (
        f"The negotiated {tariff} {market.currency}/kWh{slope * bool(result.price_slope)}. The"
        f" baseline is {flat} flat price, {price(result.baseline.prices[0])}, with each appliance"
        f" starting as early as it may.{assumed}"
    )


def _grid(result: Result) -> Card:
    old, new = result.baseline, result

    def peak(accounts: Accounts) -> str:
        if not accounts.peak_kw:
            return "nothing"
        when = result.horizon.labels()[int(np.argmax(accounts.demand_kwh))]
        return f"{number(accounts.peak_kw)} kW at {when}"

    text = f"The highest load goes from {peak(old)} to {peak(new)}."
    if result.ties == "spread" and not _same(old.peak_kw, result.flat_spread.peak_kw):
        text += (
            f" Spreading alone, at the flat price, gives {number(result.flat_spread.peak_kw)} kW."
        )
    if (fed_kw := -min(new.demand_kwh) / result.horizon.slot_hours) > new.peak_kw:
        text += f" More flows the other way: up to {number(fed_kw)} kW is fed in."
    if result.market.limit_kw:
        text += f" The limit is {'not met' if result.overload_kw else 'met'}."
    card = _card("The grid", "Peak", old.peak_kw, new.peak_kw, "kW", text, good=-1)
    return replace(card, tone="bad") if result.overload_kw else card


def _retailer(result: Result) -> Card:
    old, new, currency = result.baseline, result, result.market.currency
    text = (
        f"The day’s profit goes from {money(old.profit)} to {money(new.profit)} {currency},"
        f" and the cost of supply from {money(old.cost)} to {money(new.cost)}."
    )
    if old.profit < 0 and new.profit < 0:
        card = _card("The retailer", "Loss", -old.profit, -new.profit, currency, text, good=-1)
        return replace(card, tone="bad")
    return _card("The retailer", "Profit", old.profit, new.profit, currency, text, good=1)


def _households(result: Result, homes: Households | None) -> Card:
    old, new = result.baseline, result
    old_kwh, new_kwh = (sum(day.demand_kwh) + sum(day.export_kwh) for day in (old, new))
    energy = "energy drawn" if new.export_kwh else "energy"
    paid = money(abs(new.revenue - old.revenue))
    paid = f"{paid} {result.market.currency} {'more' if new.revenue > old.revenue else 'less'}"
    used = percent_change(old_kwh, new_kwh).lstrip("+−") if old_kwh else ""
    used = f"{used} {'more' if new_kwh > old_kwh else 'less'}".strip()
    text = (
        f"{'It pays' if result.meters == 1 else 'Together they pay'}"
        f" {'the same' if _same(old.revenue, new.revenue) else paid},"
        f" for {'the same' if _same(old_kwh, new_kwh) else used} {energy}."
    )
    if losers := homes and run_homes.losers(homes, result.market.currency):
        text += f" Counting comfort too, {losers}."
    else:
        text += " Totals alone do not tell which homes lose."
    text += _share(result)
    return _card(
        "The households", "Bills", old.revenue, new.revenue, result.market.currency, text, good=-1
    )


def _share(result: Result) -> str:
    market, gain = result.market, result.profit - result.baseline.profit
    if not market.household_share or result.prices == result.baseline.prices:
        return ""
    saving = max(float(Neutrality(market, result.baseline).saving(np.array(result.prices))), 0)
    got = f"{saving / (saving + max(gain, 0)):.0%}" if saving else "none"
    return (
        f" Their baseline use costs {money(saving)} less: {got} of the joint gain, where"
        f" {market.household_share:.0%} is promised."
    )


def _card(who: str, what: str, old: float, new: float, unit: str, text: str, *, good: int) -> Card:
    if _same(old, new):
        return Card(who, f"{what} unchanged", text)
    # A share of a loss, or of nothing, would mislead.
    amount = percent_change(old, new).lstrip("+−") if old > 0 else f"{money(abs(new - old))} {unit}"
    tone: Tone = "good" if good * (new - old) > 0 else "bad"
    return Card(who, f"{what} {'up' if new > old else 'down'} {amount}", text, tone)


def _same(old: float, new: float) -> bool:
    """Equal but for the rounding of replies to whole milliwatt-hours."""
    return abs(new - old) <= 2e-5 * max(abs(old), abs(new))


def _missed_limit(result: Result) -> Iterator[str]:
    if result.overload_kw:
        limit_kw = np.array(result.market.limit_kw)
        kw = np.array(result.demand_kwh) / result.horizon.slot_hours
        over_kw = np.abs(kw) - limit_kw
        worst = int(over_kw.argmax())
        yield (
            "The limit is not met. No tariff that the meters answered kept within it, and this one"
            f" came closest. It is over in {count(int((over_kw > 0).sum()), 'slot')}, most at"
            f" {result.horizon.labels()[worst]}: {number(abs(kw[worst]))} kW"
            f" {'drawn' if kw[worst] > 0 else 'fed in'} against {number(limit_kw[worst])} kW."
        )


def _warnings(result: Result) -> Iterator[str]:
    old = result.baseline
    if result.peak_kw > old.peak_kw and not _same(old.peak_kw, result.peak_kw):
        ties = ', or announce ties = "spread"' if result.ties == "earliest" else ""
        cure = " or price_slope" if result.price_slope else f", or set a price_slope{ties}"
        yield (
            f"The peak rose, from {number(old.peak_kw)} to {number(result.peak_kw)} kW. Appliances"
            " crowd into the cheapest slots, and the search seeks profit, not a low peak. Raise"
            f" peak_charge_per_kw{cure}."
        )
    yield from deferral.cautions(result.market, result, old, result.flat_spread)
    if result.missing_meters:
        yield (
            f"{count(len(result.missing_meters), 'meter')} dropped out or never answered. Every"
            f" figure here covers only the remaining {count(result.meters, 'home')}."
        )
    if ending := _EARLY_ENDS.get(result.stopped):
        yield f"{ending} after {count(result.rounds, 'round')}, so better prices may exist."
    if result.prices == old.prices and result.ties == "earliest" and not result.price_slope:
        yield "No tariff that was tried earned more than the baseline, so its flat price stands."
