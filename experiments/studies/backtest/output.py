"""What a backtest leaves: a summary, two CSV files and a page."""

import datetime as dt
from collections.abc import Iterator
from pathlib import Path

from experiments.report.folder import REPORT_FILE
from experiments.report.numbers import count, percent_change
from experiments.report.sheets import write_csv
from experiments.studies.backtest.page import backtest_page
from experiments.studies.backtest.running import Backtest
from retailer_agent.result import Result

_FIGURES = ("revenue", "cost", "profit", "peak_kw", "peak_to_average")
_DAY_COLUMNS = (
    *("date", "meters", "rounds", "candidates"),
    *(f"{side}{figure}" for figure in _FIGURES for side in ("baseline_", "")),
    "missed",
)
_SLOT_COLUMNS = ("start", "wholesale", "baseline_price", "price", "baseline_kwh", "demand_kwh")


def write_backtest(folder: Path, backtest: Backtest, command: str) -> Path:
    write_csv(folder / "days.csv", _DAY_COLUMNS, _day_rows(backtest))
    slots = (row for result in backtest.results.values() for row in _slot_rows(result))
    write_csv(folder / "slots.csv", _SLOT_COLUMNS, slots)
    backtest_page(backtest, command).save(folder / REPORT_FILE)
    return folder / REPORT_FILE


def _day_rows(backtest: Backtest) -> Iterator[list[object]]:
    for date in sorted([*backtest.results, *backtest.missed]):
        if result := backtest.results.get(date):
            figures = [getattr(side, f) for f in _FIGURES for side in (result.baseline, result)]
            counts = [result.meters, result.rounds, result.candidates]
            yield [date, *counts, *(round(figure, 6) for figure in figures), None]
        else:
            yield [date, *[None] * (len(_DAY_COLUMNS) - 2), backtest.missed[date]]


def _slot_rows(result: Result) -> Iterator[tuple[object, ...]]:
    starts = [edge.isoformat() for edge in result.horizon.edges()[:-1]]
    prices = (result.market.wholesale, result.baseline.prices, result.prices)
    return zip(starts, *prices, result.baseline.demand_kwh, result.demand_kwh, strict=True)


def day_line(date: dt.date, backtest: Backtest) -> str:
    if date in backtest.missed:
        return f"{date}  missed: {backtest.missed[date]}"
    result = backtest.results[date]
    return (
        f"{date}  {count(result.meters, 'home')}, {count(result.rounds, 'round')}:"
        f" profit {_change(result.baseline.profit, result.profit)},"
        f" peak {_change(result.baseline.peak_kw, result.peak_kw)}"
    )


def summary(backtest: Backtest) -> str:
    currency, asked = backtest.currency, len(backtest.results) + len(backtest.missed)
    rows = [
        (f"Profit ({currency})", *backtest.total("profit")),
        (f"Bills ({currency})", *backtest.total("revenue")),
        (f"Cost ({currency})", *backtest.total("cost")),
        ("Peak (kW)", *backtest.peaks_kw),
    ]
    lines = [
        f"{backtest.name}: {len(backtest.results)} of {count(asked, 'day')} priced",
        "",
        f"{'':16}{'Baseline':>13}{'Negotiated':>13}{'Change':>9}",
        *(f"{name:16}{old:13,.2f}{new:13,.2f}{_change(old, new):>9}" for name, old, new in rows),
        "",
    ]
    if backtest.missed:
        lines.append(f"Missed: {', '.join(map(str, backtest.missed))}")
    return "\n".join(lines)


def _change(old: float, new: float) -> str:
    # Terminals with a narrow encoding lack the page's minus sign and dash.
    return percent_change(old, new).replace("−", "-").replace("–", "-")
