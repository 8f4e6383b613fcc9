"""The report of a backtest."""

import datetime as dt
import math
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from experiments.report import run_stress, style
from experiments.report.chart import Chart
from experiments.report.context import Context
from experiments.report.crowd import SAMPLE_HOMES
from experiments.report.numbers import count, money, number, percent_change, price
from experiments.report.page import Block, Bullets, Card, Code, Notice, Page, Section, Table, Tone
from experiments.report.stress import CASES, failed_cases
from experiments.studies.backtest.record import Backtest
from experiments.studies.backtest.running import DAYS_FOLDER
from retailer_agent.result import Result
from shared.arrays import FloatArray
from shared.resampling import resample_mean

_Values = Callable[[Result], Sequence[float] | FloatArray]

# Past this many days, a line through every slot is a blur, and only the mean day is drawn.
_MOST_DAYS_DRAWN = 14
_PROMISED = {"color": style.ORANGE}
_MOST_UNSERVED_NAMED = 20  # days.csv has them all


def backtest_page(backtest: Backtest, command: str) -> Page:
    dates = sorted([*backtest.results, *backtest.missed])
    first = next(iter(backtest.results.values()))
    subtitle = f"{_long(dates[0])} to {_long(dates[-1])}, {first.horizon.timezone}"
    opening = (
        f"{count(len(backtest.results), 'day')}, each negotiated from the prices of the day before,"
        " against the baseline: a flat price, with each appliance starting as early as it may."
        " What it assumes is listed below."
    )
    missed = [f"{_long(date)}: {reason}" for date, reason in backtest.missed.items()]
    folders = f"Each day’s result is in {DAYS_FOLDER}/DATE, as promised, for “peakshave report”."
    sections = [
        Section(
            "", [opening, *_cards(backtest), *map(Notice, _warnings(backtest)), _stress(backtest)]
        ),
        Section("Promised and delivered", _promise(backtest, dates)),
        Section("Prices and load", _profiles(backtest, dates)),
        Section("Day by day", [_peaks(backtest, dates), _gains(backtest, dates), _table(backtest)]),
        Section("Days missed", [Bullets(missed)] * bool(missed)),
        Section(
            "Not served in full", [Bullets(unserved_lines(backtest))] * bool(backtest.unserved)
        ),
        Section("Assumed, not measured", [Bullets([*_method(backtest), *_assumed(backtest)])]),
        Section("Repeat this backtest", [Code(command), folders]),
    ]
    return Page(f"{backtest.name}: backtest", subtitle, sections)


def promise_rows(backtest: Backtest) -> list[tuple[str, str, str]]:
    """Each figure's name, as it was promised and as it was delivered."""

    def figures(promised: bool) -> list[str]:
        old_kw, new_kw = backtest.total("peak_kw", promised=promised)
        old, new = backtest.total("profit", promised=promised)
        peak = [number(new_kw / len(backtest.results)), percent_change(old_kw, new_kw)]
        return [*peak, money(new), percent_change(old, new)]

    against = "  against the baseline"
    names = ["Mean daily peak (kW)", against, f"Profit ({backtest.currency})", against]
    return list(zip(names, figures(True), figures(False), strict=True))


def unserved_lines(backtest: Backtest) -> list[str]:
    lines = [f"{date}: {line}" for date, found in backtest.unserved.items() for line in found]
    if (more := len(lines) - _MOST_UNSERVED_NAMED) > 0:
        lines[_MOST_UNSERVED_NAMED:] = [f"{more:,} more, which days.csv lists"]
    return lines


def _stress(backtest: Backtest) -> Table:
    result = backtest.results[backtest.hardest_day]
    table = run_stress.table(result, Context(negotiation="", stress=backtest.stress))
    note = f"This is the day with the highest baseline peak. {table.note}"
    if result.meters > SAMPLE_HOMES:
        note += f" They are estimated from a sample of {SAMPLE_HOMES:,} homes."
    return replace(table, title=f"{table.title}, on {_long(backtest.hardest_day)}", note=note)


def _promise(backtest: Backtest, dates: list[dt.date]) -> list[Block]:
    if backtest.forecast is None:
        return []
    text = (
        f"The meters answered from their homes’ data of the {backtest.forecast} before. The homes"
        " then followed those prices on the day as it really was. A slot’s load was off by"
        f" {number(backtest.load_error_kw)} kW on average. The rest of this page is as delivered."
    )
    blocks: list[Block] = [text, Table(["", "Promised", "Delivered"], promise_rows(backtest))]
    if len(dates) <= _MOST_DAYS_DRAWN:
        with Chart("promised", "Load: promised and delivered", y="kW") as chart:
            for label, results, look in (
                ("Promised", backtest.promised, _PROMISED),
                ("Delivered", backtest.results, style.NEGOTIATED),
            ):
                _through_days(chart, results, dates, lambda r: _kw(r, r.demand_kwh), label, look)
            _date_axis(chart, dates)
        blocks.append(chart)
    return blocks


