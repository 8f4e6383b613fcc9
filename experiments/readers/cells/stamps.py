"""Dates and times of day in their many spellings, before day and month order is known."""

import datetime as dt
import functools
import re
from typing import NamedTuple

from experiments.readers.cells.words import clean, fold
from experiments.readers.options import DateOrder

DAY_S = 86_400
EPOCH = dt.date(1970, 1, 1)

_OFFSET_HOURS = {
    **dict.fromkeys(["z", "utc", "gmt", "wet"], 0),
    **dict.fromkeys(["bst", "west", "cet", "mez"], 1),
    **dict.fromkeys(["cest", "mesz", "eet"], 2),
    **{"eest": 3, "jst": 9, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13},
    **{"edt": -4, "est": -5, "cdt": -5, "cst": -6, "mdt": -6, "mst": -7, "pdt": -7, "pst": -8},
}
# In a header, "CET" stands for the clock of those countries, summer time included.
_ZONES = {
    **dict.fromkeys(["cet", "cest", "mez", "mesz"], "Europe/Brussels"),
    **dict.fromkeys(["eet", "eest"], "Europe/Helsinki"),
    **{"bst": "Europe/London", "wet": "Europe/Lisbon", "aedt": "Australia/Sydney"},
    **dict.fromkeys(["ept", "edt"], "America/New_York"),
    **{"cpt": "America/Chicago", "ppt": "America/Los_Angeles"},
    **{"aest": "Etc/GMT-10", "est": "Etc/GMT+5", "utc": "UTC", "gmt": "UTC"},
}
_MONTHS = (
    "jan ene gen tam sty",
    "feb fev hel lut",
    "mar mrz mrt maa",
    "apr avr abr huh kwi",
    "may mai mei mag maj tou",
    "jun juin giu kes cze",
    "jul juil lug hei lip",
    "aug aou ago elo sie",
    "sep set syy wrz",
    "oct okt ott out lok paz",
    "nov marras lis",
    "dec dez des dic jou gru",
)
_MONTH_OF = {stem: index + 1 for index, stems in enumerate(_MONTHS) for stem in stems.split()}

_CLOCK = (
    r"(?P<hour>\d{1,2})(?:[:.h](?P<minute>\d\d)(?:[:.](?P<second>\d\d)(?P<part>[.,]\d+)?)?"
    r"|(?= ?[ap]\.?m))(?: ?(?P<half>[ap])\.? ?m\.?)?(?: ?(?:uhr|h|uur))?"
    r" ?\(?(?P<zone>[a-z]{1,4})?(?: ?(?P<sign>[-+])(?P<hours>\d\d?):?(?P<minutes>\d\d)?)?\)?"
    r"(?: ?[(\[][a-z_/ ]+[)\]])?"
)
_WEEKDAY = r"(?:[^\W\d]{2,10}\.?,? )??"
_DATES = (
    r"(?P<year>\d{4}) ?[-/.年년] ?(?P<month>\d\d?) ?[-/.月월] ?(?P<day>\d\d?)[.日일]?",
    r"(?P<day>\d\d?)(?P<mark>[-/.]) ?(?P<month>\d\d?)(?P=mark) ?(?P<year>\d{4}|\d\d)",
    r"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?[-/ ]?(?:de )?(?P<name>[^\W\d]{3,12})\.?,?[-/ ]?(?:de )?"
    r"(?P<year>\d{4}|\d\d)",
    r"(?P<name>[^\W\d]{3,12})\.?[- ](?P<day>\d\d?)(?:st|nd|rd|th)?,?[- ](?P<year>\d{4})",
    r"(?P<year>\d{4})[-/ ](?P<name>[^\W\d]{3,12})[-/ ](?P<day>\d\d?)",
    r"(?P<year>(?:19|20)\d\d)(?P<month>\d\d)(?P<day>\d\d)",
)
_JOINT = r"(?:[t_:]|,? (?:(?:-|at|um|om|à|kl\.?|klo) )?)"
_STAMPS = [re.compile(f"{_WEEKDAY}{date}(?:{_JOINT}{_CLOCK})?") for date in _DATES]
_STAMPS += [re.compile(f"{_CLOCK},? {date}") for date in _DATES[:2]]
_STAMPS += [re.compile(rf"{date}[t ](?P<hour>\d\d)\*?") for date in _DATES[:2]]
_STAMPS.append(
    re.compile(_DATES[-1] + r"[t ]?(?P<hour>\d\d)(?P<minute>\d\d)(?P<second>\d\d)?(?P<zone>z)?")
)
_TIME = re.compile(_CLOCK)
_HOURS = re.compile(r"(\d\d?) ?[-–] ?(\d\d?)(?: ?h)?")
_DASH = re.compile(r" (?:-|–|to|bis|tot|/) |–|(?<=[\dz])/(?=\d{4}-)")
_BARE_DASH = re.compile(r"(.*?(?<![:\d])\d\d?[:.]\d\d)-(\d\d?[:.]\d\d)")
_NUMERAL = re.compile(r"\d+(?:[.,]\d+)?")


