"""A run's tables, as CSV files and as data frames."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import structlog

from experiments.report.households import Households, slope_bills
from experiments.report.sample_home import listed
from experiments.report.sheets import write_csv
from retailer_agent.result import Record, Result
from shared.errors import InputError
from shared.horizon import Horizon
from shared.rounds.timing import Latencies
from shared.schema import quoted, suggestion

if TYPE_CHECKING:
    import polars as pl

log = structlog.get_logger()

MOST_LATENCY_ROWS = 1_000_000  # a spreadsheet holds little more
_ROWS_AT_ONCE = 50_000

# How each file begins. More columns may follow.
_HEADERS = {
    "prices.csv": "slot,start,currency,price,baseline_price,wholesale",
    "loads.csv": "slot,start,baseline_kwh,flat_spread_kwh,negotiated_kwh",
    "rounds.csv": "round,candidates,replies,profit,best_profit,temperature,"
    "solving_ms,transport_ms,retailer_ms",
    "latencies.csv": "round,meter,round_trip_ms,solving_ms,transport_ms,retailer_ms",
    "households.csv": "household,baseline_bill,negotiated_bill,baseline_payoff,negotiated_payoff",
}


FRAMES = ("slots", "rounds", "households", "loads")
_Columns = dict[str, Any]


def write_tables(folder: Path, record: Record, homes: Households | None) -> None:
    result = record.result

    def write(name: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
        if (path := folder / name).exists() and not _is_ours(path):
            log.warning("not written, as a file of yours has its name", file=str(path))
        else:
            write_csv(path, header, rows)

    tables = {
        "prices.csv": _prices(result),
        "loads.csv": _loads(result, homes),
        "rounds.csv": _rounds(result),
    }
    if homes:
        tables["households.csv"] = _households(result, homes)
    for name, columns in tables.items():
        write(name, list(columns), zip(*columns.values(), strict=True))
    # Where latencies.npz has been removed, the CSV file is the only copy.
    if len(record.latencies.rows) or not (folder / "latencies.csv").exists():
        write("latencies.csv", _HEADERS["latencies.csv"].split(","), _replies(record.latencies))


def frame(name: str, result: Result, homes: Households | None) -> "pl.DataFrame":
    """One of `FRAMES`, with the columns of the CSV files. The last two need `homes`."""
    import polars as pl

    if name not in FRAMES:
        raise InputError(f"there is no table {quoted(name)}; {suggestion(str(name), FRAMES)}")
    if name == "slots":
        return pl.DataFrame(_prices(result) | _loads(result, homes), strict=False)
    if name == "rounds":
        return pl.DataFrame(_rounds(result), strict=False)
    if homes is None:
        raise InputError(f"the {name} table needs the homes, and this result has only their totals")
    days_kwh, slots = homes.days_kwh, result.horizon.slots
    if days_kwh is None:
        if name == "loads":
            raise InputError("this folder does not hold each home's load; run the scenario again")
        return pl.DataFrame(_households(result, homes))
    by_slot = {"baseline_load_kwh": days_kwh[:, 0], "negotiated_load_kwh": days_kwh[:, 1]}
    if name == "households":
        lists = [pl.Series(key, kwh).arr.to_list() for key, kwh in by_slot.items()]
        return pl.DataFrame(_households(result, homes)).with_columns(lists)
    return pl.DataFrame(
        {
            "household": pl.Series(homes.ids).gather(np.arange(len(homes.ids)).repeat(slots)),
            "slot": np.tile(np.arange(1, slots + 1), len(homes.ids)),
            "baseline_kwh": days_kwh[:, 0].ravel(),
            "negotiated_kwh": days_kwh[:, 1].ravel(),
        }
    )


def slot_columns(horizon: Horizon) -> _Columns:
    """The columns that every table by slot begins with."""
    starts = [t.isoformat() for t in horizon.edges()[:-1]] if horizon.start else horizon.labels()
    return {"slot": list(range(1, horizon.slots + 1)), "start": list(starts)}


def remove_tables(folder: Path) -> None:
    for name in _HEADERS:
        if _is_ours(folder / name):
            (folder / name).unlink()


def _is_ours(path: Path) -> bool:
    """With `--out .`, a file named prices.csv may well be the user's input."""
    header = _HEADERS[path.name].encode()
    try:
        with path.open("rb") as file:
            return file.read(len(header)) == header
    except OSError:
        return False