def _method(backtest: Backtest) -> Iterator[str]:
    yield "Every home follows its plan exactly, with the controller that the scenario gives it."
    if backtest.forecast is None:
        yield "The meters know each day beforehand. --forecast shows what is left without that."
    if backtest.owed_kwh:
        yield (
            "The first morning stands for the end of the night before. The last night still needs"
            f" {number(backtest.owed_kwh)} kWh, which is in no figure here."
        )


def _long(date: dt.date) -> str:
    return f"{date.day} {date:%B %Y}"


def _cards(backtest: Backtest) -> Iterator[Card]:
    results, currency = backtest.results.values(), backtest.currency
    old_kw, new_kw = backtest.peaks_kw
    lower = sum(result.peak_kw < result.baseline.peak_kw * (1 - 1e-5) for result in results)
    text = (
        f"The highest load goes from {number(old_kw)} to {number(new_kw)} kW. The day’s peak is"
        f" lower on {lower} of {count(len(results), 'day')}. Spreading alone, at the flat price,"
        f" gives {number(max(result.flat_spread.peak_kw for result in results))} kW."
    )
    yield _card("The grid", "Peak", old_kw, new_kw, text, good=-1)
    old, new = backtest.total("profit")
    text = f"Profit over all days goes from {money(old)} to {money(new)} {currency}."
    yield _card("The retailer", "Profit", old, new, text, good=1)
    old, new = backtest.total("revenue")
    text = f"Their bills go from {money(old)} to {money(new)} {currency}."
    if homes := len(backtest.payoff_changes):
        paying, losing = (
            sum(sign * change > 1e-6 for change in changes.values())
            for sign, changes in ((1, backtest.bill_changes), (-1, backtest.payoff_changes))
        )
        text += (
            f" Of {count(homes, 'home')}, the bill rises for {paying:,}; counting comfort too,"
            f" {losing:,} {'is' if losing == 1 else 'are'} worse off."
        )
    yield _card("The households", "Bills", old, new, text, good=-1)


def _card(who: str, what: str, old: float, new: float, text: str, *, good: int) -> Card:
    if math.isclose(old, new, rel_tol=2e-5):
        return Card(who, f"{what} unchanged", text)
    # A share of a loss would mislead.
    amount = percent_change(old, new).lstrip("+−") if old > 0 else money(abs(new - old))
    tone: Tone = "good" if good * (new - old) > 0 else "bad"
    return Card(who, f"{what} {'up' if new > old else 'down'} {amount}", text, tone)


def _warnings(backtest: Backtest) -> Iterator[str]:
    results = backtest.results.values()
    yield from backtest.warnings
    if backtest.missed:
        yield (
            f"{count(len(backtest.missed), 'day')} could not be priced, for the reasons below."
            " Every figure here covers only the others."
        )
    hardest = backtest.results[backtest.hardest_day]
    if failed := failed_cases(hardest.baseline.peak_kw, hardest.peak_kw, backtest.stress):
        cases = ", or if ".join(CASES[name].label.lower() for name in failed)
        yield f"The peak cut does not survive if {cases}."
    if backtest.unserved:
        yield (
            f"On {count(len(backtest.unserved), 'day')} a home could not be served in full, and did"
            " its best. Each is named below."
        )
    if over := sum(result.overload_kw > 0 for result in results):
        yield f"The load went beyond limit_kw on {count(over, 'day')}."
    if rose := sum(result.peak_kw > result.baseline.peak_kw * (1 + 1e-5) for result in results):
        yield (
            f"The peak rose on {count(rose, 'day')}. The search seeks profit, not a low peak;"
            " raise peak_charge_per_kw."
        )
    if lost := sum(bool(result.missing_meters) for result in results):
        yield f"Meters were lost on {count(lost, 'day')}; those prices were set without them."
    budgets = ("max_rounds", "max_seconds", "interrupted")
    if cut := sum(result.stopped in budgets for result in results):
        yield f"The search was cut short on {count(cut, 'day')}, so better prices may exist."


def _kw(result: Result, kwh: Sequence[float]) -> FloatArray:
    return np.asarray(np.array(kwh) / result.horizon.slot_hours)


def _profiles(backtest: Backtest, dates: list[dt.date]) -> list[Block]:
    wholesale = {"color": style.ORANGE, "linewidth": 1.4}
    prices: list[tuple[str, _Values, dict[str, Any]]] = [
        ("Baseline", lambda r: r.baseline.prices, style.BASELINE),
        ("Negotiated", lambda r: r.prices, style.NEGOTIATED),
        ("Wholesale", lambda r: r.market.wholesale, wholesale),
    ]
    loads: list[tuple[str, _Values, dict[str, Any]]] = [
        ("Baseline", lambda r: _kw(r, r.baseline.demand_kwh), style.BASELINE),
        ("Flat price, spread", lambda r: _kw(r, r.flat_spread.demand_kwh), style.SPREAD),
        ("Negotiated", lambda r: _kw(r, r.demand_kwh), style.NEGOTIATED),
    ]
    results = list(backtest.results.values())
    plain = min((r.horizon for r in results), key=lambda h: abs(h.slots * h.slot_hours - 24))
    means, wholes = [], []
    for name, unit, lines in (
        ("Prices", f"{backtest.currency}/kWh", prices),
        ("Load", "kW", loads),
    ):
        with Chart(f"mean-{name.lower()}", f"{name}: the mean day", y=unit) as chart:
            chart.clock(plain)
            for label, values, look in lines:
                days = [resample_mean(values(r), r.horizon, plain) for r in results]
                chart.steps(np.mean(days, axis=0), label=label, **look)
            chart.axes.set_ylim(bottom=min(0, chart.axes.get_ylim()[0]))
        means.append(chart)
        if 1 < len(dates) <= _MOST_DAYS_DRAWN:
            with Chart(name.lower(), f"{name}: every day", y=unit) as chart:
                for label, values, look in lines:
                    if label != "Flat price, spread":
                        _through_days(chart, backtest.results, dates, values, label, look)
                _date_axis(chart, dates)
            wholes.append(chart)
    return [*means, *wholes]


