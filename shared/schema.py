"""Checking a table from a user's file against a schema, with errors that name the cure.

A `place` is the start of a message, such as `homes.toml: household "flat-3"`.
"""

import difflib
import functools
import json
import math
import os
import reprlib
from collections.abc import Iterable, Mapping
from typing import Any, Literal, TypeVar, get_args, get_origin

import msgspec
import numpy as np
from numpy.typing import NDArray

from shared.arrays import FloatArray
from shared.errors import InputError

# Beyond any real quantity, and small enough that cubes and sums of it stay finite.
MAX_MAGNITUDE = 1e9

_Table = TypeVar("_Table", bound=msgspec.Struct)

_TYPE_WORDS = {
    "float": "a number",
    "int": "a whole number",
    "str": "text",
    "bool": "true or false",
    "array": "a list",
    "object": "a table",
    "date": "a date such as 2026-03-29",
}


def quoted(value: object) -> str:
    """Show a user's value in a message: short, on one line, with control characters escaped."""
    if isinstance(value, str):
        return json.dumps(value if len(value) <= 80 else value[:77] + "...", ensure_ascii=False)
    return reprlib.repr(value)


def printable(text: str) -> str:
    """A stranger's words go into logs and terminals, where control characters would act."""
    return "".join(sign if sign.isprintable() else "?" for sign in text)


def suggestion(word: str, choices: Iterable[str]) -> str:
    """The cure for a word that is not among the choices."""
    choices = list(choices)
    close = difflib.get_close_matches(word[:80].lower(), choices, n=1)
    return f'did you mean "{close[0]}"?' if close else f"use one of: {', '.join(choices)}"


def plain(value: Any) -> Any:
    """A value from Python as a file would give it: lists, dicts and the built-in numbers."""
    if isinstance(value, np.floating):
        return float(str(value))  # by its digits, so that a float32 of 0.1 stays 0.1
    if value is None or type(value) in (float, int, str, bool):
        return value
    if isinstance(value, Mapping):
        return {plain(key): plain(item) for key, item in value.items()}
    if isinstance(value, (list, tuple, range)):
        return [plain(item) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if hasattr(value, "__array__"):  # NumPy's own, and a column of pandas or polars
        return _listed(np.asanyarray(value))
    return value


def _listed(array: NDArray[Any]) -> Any:
    """A masked value becomes None, so that it is refused rather than used."""
    if array.dtype in (np.float16, np.float32):
        array = array.astype(str).astype(np.float64)
    elif array.dtype.kind == "M" and (array == (days := array.astype("datetime64[D]"))).all():
        array = days
    return plain(array.tolist()) if array.dtype == object else array.tolist()


def check_keys(table: dict[str, Any], known: Iterable[str], place: str) -> None:
    """Refuse a key that the schema lacks, since it is most likely a typing error."""
    known = list(known)
    for key in table:
        if key not in known:
            raise InputError(f"{place}: unknown key {quoted(key)}; {suggestion(str(key), known)}")


@functools.cache
def _fields(schema: type[msgspec.Struct]) -> dict[str, msgspec.structs.FieldInfo]:
    return {field.encode_name: field for field in msgspec.structs.fields(schema)}


def parse_table(raw: object, schema: type[_Table], place: str) -> _Table:
    """Convert one flat table. Nested tables are typed `Any` and parsed with their own place."""
    if not isinstance(raw, dict):
        raise InputError(f"{place}: must be a table of keys and values, not {quoted(raw)}")
    fields = _fields(schema)
    check_keys(raw, fields, place)
    values = {}
    for key, field in fields.items():
        if key in raw:
            values[field.name] = parse_value(raw[key], field.type, f"{place}: {key}")
        elif field.required:
            raise InputError(f'{place}: key "{key}" is missing; add it')
    return schema(**values)


def parse_value(raw: object, kind: Any, place: str) -> Any:
    """Convert one value to the type `kind`. `place` ends in the value's name."""
    if kind is not Any:
        raw = plain(raw)
    try:
        value = msgspec.convert(raw, kind)
    except msgspec.ValidationError as error:
        raise InputError(f"{place} is {quoted(raw)}; {_cure(raw, kind, str(error))}") from None
    if isinstance(value, float):
        _check_magnitude(value, place)
    return value


def _cure(raw: object, kind: Any, complaint: str) -> str:
    if get_origin(kind) is Literal:
        return suggestion(str(raw), map(str, get_args(kind)))
    if "RFC3339" in complaint:
        return f"it must be {_TYPE_WORDS['date']}"
    if not complaint.startswith("Expected `"):
        return complaint[:1].lower() + complaint[1:]
    types, _, bound = complaint.removeprefix("Expected `").partition("`")
    words = [_TYPE_WORDS.get(name, name) for name in types.split(" | ") if name != "null"]
    return f"it must be {' or '.join(words)}{bound.partition(', got')[0]}"


def _check_magnitude(value: float, place: str) -> None:
    if not (abs(value) <= MAX_MAGNITUDE and math.isfinite(value)):
        raise InputError(f"{place} is {quoted(value)}; give a number within ±{MAX_MAGNITUDE:g}")


def typed_prices(words: Iterable[str], place: str) -> float | list[float]:
    """Prices as a user typed them: one for every slot, or a list."""
    prices = []
    for number, word in enumerate(words, 1):
        try:
            prices.append(float(word.replace("−", "-")))
        except ValueError:
            raise InputError(
                f"{place}: value {number} is {quoted(word)};"
                " give numbers with a decimal point, between commas, as 0.12,0.3"
            ) from None
    return prices[0] if len(prices) == 1 else prices


def per_slot(raw: object, slots: int, place: str, *, at_least: float = -math.inf) -> FloatArray:
    """Expand one number, or check a list of one per slot. `place` ends in the key's name."""
    raw = plain(raw)
    values: list[Any] = raw if isinstance(raw, list) else [raw]
    if len(values) == 1 < slots and isinstance(values[0], list):
        raise InputError(f"{place} is a list in a list; give one number or a flat list of {slots}")
    if isinstance(raw, list) and len(raw) != slots:
        raise InputError(
            f"{place} has {len(raw)} values, but the horizon has {slots} slots;"
            f" give one number or {slots}"
        )
    lowest = max(at_least, -MAX_MAGNITUDE)
    for index, value in enumerate(values):
        is_number = isinstance(value, (int, float)) and not isinstance(value, bool)
        if is_number and lowest <= value <= MAX_MAGNITUDE:
            continue
        where = f"{place}, value {index + 1}," if isinstance(raw, list) else place
        if not is_number:
            raise InputError(f"{where} is {quoted(value)}; it must be a number, without quotes")
        _check_magnitude(value, where)
        raise InputError(f"{where} is {value:g}; it must be at least {at_least:g}")
    return np.array(np.broadcast_to(np.array(values, dtype=np.float64), slots))
