"""Made-up days, and a way to read them back from a file."""

import datetime as dt
import random
from typing import NamedTuple
from zoneinfo import ZoneInfo

from experiments.readers.datafile import DataFile
from experiments.readers.options import ReadOptions, Request


class Slot(NamedTuple):
    start: dt.datetime
    end: dt.datetime
    number: int  # from 1 in each day
    kwh: float

    @property
    def price(self):
        """Per MWh, and sometimes negative."""
        return round(100 * self.kwh - 20, 2)

    @property
    def sun_kwh(self):
        return round(1.5 * self.kwh, 4) if 9 <= self.start.hour < 17 else 0

    @property
    def utc(self):
        return self.start.astimezone(dt.UTC)

    @property
    def clock_end(self):
        """The end as a clock that ignored the change of time would show it."""
        return self.start + (self.end.astimezone(dt.UTC) - self.utc)


def slots(date, zone="Europe/Berlin", minutes=60, seed=0, around=1):
    """The day `date` and `around` days either side of it."""
    day, zone = dt.date.fromisoformat(date), ZoneInfo(zone)
    moment, stop = (
        dt.datetime.combine(day + dt.timedelta(days), dt.time(), zone).astimezone(dt.UTC)
        for days in (-around, around + 1)
    )
    step, rng, found = dt.timedelta(minutes=minutes), random.Random(seed), []
    while moment < stop:
        start = moment.astimezone(zone)
        number = found[-1].number + 1 if found and found[-1].start.date() == start.date() else 1
        moment += step
        found.append(Slot(start, moment.astimezone(zone), number, rng.randint(20, 900) / 1000))
    return found


def on(date, found):
    return [slot for slot in found if slot.start.date().isoformat() == date]


def comma(value):
    return str(value).replace(".", ",")


def table(header, row, found):
    return "\n".join([header, *map(row, found)]) + "\n"


def read(path, date, zone="Europe/Berlin", kind=None, **options):
    return DataFile(Request(path, ReadOptions(**options), kind), zone).day(
        dt.date.fromisoformat(date)
    )


def only(day):
    (values,) = day.series.values()
    return values.tolist()


def fed_in(day, flow):
    (values,) = [fed.kwh for fed in day.fed_in if fed.flow == flow]
    return values.tolist()
