"""A user's own tariffs: lists of prices, or price files."""

import csv
import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from experiments.scenarios.from_data.sources import sources_of
from retailer_agent.market import Market
from retailer_agent.result import RESULT_FILE, load_result
from shared.arrays import FloatArray
from shared.errors import InputError
from shared.horizon import Horizon, clock_label, parse_horizon
from shared.resampling import resample_mean
from shared.schema import per_slot, quoted, typed_prices
from shared.storage.files import read_text

BUILT_IN = ("baseline", "two-rate", "spot", "negotiated", "direct-control")

# Prices, a file, or a table like a scenario's `[prices]`.
OwnTariff = ArrayLike | os.PathLike[str] | Mapping[str, Any]

_MOST_TARIFFS = 50
_MOST_NAME_LENGTH = 64
_MOST_LIST_BYTES = 2**20
_MOST_PRICE = 1e9
_BARE_NUMBERS = re.compile(r"[\s\d.,;eE+\-−\[\]]+")
_SEPARATORS = re.compile(r"\s*[,;]\s*|\s+")
_DATE = re.compile(r"\d+[-./]\d+[-./]\d+")
_CLOCK = re.compile(r"(\d\d?):(\d\d)")
_AROUND = "[],; \t\n"
_SPELLING = "--read {key}={word}"


def from_options(texts: Iterable[str], reading: Iterable[str]) -> dict[str, OwnTariff]:
    """The tariffs of `--tariff NAME=…`, with the options of `--read KEY=VALUE` for their files."""
    options: dict[str, Any] = dict(_split(text, "--read", "unit=EUR/MWh") for text in reading)
    if options.get("header_row", "").isdecimal():
        options["header_row"] = int(options["header_row"][:9])
    tariffs: dict[str, OwnTariff] = {}
    for text in texts:
        name, value = _split(text, "--tariff", "night=0.1,0.1,0.3 or night=prices.csv")
        if name in tariffs:
            raise InputError(f"--tariff: two tariffs are named {quoted(name)}; rename one")
        place = f"tariff {quoted(name)}"
        is_list = _is_list(value) or ("," in value and not _is_file(Path(value)))
        if is_list and {",", ";"} <= set(value):
            raise InputError(f"{place}: give numbers with a decimal point, as 0.12,0.3")
        tariffs[name] = _numbers(value, place) if is_list else options | {"file": value}
    return tariffs


def read_tariffs(
    given: Mapping[str, OwnTariff], market: Market, assumed: list[str]
) -> dict[str, FloatArray]:
    """Each tariff's price per kWh in each slot. Guesses about a file are added to `assumed`."""
    if not isinstance(given, Mapping):
        raise InputError('tariffs must be a dict by name, as {"night": [0.1, 0.1, 0.3]}')
    if len(given) > _MOST_TARIFFS:
        raise InputError(f"{len(given):,} tariffs are given, and the limit is {_MOST_TARIFFS}")
    tariffs = {}
    for name, tariff in given.items():
        place = f"tariff {quoted(name)}"
        if not (
            isinstance(name, str) and name.isprintable() and 0 < len(name) <= _MOST_NAME_LENGTH
        ):
            raise InputError(f"{place}: name it with 1 to {_MOST_NAME_LENGTH} printable characters")
        if name in BUILT_IN:
            raise InputError(f"{place}: a built-in tariff has that name; choose another")
        if isinstance(tariff, (str, os.PathLike)):
            tariff = {"file": os.fspath(tariff)}
        prices: Any = (
            _from_file(tariff, market, place, assumed) if isinstance(tariff, Mapping) else tariff
        )
        tariffs[name] = per_slot(prices, market.horizon.slots, place)
        if np.abs(tariffs[name]).max() > _MOST_PRICE:
            raise InputError(f"{place}: has a price beyond {_MOST_PRICE:g}; give prices per kWh")
    return tariffs


def _is_list(text: str) -> bool:
    """Numbers with one kind of separator. With two they are a table, or have decimal commas."""
    separators = {
        found.strip() or "\n" in found for found in _SEPARATORS.findall(text.strip(_AROUND))
    }
    return bool(_BARE_NUMBERS.fullmatch(text)) and len(separators) <= 1


