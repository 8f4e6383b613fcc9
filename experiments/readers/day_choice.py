"""Choosing a day when the user names none."""

import datetime as dt
from collections.abc import Sequence

from experiments.readers.datafile import DataFile, DayError
from shared.errors import InputError

_DAYS_TRIED = 10


def shared_dates(files: Sequence[DataFile]) -> list[dt.date]:
    return sorted(set.intersection(*(set(file.dates()) for file in files)))


def latest_whole_day(files: Sequence[DataFile]) -> dt.date:
    """The latest day that every file gives, and for nearly as many homes as on any other."""
    dates = shared_dates(files)
    if not dates:
        spans = [f"{f.request.path} runs from {f.dates()[0]} to {f.dates()[-1]}" for f in files]
        raise InputError(f"the files have no day in common: {'; '.join(spans)}")
    failures: list[DayError] = []
    for end in range(len(dates), 0, -_DAYS_TRIED):
        recent = dates[max(end - _DAYS_TRIED, 0) : end]
        for file in files:
            file.load(recent[0], recent[-1])
        counts = {}
        for date in reversed(recent):
            try:
                counts[date] = sum(len(file.day(date).series) for file in files)
            except DayError as failure:
                failures.append(failure)
        if counts:
            return max(date for date, n in counts.items() if n >= 0.9 * max(counts.values()))
        if len(failures) >= 6 * _DAYS_TRIED:
            break
    raise failures[len(failures) // 2]
