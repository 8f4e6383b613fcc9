"""The least that the homes' devices could cost if the retailer ran them itself.

This is the alternating direction method of multipliers (ADMM) for a sharing problem. In each pass
every home answers the slots' marginal prices, under a penalty for straying from its last load. That
penalty is just a price slope with prices of the home's own, so the meters' solver does the work.
The retailer then picks the cheapest demand near the homes' total, and the gap between the two moves
the prices. Every pass gives schedules that the homes can follow, and the best is kept.

Without cycles or minimum powers the passes converge to the optimum. With them they may stop short.
"""

from dataclasses import dataclass, replace

import numpy as np

from experiments.report.crowd import Crowd
from meter_agent.solver.fleet import Fleet
from meter_agent.solver.schedule import outcomes
from retailer_agent.market import Market
from shared.arrays import FloatArray
from shared.protocol.batch import Batch
from shared.protocol.ties import Ties

_MOST_PASSES = 300
# It ends when this many passes have lowered neither cost nor overload by this share.
_PATIENCE, _TOLERANCE = 15, 1e-4
_PENALTY = 0.2  # per kWh of straying, in typical marginal costs per typical home's load
_RELAXATION = 1.6  # overshooting so takes about a third fewer passes
_LIMIT_MARGIN = 1e-3  # the total nears its aim from outside, so the aim lies within the limit
_BISECTIONS = 50


@dataclass(frozen=True)
class DirectControl:
    """No tariff, but a yardstick. `cost` is the retailer's, without the batteries' `wear`."""

    cost: float
    peak_kw: float
    wear: float
    overload_kw: float
    demand_kwh: list[float]


def direct_control(crowd: Crowd, market: Market, baseline_price: float) -> DirectControl:
    """Run every device for the least cost plus wear, within the limit if that can be done.

    Elastic use stays as at the baseline.
    """
    assert crowd.fleet is not None
    baseline = outcomes(crowd.fleet, baseline_price, "earliest", export_price=market.export_price)
    baseline_kwh = crowd.scale * baseline.load_kwh.sum(axis=0)
    best = [_accounts(market, baseline_kwh, crowd.scale * baseline.wear.sum())]
    homes = [
        replace(home, elastic=(), background_kwh=home.background_kwh + kwh, controller="meter")
        for home, kwh in zip(crowd.households, baseline.elastic_kwh, strict=True)
    ]
    movable = np.array([bool(home.devices) or home.solar_kwh is not None for home in homes])
    if not movable.any():
        return best[0]
    fleet = Fleet([homes[place] for place in np.flatnonzero(movable)], compiled=crowd.compiled)
    fixed_kwh = crowd.scale * baseline.load_kwh[~movable].sum(axis=0)
    count = crowd.scale * len(fleet)

    prices = market.marginal_cost(baseline_kwh)
    typical_price = np.abs(prices).mean() + market.peak_charge_per_kw / len(prices)
    typical_kwh = np.sqrt(np.mean(baseline.load_kwh[movable] ** 2))
    penalty = _PENALTY * (typical_price or market.price_tick) / (typical_kwh or 1.0)
    last_kwh = np.zeros((len(fleet), len(prices)))
    for _ in range(_MOST_PASSES):
        load_kwh, wear = _answers(fleet, prices - penalty * last_kwh, penalty)
        total_kwh = fixed_kwh + crowd.scale * load_kwh.sum(axis=0)
        found = _accounts(market, total_kwh, crowd.scale * wear.sum())
        best.append(min(found, best[-1], key=_badness))
        load_kwh = last_kwh + _RELAXATION * (load_kwh - last_kwh)
        total_kwh = fixed_kwh + crowd.scale * load_kwh.sum(axis=0)
        wanted_kwh = _cheapest_near(market, total_kwh + prices * count / penalty, penalty / count)
        excess_kwh = (total_kwh - wanted_kwh) / count
        prices, last_kwh = prices + penalty * excess_kwh, load_kwh - excess_kwh
        if len(best) > 2 * _PATIENCE and _has_stalled(best[-1 - _PATIENCE], best[-1]):
            break
    return best[-1]


def _answers(fleet: Fleet, prices: FloatArray, penalty: float) -> tuple[FloatArray, FloatArray]:
    """Each home's load and wear at its own row of prices, which hold for exports too."""
    slopes = np.full(len(fleet), penalty * fleet.horizon.slot_hours)
    ties: tuple[Ties, ...] = tuple("spread" for _ in slopes)
    return fleet.answers_apart(Batch(prices, ties, slopes, prices.max(axis=0)))


def _accounts(market: Market, demand_kwh: FloatArray, wear: float) -> DirectControl:
    demand_kwh = demand_kwh.round(6) + 0.0
    return DirectControl(
        cost=float(market.cost(demand_kwh)),
        peak_kw=float(market.peak_kw(demand_kwh)),
        wear=round(float(wear), 8) + 0.0,
        overload_kw=round(float(market.overload_kw(demand_kwh)), 3),
        demand_kwh=demand_kwh.tolist(),
    )


def _badness(day: DirectControl) -> tuple[float, float, float]:
    return day.overload_kw, day.cost + day.wear, day.peak_kw


def _has_stalled(earlier: DirectControl, now: DirectControl) -> bool:
    if earlier.overload_kw:
        return now.overload_kw >= (1 - _TOLERANCE) * earlier.overload_kw
    saved = earlier.cost + earlier.wear - now.cost - now.wear
    return saved <= _TOLERANCE * abs(now.cost)


def _cheapest_near(market: Market, aim_kwh: FloatArray, weight: float) -> FloatArray:
    """The demand within the limit that minimises its cost plus `weight·|demand − aim|² / 2`."""
    (quadratic, cubic), hours = market.convex_costs, market.horizon.slot_hours
    pull, stiffness = weight * aim_kwh - market.wholesale, weight + 2 * quadratic
    demand_kwh = 2 * pull / (stiffness + np.sqrt(stiffness**2 + 12 * cubic * np.abs(pull)))
    most_kwh = (1 - _LIMIT_MARGIN) * hours * np.array(market.limit_kw or np.inf)
    demand_kwh = np.clip(demand_kwh, -most_kwh, most_kwh)
    # The peak is cut down until the slots that it holds back would just pay its charge.
    low_kwh, peak_kwh = 0.0, max(float(demand_kwh.max()), 0.0)
    for _ in range(_BISECTIONS):
        cap_kwh = (low_kwh + peak_kwh) / 2
        worth = weight * (aim_kwh - cap_kwh) - market.marginal_cost(np.array(cap_kwh))
        if hours * worth[demand_kwh > cap_kwh].sum() > market.peak_charge_per_kw:
            low_kwh = cap_kwh
        else:
            peak_kwh = cap_kwh
    return np.asarray(np.minimum(demand_kwh, peak_kwh))
