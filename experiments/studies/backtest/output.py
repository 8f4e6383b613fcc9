"""What a backtest leaves: a summary, two CSV files and a page."""

import datetime as dt
from pathlib import Path

from experiments.report.folder import REPORT_FILE
from experiments.report.numbers import count, percent_change
from experiments.report.sheets import write_csv
from experiments.studies.backtest.page import backtest_page, promise_rows, unserved_lines
from experiments.studies.backtest.record import Backtest


def write_backtest(folder: Path, backtest: Backtest, command: str) -> Path:
    for table in ("days", "slots"):
        write_csv(folder / f"{table}.csv", *backtest.rows(table))
    backtest_page(backtest, command).save(folder / REPORT_FILE)
    return folder / REPORT_FILE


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
    if backtest.forecast:
        heading = f"From the {backtest.forecast} before"
        lines += [
            f"{heading:29}{'Promised':>13}{'Delivered':>13}",
            *(
                f"{name:29}{_plain(old):>13}{_plain(new):>13}"
                for name, old, new in promise_rows(backtest)
            ),
            "",
        ]
    lines += [f"Warning: {warning}" for warning in backtest.warnings]
    lines += [f"Not served in full: {line}" for line in unserved_lines(backtest)]
    if backtest.missed:
        lines.append(f"Missed: {', '.join(map(str, backtest.missed))}")
    return "\n".join(lines)


def _change(old: float, new: float) -> str:
    return _plain(percent_change(old, new))


def _plain(figure: str) -> str:
    # Terminals with a narrow encoding lack the page's minus sign and dash.
    return figure.replace("−", "-").replace("–", "-")
