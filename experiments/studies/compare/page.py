"""The page of a comparison."""

import itertools
from typing import TYPE_CHECKING, Any

from experiments.report import run_stress, style
from experiments.report.chart import Chart
from experiments.report.numbers import money, number, percent_change, price
from experiments.report.page import Badge, Block, Bullets, Card, Code, Notice, Page, Section, Table
from experiments.report.run_day import draw_loads
from experiments.report.run_page import subtitle
from experiments.report.stress import CASES, failed_cases
from retailer_agent.constraints import best_tariff

if TYPE_CHECKING:
    from experiments.studies.compare.comparison import Comparison

_LOOKS: dict[str, dict[str, Any]] = {
    "baseline": style.BASELINE,
    "two-rate": {"color": style.ORANGE, "linewidth": 1.3},
    "spot": {"color": style.GREEN, "linewidth": 1.3},
    "negotiated": style.NEGOTIATED,
    "direct-control": {"color": style.INK, "linewidth": 1.3, "linestyle": ":"},
}
_OWN_COLOURS = (style.PURPLE, style.LIGHT_BLUE, style.YELLOW, style.GREY)


def comparison_page(comparison: "Comparison", command: str) -> Page:
    headline: list[Block] = [
        _terms(comparison),
        *_cards(comparison),
        *map(Notice, comparison.warnings),
        _totals(comparison),
        *_charts(comparison),
    ]
    stressed: list[Block] = [run_stress.EXPLAINED, *_stress_tables(comparison)]
    sections = [
        Section("", headline),
        Section("When things go wrong", stressed),
        Section("Assumed, not measured", [Bullets(comparison.assumptions)]),
        Section("Repeat this comparison", [Code(command)] if command else []),
    ]
    about = subtitle(comparison.homes, comparison.market.horizon)
    return Page(f"Tariffs compared: {comparison.scenario}", about, sections)


def _terms(comparison: "Comparison") -> str:
    market = comparison.market
    terms = ["price bounds", "ticks", "tie rule"]
    terms += [f"slope ({price(market.price_slope)} per kW)"] * bool(market.price_slope)
    terms += ["limit"] * bool(market.limit_kw) + ["share"] * bool(market.household_share)
    text = (
        "The two-rate and spot tariffs are tuned for profit on the same homes as the negotiated"
        f" one, with the same {', '.join(terms[:-1])} and {terms[-1]}."
    )
    if market.revenue_neutral_to is None:
        text += " The scenario sets no revenue_neutral_to, so none is held to today’s bills."
    else:
        text += " All three are held to revenue neutrality."
    if comparison.solved_homes < comparison.homes:
        text += f" Every figure is scaled up from a sample of {comparison.solved_homes:,} homes."
    return text


def _cards(comparison: "Comparison") -> list[Card]:
    tariffs, currency = comparison.priced, comparison.market.currency
    baseline, control = tariffs["baseline"], comparison.tariffs["direct-control"]
    best = best_tariff([tariffs["two-rate"], tariffs["spot"]])
    simple = "two-rate" if best is tariffs["two-rate"] else "spot"

    def card(label: str, peak_kw: float, text: str) -> Card:
        return Card(label, f"Peak {percent_change(baseline.peak_kw, peak_kw)}", text)

    def gain(name: str) -> str:
        tariff = tariffs[name]
        noisy = percent_change(baseline.peak_kw, tariff.stress["tick_noise"].peak_kw)
        change = money(tariff.profit - baseline.profit, signed=True)
        return f"Profit {change} {currency}. With prices off by up to a tick, the peak is {noisy}."

    saved = money(control.cost - baseline.cost, signed=True)
    yardstick = f"Cost {saved} {currency}, if the retailer ran every device but the elastic ones."
    return [
        card("Negotiated", tariffs["negotiated"].peak_kw, gain("negotiated")),
        card(f"The better simple tariff: {simple}", best.peak_kw, gain(simple)),
        card("Direct control", control.peak_kw, yardstick),
    ]


def _totals(comparison: "Comparison") -> Table:
    baseline_kw, priced = comparison.tariffs["baseline"].peak_kw, comparison.priced
    rows: list[list[str | Badge]] = []
    for name, each in comparison.tariffs.items():
        tariff = priced.get(name)
        change = "" if name == "baseline" else run_stress.peak_change(baseline_kw, each.peak_kw)
        earned = [money(tariff.revenue), money(tariff.profit)] if tariff else ["", ""]
        what = tariff.description if tariff else "No tariff"
        rows.append([name, what, number(each.peak_kw), change, money(each.cost), *earned])
    return Table(
        ["", "Prices per kWh", "Peak (kW)", "Change", "Cost", "Bills", "Profit"],
        rows,
        title=f"The day’s accounts ({comparison.market.currency})",
        note="Direct control keeps elastic use as at the baseline and weighs the batteries’ wear."
        " A tariff can cost less, by making homes use less.",
        text_columns=[1],
    )


def _charts(comparison: "Comparison") -> list[Chart]:
    market, colours = comparison.market, itertools.cycle(_OWN_COLOURS)
    looks = {
        name: _LOOKS.get(name) or {"color": next(colours), "linewidth": 1.3}
        for name in comparison.tariffs
    }
    baseline, *others = ((n, each.demand_kwh, looks[n]) for n, each in comparison.tariffs.items())
    with Chart("load", "Total load", y="kW") as load:
        draw_loads(load, market, baseline[1], others)
    with Chart("prices", "Prices", y=f"{market.currency}/kWh") as prices:
        prices.clock(market.horizon)
        for name, tariff in comparison.priced.items():
            prices.steps(tariff.prices, label=name, **looks[name])
    return [load, prices]


def _stress_tables(comparison: "Comparison") -> list[Table]:
    baseline_kw = comparison.tariffs["baseline"].peak_kw
    peaks: list[list[str | Badge]] = []
    profits = []
    for name, tariff in comparison.priced.items():
        failed = failed_cases(baseline_kw, tariff.peak_kw, tariff.stress)
        changes = [
            run_stress.peak_change(baseline_kw, case.peak_kw, failed=key in failed)
            for key, case in tariff.stress.items()
        ]
        peaks.append([name, run_stress.peak_change(baseline_kw, tariff.peak_kw), *changes])
        stressed = [money(case.profit) for case in tariff.stress.values()]
        profits.append([name, money(tariff.profit), *stressed])
    header = ["", "As planned", *(case.label for case in CASES.values())]
    note = "Red marks a peak that rises, or a cut that does not survive."
    return [
        Table(header, peaks, title="Peak, against the baseline’s", note=note),
        Table(header, profits, title=f"Profit ({comparison.market.currency})"),
    ]
