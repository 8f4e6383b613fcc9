"""JSON and JSON Lines: the records in a document, wherever they are nested, as a grid."""

import itertools
import json
from collections import Counter
from collections.abc import Iterator
from typing import Any

from experiments.readers.cells import words
from experiments.readers.cells.matching import same_name
from experiments.readers.cells.stamps import parse_stamp
from experiments.readers.formats.grid import (
    MAX_DEPTH,
    CellGrid,
    check_depth,
    check_width,
    grid_of,
    whole_text,
)
from experiments.readers.options import Request

_Record = dict[str, str]


def json_grid(pieces: Iterator[str], request: Request) -> CellGrid:
    walk = _Walk(request)
    records = list(walk.records(_document(pieces, request), {}, "", 0))
    shapes = Counter(frozenset(record) for record in records)
    if not shapes:
        raise request.error("holds no list of records, each with a time and a value")
    usual = _usual_shape(shapes, request)
    lists = {record.get("list") for record in records if record.keys() == usual}
    records = [r for r in records if r.get("list") in lists or r.keys() >= usual]
    names = list(dict.fromkeys(itertools.chain.from_iterable(records)))
    check_width(len(names), request)
    rows = [names, *([record.get(name, "") for name in names] for record in records)]
    request.understand(f"JSON with {len(records):,} records")
    return grid_of(rows, walk.remarks)


def _usual_shape(shapes: Counter[frozenset[str]], request: Request) -> frozenset[str]:
    """The commonest set of keys among those that have the columns which the user named."""
    named = list(filter(None, (request.options.column, request.options.time_column)))

    def fitness(shape: frozenset[str]) -> tuple[int, int]:
        names = [[key] for key in shape]
        return sum(bool(same_name(name, names)) for name in named), shapes[shape]

    return max(shapes, key=fitness)


def _document(pieces: Iterator[str], request: Request) -> Any:
    text = whole_text(pieces, "JSON", request).rstrip()
    decoder, values, position = json.JSONDecoder(), [], 0
    try:
        while position < len(text):
            while text[position].isspace():
                position += 1
            value, position = decoder.raw_decode(text, position)
            values.append(value)
    except json.JSONDecodeError as error:
        place = f"line {error.lineno}, column {error.colno}"
        raise request.error(f"{place}: is not valid JSON: {error.msg}") from None
    except ValueError:
        raise request.error("is not valid JSON: it has a number thousands of digits long") from None
    except RecursionError:
        raise request.error(f"is nested deeper than the limit of {MAX_DEPTH} levels") from None
    return values[0] if len(values) == 1 else values


def _text(value: Any) -> str:
    if isinstance(value, float):
        # The extra zero keeps 1.234 from looking like a number with a thousands separator.
        text = repr(value)
        return text + "0" if text[-4:-3] == "." and "e" not in text else text
    return "" if value is None else str(value).encode(errors="replace").decode()


def _is_scalar(value: Any) -> bool:
    return not isinstance(value, (dict, list))


def _is_an_id(key: str) -> bool:
    """`home.id` is, but not everything else under `home`."""
    return key.rpartition(".")[2] in words.HOME or (key in words.HOME and key.endswith(".name"))


def _is_keyed_by_time(node: Any) -> bool:
    first_keys = list(itertools.islice(node, 3)) if isinstance(node, dict) else []
    return bool(first_keys) and all(map(parse_stamp, first_keys))


class _Walk:
    """A record inherits the plain values of the records around it, and the name of its list."""

    def __init__(self, request: Request) -> None:
        self._request = request
        self.remarks: list[str] = []

    def records(self, node: Any, around: _Record, name: str, depth: int) -> Iterator[_Record]:
        check_depth(depth, self._request)
        if _is_keyed_by_time(node):
            for stamp, value in node.items():
                inner = {"value": value} if _is_scalar(value) else value
                yield from self.records(inner, around | {"time": stamp}, name, depth + 1)
        elif isinstance(node, dict):
            yield from self._object(node, around, name, depth)
        elif isinstance(node, list) and node and all(map(_is_scalar, node)):
            yield around | {f"column {i + 1}": _text(value) for i, value in enumerate(node)}
        elif isinstance(node, list):
            for item in node:
                yield from self.records(item, around | {"list": name}, name, depth + 1)

    def _object(
        self, node: dict[str, Any], around: _Record, name: str, depth: int
    ) -> Iterator[_Record]:
        plain: _Record = {}
        arrays: dict[str, list[Any]] = {}
        nested: dict[str, Any] = {}
        for key, value in self._leaves(node, "", depth):
            if _is_scalar(value):
                plain[key] = _text(value)
            elif isinstance(value, list) and all(map(_is_scalar, value)):
                arrays[key] = value
            else:
                nested[key] = value
        if not around and (arrays or nested):
            self.remarks += [f"{key}: {value}" for key, value in plain.items()]
            plain = {key: text for key, text in plain.items() if _is_an_id(key)}
        around = around | plain
        length = max(map(len, arrays.values()), default=0)
        # A record with a time of its own may hold a short list of details.
        is_timed = any((stamp := parse_stamp(text)) and stamp.clock for text in plain.values())
        if nested and not (depth and is_timed and max(map(len, nested.values())) < 12):
            for key, value in nested.items():
                rows = _with_column_names(value, arrays)
                yield from self.records(rows, around | {"list": key}, key, depth + 1)
        elif any(
            len(array) == length > 1 and parse_stamp(_text(array[0])) for array in arrays.values()
        ):
            columns = {key: array for key, array in arrays.items() if len(array) == length}
            for index in range(length):
                yield around | {key: _text(array[index]) for key, array in columns.items()}
        else:
            yield around

    def _leaves(self, node: dict[str, Any], prefix: str, depth: int) -> Iterator[tuple[str, Any]]:
        check_depth(depth, self._request)
        for key, value in node.items():
            if isinstance(value, dict) and not _is_keyed_by_time(value):
                yield from self._leaves(value, f"{prefix}{key}.", depth + 1)
            else:
                yield _text(prefix + key), value


def _with_column_names(rows: Any, arrays: dict[str, list[Any]]) -> Any:
    """Join `{"columns": […], "data": [[…], …]}`, as pandas and some databases write it."""
    if "columns" not in arrays or not all(isinstance(row, list) for row in rows):
        return rows
    records = [dict(zip(map(_text, arrays["columns"]), row, strict=False)) for row in rows]
    for record, stamp in zip(records, arrays.get("index", []), strict=False):
        if parse_stamp(_text(stamp)):
            record["time"] = stamp
    return records
