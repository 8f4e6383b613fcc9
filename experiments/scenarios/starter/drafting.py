"""Drafting a scenario that suits a user's files: its day, its slots, its prices and its costs."""

import datetime as dt
import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from experiments.readers.cells.regions import likely_currency
from experiments.readers.datafile import DayError
from experiments.readers.day_choice import latest_whole_day, shared_dates
from experiments.readers.options import OpenQuestions, ReadOptions
from experiments.scenarios.from_data.expansion import KINDS, DataScenario
from experiments.scenarios.from_data.sources import Source
from experiments.scenarios.loading import Scenario, scenario_from_document
from experiments.scenarios.starter import tariff
from shared.errors import InputError
from shared.horizon import time_zone
from shared.schema import MAX_MAGNITUDE, quoted, suggestion
from shared.storage.documents import Document

SPELLING = "--set TABLE.{key}={word}"
TABLES = ("horizon", "retailer", *KINDS, "flexibility", "generate")

_ANY_DAY = dt.date(2000, 1, 3)
_NO_CARS = (
    "No car charges, as readings do not show which use is a car's. Cars are most of what prices can"
    " move. Add --sessions FILE, or --set flexibility.car_share=0.3."
)


class Draft(NamedTuple):
    document: Document
    assumptions: list[str]
    warnings: list[str]


def parse_settings(settings: Sequence[str]) -> dict[str, dict[str, Any]]:
    """Read `TABLE.KEY=VALUE`s. A value is TOML where it can be, else text."""
    tables: dict[str, dict[str, Any]] = {}
    for setting in settings:
        dotted, equals, text = setting.partition("=")
        table, dot, key = dotted.strip().replace("-", "_").partition(".")
        if not (equals and dot and key.isidentifier() and key.isascii()):
            raise InputError(f"--set {quoted(setting)}: write it as prices.unit=EUR/MWh")
        if table not in TABLES:
            raise InputError(f"--set: unknown table {quoted(table)}; {suggestion(table, TABLES)}")
        try:
            is_text = key in ReadOptions.__struct_fields__ and key != "header_row"
            value = text if is_text else tomllib.loads(f"value = {text}")["value"]
        except (tomllib.TOMLDecodeError, RecursionError):
            value = text
        tables.setdefault(table, {})[key] = value
    return tables


def draft_scenario(
    files: dict[str, list[str]],
    timezone: str,
    date: dt.date | None,
    settings: dict[str, dict[str, Any]],
    name: str,
) -> Draft:
    """A checked scenario for `files`, listed by table, and what running it will assume."""
    time_zone(timezone)
    horizon = {"date": date or _ANY_DAY, "timezone": timezone} | settings.get("horizon", {})
    document: Document = {"format": 1, "assumptions": [], "horizon": horizon, "retailer": {}}
    for kind in KINDS:
        if kind in settings and not files[kind]:
            raise InputError(f"--set {kind}.KEY needs a file; add --{kind} FILE")
        if files[kind]:
            document[kind] = [{"file": file} | settings.get(kind, {}) for file in files[kind]]
    opened = DataScenario(document, name, Path(), SPELLING)
    horizon["date"] = opened.horizon.date
    try:
        _choose_days(document, opened, is_free=horizon["date"] == _ANY_DAY)
        horizon.setdefault("slot_minutes", _slot_minutes(document, opened))
        flat_price, warnings = _guess_tariff(document, opened, settings.get("retailer", {}))
        _guess_homes(document, flat_price, settings)
        plain = DataScenario(document, name, Path(), SPELLING).with_files_of(opened).expanded()
    except OpenQuestions as first:
        raise OpenQuestions(_all_questions(opened) or str(first)) from None
    scenario = scenario_from_document(plain, name=name, base=Path())
    retailer, assumptions = document["retailer"], list(scenario.assumptions)
    if any(home.can_export for home in scenario.households) and "export_price" not in retailer:
        retailer["export_price"] = tariff.export_price(flat_price)
        document["assumptions"].append("The price that homes get for export is a guess too.")
        assumptions.insert(1, document["assumptions"][-1])
    wholesale = float(np.mean(scenario.market.wholesale))
    retailer.setdefault(
        "cost_quadratic", tariff.cost_quadratic(flat_price, wholesale, _mean_slot_kwh(scenario))
    )
    if files["readings"] and not files["sessions"] and not document["flexibility"]["car_share"]:
        assumptions.append(_NO_CARS)
    return Draft(document, assumptions, warnings + list(scenario.warnings))


