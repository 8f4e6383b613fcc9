"""Tables that stand next to each other, each with times of its own."""

import dataclasses
import itertools

from experiments.readers.numbers import parse_number
from experiments.readers.options import Request
from experiments.readers.stamps import parse_stamp
from experiments.readers.table import Table


def without_neighbours(table: Table, request: Request) -> Table:
    """Keep the table of intervals, so that a daily total is never read at its neighbour's time."""
    keys = list(table.names)
    first = next((key for key in keys[:60] if _is_dated(table, key)), None)
    starts = [i for i, key in enumerate(keys) if first and table.names[key] == table.names[first]]
    blocks = [keys[start:end] for start, end in itertools.pairwise([*starts, len(keys)])]
    if len(blocks) < 2 or not all(_is_table(table, block) for block in blocks):
        return table
    fine = [block for block in blocks if _repeats_dates(table, block[0])] or blocks
    if len({tuple(table.sample[block[0]]) for block in fine}) > 1:
        raise request.error(
            f"has {len(fine)} tables side by side whose times differ; save each as its own file"
        )
    left_out = {key for block in blocks if block not in fine for key in block}
    if left_out:
        request.understand("a table of daily values beside the intervals is left out")
    names = {key: name for key, name in table.names.items() if key not in left_out}
    return dataclasses.replace(table, names=names)


def _is_dated(table: Table, key: str) -> bool:
    stamps = map(parse_stamp, table.sample[key].head(3))
    return any(stamp and not stamp.is_numeral for stamp in stamps)


def _is_table(table: Table, block: list[str]) -> bool:
    cells = (cell for key in block[1:] for cell in table.sample[key].head(20))
    return _is_dated(table, block[0]) and any(map(parse_number, cells))


def _repeats_dates(table: Table, key: str) -> bool:
    stamps = [stamp for cell in table.sample[key].head(60) if (stamp := parse_stamp(cell))]
    return len({stamp[:3] for stamp in stamps}) < len(stamps)
