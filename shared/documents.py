"""TOML and JSON files as plain tables, before any schema is applied."""

import json
import tomllib
from pathlib import Path
from typing import Any

from shared.errors import InputError
from shared.files import read_text

Document = dict[str, Any]

MAX_DOCUMENT_BYTES = 256 * 2**20


def read_document(path: Path) -> Document:
    """Read a `.toml` or `.json` file whose top level is a table."""
    suffix = path.suffix.lower()
    if suffix not in (".toml", ".json"):
        raise InputError(f"{path}: the name must end in .toml or .json")
    text = read_text(path, max_bytes=MAX_DOCUMENT_BYTES)
    try:
        if suffix == ".toml":
            return tomllib.loads(text)
        document = json.loads(text, object_pairs_hook=_without_repeats)
    except json.JSONDecodeError as error:
        place = f"line {error.lineno}, column {error.colno}"
        raise InputError(f"{path}: {place}: is not valid JSON: {error.msg}") from None
    except ValueError as error:
        raise InputError(f"{path}: is not valid {suffix[1:].upper()}: {error}") from None
    except RecursionError:
        raise InputError(f"{path}: lists or tables are nested hundreds deep") from None
    if not isinstance(document, dict):
        raise InputError(f"{path}: the top level must be an object, in {{ }}")
    return document


def _without_repeats(pairs: list[tuple[str, Any]]) -> Document:
    table: Document = {}
    for key, value in pairs:
        if key in table:
            raise ValueError(f"key {json.dumps(key)} is given twice in one object; keep one")
        table[key] = value
    return table
