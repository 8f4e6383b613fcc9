"""Numbers as a reader wants them: few digits, a real minus sign, and units that fit."""

import math


def number(value: float, decimals: int | None = None, *, signed: bool = False) -> str:
    """`1,234`, `12.3` or `0.0123`: at least three digits, unless `decimals` says how many."""
    if not math.isfinite(value):
        return "–"
    if decimals is None:
        decimals = min(9, max(0, 2 - math.floor(math.log10(abs(value))))) if value else 0
    rounded = round(value, decimals) + 0.0  # never -0.0
    sign = "+" if signed and rounded else ""
    return f"{rounded:{sign},.{decimals}f}".replace("-", "−")


def money(value: float, *, signed: bool = False) -> str:
    """Two decimals, and more where those would hide the amount."""
    return number(value, 4 if 0 < abs(value) < 0.1 else 2, signed=signed)


def price(value: float) -> str:
    """Every digit of a price on the tick, and at least two decimals."""
    return number(value, next((d for d in range(2, 9) if round(value, d) == value), 9))


def percent_change(old: float, new: float) -> str:
    """`−12.3%`, as a share of the old value's size, so that a smaller loss is a rise."""
    if not old:
        return "–"
    change = 100 * (new - old) / abs(old)
    return f"{number(change, 2 if 0.005 <= abs(change) < 0.995 else 1, signed=True)}%"


def count(how_many: int, noun: str, plural: str | None = None) -> str:
    return f"{how_many:,} {noun if how_many == 1 else plural or noun + 's'}"


def duration(seconds: float) -> str:
    return f"{number(1000 * seconds)} ms" if seconds < 0.9995 else f"{number(seconds)} s"


def size(byte_count: float) -> str:
    for unit, scale in (("GB", 1e9), ("MB", 1e6), ("kB", 1e3)):
        if byte_count >= scale:
            return f"{number(byte_count / scale)} {unit}"
    return f"{byte_count:,.0f} B"
