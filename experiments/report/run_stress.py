"""A run's stress cases, as a table and a chart."""

from experiments.report import style
from experiments.report.chart import Chart
from experiments.report.context import Context
from experiments.report.numbers import money, number, percent_change
from experiments.report.page import Badge, Table
from experiments.report.run_day import draw_loads
from experiments.report.stress import CASES, DRAWS, failed_cases
from retailer_agent.result import Result

EXPLAINED = (
    "Homes that chase the price ignore the slope and start as early as they can, as other makers’"
    f" controllers do. Cases left to chance are the median of {DRAWS} draws."
)
_COLOURS = (style.GREEN, style.PURPLE, style.LIGHT_BLUE, style.ORANGE)


def peak_change(baseline_kw: float, peak_kw: float, *, failed: bool = False) -> str | Badge:
    """A peak against the baseline's, marked if it is higher or the cut has not survived."""
    change = percent_change(baseline_kw, peak_kw)
    return Badge(change, "bad") if failed or change.startswith("+") else change


def table(result: Result, context: Context) -> Table:
    old = result.baseline
    failed = failed_cases(old.peak_kw, result.peak_kw, context.stress)

    def row(
        label: str, peak_kw: float, profit: float, *, failed: bool = False
    ) -> list[str | Badge]:
        change = peak_change(old.peak_kw, peak_kw, failed=failed)
        return [label, number(peak_kw), change, money(profit)]

    rows: list[list[str | Badge]] = [
        ["Baseline", number(old.peak_kw), "", money(old.profit)],
        row("As negotiated", result.peak_kw, result.profit),
        *(
            row(CASES[name].label, case.peak_kw, case.profit, failed=name in failed)
            for name, case in context.stress.items()
        ),
    ]
    note, homes = EXPLAINED, context.households
    if homes and homes.is_sample:
        note += f" They are estimated from a sample of {len(homes.ids):,} homes."
    header = ["", "Peak (kW)", "Change", "Profit"]
    return Table(header, rows, title="When things go wrong", note=note)


def chart(result: Result, context: Context) -> Chart:
    lines = [
        (CASES[name].label, case.demand_kwh, {"color": colour, "linewidth": 1.2})
        for (name, case), colour in zip(context.stress.items(), _COLOURS, strict=False)
    ]
    lines.append(("As negotiated", result.demand_kwh, style.NEGOTIATED))
    with Chart("stress", "Total load when things go wrong", y="kW") as drawn:
        draw_loads(drawn, result.market, result.baseline.demand_kwh, lines)
    return drawn