class TimeOfDay(NamedTuple):
    seconds: int
    offset_s: int | None = None
    length_s: int = 0  # of a range such as 00:00-00:15


class Stamp(NamedTuple):
    """A date with, perhaps, a time. Where `swappable`, day and month are as if day came first."""

    year: int
    month: int
    day: int
    swappable: bool = False
    clock: TimeOfDay | None = None
    is_numeral: bool = False  # a bare number, which may be an id or a reading instead
    until: "Stamp | None" = None

    def day_number(self, order: DateOrder) -> int | None:
        """Days since 1970, or None if there is no such date."""
        swap = self.swappable and order == "mdy"
        month, day = (self.day, self.month) if swap else (self.month, self.day)
        try:
            return (dt.date(self.year, month, day) - EPOCH).days
        except ValueError:
            return None


def date_of(day_number: int) -> dt.date:
    return EPOCH + dt.timedelta(days=day_number)


def zone_named(text: str) -> str | None:
    """The zone that a header such as `MTU (CET/CEST)` or `Time (UTC+1)` names."""
    if fixed := re.search(r"(?:utc|gmt) ?([-+])(0?\d|1[0-2])(?::?00)?(?![\d:])", text.lower()):
        return f"Etc/GMT{'-' if fixed[1] == '+' else '+'}{int(fixed[2])}"
    if iana := re.search(r"\b(?:Europe|America|Australia|Asia|Africa|Pacific)/[A-Z][\w/]+", text):
        return iana[0]
    tokens = fold(text).split()
    return next((zone for word, zone in _ZONES.items() if word in tokens), None)


@functools.lru_cache(maxsize=2**16)
def parse_stamp(cell: str) -> Stamp | None:
    """Read a date, a moment, or a range from one moment to another."""
    if not 5 <= len(cell) <= 120:
        return None
    text = clean(cell).lower().removesuffix(" dst")
    if _NUMERAL.fullmatch(text):
        return _numeral(text)
    bare = _BARE_DASH.fullmatch(text)
    # "00:00-00:15" is a range, but "t00:00-05:00" and "00:00-05:00" have an offset.
    if (
        bare
        and (span := parse_clock(f"{bare[1][-5:].strip()}-{bare[2]}"))
        and 0 < span.length_s <= 3600
    ):
        start = _moment(bare[1])
        if start and not re.search(r"\dt\d", text):
            return start._replace(clock=span)
    if stamp := _moment(text):
        return stamp
    for dash in _DASH.finditer(text):
        start, rest = _moment(text[: dash.start()]), text[dash.end() :]
        if start and start.clock and (until := _moment(rest)):
            return start._replace(until=until)
        if start and start.clock and (end := _time(rest)):
            length_s = (end.seconds - start.clock.seconds) % DAY_S
            return start._replace(clock=start.clock._replace(length_s=length_s))
    return None


