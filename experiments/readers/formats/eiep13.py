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
    opening = {*table.preamble, *table.names.values(), *table.sample.row(0)}
    if not {"HDR", "ICPCONS"} <= opening or not table.names.keys() >= _NAMES.keys():
        return table
    request.understand("the EIEP13A format, in which X flows are drawn from the grid")
    # The directions are the network's: X leaves it, and I is injected into it.
    flow = pl.col(_FLOW).replace({"X": "Consumption", "I": "Injection"})
    zone = pl.when(pl.col(_ZONE) == "NZST").then(pl.lit(" NZST")).otherwise(pl.lit(""))
    # An interval may start one second after the last has ended.
    times = [pl.col(key).str.replace(r"(:\d\d):01$", "${1}:00") + zone for key in (_START, _END)]
    is_detail = pl.col("0") == "DET"
    return table.reshaped(_NAMES, lambda frame: frame.filter(is_detail).with_columns(flow, *times))