def _through_days(
    chart: Chart,
    results: dict[dt.date, Result],
    dates: list[dt.date],
    values: _Values,
    label: str,
    look: dict[str, Any],
) -> None:
    x, y = [], []
    for index, date in enumerate(dates):
        heights = list(values(results[date])) if date in results else [math.nan]
        x += np.linspace(index - 0.5, index + 0.5, len(heights) + 1).tolist()
        y += [*heights, heights[-1]]
    chart.axes.plot(x, y, drawstyle="steps-post", label=label, color=look["color"], lw=1)


def _date_axis(chart: Chart, dates: list[dt.date]) -> None:
    shown = range(0, len(dates), math.ceil(len(dates) / 5))
    chart.axes.set_xticks(shown, [f"{dates[i].day} {dates[i]:%b}" for i in shown])
    chart.axes.set_xlim(-0.5, len(dates) - 0.5)
    chart.axes.set_ylim(bottom=min(0, chart.axes.get_ylim()[0]))


def _daily(
    backtest: Backtest, dates: list[dt.date], figure: Callable[[Result], float]
) -> list[float]:
    return [figure(backtest.results[d]) if d in backtest.results else math.nan for d in dates]


def _peaks(backtest: Backtest, dates: list[dt.date]) -> Chart:
    lines: list[tuple[str, Callable[[Result], float], dict[str, Any]]] = [
        ("Baseline", lambda r: r.baseline.peak_kw, style.BASELINE),
        ("Flat price, spread", lambda r: r.flat_spread.peak_kw, style.SPREAD),
        ("Negotiated", lambda r: r.peak_kw, style.NEGOTIATED),
    ]
    with Chart("peaks", "Each day’s peak", y="kW") as chart:
        for label, figure, look in lines:
            dots: dict[str, Any] = {"marker": "o" if len(dates) <= 45 else ""}
            chart.axes.plot(_daily(backtest, dates, figure), label=label, **look | dots)
        _date_axis(chart, dates)
    return chart


def _gains(backtest: Backtest, dates: list[dt.date]) -> Chart:
    spread = _daily(backtest, dates, lambda r: r.flat_spread.profit - r.baseline.profit)
    whole = _daily(backtest, dates, lambda r: r.profit - r.baseline.profit)
    x = np.arange(len(dates))
    with Chart("gains", "Each day’s profit above the baseline", y=backtest.currency) as chart:
        chart.axes.bar(x - 0.19, spread, 0.38, color=style.GREEN, label="Flat price, spread")
        chart.axes.bar(x + 0.19, whole, 0.38, color=style.BLUE, label="Negotiated")
        _date_axis(chart, dates)
    return chart


def _table(backtest: Backtest) -> Table:
    header = ["Day", "Homes", "Prices", "Profit", "Profit change", "Peak (kW)", "Peak change"]
    rows = [
        [
            f"{date:%a} {date.day} {date:%b}",
            f"{r.meters:,}",
            f"{price(min(r.prices))}–{price(max(r.prices))}",
            money(r.profit),
            percent_change(r.baseline.profit, r.profit),
            number(r.peak_kw),
            percent_change(r.baseline.peak_kw, r.peak_kw),
            str(r.rounds),
        ]
        for date, r in backtest.results.items()
    ]
    return Table([*header, "Rounds"], rows, note=f"Money is in {backtest.currency}.")


def _assumed(backtest: Backtest) -> list[str]:
    """Sentences that differ from day to day only in their figures and names stand once."""
    alike: dict[str, list[str]] = {}
    for line in backtest.assumptions:
        alike.setdefault(re.sub(r'[\d,]+|".*"( and [\d,]+ more)?', "", line), []).append(line)
    lines = []
    for first, *others in alike.values():
        dates = backtest.assumptions[first]
        days = sum(len(backtest.assumptions[line]) for line in [first, *others])
        if len(dates) == len(backtest.results):
            lines += [first, *others]
        else:
            likewise = f" Likewise on {count(days - 1, 'other day')}." * (days > 1)
            lines.append(f"On {_long(dates[0])}: {first}{likewise}")
    return lines
