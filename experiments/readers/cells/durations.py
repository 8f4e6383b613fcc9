"""How long something lasted, as `26:05:00`, `1h 5min`, `PT1H5M` or a number of a header's unit."""

import re

from experiments.readers.cells.numbers import parse_number, value_of
from experiments.readers.cells.words import clean, fold

_UNITS_S = {
    **dict.fromkeys(["d", "day", "days"], 86_400),
    **dict.fromkeys(["h", "hr", "hrs", "hour", "hours", "std", "stunden", "uur", "timer"], 3600),
    **dict.fromkeys(["m", "min", "mins", "minute", "minutes", "minuten"], 60),
    **dict.fromkeys(["s", "sec", "secs", "second", "seconds", "sek", "sekunden"], 1),
}
_NUMBER = r"\d+(?:[.,]\d+)?"
_ON_A_CLOCK = re.compile(r"(?:(\d+) ?d(?:ays?)?,? )?(\d+):(\d\d)(?::(\d\d)(?:\.\d+)?)?(?: ?h)?")
# A spreadsheet's duration of over a day arrives as a moment early in its calendar.
_ON_THE_CALENDAR = re.compile(r"1900-01-(\d\d) (.+)")
_PART = re.compile(rf"({_NUMBER}) ?([a-z]+)[., ]*")


def unit_named_s(header: str) -> int | None:
    return next((_UNITS_S[word] for word in fold(header).split()[::-1] if word in _UNITS_S), None)


def is_bare_number(cell: str) -> bool:
    number = parse_number(cell)
    return number is not None and number.unit is None


def duration_s(cell: str, header: str, mark: str = ".") -> float:
    """0 where the cell holds none. A bare number is in the header's unit, or else in seconds."""
    text = clean(cell).lower() if len(cell) < 40 else ""
    if is_bare_number(text):
        value = value_of(text, mark)
        return value * (unit_named_s(header) or 1) if value > 0 else 0
    if late := _ON_THE_CALENDAR.fullmatch(text):
        text = f"{late[1]}d {late[2]}"
    if clock := _ON_A_CLOCK.fullmatch(text):
        days, hours, minutes, seconds = (int(part or 0) for part in clock.groups())
        if clock[4] is None and re.search(r"(?<!hh )\bmm ss", fold(header)):
            hours, minutes, seconds = 0, hours, minutes
        return 86_400 * days + 3600 * hours + 60 * minutes + seconds
    text = re.sub(r"^p(\d+d)?t?", r"\1", text)
    parts = _PART.findall(text)
    if _PART.sub("", text) or any(unit not in _UNITS_S for _, unit in parts):
        return 0
    return sum(float(number.replace(",", ".")) * _UNITS_S[unit] for number, unit in parts)
