"""Giving credit for the energy that homes leave until tomorrow morning.

From its second day, a meter answers only for the part of a night that falls before midnight. Judged
on today's profit alone, a search would pull every car into the evening, to sell its energy today.
But that energy is sold either way. What a tariff leaves for tomorrow is what it lacks of another's
total, so a credit for each kWh left is the same as a charge on each kWh sold today.

That charge also falls on elastic use. Revenue neutrality holds the level of prices, so this does
little harm; without neutrality it would raise them, and no credit is given.

Such homes' answer to the flat price is no baseline either. It has what last night left for the
morning and all of the coming night, so a tariff that is cheap just after midnight would pass as
neutral while it raises the bills. The baseline is then asked once more, of a day with no history.
"""

from collections.abc import Iterator
from dataclasses import replace

import msgspec
import numpy as np

from retailer_agent.accounts import Accounts
from retailer_agent.market import Market
from shared.protocol.batch import Batch

# With nothing to leave, one price gives the same bills under both tie rules, but for rounding.
_NOTICEABLE_SHARE = 0.002
_MORNING_ENDS_MINUTE, _NOON_MINUTE = 6 * 60, 12 * 60

NEEDS_NEUTRALITY = (
    "Meters carry nights over midnight. Without revenue_neutral_to, the search pulls their energy"
    " into the evening to sell it today, which can raise the peak; set revenue_neutral_to."
)


def leaves_energy(market: Market, baseline: Accounts, flat_spread: Accounts) -> bool:
    """Whether these answers to a flat price come from homes that carry nights over midnight."""
    left = baseline.revenue - flat_spread.revenue
    if market.horizon.start is None or left <= _NOTICEABLE_SHARE * abs(baseline.revenue):
        return False
    # Energy that is left is missing from the evening alone; replies that drift differ all day.
    missing_kwh = np.subtract(baseline.demand_kwh, flat_spread.demand_kwh)
    early = market.horizon.clock_minutes() < _NOON_MINUTE
    return bool(abs(missing_kwh[early].sum()) <= missing_kwh[~early].sum() / 2)


def cautions(
    market: Market, final: Accounts, baseline: Accounts, flat_spread: Accounts
) -> Iterator[str]:
    """Where one day's figures mislead, because energy moves between days."""
    if leaves_energy(market, baseline, flat_spread):
        yield (
            "The baseline has the rest of last night and all of the coming one, so its energy and"
            " peak may be too high."
        )
        if market.revenue_neutral_to is None:
            yield NEEDS_NEUTRALITY
    if round(final.profit - baseline.profit, 2) < 0 and not baseline.overload_kw:
        yield "Profit leaves out energy put off until tomorrow, which the baseline sells today."


def credit_per_kwh(market: Market, baseline: Accounts, flat_spread: Accounts) -> float:
    """The margin on a kWh sold early in the morning, or zero if homes leave none."""
    if market.revenue_neutral_to is None or not leaves_energy(market, baseline, flat_spread):
        return 0.0
    demand_kwh = np.array(flat_spread.demand_kwh)
    marginal = market.marginal_cost(demand_kwh)
    morning = market.horizon.clock_minutes() < _MORNING_ENDS_MINUTE
    return float(baseline.prices[0] - marginal[morning].mean()) if morning.any() else 0.0


def usual_day_batch(market: Market) -> Batch:
    """The baseline, its price under `spread` ties, and a row with the slope to count squares."""
    prices = np.full((3, market.horizon.slots), market.revenue_neutral_to)
    batch = market.batch(prices, ("earliest", "spread", "spread"), (0, 0, market.price_slope))
    return replace(batch, no_history=True)


def without_credit(accounts: Accounts, credit_per_kwh: float) -> Accounts:
    """The true accounts of a tariff that was judged with the credit."""
    charged = credit_per_kwh * sum(accounts.demand_kwh)
    return msgspec.structs.replace(
        accounts, cost=accounts.cost - charged, profit=accounts.profit + charged
    )
