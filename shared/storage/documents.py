"""TOML and JSON files as plain tables, before any schema is applied."""

import json
import re
import tomllib
from pathlib import Path
from typing import Any

from shared.errors import InputError
from shared.storage.files import read_text

Document = dict[str, Any]

MAX_DOCUMENT_BYTES = 256 * 2**20

# tomllib takes quadratic time and memory over one long dotted key.
_ENDLESS_KEY = re.compile(r"""(?:\.[ \t]*+(?:[\w-]++|"[^"\n]{0,99}"|'[^'\n]{0,99}')[ \t]*+){200}""")
_COMMON_SLIPS = (
    (
        "[\u00a0\u2007\u202f\u200b\u3000]",
        "it has a no-break or invisible space; type the line again",
    ),
    ("[\u201c\u201d\u201e]", 'it has curly quotes; use straight ones, as "car"'),
    (r'"[^"]*\\[^"\\]', "in a path, write / in place of each backslash"),
    (r"=\s*-?\d+,\d", "write a decimal point, as 0.25"),
    (r"=\s*\d+[/.]\d+[/.]\d+", "write a date as 2026-03-29"),
    (r"=\s*\[?\s*(?:\d+(?:-|:\d|\s*[ap]m)|[A-Za-z])", 'put text in quotes, as "22:00" or "GBP"'),
    (r"^\s*```", "remove the lines of backticks"),
    (r"^\s*(?://|/\*)", "remove the comment"),
)


def read_document(path: Path) -> Document:
    """Read a `.toml` or `.json` file whose top level is a table."""
    suffix = path.suffix.lower()
    if suffix not in (".toml", ".json"):
        raise InputError(f"{path}: the name must end in .toml or .json")
    text = read_text(path, max_bytes=MAX_DOCUMENT_BYTES)
    if suffix == ".json" and not text.strip():
        raise InputError(f"{path}: is empty; save it again")
    try:
        if suffix == ".toml":
            if _ENDLESS_KEY.search(text):
                raise RecursionError
            return tomllib.loads(text)
        document = json.loads(text, object_pairs_hook=_without_repeats)
    except json.JSONDecodeError as error:
        place = f"line {error.lineno}, column {error.colno}"
        cure = _cure(text, error.lineno)
        if text[: error.pos].rstrip().endswith(",") and text[error.pos : error.pos + 1] in "]}":
            cure = "; remove the comma before it"
        raise InputError(f"{path}: {place}: is not valid JSON: {error.msg}{cure}") from None
    except ValueError as error:
        line = re.search(r"at line (\d+)", str(error))
        cure = _cure(text, int(line[1])) if line else ""
        raise InputError(f"{path}: is not valid {suffix[1:].upper()}: {error}{cure}") from None
    except RecursionError:
        raise InputError(f"{path}: lists or tables are nested hundreds deep") from None
    if not isinstance(document, dict):
        raise InputError(f"{path}: the top level must be an object, in {{ }}")
    return document


def _cure(text: str, line_number: int) -> str:
    line = text.split("\n", line_number)[line_number - 1][:1000]
    return next((f"; {cure}" for slip, cure in _COMMON_SLIPS if re.search(slip, line)), "")


def _without_repeats(pairs: list[tuple[str, Any]]) -> Document:
    table: Document = {}
    for key, value in pairs:
        if key in table:
            raise ValueError(f"key {json.dumps(key)} is given twice in one object; keep one")
        table[key] = value
    return table
