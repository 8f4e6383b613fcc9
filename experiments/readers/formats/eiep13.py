"""EIEP13A, in which New Zealand's retailers export readings: fixed fields with no header."""

import polars as pl

from experiments.readers.formats.table import DataTable
from experiments.readers.options import Request

_ZONE, _FLOW, _START, _END = "4", "6", "9", "10"
_NAMES = {
    "2": "ICP",
    "5": "Meter serial",
    _FLOW: "Flow direction",
    "7": "Register",
    _START: "Start",
    _END: "End",
    "12": "Energy (kWh)",
}


def with_eiep13_names(table: DataTable, request: Request) -> DataTable:
    # The opening record has dates, so it may have been taken for the first row.
    opening = {cell.upper() for cell in (*table.preamble, *table.names.values())}
    opening |= {str(cell).upper() for cell in table.sample.row(0)}
    if not {"HDR", "ICPCONS"} <= opening or not table.names.keys() >= _NAMES.keys():
        return table
    request.understand("the EIEP13A format, in which X flows are drawn from the grid")
    # The directions are the network's: X leaves it, and I is injected into it.
    flow = _code(_FLOW).replace({"X": "Consumption", "I": "Injection"})
    zone = pl.when(_code(_ZONE) == "NZST").then(pl.lit(" NZST")).otherwise(pl.lit(""))
    times = [_time(key) + zone for key in (_START, _END)]
    is_detail = _code("0") == "DET"
    return table.reshaped(_NAMES, lambda frame: frame.filter(is_detail).with_columns(flow, *times))


def _code(key: str) -> pl.Expr:
    return pl.col(key).str.strip_chars().str.to_uppercase()


def _time(key: str) -> pl.Expr:
    """The day comes first, and an interval may start one second after the last has ended."""
    dated = _code(key).str.replace(r"^(\d\d?)/(\d\d?)/(\d{4})", "${3}-${2}-${1}")
    return dated.str.replace(r"(:\d\d):01$", "${1}:00")