def _guess_homes(
    document: Document, flat_price: float, settings: dict[str, dict[str, Any]]
) -> None:
    if "readings" in document:
        car_share = 0.25 if "sessions" in document else 0.0
        document["flexibility"] = {"elasticity": -0.1, "car_share": car_share}
    elif "sessions" not in document:
        document["generate"] = {"model": "neighbourhood", "meters": 200, "flat_price": flat_price}
    for table in ("flexibility", "generate"):
        if table in settings:
            document[table] = document.get(table, {}) | settings[table]


def _choose_days(document: Document, opened: DataScenario, *, is_free: bool) -> None:
    """The latest day that the files share. A file that has none of them lends one of its own."""
    tables = {
        kind: sources[:20]
        for kind, sources in opened.sources.items()
        if sources and "date" not in document[kind][0]
    }
    leader, *others = [*tables.values()] or [[]]
    if is_free and not leader:
        raise InputError("every file has a day of its own, so name the day to price with --date")
    if is_free:
        files = [leader[0].file]
        for source in leader[1:] + [sources[0] for sources in others]:
            files += [source.file] if shared_dates([*files, source.file]) else []
        document["horizon"]["date"] = latest_whole_day(files)
    date = document["horizon"]["date"]
    for kind, (source, *_) in tables.items():
        # Prices of another day change the result, so they are lent only when no day was named.
        may_lend = kind == "sessions" or (kind == "prices" and is_free)
        if may_lend and source is not leader[0] and date not in source.file.dates():
            document[kind][0]["date"] = _day_to_lend(source, date)


def _day_to_lend(source: Source, date: dt.date) -> dt.date:
    if source.request.kind == "prices":
        return latest_whole_day([source.file])
    # The same day of the week, with room either side for a backtest.
    dates = source.file.dates()
    alike = [day for day in dates if day.weekday() == date.weekday()] or dates
    return alike[len(alike) // 2]


def _slot_minutes(document: Document, opened: DataScenario) -> int:
    """The interval of the readings, or else of the prices, but 15 minutes at least."""
    for kind in ("readings", "prices"):
        for source in opened.sources[kind][:20]:
            try:
                minutes = source.file.day(_day_of(kind, document)).horizon.slot_minutes
            except DayError:
                continue  # building the scenario reports it
            return next(size for size in (15, 30, 60) if size >= minutes)
    return 30


def _day_of(kind: str, document: Document) -> dt.date:
    date: dt.date = document[kind][0].get("date", document["horizon"]["date"])
    return date


def _guess_tariff(
    document: Document, opened: DataScenario, given: dict[str, Any]
) -> tuple[float, list[str]]:
    """Write `[retailer]`, but for what depends on the homes. Gives the flat price and warnings."""
    local = likely_currency(str(opened.horizon.timezone))
    currency, wholesale, has_fees = local, np.zeros(1), False
    for source in opened.sources["prices"]:
        day = source.file.day(_day_of("prices", document))
        wholesale, has_fees = source.prices(day, day.horizon), bool(source.fees_per_kwh)
        currency = day.currency or local
    currency = str(given.get("currency", currency))
    usual = tariff.usual_price(currency.upper(), local)
    flat_price = given.get("revenue_neutral_to")
    is_guess = not isinstance(flat_price, (int, float)) or not 0 < flat_price <= MAX_MAGNITUDE
    if flat_price is None or is_guess:
        flat_price = tariff.guessed_flat_price(wholesale, usual, has_fees=has_fees)
    document["retailer"] = tariff.retailer_table(flat_price, currency) | given
    guesses = "The flat price, the price bounds" if is_guess else "The price bounds"
    document["assumptions"] = [
        f"{guesses}, the slope and the network's cost are guesses that suit the data."
    ]
    return flat_price, tariff.price_warnings(
        flat_price, wholesale, usual, currency, is_guess=is_guess
    )


def _mean_slot_kwh(scenario: Scenario) -> float:
    total_kwh = sum(
        float(home.background_kwh.sum())
        + sum(car.energy_kwh for car in home.shiftable)
        + sum(float(store.usual_kwh(home.timeline).sum()) for store in home.thermal)
        for home in scenario.households
    )
    return total_kwh / scenario.horizon.slots


def _all_questions(opened: DataScenario) -> str:
    """What each table's first file leaves open, so that one more try is enough."""
    messages = []
    for sources in filter(None, opened.sources.values()):
        try:
            if dates := sources[0].file.dates():
                sources[0].file.load(dates[len(dates) // 2], dates[len(dates) // 2])
        except InputError as error:
            messages.append(str(error))
    return "\n".join(messages)
