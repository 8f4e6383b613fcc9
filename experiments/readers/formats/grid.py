"""A file as rows of text cells, whatever its format."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

import polars as pl

from experiments.readers.options import Request

LINE = "line"
HEAD_ROWS = 400
MAX_COLUMNS = 50_000
MAX_DEPTH = 32
# JSON, XML and workbooks are held whole in memory; the other formats are read a piece at a time.
MAX_WHOLE_BYTES = 256 * 2**20


@dataclass(frozen=True)
class CellGrid:
    """`batches(width)` yields every row, as the text columns "0", "1", … and its number in `LINE`.

    `head` holds the first rows again, the first of them being number 1.
    """

    head: list[list[str]]
    batches: Callable[[int], Iterator[pl.DataFrame]]
    row_word: str = "line"
    has_fixed_header: bool = False  # it is the first row, and no row that a user could count
    usual_mark: str = "."
    remarks: list[str] = field(default_factory=list)  # text about the table from outside it


def frame_of(rows: Sequence[Sequence[str]], lines: Sequence[int], width: int) -> pl.DataFrame:
    columns = {
        str(index): [row[index] if index < len(row) else "" for row in rows]
        for index in range(width)
    }
    frame = pl.DataFrame(columns, schema=dict.fromkeys(columns, pl.String))
    return frame.with_columns(pl.Series(LINE, lines, dtype=pl.Int64))


def grid_of(rows: list[list[str]], remarks: Sequence[str] = ()) -> CellGrid:
    """A header and its records, all in memory."""

    def batches(width: int) -> Iterator[pl.DataFrame]:
        yield frame_of(rows, range(1, len(rows) + 1), width)

    return CellGrid(
        rows[:HEAD_ROWS], batches, "record", has_fixed_header=True, remarks=list(remarks)
    )


def grid_with_header(
    header: list[str], batches: Callable[[int], Iterator[pl.DataFrame]]
) -> CellGrid:
    """Rows of a format whose fields are fixed, so that its files have no header."""
    first = next(batches(len(header)), None)
    rows = [] if first is None else first.drop(LINE).head(HEAD_ROWS).fill_null("").rows()
    return CellGrid([header, *map(list, rows)], batches, has_fixed_header=True)


def numbered(cells: pl.DataFrame, first: int, width: int) -> pl.DataFrame:
    """Text columns as a batch whose rows are numbered from `first`."""
    padding = [pl.lit("").alias(str(index)) for index in range(cells.width, width)]
    return cells.with_columns(padding).with_columns(
        pl.int_range(first, first + len(cells)).alias(LINE)
    )


def whole_text(pieces: Iterator[str], format_name: str, request: Request) -> str:
    text = ""
    for piece in pieces:
        text += piece
        if len(text) > MAX_WHOLE_BYTES:
            raise request.error(
                f"is {format_name} over the limit of {MAX_WHOLE_BYTES >> 20} MiB; use CSV"
            )
    return text


def check_depth(depth: int, request: Request) -> None:
    if depth > MAX_DEPTH:
        raise request.error(f"is nested deeper than the limit of {MAX_DEPTH} levels")


def check_width(width: int, request: Request) -> None:
    if width > MAX_COLUMNS:
        raise request.error(
            f"has {width:,} columns, over the limit of {MAX_COLUMNS:,}; give each reading a row"
        )
