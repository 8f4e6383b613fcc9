"""Numbers as they are typed in any country, with the one doubt that leaves: 1,234."""

import functools
import math
import re
from collections.abc import Iterable
from typing import NamedTuple

from experiments.readers.cells.units import Unit, find_unit
from experiments.readers.cells.words import clean
from experiments.readers.options import Request
from shared.schema import MAX_MAGNITUDE, quoted

_BLANK = re.compile(r"|--?|[–—?.]|#?n/a|na|n/e|nan|n\.a\.|null|none|unknown|unavailable")
_NUMBER = re.compile(
    r"(?P<sign>[-+−–]?) ?(?P<money>[€£$]?) ?(?P<late_sign>-?)"
    r"(?P<digits>[.,]?\d(?:[\d.,]|[ '’](?=\d{3}))*)(?P<exponent>[eE][-+]?\d{1,3})?"
    r" ?(?P<unit>[^\d\s][^\d]{0,11})?"
)
_LEDGER_MINUS = re.compile(r"^(?:\(([€£$\d.,]+)\)|([\d.,]+)-)$")
_IN_DOUBT = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = re.compile(r"\d*|\d{1,3}([., '’])\d{3}(?:\1\d{3})*")


class Number(NamedTuple):
    """A cell's value under each decimal mark. They differ only for the likes of `1,234`."""

    with_point: float
    with_comma: float
    mark: str = ""  # the decimal mark that the cell proves
    unit: Unit | None = None


def is_blank(text: str) -> bool:
    return bool(_BLANK.fullmatch(clean(text).lower()))


@functools.lru_cache(maxsize=2**16)
def parse_number(cell: str) -> Number | None:
    match = _NUMBER.fullmatch(_LEDGER_MINUS.sub(r"-\1\2", clean(cell))) if len(cell) < 80 else None
    if match is None:
        return None
    unit = find_unit(match["money"] + (match["unit"] or ""))
    if match["unit"] and unit is None:
        return None
    digits, exponent = match["digits"], match["exponent"] or ""
    sign = -1.0 if match["late_sign"] or match["sign"] not in "+" else 1.0
    if _IN_DOUBT.fullmatch(digits) and not exponent:
        small, large = (sign * float(re.sub("[.,]", mark, digits)) for mark in (".", ""))
        return Number(small, large, "", unit) if "." in digits else Number(large, small, "", unit)
    last = max(".,", key=digits.rfind)
    mark = last if digits.count(last) == 1 else ""
    whole, _, fraction = digits.rpartition(mark) if mark else (digits, "", "")
    if not _GROUPED.fullmatch(whole) or not (fraction.isdigit() or not fraction):
        return None
    value = sign * float(f"0{re.sub('[^0-9]', '', whole)}.{fraction}0{exponent}")
    return Number(value, value, mark, unit)


def decimal_mark(cells: Iterable[str], usual: str, request: Request) -> str:
    """Settle `1,234` by the other cells, else by the mark `usual` in such a file, else ask."""
    if request.options.decimal:
        return "." if request.options.decimal == "point" else ","
    numbers = {cell: number for cell in cells if (number := parse_number(cell))}
    proven = {number.mark for number in numbers.values()} - {""}
    doubtful = [cell for cell, n in numbers.items() if n.with_point != n.with_comma]
    if len(proven) == 1 or not doubtful:
        return min(proven, default=".")
    seen = {"." if "." in cell else "," for cell in doubtful}
    # Beside 987, 1.234 may well be the next number up.
    has_hundreds = any(n.with_point == n.with_comma >= 100 for n in numbers.values())
    if not proven and not has_hundreds and seen in ({"."}, {usual}):
        return seen.pop()
    request.ask(
        f"{quoted(doubtful[0].strip())} may have a decimal mark or a thousands separator;"
        f" give {request.option('decimal', 'point')} or {request.option('decimal', 'comma')}"
    )
    return usual


def value_of(cell: str, mark: str) -> float:
    """A cell's value, or NaN: what is not a number is a gap, never a zero."""
    number = parse_number(cell)
    if number is None:
        return math.nan
    value = number.with_point if mark == "." else number.with_comma
    return value if abs(value) <= MAX_MAGNITUDE * 1000 else math.nan
