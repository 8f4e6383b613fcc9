"""The report of one run: its first screen, and what it takes to repeat the run."""

from collections.abc import Iterator, Mapping

import msgspec
import numpy as np

from experiments.report import run_day, run_homes, run_rounds
from experiments.report.context import Context
from experiments.report.households import Households
from experiments.report.numbers import count, money, number, percent_change, price
from experiments.report.page import Block, Bullets, Card, Code, Facts, Notice, Page, Section, Tone
from retailer_agent.market import Accounts
from retailer_agent.result import Record, Result

_EARLY_ENDS = {
    "max_rounds": "The round budget ended the search",
    "max_seconds": "The time budget ended the search",
    "interrupted": "The search was interrupted",
}


def run_page(record: Record, context: Context) -> Page:
    result, homes = record.result, context.households
    headline: list[Block] = [
        _comparison(result, context),
        _grid(result),
        _retailer(result),
        _households(result, homes),
        *map(Notice, _warnings(result)),
    ]
    sections = [
        Section("", headline),
        Section("Prices and load", run_day.blocks(result, homes)),
        Section("Households", run_homes.blocks(result, homes) if homes else []),
        Section("The search", run_rounds.search_blocks(result)),
        Section("Time and messages", run_rounds.time_blocks(record)),
        Section("Lost meters", run_rounds.lost_blocks(result)),
        Section(
            "Assumed, not measured", [Bullets(lines) for lines in [context.assumptions] if lines]
        ),
        Section("Repeat this run", _repeat(result, context)),
    ]
    return Page(result.scenario, _subtitle(result), sections)


def _subtitle(result: Result) -> str:
    horizon = result.horizon
    parts = [
        count(result.meters, "home"),
        f"{count(horizon.slots, 'slot')} of {count(horizon.slot_minutes, 'minute')}",
    ]
    if date := horizon.date:
        hours = horizon.slots * horizon.slot_hours
        clocks = "" if hours == 24 else f" ({hours:g} hours, as the clocks change)"
        parts.insert(0, f"{date:%A} {date.day} {date:%B %Y}, {horizon.timezone}{clocks}")
    return " · ".join(parts)


def _comparison(result: Result, context: Context) -> str:
    market = result.market
    low, high = price(min(result.prices)), price(max(result.prices))
    tariff = f"price is {low}" if low == high else f"prices run from {low} to {high}"
    flat = "today’s" if market.revenue_neutral_to is not None else "the most profitable"
    assumed = " Some inputs are assumed; they are listed below." if context.assumptions else ""
    return (
        f"The negotiated {tariff} {market.currency}/kWh. The baseline is {flat} flat price,"
        f" {price(result.baseline.prices[0])}, with each appliance starting as early as it may."
        + assumed
    )


def _grid(result: Result) -> Card:
    old, new = result.baseline, result

    def peak(accounts: Accounts) -> str:
        when = result.horizon.labels()[int(np.argmax(accounts.demand_kwh))]
        return f"{number(accounts.peak_kw)} kW at {when}"

    text = f"The highest load goes from {peak(old)} to {peak(new)}."
    if result.ties == "spread" and not _same(old.peak_kw, result.flat_spread.peak_kw):
        text += (
            f" Spreading alone, at the flat price, gives {number(result.flat_spread.peak_kw)} kW."
        )
    return _card("The grid", "Peak", old.peak_kw, new.peak_kw, "kW", text, good=-1)


def _retailer(result: Result) -> Card:
    old, new, currency = result.baseline, result, result.market.currency
    text = (
        f"The day’s profit goes from {money(old.profit)} to {money(new.profit)} {currency},"
        f" and the cost of supply from {money(old.cost)} to {money(new.cost)}."
    )
    return _card("The retailer", "Profit", old.profit, new.profit, currency, text, good=1)


def _households(result: Result, homes: Households | None) -> Card:
    old, new = result.baseline, result
    old_kwh, new_kwh = sum(old.demand_kwh), sum(new.demand_kwh)
    paid = money(abs(new.revenue - old.revenue))
    paid = f"{paid} {result.market.currency} {'more' if new.revenue > old.revenue else 'less'}"
    used = percent_change(old_kwh, new_kwh).lstrip("+−") if old_kwh else ""
    used = f"{used} {'more' if new_kwh > old_kwh else 'less'}".strip()
    text = (
        f"{'It pays' if result.meters == 1 else 'Together they pay'}"
        f" {'the same' if _same(old.revenue, new.revenue) else paid},"
        f" for {'the same' if _same(old_kwh, new_kwh) else used} energy."
    )
    if homes:
        text += f" Counting comfort too, {run_homes.losers(homes, result.market.currency)}."
    else:
        text += " Totals alone do not tell which homes lose."
    return _card(
        "The households", "Bills", old.revenue, new.revenue, result.market.currency, text, good=-1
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


def _warnings(result: Result) -> Iterator[str]:
    old = result.baseline
    if result.peak_kw > old.peak_kw and not _same(old.peak_kw, result.peak_kw):
        ties = ', or announce ties = "spread"' if result.ties == "earliest" else ""
        yield (
            f"The peak rose, from {number(old.peak_kw)} to {number(result.peak_kw)} kW. Appliances"
            " crowd into the cheapest slots, and the search seeks profit, not a low peak. Raise"
            f" peak_charge_per_kw{ties}."
        )
    if result.missing_meters:
        yield (
            f"{count(len(result.missing_meters), 'meter')} dropped out or never answered. Every"
            f" figure here covers only the remaining {count(result.meters, 'home')}."
        )
    if ending := _EARLY_ENDS.get(result.stopped):
        yield f"{ending} after {count(result.rounds, 'round')}, so better prices may exist."
    if result.prices == old.prices and result.ties == "earliest":
        yield "No tariff that was tried earned more than the baseline, so its flat price stands."


def _repeat(result: Result, context: Context) -> list[Block]:
    text = "The same scenario, settings and versions give the same prices."
    if result.stopped in ("max_seconds", "interrupted") or result.restarts:
        text += " This run also depended on timing, so a repeat may end elsewhere."
    settings = msgspec.structs.asdict(result.search) | result.settings
    if result.search.search == "anneal":
        del settings["max_iterations"]
    run = {"negotiation": result.negotiation, "issued_at": result.issued_at}
    return [
        text,
        *([Code(context.command)] if context.command else []),
        _facts("Settings", settings | run),
        _facts("Retailer", result.retailer),
        _facts("Versions", result.versions),
    ]


def _facts(title: str, values: Mapping[str, object]) -> Facts:
    return Facts([(key, _shown(v)) for key, v in values.items() if v is not None], title)


def _shown(value: object) -> str:
    if isinstance(value, (list, tuple)):
        return f"{count(len(value), 'value')}, in result.json"
    if isinstance(value, dict):
        return ", ".join(f"{key} {_shown(item)}" for key, item in value.items())
    return f"{value:.10g}" if isinstance(value, float) else str(value)
