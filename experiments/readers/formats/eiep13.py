"""EIEP13A, in which New Zealand's retailers export readings: fixed fields with no header."""

from collections.abc import Iterator

import polars as pl

from experiments.readers.formats.grid import LINE, CellGrid, grid_with_header
from experiments.readers.options import Request

_FIELDS = 13


def is_eiep13(records: CellGrid) -> bool:
    openings = ([cell.strip().upper() for cell in row[:2]] for row in records.head[:20])
    return ["HDR", "ICPCONS"] in openings


def eiep13_grid(records: CellGrid, request: Request) -> CellGrid:
    request.understand("the EIEP13A format, in which X flows are drawn from the grid")
    columns = {
        "ICP": pl.col("2"),
        "Meter serial": pl.col("5"),
        # The directions are the network's: X leaves it, and I is injected into it.
        "Flow direction": _code(6).replace({"X": "Consumption", "I": "Injection"}),
        "Register": pl.col("7"),
        "Start": _time(9),
        "End": _time(10),
        "Energy (kWh)": pl.col("12"),
    }

    def batches(width: int) -> Iterator[pl.DataFrame]:
        cells = [*columns.values(), *[pl.lit("")] * (width - len(columns))]
        for frame in records.batches(_FIELDS):
            details = frame.filter(_code(0) == "DET")
            yield details.select(*(cell.alias(str(i)) for i, cell in enumerate(cells)), LINE)

    return grid_with_header(list(columns), batches)


def _code(field: int) -> pl.Expr:
    return pl.col(str(field)).str.strip_chars().str.to_uppercase()


def _time(field: int) -> pl.Expr:
    """The day comes first, and an interval may start one second after the last has ended."""
    dated = _code(field).str.replace(r"^(\d\d?)/(\d\d?)/(\d{4})", "${3}-${2}-${1}")
    zone = pl.when(_code(4) == "NZST").then(pl.lit(" NZST")).otherwise(pl.lit(""))
    return dated.str.replace(r"(:\d\d):01$", "${1}:00") + zone