def _is_file(path: Path) -> bool:
    try:
        return path.is_file()
    except OSError:  # a list of prices can be too long for a file's name
        return False


def _split(text: str, option: str, example: str) -> tuple[str, str]:
    key, _, value = (part.strip() for part in text.partition("="))
    if not (key and value):
        raise InputError(f"{option} is {quoted(text)}; write it as {example}")
    return key, value


def _numbers(text: str, place: str) -> float | list[float]:
    return typed_prices(_SEPARATORS.split(text.strip(_AROUND)), place)


def _from_file(
    table: Mapping[str, Any], market: Market, place: str, assumed: list[str]
) -> ArrayLike:
    """The prices of a run's result, of a file with no dates, or of a publisher's file."""
    path = Path(str(table.get("file", "")))
    if path.name == RESULT_FILE or (path.name and _is_file(path / RESULT_FILE)):
        result = load_result(path)
        return resample_mean(np.array(result.prices), result.horizon, market.horizon)
    text = _short_text(path)
    if _is_list(text):
        return _numbers(text, f"{place}: {path}")
    if rows := _undated_rows(text):
        return _prices_by_slot(rows, market.horizon, f"{place}: {path}")
    if "*" not in path.name and not _is_file(path):
        raise InputError(f"{place}: {quoted(str(path))} is neither prices nor a file")
    horizon = _dated(market.horizon, table, place)
    (source,) = sources_of("prices", dict(table), horizon, place, Path(), _SPELLING)
    day = source.day(horizon)
    codes = {code.upper() for code in (market.currency, day.currency or "") if len(code) == 3}
    if len(codes) > 1:
        raise InputError(
            f"{place}: {path} is in {day.currency}, but the scenario's currency is"
            f" {market.currency}; give both in one currency"
        )
    assumed += source.assumptions(day)
    return source.prices(day, market.horizon)


def _short_text(path: Path) -> str:
    try:
        return read_text(path, max_bytes=_MOST_LIST_BYTES)
    except InputError:  # the reader takes more kinds of file, and explains itself
        return ""


def _undated_rows(text: str) -> list[list[str]]:
    """The rows of a table with a column "price" and no dates, its header first; otherwise none."""
    try:
        rows = [[cell.strip() for cell in row] for row in csv.reader(text.lower().splitlines())]
    except csv.Error:
        return []
    rows = [row for row in rows if any(row)]
    return rows if rows and "price" in rows[0] and not _DATE.search(text) else []


def _prices_by_slot(rows: list[list[str]], horizon: Horizon, place: str) -> list[float]:
    """A row for each slot, in order. A row's first time, if any, must be the slot's start."""
    (header, *rows), prices = rows, []
    if len(rows) != horizon.slots:
        raise InputError(f"{place}: has {len(rows)} prices; give one per slot, {horizon.slots}")
    for number, (row, start) in enumerate(zip(rows, horizon.clock_minutes().tolist(), strict=True)):
        where = f"{place}: slot {number + 1}"
        time = next(filter(None, map(_CLOCK.match, row)), None)
        if time and 60 * int(time[1]) + int(time[2]) != start:
            raise InputError(f"{where} starts at {clock_label(start)}, but its row has {time[0]}")
        try:
            prices.append(float(dict(zip(header, row, strict=True))["price"]))
        except ValueError:
            raise InputError(
                f"{where} has the row {quoted(','.join(row))}; give a price with a decimal point"
            ) from None
    return prices


def _dated(horizon: Horizon, table: Mapping[str, Any], place: str) -> Horizon:
    if horizon.date is not None:
        return horizon
    if not {"date", "timezone"} <= set(table):
        raise InputError(
            f"{place}: the scenario has no date, so name the file's day, as"
            " --read date=2026-01-15 --read timezone=Europe/London; or give a file with no dates"
            ' and a column "price", with a row for each slot and a decimal point'
        )
    day = {key: table[key] for key in ("date", "timezone")}
    return parse_horizon(day | {"slot_minutes": horizon.slot_minutes}, place)
