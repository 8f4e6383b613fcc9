"""The market and its constraints, in the form that compiled code takes."""

from typing import NamedTuple

import numpy as np

from retailer_agent.constraints import Neutrality
from retailer_agent.market import Market
from retailer_agent.search.anneal.jit import inner
from retailer_agent.search.contract import overload_penalty_per_kw
from shared.arrays import FloatArray

# Beyond this share of the limit an overload's cost is mostly quadratic, so that a limit which
# cannot be met is missed evenly.
_SMALL_OVERLOAD = 0.02


class Terms(NamedTuple):
    """Arrays have a value per slot. Exports are taken to stay at `export_kwh` under any tariff.

    A tariff is neutral if the baseline's loads, `baseline_kwh` net and `baseline_export_kwh` fed
    in, cost at most `allowed_bill`. Without neutrality all three are zero. So is
    `overload_per_kwh` without a limit.
    """

    wholesale: FloatArray
    quadratic: float
    cubic: float
    peak_charge_per_kwh: float
    export_price: FloatArray
    export_kwh: FloatArray
    neutral: bool
    baseline_kwh: FloatArray
    baseline_export_kwh: FloatArray
    allowed_bill: float
    limit_kwh: FloatArray
    overload_per_kwh: float


def market_terms(market: Market, neutrality: Neutrality | None, export_kwh: FloatArray) -> Terms:
    """The terms with plain neutrality. The households' share lowers `allowed_bill` further."""
    hours, nothing = market.horizon.slot_hours, np.zeros(market.horizon.slots)
    quadratic, cubic = market.convex_costs
    return Terms(
        wholesale=np.array(market.wholesale),
        quadratic=quadratic,
        cubic=cubic,
        peak_charge_per_kwh=market.peak_charge_per_kw / hours,
        export_price=np.array(market.export_price),
        export_kwh=export_kwh,
        neutral=neutrality is not None,
        baseline_kwh=nothing if neutrality is None else neutrality.demand_kwh,
        baseline_export_kwh=nothing if neutrality is None else neutrality.export_kwh,
        allowed_bill=0.0 if neutrality is None else neutrality.allowed_bill,
        limit_kwh=hours * np.array(market.limit_kw or nothing),
        overload_per_kwh=overload_penalty_per_kw(market) / hours if market.limit_kw else 0.0,
    )


@inner
def export_margin(terms: Terms, slot: int, price: float) -> float:
    """What the retailer keeps of each kWh that one home feeds in and another buys."""
    margin: float = price - terms.export_price[slot]
    return margin if margin > 0 else 0.0


@inner
def baseline_bill(terms: Terms, slot: int, price: float) -> float:
    """What the baseline's loads pay in a slot."""
    exports = export_margin(terms, slot, price) * terms.baseline_export_kwh[slot]
    bill: float = price * terms.baseline_kwh[slot] + exports
    return bill


@inner
def overload_cost(terms: Terms, slot: int, kwh: float) -> float:
    """The penalty for a slot's demand beyond the limit, which there must be."""
    limit_kwh: float = terms.limit_kwh[slot]
    over_kwh = abs(kwh) - limit_kwh if abs(kwh) > limit_kwh else 0.0
    return terms.overload_per_kwh * over_kwh * (1 + over_kwh / (_SMALL_OVERLOAD * limit_kwh))
