"""Drafting a scenario that suits a user's files: its day, its slots, its prices and its costs."""

import datetime as dt
import math
import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from experiments.readers.datafile import DayError
from experiments.readers.day_choice import latest_whole_day, shared_dates
from experiments.readers.options import ReadOptions
from experiments.scenarios.from_data.expansion import KINDS, DataScenario
from experiments.scenarios.from_data.sources import Source
from experiments.scenarios.loading import scenario_from_document
from shared.errors import InputError
from shared.horizon import time_zone
from shared.schema import quoted, suggestion
from shared.storage.documents import Document

SPELLING = "--set TABLE.{key}={word}"
TABLES = ("horizon", "retailer", *KINDS, "flexibility", "generate")

_ANY_DAY = dt.date(2000, 1, 3)
# A household's tariff also pays for the network, taxes and the retailer.
_MARKUP = 2.5
_FLAT_PRICE_WITHOUT_A_MARKET = 0.25
_CURRENCIES = (("Europe/London", "GBP"), ("Europe/", "EUR"), ("Australia/", "AUD"))
# At the mean load, one more kWh adds this part of the flat price to the network's cost.
_MARGINAL_COST_SHARE = 1 / 3


def parse_settings(settings: Sequence[str]) -> dict[str, dict[str, Any]]:
    """Read `TABLE.KEY=VALUE`s. A value is TOML where it can be, else text."""
    tables: dict[str, dict[str, Any]] = {}
    for setting in settings:
        dotted, equals, text = setting.partition("=")
        table, dot, key = dotted.strip().partition(".")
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
) -> tuple[Document, list[str]]:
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
    _choose_days(document, opened, is_free=horizon["date"] == _ANY_DAY)
    horizon.setdefault("slot_minutes", _slot_minutes(document, opened))

    has_homes = bool(files["readings"] or files["sessions"])
    flat_price, currency = _flat_price(document, opened, settings)
    document["retailer"] = _tariff(flat_price, currency) | settings.get("retailer", {})
    if files["readings"]:
        car_share = {"car_share": 0.25 if files["sessions"] else 0.0}
        document["flexibility"] = {"elasticity": -0.1} | car_share
    if not has_homes:
        document["generate"] = {"model": "neighbourhood", "meters": 200, "flat_price": flat_price}
    for table in ("flexibility", "generate"):
        if table in settings:
            document[table] = document.get(table, {}) | settings[table]
    plain = DataScenario(document, name, Path(), SPELLING).with_files_of(opened).expanded()
    scenario = scenario_from_document(plain, name=name, base=Path())
    total_kwh = sum(
        float(home.background_kwh.sum()) + sum(car.energy_kwh for car in home.shiftable)
        for home in scenario.households
    )
    slope = _MARGINAL_COST_SHARE * flat_price / (2 * max(total_kwh / scenario.horizon.slots, 0.01))
    document["retailer"].setdefault("cost_quadratic", _two_digits(slope))
    document["assumptions"] = [
        "The flat price, the price bounds and the network's cost are guesses that suit the data."
    ]
    return document, [*document["assumptions"], *scenario.assumptions]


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


def _flat_price(
    document: Document, opened: DataScenario, settings: dict[str, dict[str, Any]]
) -> tuple[float, str]:
    zone, price = str(opened.horizon.timezone), _FLAT_PRICE_WITHOUT_A_MARKET
    currency = next((code for place, code in _CURRENCIES if zone.startswith(place)), "USD")
    for source in opened.sources["prices"]:
        day = source.file.day(_day_of("prices", document))
        (wholesale,) = day.series.values()
        price = _two_digits(_MARKUP * float(np.abs(wholesale).mean())) or price
        currency = day.currency or currency
    given = settings.get("retailer", {}).get("revenue_neutral_to")
    return float(given) if isinstance(given, (int, float)) and given > 0 else price, currency


def _tariff(flat_price: float, currency: str) -> dict[str, Any]:
    decimals = 2 - math.floor(math.log10(flat_price))
    return {
        "currency": currency,
        "revenue_neutral_to": flat_price,
        "price_min": round(flat_price / _MARKUP, decimals),
        "price_max": round(flat_price * _MARKUP, decimals),
        "price_tick": float(f"1e{-decimals}"),
    }


def _two_digits(value: float) -> float:
    return float(f"{value:.2g}")
