"""Who gains and who loses, and one home's day."""

import numpy as np
from msgspec.structs import replace

from experiments.report import style
from experiments.report.chart import Chart
from experiments.report.households import Households, Load, SampleHome
from experiments.report.numbers import money, number
from experiments.report.page import Block, Table
from experiments.report.run_day import before_and_after
from retailer_agent.result import Result
from shared.arrays import FloatArray

_BINS = 30
_COLOURS = (style.BLUE, style.ORANGE, style.GREEN, style.LIGHT_BLUE, style.PURPLE, style.GREY)


def losers(homes: Households, currency: str) -> str:
    """A clause that says how many homes are worse off, and by how much."""
    changes = homes.payoff_changes
    losing, worst = int((changes < 0).sum()), f"{money(-changes.min())} {currency}"
    if not losing:
        return "no home is worse off"
    if losing == 1:
        return f"{'it' if len(changes) == 1 else 'one home'} is worse off, by {worst}"
    return f"{losing:,} of {len(changes):,} homes are worse off, by at most {worst}"


def blocks(result: Result, homes: Households) -> list[Block]:
    currency, bills, payoffs = result.market.currency, homes.bill_changes, homes.payoff_changes
    found: list[Block] = [
        "A home is better or worse off by its payoff: what its use is worth to it, less its bill."
        " One that saves by going without can pay less and still lose."
    ]
    if len(bills) > 1 and (bills.any() or payoffs.any()):
        found += [
            _spread("bills", "bill", currency, bills, ("Pays less", "Pays more")),
            _spread("payoffs", "payoff", currency, payoffs, ("Worse off", "Better off")),
        ]
    home = homes.example
    return [
        *found,
        _percentiles(bills, payoffs, currency),
        _tally(bills, payoffs),
        *before_and_after(
            "home",
            "One home",
            result.horizon,
            _layers(home),
            note=f"Household “{home.id}”{', whose load changed most' * (len(bills) > 1)}.",
            limit_kw=home.limit_kw,
        ),
    ]


def _tally(bills: FloatArray, payoffs: FloatArray) -> Table:
    groups = {
        "Pay less": bills < 0,
        "Pay the same": bills == 0,
        "Pay more": bills > 0,
        "Better off": payoffs > 0,
        "As well off": payoffs == 0,
        "Worse off": payoffs < 0,
    }
    rows = [[name, f"{homes.sum():,}", f"{homes.mean():.1%}"] for name, homes in groups.items()]
    return Table(["", "Homes", "Share"], rows, title="Who gains and who loses")


def _spread(
    name: str, what: str, currency: str, changes: FloatArray, sides: tuple[str, str]
) -> Chart:
    """A histogram with an edge at zero, so that no bar mixes winners with losers."""
    low, high = min(float(changes.min()), 0), max(float(changes.max()), 0)
    width = (high - low) / _BINS or 0.01
    edges = width * np.arange(np.floor(low / width) - 1, np.ceil(high / width) + 2)
    colours = (style.BLUE, style.ORANGE) if what == "bill" else (style.ORANGE, style.BLUE)
    with Chart(name, f"Change in each home’s {what}", x=f"{currency} a day", y="Homes") as chart:
        axes, tallest = chart.axes, 1
        parts = (changes[changes < 0], changes[changes > 0])
        for part, side, colour in zip(parts, sides, colours, strict=True):
            if len(part):
                homes = np.histogram(part, edges)[0]
                tallest = max(tallest, homes.max())
                label = f"{side}: {len(part):,}"
                heights = np.append(homes, 0)
                axes.fill_between(edges, heights, step="post", color=colour, lw=0, label=label)
        if same := int((changes == 0).sum()):
            axes.plot(0, same, "o", color=style.INK, label=f"Unchanged: {same:,}")
        axes.axvline(0, color=style.GREY, linewidth=0.8)
        axes.set_xlim(edges[0], edges[-1])
        axes.set_ylim(0, 1.05 * max(tallest, same))
        chart.whole_numbers("y")
    return chart


def _layers(home: SampleHome) -> list[tuple[Load, str]]:
    """The background, then the appliances; the smallest are merged when colours run out."""
    background = [(load, style.LIGHT_GREY) for load in home.loads if load.kind == "background"]
    loads = [load for load in home.loads if load.kind != "background"]
    if len(loads) > len(_COLOURS):
        loads.sort(key=lambda load: -sum(load.baseline_kwh + load.negotiated_kwh))
        loads, rest = loads[: len(_COLOURS) - 1], loads[len(_COLOURS) - 1 :]
        old, new = np.sum([(a.baseline_kwh, a.negotiated_kwh) for a in rest], axis=0).tolist()
        name = f"{len(rest)} others"
        loads.append(replace(rest[0], name=name, baseline_kwh=old, negotiated_kwh=new))
    return background + list(zip(loads, _COLOURS, strict=False))


def _percentiles(bills: FloatArray, payoffs: FloatArray, currency: str) -> Table:
    ranks = {"Lowest": 0, "5th percentile": 5, "Median": 50, "95th percentile": 95, "Highest": 100}
    both = np.array([bills, payoffs])
    rows = {name: np.percentile(both, rank, axis=1) for name, rank in ranks.items()}
    rows = rows | {"Mean": both.mean(axis=1)} if len(bills) > 1 else {"The home": both[:, 0]}
    decimals = 2 if np.abs(both).max() >= 1 else 4
    return Table(
        ["", "Bill", "Payoff"],
        [[name, *(number(v, decimals, signed=True) for v in pair)] for name, pair in rows.items()],
        title=f"Change per home ({currency} a day)",
    )
