"""The report of one run: its sections, and what it takes to repeat the run."""

from collections.abc import Mapping

import msgspec

from experiments.report import cautions, run_day, run_headline, run_homes, run_rounds, run_stress
from experiments.report.context import Context
from experiments.report.numbers import count
from experiments.report.page import Block, Bullets, Code, Facts, Page, Section
from retailer_agent.result import Record, Result
from shared.horizon import Horizon


def run_page(record: Record, context: Context) -> Page:
    result, homes = record.result, context.households
    stressed = [run_day.prices(result), run_stress.chart(result, context)] if context.stress else []
    sections = [
        Section("", run_headline.blocks(result, context)),
        Section("Prices and load", [*stressed, *run_day.blocks(result, homes)]),
        Section("Households", run_homes.blocks(result, homes) if homes else []),
        Section("The search", run_rounds.search_blocks(result)),
        Section("Time and messages", run_rounds.time_blocks(record)),
        Section("Lost meters", run_rounds.lost_blocks(result)),
        Section("Assumed, not measured", [Bullets([*context.assumptions, cautions.COMPLIANCE])]),
        Section("Repeat this run", _repeat(result, context)),
    ]
    return Page(result.scenario, subtitle(result.meters, result.horizon), sections)


def subtitle(homes: int, horizon: Horizon) -> str:
    parts = [
        count(homes, "home"),
        f"{count(horizon.slots, 'slot')} of {count(horizon.slot_minutes, 'minute')}",
    ]
    if date := horizon.date:
        hours = horizon.slots * horizon.slot_hours
        clocks = "" if hours == 24 else f" ({hours:g} hours, as the clocks change)"
        parts.insert(0, f"{date:%A} {date.day} {date:%B %Y}, {horizon.timezone}{clocks}")
    return " · ".join(parts)


def _repeat(result: Result, context: Context) -> list[Block]:
    text = "The same scenario, settings and versions give the same prices."
    if result.stopped in ("max_seconds", "interrupted") or result.restarts:
        text += " This run also depended on timing, so a repeat may end elsewhere."
    settings = msgspec.structs.asdict(result.search) | result.settings
    if result.search.search != "sapc":
        del settings["max_iterations"]
    if settings.pop("custom") or result.responders:
        text += " It also takes your own search or responders, which are not stored here."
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
