"""A file as rows of text cells, whatever its format."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

import polars as pl

from experiments.readers.options import Request

LINE = "line"
HEAD_ROWS = 400
MAX_COLUMNS = 50_000
# JSON and workbooks are held whole in memory; delimited text is read a piece at a time.
MAX_WHOLE_BYTES = 256 * 2**20


@dataclass(frozen=True)
class CellGrid:
    """`batches(width)` yields every row, as the text columns "0", "1", … and its number in `LINE`.

    `head` holds the first rows again, the first of them being number 1.
    """

    head: list[list[str]]
    batches: Callable[[int], Iterator[pl.DataFrame]]
    row_word: str = "line"
    usual_mark: str = "."
    remarks: list[str] = field(default_factory=list)  # text about the table from outside it


def frame_of(rows: Sequence[Sequence[str]], lines: Sequence[int], width: int) -> pl.DataFrame:
    columns = {
        str(index): [row[index] if index < len(row) else "" for row in rows]
        for index in range(width)
    }
    frame = pl.DataFrame(columns, schema=dict.fromkeys(columns, pl.String))
    return frame.with_columns(pl.Series(LINE, lines, dtype=pl.Int64))


def check_width(width: int, request: Request) -> None:
    if width > MAX_COLUMNS:
        raise request.error(
            f"has {width:,} columns, over the limit of {MAX_COLUMNS:,}; give each reading a row"
        )