def _prices(result: Result) -> _Columns:
    market, slots = result.market, result.horizon.slots
    columns = slot_columns(result.horizon) | {
        "currency": [market.currency] * slots,
        "price": result.prices,
        "baseline_price": result.baseline.prices,
        "wholesale": list(market.wholesale),
    }
    if any(market.export_price):
        columns["export_price"] = np.minimum(market.export_price, result.prices).tolist()
    if result.price_slope:
        columns["price_slope"] = [result.price_slope] * slots
    return columns


def _loads(result: Result, homes: Households | None) -> _Columns:
    columns = slot_columns(result.horizon) | {
        "baseline_kwh": result.baseline.demand_kwh,
        "flat_spread_kwh": result.flat_spread.demand_kwh,
        "negotiated_kwh": result.demand_kwh,
    }
    loads = homes.loads if homes else []
    columns |= {f"baseline_{load.kind}_kwh": load.baseline_kwh for load in loads}
    columns |= {f"negotiated_{load.kind}_kwh": load.negotiated_kwh for load in loads}
    if result.export_kwh or result.baseline.export_kwh:
        none = [0.0] * result.horizon.slots
        columns["baseline_export_kwh"] = result.baseline.export_kwh or none
        columns["negotiated_export_kwh"] = result.export_kwh or none
    if limit_kw := result.market.limit_kw:
        columns["limit_kw"] = list(limit_kw)
    return columns


def _rounds(result: Result) -> _Columns:
    told = {record.round: record for record in result.history}
    return {
        name: [
            getattr(timing if hasattr(timing, name) else told.get(timing.round), name, None)
            for timing in result.timing
        ]
        for name in _HEADERS["rounds.csv"].split(",")
    }


def _households(result: Result, homes: Households) -> _Columns:
    columns: _Columns = {
        "household": homes.ids,
        "baseline_bill": homes.baseline_bill,
        "negotiated_bill": homes.negotiated_bill,
        "baseline_payoff": homes.baseline_payoff,
        "negotiated_payoff": homes.negotiated_payoff,
    }
    if (days_kwh := homes.days_kwh) is None:
        return columns
    columns["equipment"] = [" + ".join(names) for names in homes.equipment]
    columns["slope_bill"] = slope_bills(result, days_kwh).round(8).tolist()
    for ending, values in (
        ("kwh", days_kwh.sum(axis=2)),
        ("export_kwh", np.maximum(-days_kwh, 0).sum(axis=2)),
        ("peak_kw", result.market.peak_kw(days_kwh)),
    ):
        columns[f"baseline_{ending}"], columns[f"negotiated_{ending}"] = listed(values.T)
    return columns


def _replies(latencies: Latencies) -> Iterator[Sequence[object]]:
    rows = latencies.rows
    if len(rows) > MOST_LATENCY_ROWS:
        rows = rows[np.linspace(0, len(rows) - 1, MOST_LATENCY_ROWS).astype(np.int64)]
    for start in range(0, len(rows), _ROWS_AT_ONCE):
        part = rows[start : start + _ROWS_AT_ONCE]
        transport_ms = Latencies([], part).transport_ms
        times_ms = [part["round_trip_ms"], part["solving_ms"], transport_ms, part["retailer_ms"]]
        meters = [latencies.meters[index] for index in part["meter"].tolist()]
        columns = np.array(times_ms, dtype=float).round(3).tolist()
        yield from zip(part["round"].tolist(), meters, *columns, strict=True)
