"""Small random markets with every awkward feature, and the means to solve them by brute force."""

import itertools

import numpy as np

from meter_agent.model.appliances import Elastic, Shiftable
from meter_agent.model.household import Household
from meter_agent.model.windows import Window
from meter_agent.solver.fleet import Fleet
from retailer_agent.market import Market
from shared.horizon import Horizon
from shared.protocol.batch import Batch


def meters(households):
    fleet = Fleet(households, compiled=True)
    return fleet.totals


def ask_kwh(answer, prices, ties):
    prices = np.atleast_2d(prices)
    return answer(Batch(prices, (ties,) * len(prices))).demand_kwh


def random_homes(rng, horizon, count, *, wrap=False, tight=False, cut_slots=False):
    slots, hours = horizon.slots, horizon.slot_hours
    step = horizon.slot_minutes // (3 if cut_slots else 1)
    homes = []
    for index in range(count):
        shiftable, mean_kwh = [], np.zeros(slots)
        for name in ("a", "b"):
            ends = step * rng.choice(slots * horizon.slot_minutes // step + 1, 2, replace=False)
            start, end = sorted(ends.tolist())
            wraps = wrap and start > 0 and end < slots * horizon.slot_minutes and rng.random() < 0.5
            window = Window(end, start) if wraps else Window(start, end)
            max_kw, used = rng.uniform(1, 3), rng.uniform(0.15, 0.7)
            most_kwh = max_kw * hours * window.shares(horizon)
            shiftable.append(Shiftable(name, used * most_kwh.sum(), max_kw, window))
            mean_kwh += used * most_kwh
        background_kwh = rng.uniform(0, 0.6, slots) * hours
        weight, offset = rng.uniform(1, 4, slots) * hours**2, rng.uniform(0.3, 1, slots) * hours
        heater = Elastic("heater", 2.0, "reciprocal", weight, offset)
        limit_kw = (background_kwh + mean_kwh).max() / hours + 0.3 if tight else None
        homes.append(
            Household(f"h{index}", horizon, limit_kw, background_kwh, (heater,), tuple(shiftable))
        )
    return homes


def random_market(seed, slots, top_tick, *, plain=False):
    """A market and its homes. Unless it is `plain`, each awkward feature is there by chance."""
    rng = np.random.default_rng(seed)
    wrap, tight, spread, peak, neutral = (rng.random(5) < 0.5) & (not plain)
    horizon, count = Horizon(slots, 60), int(rng.choice([1, 3, 8]))
    homes = random_homes(rng, horizon, count, wrap=wrap, tight=tight, cut_slots=rng.random() < 0.3)
    tick = round(3 / top_tick, 6)
    market = Market(
        horizon=horizon,
        price_min=0.2,
        price_max=round(0.2 + top_tick * tick, 6),
        price_tick=tick,
        cost_quadratic=rng.uniform(0.02, 0.3) / count,
        wholesale=tuple(rng.uniform(-0.1, 0.6, slots)),
        peak_charge_per_kw=2.0 * peak,
        revenue_neutral_to=1.4 if neutral else None,
        ties="spread" if spread else "earliest",
    )
    return market, homes


def brute_force_profit(market, answer):
    """The best of all lawful tariffs, the baseline apart."""
    every = itertools.product(range(market.top_tick + 1), repeat=market.horizon.slots)
    prices = market.prices_at(np.array(list(every)))
    if (flat_price := market.revenue_neutral_to) is not None:
        baseline_kwh = ask_kwh(answer, np.full(market.horizon.slots, flat_price), "earliest")[0]
        prices = prices[(prices - flat_price) @ baseline_kwh <= 1e-12]
    return market.profit(prices, ask_kwh(answer, prices, market.ties)).max()


def car_street(**terms):
    """A market of eight hours, cheapest in the middle, and the answers of eight homes with cars."""
    horizon = Horizon(8, 60)
    homes = [
        Household(
            f"h{index}",
            horizon,
            None,
            np.full(8, 0.3 + 0.02 * index),
            (),
            (Shiftable("car", 4.5 + index, 7, Window(0, 480)),),
        )
        for index in range(8)
    ]
    usual = {
        "price_min": 0.1,
        "price_max": 0.4,
        "revenue_neutral_to": 0.25,
        "cost_quadratic": 0.002,
        "wholesale": (0.16, 0.14, 0.1, 0.06, 0.05, 0.06, 0.1, 0.14),
    }
    return Market(horizon=horizon, **usual | terms), meters(homes)
