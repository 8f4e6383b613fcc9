"""Tables that stand next to each other, each with times of its own."""

import dataclasses
import itertools

from experiments.readers.cells.numbers import parse_number
from experiments.readers.cells.stamps import parse_stamp
from experiments.readers.formats.table import DataTable
from experiments.readers.options import Request


def without_neighbours(table: DataTable, request: Request) -> DataTable:
    """Keep the table of intervals, so that a daily total is never read at its neighbour's time."""
    keys = list(table.names)
    starts = [i for i, key in enumerate(keys) if table.names[key] == table.names[keys[0]]]
    if len(starts) < 2:
        return table
    blocks = [keys[start:end] for start, end in itertools.pairwise([*starts, len(keys)])]
    dates = [next((key for key in block if _is_dated(table, key)), "") for block in blocks]
    if not all(dates) or not _has_numbers(table, blocks[0]):
        return table
    by_date = dict(zip(dates, blocks, strict=True))
    fine = [date for date in dates if _repeats_dates(table, date)] or dates
    if len({tuple(table.sample[d]) for d in fine if _has_numbers(table, by_date[d])}) > 1:
        raise request.error(
            f"has {len(fine)} tables side by side whose times differ; save each as its own file"
        )
    left_out = {key for date in set(dates) - set(fine) for key in by_date[date]}
    if left_out:
        request.understand("a table of daily values beside the intervals is left out")
    names = {key: name for key, name in table.names.items() if key not in left_out}
    return dataclasses.replace(table, names=names)


def _is_dated(table: DataTable, key: str) -> bool:
    stamps = map(parse_stamp, table.sample[key].head(3))
    return any(stamp and not stamp.is_numeral for stamp in stamps)


def _has_numbers(table: DataTable, block: list[str]) -> bool:
    return any(parse_number(cell) for key in block for cell in table.sample[key].head(20))


def _repeats_dates(table: DataTable, key: str) -> bool:
    stamps = [stamp for cell in table.sample[key].head(60) if (stamp := parse_stamp(cell))]
    return len({stamp[:3] for stamp in stamps}) < len(stamps)
