"""Parquet, a batch of rows at a time."""

import contextlib
from collections.abc import Iterator
from typing import Any

import polars as pl

from experiments.readers.formats.delimited import MAX_TEXT_BYTES
from experiments.readers.formats.grid import (
    HEAD_ROWS,
    CellGrid,
    check_depth,
    check_width,
    numbered,
)
from experiments.readers.options import Request

# As many cells as the longest text file holds, at eight bytes each.
MAX_CELLS = MAX_TEXT_BYTES // 8
_BATCH_CELLS = 2_000_000
_LATEST_S = 7e9  # in 2191


def parquet_grid(request: Request) -> CellGrid:
    with _readable(request):
        table = pl.scan_parquet(request.path.absolute(), glob=False, hive_partitioning=False)
        schema, height = table.collect_schema(), table.select(pl.len()).collect().item()
    texts = dict(
        leaf for name in schema for leaf in _leaves(name, pl.col(name), schema[name], 1, request)
    )
    check_width(len(texts), request)
    if not texts:
        raise request.error("is Parquet with no plain columns; give each reading a row")
    if height * len(texts) > MAX_CELLS:
        raise request.error(f"has over the limit of {MAX_CELLS:,} cells; split it")
    request.understand(f"Parquet with {height:,} records")
    columns = [text.alias(str(index)) for index, text in enumerate(texts.values())]

    def cells(first: int, count: int) -> pl.DataFrame:
        with _readable(request):
            return table.slice(first, count).select(columns).collect()

    def batches(width: int) -> Iterator[pl.DataFrame]:
        size = _BATCH_CELLS // len(columns)
        for first in range(0, height, size):
            yield numbered(cells(first, size), first + 2, width)

    head = [list(texts), *map(list, cells(0, HEAD_ROWS - 1).fill_null("").rows())]
    return CellGrid(head, batches, "record", has_fixed_header=True)


@contextlib.contextmanager
def _readable(request: Request) -> Iterator[None]:
    try:
        yield
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        cause = str(error).partition("\n")[0]
        raise request.error(f"cannot be read as Parquet ({cause}); export it again") from None


def _leaves(
    name: str, column: pl.Expr, dtype: Any, depth: int, request: Request
) -> Iterator[tuple[str, pl.Expr]]:
    """A column as text, or each field of a struct. Lists and bytes are no table's cells."""
    check_depth(depth, request)
    if isinstance(dtype, pl.Struct):
        for field in dtype.fields:
            inner = column.struct.field(field.name)
            yield from _leaves(f"{name}.{field.name}", inner, field.dtype, depth + 1, request)
    elif isinstance(dtype, pl.Datetime):
        # polars panics when it writes a moment outside the calendar, such as a filler for "none".
        real = pl.when(column.dt.epoch("s").abs() < _LATEST_S).then(column)
        yield name, real.dt.to_string("%F %T%:z" if dtype.time_zone else "%F %T")
    elif isinstance(dtype, pl.Duration):
        yield name, pl.format("PT{}S", column.dt.total_seconds())
    elif dtype.is_float() or dtype.is_decimal():
        # The extra zero keeps 1.234 from looking like a number with a thousands separator.
        yield name, column.cast(pl.String).str.replace(r"\.\d{3}$", "${0}0")
    elif not dtype.is_nested() and dtype != pl.Binary:
        yield name, column.cast(pl.String)
