"""Who gains and who loses."""

from collections import defaultdict

import numpy as np

from experiments.report import run_devices, style
from experiments.report.chart import Chart
from experiments.report.households import Households, slope_bills
from experiments.report.numbers import money, number
from experiments.report.page import Block, Table
from retailer_agent.result import Result
from shared.arrays import BoolArray, FloatArray

_BINS = 30
_MOST_GROUPS = 12


def losers(homes: Households, currency: str) -> str:
    """A clause that says how many homes are worse off, and by how much; empty if none can tell."""
    changes = _known(homes.payoff_changes)
    if not len(changes):
        return ""
    losing, worst = int((changes < 0).sum()), f"{money(-changes.min())} {currency}"
    sampled = " sampled" * homes.is_sample
    if not losing:
        return f"no{sampled} home is worse off"
    if losing == 1:
        return f"{'it' if len(homes.ids) == 1 else f'one{sampled} home'} is worse off, by {worst}"
    return f"{losing:,} of {len(changes):,}{sampled} homes are worse off, by at most {worst}"


def blocks(result: Result, homes: Households) -> list[Block]:
    currency, bills = result.market.currency, homes.bill_changes
    payoffs = _known(homes.payoff_changes)
    text = (
        "A home is better or worse off by its payoff: what its use is worth to it, less wear and"
        " its bill. One that saves by going without can pay less and still lose."
    )
    if len(payoffs) < len(bills):
        text += " Your own responders tell only their load, so they have a bill but no payoff."
    if homes.is_sample:
        text += f" This section covers a sample of {len(bills):,} of {result.meters:,} homes."
    found: list[Block] = [text, *_by_kind(result, homes)]
    if len(bills) > 1 and (bills.any() or payoffs.any()):
        found.append(_spread("bills", "bill", currency, bills, ("Pays less", "Pays more")))
        if len(payoffs):
            found.append(
                _spread("payoffs", "payoff", currency, payoffs, ("Worse off", "Better off"))
            )
    found += [_percentiles(bills, payoffs, currency), _tally(bills, payoffs)]
    return found + run_devices.blocks(result.horizon, homes)


def _known(values: FloatArray) -> FloatArray:
    return np.asarray(values[~np.isnan(values)])


def _groups(equipment: list[list[str]]) -> dict[str, list[int]]:
    """The places of the homes with each device that only some have, the commonest first."""
    owners: dict[str, list[int]] = defaultdict(list)
    for place, names in enumerate(equipment):
        for name in names:
            owners[name].append(place)
    alike: dict[tuple[int, ...], list[str]] = defaultdict(list)
    for name, places in owners.items():
        if len(places) < len(equipment):
            alike[tuple(places)].append(name)
    commonest = sorted(alike, key=len, reverse=True)[:_MOST_GROUPS]
    groups = {f"With {', '.join(alike[places][:3])}": list(places) for places in commonest}
    if groups and (rest := set(range(len(equipment))).difference(*commonest)):
        groups["With none of these"] = sorted(rest)
    return groups


def _by_kind(result: Result, homes: Households) -> list[Block]:
    groups, days_kwh = _groups(homes.equipment), homes.days_kwh
    if not groups or days_kwh is None:
        return []
    columns = {"Baseline bill": np.array(homes.baseline_bill), "Bill change": homes.bill_changes}
    if result.price_slope:
        columns["Paid for the slope"] = slope_bills(result, days_kwh)
    columns["Payoff change"] = payoffs = homes.payoff_changes
    decimals = 2 if np.abs(homes.bill_changes).mean() >= 1 else 3
    rows = []
    for label, places in ({"All homes": list(range(len(payoffs)))} | groups).items():
        means = [
            number(_mean(values[places]), decimals, signed=name.endswith("change"))
            for name, values in columns.items()
        ]
        known = _known(payoffs[places])
        rows.append([label, f"{len(places):,}", *means, _share(known < 0)])
    return [
        Table(
            ["", "Homes", *columns, "Worse off"],
            rows,
            title=f"By kind of home ({result.market.currency} a day, mean per home)",
            note="A home counts in every row that fits it.",
        )
    ]


def _mean(values: FloatArray) -> float:
    return float(known.mean()) if len(known := _known(values)) else np.nan


def _share(marks: BoolArray) -> str:
    return f"{marks.mean():.1%}" if len(marks) else "–"


def _tally(bills: FloatArray, payoffs: FloatArray) -> Table:
    groups = {
        "Pay less": bills < 0,
        "Pay the same": bills == 0,
        "Pay more": bills > 0,
        "Better off": payoffs > 0,
        "As well off": payoffs == 0,
        "Worse off": payoffs < 0,
    }
    rows = [[name, f"{homes.sum():,}", _share(homes)] for name, homes in groups.items()]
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


def _percentiles(bills: FloatArray, payoffs: FloatArray, currency: str) -> Table:
    ranks = {"Lowest": 0, "5th percentile": 5, "Median": 50, "95th percentile": 95, "Highest": 100}
    both = [bills, payoffs if len(payoffs) else np.array([np.nan])]
    rows = {name: [np.percentile(each, rank) for each in both] for name, rank in ranks.items()}
    means = [each.mean() for each in both]
    rows = rows | {"Mean": means} if len(bills) > 1 else {"The home": means}
    decimals = 2 if np.abs(np.append(bills, payoffs)).max() >= 1 else 4
    return Table(
        ["", "Bill", "Payoff"],
        [[name, *(number(v, decimals, signed=True) for v in pair)] for name, pair in rows.items()],
        title=f"Change per home ({currency} a day)",
    )
