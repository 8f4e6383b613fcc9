"""The exact optimum of P2 on a small horizon, worked out from the households' own data.

With `earliest` ties a tariff puts the slots in order, by price and then by the clock, and a slot's
shiftable load depends only on the set of slots before it. So the best tariff is a longest path
through the 2^H sets, walked from the lowest price to the highest.
"""

from collections.abc import Sequence

import numpy as np

from meter_agent.model.household import Household
from meter_agent.solver.fleet import Fleet
from retailer_agent.market import Market, slot_profit
from retailer_agent.search.anneal.jit import compiled
from shared.arrays import FloatArray
from shared.errors import InputError
from shared.protocol.batch import Batch
from shared.schema import quoted

MAX_SLOTS = 24
MAX_TICKS = 2000


def optimal_profit(market: Market, households: Sequence[Household]) -> float:
    """The most that any tariff earns. A market outside the method's reach is an InputError."""
    if obstacle := _obstacle(market, households):
        raise InputError(f"the exact optimum cannot be computed: {obstacle}")
    slots = market.horizon.slots
    prices = market.prices_at(np.arange(market.top_tick + 1))
    fleet = Fleet(households)
    flat = Batch(np.repeat(prices[:, None], slots, axis=1), (market.ties,) * len(prices))
    drawn_kwh = _drawn_from_each_set(market, households)
    flat_shiftable_kwh = np.diff(drawn_kwh[2 ** np.arange(slots + 1) - 1])
    fixed_kwh = fleet.totals(flat).demand_kwh - flat_shiftable_kwh

    earned = np.full(2**slots, -np.inf)
    earned[0] = 0
    wholesale, costs = np.array(market.wholesale), market.convex_costs
    alone = slot_profit(prices[:, None], fixed_kwh, wholesale, *costs)
    for tick in range(_lowest_useful_tick(alone), len(prices)):
        for slot in range(slots):
            terms = prices[tick], fixed_kwh[tick, slot], wholesale[slot], *costs
            _add_slot(earned, drawn_kwh, 2**slot, *terms)
    return float(earned[-1])


def _obstacle(market: Market, households: Sequence[Household]) -> str:
    horizon = market.horizon
    if horizon.slots > MAX_SLOTS or market.top_tick > MAX_TICKS:
        return f"it takes at most {MAX_SLOTS} slots and {MAX_TICKS} ticks"
    if market.ties != "earliest":
        return 'it needs ties = "earliest"'
    if market.peak_charge_per_kw or market.revenue_neutral_to is not None:
        return "it takes neither a peak charge nor revenue neutrality"
    if market.price_slope or market.limit_kw:
        return "it takes neither a price_slope nor the retailer's limit_kw"
    for home in households:
        if not home.has_paper_appliances:
            return (
                f"household {quoted(home.id)} has solar, a store, a cycle or a min_kw;"
                " it takes only the paper's appliances"
            )
        if home.controller == "habit":
            return f"household {quoted(home.id)} follows a habit, not the prices"
        most_kwh = home.background_kwh + sum(a.max_kw for a in home.elastic) * horizon.slot_hours
        for appliance in home.shiftable:
            most_kwh = most_kwh + appliance.most_kwh(horizon)
            if appliance.window.opening_slot(horizon):
                return f"a window of household {quoted(home.id)} wraps"
        if home.limit_kw is not None and most_kwh.max() > home.limit_kw * horizon.slot_hours:
            return f"the limit of household {quoted(home.id)} may bind"
    return ""


def _drawn_from_each_set(market: Market, households: Sequence[Household]) -> FloatArray:
    """The shiftable energy that goes to a set of slots if they are the cheapest, by bit mask."""
    horizon = market.horizon
    by_shares: dict[tuple[float, ...], list[tuple[float, float]]] = {}
    for appliance in (a for home in households for a in home.shiftable):
        shares = tuple(appliance.window.shares(horizon).tolist())
        by_shares.setdefault(shares, []).append((appliance.energy_kwh, appliance.max_kw))
    drawn_kwh = np.zeros(2**horizon.slots)
    for shares, appliances in by_shares.items():
        if not (inside := np.flatnonzero(shares)).size:
            continue
        hours = np.zeros(1)
        for share in shares[inside[0] : inside[-1] + 1]:
            hours = np.concatenate((hours, hours + share * horizon.slot_hours))
        table = sum(np.minimum(energy_kwh, max_kw * hours) for energy_kwh, max_kw in appliances)
        drawn_kwh.reshape(-1, len(hours), 2 ** inside[0])[:] += np.reshape(table, (-1, 1))
    return drawn_kwh


def _lowest_useful_tick(alone: FloatArray) -> int:
    """Skip prices at which every slot would earn more one tick higher.

    That is so with shiftable load if it is so without, as cost is convex. Levels below such a tick
    can all rise, in the same order, until they stand next to each other.
    """
    falls = np.flatnonzero((np.diff(alone, axis=0) < 0).any(axis=1))
    first_fall = int(falls[0]) if len(falls) else len(alone) - 1
    return max(first_fall - alone.shape[1], 0)


@compiled
def _add_slot(
    earned: FloatArray,
    drawn_kwh: FloatArray,
    bit: int,
    price: float,
    fixed_kwh: float,
    wholesale: float,
    quadratic: float,
    cubic: float,
) -> None:
    """Let one slot follow, at the present price, every set that lacks it."""
    for block in range(0, len(earned), 2 * bit):
        for without in range(np.uint64(block), np.uint64(block + bit)):
            including = without + np.uint64(bit)
            kwh = fixed_kwh + drawn_kwh[including] - drawn_kwh[without]
            total = earned[without] + slot_profit(price, kwh, wholesale, quadratic, cubic)
            earned[including] = total if total > earned[including] else earned[including]
