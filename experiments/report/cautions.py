"""Reasons to doubt a result, in sentences for the page and the terminal."""

from collections.abc import Iterator

import numpy as np

from experiments.report.context import Context
from experiments.report.households import Households
from experiments.report.numbers import number, percent_change, price
from experiments.report.stress import CASES, Stressed, cut_kept, failed_cases
from retailer_agent.accounts import Accounts
from retailer_agent.market import Market
from retailer_agent.result import Result
from shared.arrays import FloatArray

COMPLIANCE = (
    "Full compliance: every home follows the schedule that it answered with, and its own use and"
    " the weather are as forecast."
)

# An elasticity describes small changes around today's use. Beyond these multiples it is a guess.
_MOST_USE, _LEAST_USE = 3.0, 0.2
_NOTABLE_SHARE_OF_LOAD = 0.1


def terminal_lines(result: Result, context: Context) -> list[str]:
    """The stress cases in a line, and the warnings that need the households."""
    baseline_kw = result.baseline.peak_kw
    changes = [
        f"{name} {percent_change(baseline_kw, case.peak_kw)}"
        for name, case in context.stress.items()
    ]
    lines = [f"Peak under stress: {', '.join(changes)}"] if changes and baseline_kw else []
    lines += [f"Warning: {text}" for text in of_households(result, context)]
    return [line.replace("−", "-") for line in lines]  # as in the summary above them


def of_households(result: Result, context: Context) -> Iterator[str]:
    if homes := context.households:
        yield from stretched_elasticity(result.market, result, result.baseline, *_elastic(homes))
    yield from _fragile_cut(result, context.stress)
    broken = [name for name, case in context.stress.items() if case.overload_kw]
    if broken and not result.overload_kw:
        worst_kw = max(case.overload_kw for case in context.stress.values())
        yield f"The limit is exceeded, by up to {number(worst_kw)} kW, if {_any_of(broken)}."


def stretched_elasticity(
    market: Market, tariff: Accounts, baseline: Accounts, old_kwh: FloatArray, new_kwh: FloatArray
) -> Iterator[str]:
    """Warn if elastic use, `new_kwh` by slot, is far from the baseline's, `old_kwh`."""
    change_kwh = np.abs(new_kwh - old_kwh)
    notable = change_kwh > _NOTABLE_SHARE_OF_LOAD * np.abs(baseline.demand_kwh).mean()
    far = notable & ((new_kwh > _MOST_USE * old_kwh) | (new_kwh < _LEAST_USE * old_kwh))
    if not far.any():
        return
    slot, horizon = int(np.argmax(change_kwh * far)), market.horizon
    old_kw, new_kw = old_kwh[slot] / horizon.slot_hours, new_kwh[slot] / horizon.slot_hours
    rose = new_kw > old_kw
    times = f", {number(new_kw / old_kw, 0)} times as much" if rose and old_kw else ""
    yield (
        f"Use is far outside the range that its elasticity was set for. At {horizon.labels()[slot]}"
        f" a price of {price(tariff.prices[slot])} takes elastic use from {number(old_kw)} to"
        f" {number(new_kw)} kW{times}. Real homes are unlikely to follow; "
        + ("raise price_min, or lower the appliances' max_kw." if rose else "lower price_max.")
    )


def _elastic(homes: Households) -> tuple[FloatArray, FloatArray]:
    days = [(a.baseline_kwh, a.negotiated_kwh) for a in homes.loads if a.kind == "elastic"]
    old_kwh, new_kwh = np.sum(days, axis=0) if days else np.zeros((2, 1))
    return old_kwh, new_kwh


def _fragile_cut(result: Result, cases: dict[str, Stressed]) -> Iterator[str]:
    baseline_kw = result.baseline.peak_kw
    failed = failed_cases(baseline_kw, result.peak_kw, cases)
    if not failed:
        return
    worst_kw = max(cases[name].peak_kw for name in failed)
    kept = cut_kept(baseline_kw, result.peak_kw, worst_kw) or 0.0
    left = f"{percent_change(baseline_kw, worst_kw)} against the baseline"
    if kept >= 0.01:
        left = f"which leaves only {kept:.0%} of the cut"
    cure = ""
    if "tick_noise" in failed:
        cure = f" {'Raise' if result.price_slope else 'Set a'} price_slope to make it sturdier."
    yield (
        f"The peak cut does not survive if {_any_of(failed)}: the peak then reaches"
        f" {number(worst_kw)} kW, {left}.{cure}"
    )


def _any_of(names: list[str]) -> str:
    return ", or if ".join(CASES[name].label[0].lower() + CASES[name].label[1:] for name in names)
