"""A run's CSV files."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np
import structlog

from experiments.report.households import Households
from experiments.report.sheets import write_csv
from retailer_agent.result import Record, Result
from shared.rounds.timing import Latencies

log = structlog.get_logger()

MOST_LATENCY_ROWS = 1_000_000  # a spreadsheet holds little more
_ROWS_AT_ONCE = 50_000

_HEADERS = {
    "prices.csv": "slot,start,currency,price,baseline_price,wholesale",
    "loads.csv": "slot,start,baseline_kwh,flat_spread_kwh,negotiated_kwh",
    "rounds.csv": "round,candidates,replies,profit,best_profit,temperature,"
    "solving_ms,transport_ms,retailer_ms",
    "latencies.csv": "round,meter,round_trip_ms,solving_ms,transport_ms,retailer_ms",
    "households.csv": "household,baseline_bill,negotiated_bill,baseline_payoff,negotiated_payoff",
}


def write_tables(folder: Path, record: Record, homes: Households | None) -> None:
    result = record.result
    horizon, market, baseline = result.horizon, result.market, result.baseline

    def write(name: str, rows: Iterable[Sequence[object]], more: Sequence[str] = ()) -> None:
        if (path := folder / name).exists() and not _is_ours(path):
            log.warning("not written, as a file of yours has its name", file=str(path))
        else:
            write_csv(path, [*_HEADERS[name].split(","), *more], rows)

    def by_slot(*columns: Sequence[object]) -> Iterable[Sequence[object]]:
        starts = (
            [t.isoformat() for t in horizon.edges()[:-1]] if horizon.start else horizon.labels()
        )
        return zip(range(1, horizon.slots + 1), starts, *columns, strict=True)

    currency = [market.currency] * horizon.slots
    write("prices.csv", by_slot(currency, result.prices, baseline.prices, market.wholesale))
    loads = homes.loads if homes else []
    kinds = {f"baseline_{load.kind}_kwh": load.baseline_kwh for load in loads}
    kinds |= {f"negotiated_{load.kind}_kwh": load.negotiated_kwh for load in loads}
    totals = (baseline.demand_kwh, result.flat_spread.demand_kwh, result.demand_kwh)
    write("loads.csv", by_slot(*totals, *kinds.values()), list(kinds))
    write("rounds.csv", _rounds(result))
    # Where latencies.npz has been removed, the CSV file is the only copy.
    if len(record.latencies.rows) or not (folder / "latencies.csv").exists():
        write("latencies.csv", _replies(record.latencies))
    if homes:
        bills = homes.baseline_bill, homes.negotiated_bill
        payoffs = homes.baseline_payoff, homes.negotiated_payoff
        write("households.csv", zip(homes.ids, *bills, *payoffs, strict=True))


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


def _rounds(result: Result) -> Iterator[Sequence[object]]:
    told = {r.round: (r.profit, r.best_profit, r.temperature) for r in result.history}
    for t in result.timing:
        search = told.get(t.round, (None, None, None))
        yield t.round, t.candidates, t.replies, *search, t.solving_ms, t.transport_ms, t.retailer_ms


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