@functools.lru_cache(maxsize=2**14)
def parse_clock(cell: str) -> TimeOfDay | None:
    """Read `18:30`, `6:30 PM`, or a range of up to two hours such as `00 - 01`."""
    text = clean(cell).lower() if len(cell) < 60 else ""
    if hours := _HOURS.fullmatch(text):
        text = f"{hours[1]}:00-{hours[2]}:00"
    first, *rest = re.split(r" ?(?:[-–]|\bto\b|\bbis\b) ?", text)
    if len(rest) == 1 and (start := _time(first)) and (end := _time(rest[0])):
        length_s = (end.seconds - start.seconds) % DAY_S
        if length_s <= 7200:
            return start._replace(length_s=length_s)
        if length_s >= DAY_S - 3600:  # 02:45-02:00, as the clocks go back
            return start
    return None if _NUMERAL.fullmatch(text) else _time(text)


def _time(text: str) -> TimeOfDay | None:
    match = _TIME.fullmatch(text)
    return _clock(match.groupdict()) if match else None


def _clock(parts: dict[str, str | None]) -> TimeOfDay | None:
    hour, minute, second = (int(parts.get(key) or 0) for key in ("hour", "minute", "second"))
    zone, half = parts.get("zone"), parts.get("half")
    if hour > 25 or minute > 59 or second > 60 or (zone and zone not in _OFFSET_HOURS):
        return None
    if half and hour <= 12:
        hour = hour % 12 + 12 * (half == "p")
    offset_s = 3600 * _OFFSET_HOURS[zone] if zone else None
    if parts.get("sign"):
        size_s = 3600 * int(parts["hours"] or 0) + 60 * int(parts["minutes"] or 0)
        offset_s = size_s if parts["sign"] == "+" else -size_s
    # Spreadsheets turn 01:00 into 00:59:59.999.
    second += (parts.get("part") or "  ")[1] == "9"
    return TimeOfDay(3600 * hour + 60 * minute + second, offset_s)


def _moment(text: str) -> Stamp | None:
    match = next(filter(None, (pattern.fullmatch(text) for pattern in _STAMPS)), None)
    if match is None:
        return None
    parts = match.groupdict()
    month = _month(parts["name"]) if "name" in parts else int(parts["month"])
    year = int(parts["year"])
    year += 0 if year > 99 else 2000 if year < 70 else 1900
    clock = _clock(parts) if parts["hour"] else None
    stamp = Stamp(year, month, int(parts["day"]), "mark" in parts, clock)
    exists = stamp.day_number("dmy") is not None or stamp.day_number("mdy") is not None
    return stamp if exists and 1900 <= year <= 2200 and (clock or not parts["hour"]) else None


def _month(name: str) -> int:
    folded = fold(name)
    return next((_MONTH_OF[folded[:n]] for n in (6, 4, 3) if folded[:n] in _MONTH_OF), 0)


def _numeral(text: str) -> Stamp | None:
    """Read 20240131, 202401310030, seconds to nanoseconds since 1970, or a spreadsheet's days."""
    if len(text) in (8, 12, 14) and (compact := _moment(text)):
        return compact._replace(is_numeral=True)
    value, offset_s = float(text.replace(",", ".")), None
    if 36_526 <= value < 73_050:
        seconds = round((value - 25_569) * 1440) * 60
    else:
        fits = [value / scale for scale in (1, 1e3, 1e6, 1e9) if 9e8 < value / scale < 4.2e9]
        if not fits:
            return None
        seconds, offset_s = round(fits[0]), 0
    date = date_of(seconds // DAY_S)
    return Stamp(date.year, date.month, date.day, False, TimeOfDay(seconds % DAY_S, offset_s), True)
