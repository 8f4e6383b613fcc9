"""Generated markets that put a price search to the test."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from experiments.scenarios.generators.paper import PaperHomes
from experiments.scenarios.loading import Scenario, load_scenario
from meter_agent.model.household import Household
from meter_agent.model.windows import Window
from retailer_agent.market import Market
from shared.horizon import DAY_MINUTES, Horizon

KINDS = ("plain", "steep", "evening")
_SUBURB_HOMES = 20


def solvable_market(kind: str, slots: int, seed: int, homes: int = 100) -> Scenario:
    """The paper's random homes with no limits, so that the oracle knows the optimum.

    "steep" has ten times the cubic cost. "evening" has cheap power at noon, and dear power and
    more background load in the evening.
    """
    return _generate(f"{kind}-{slots}-seed-{seed}", kind, Horizon(slots, 60), seed, homes)


def awkward_markets(seed: int) -> list[Scenario]:
    """One market for each way in which demand can lose the structure that the oracle needs."""
    rng = np.random.default_rng(seed)
    day = Horizon(24, 60)
    base = _generate("", "steep", day, seed, 30)

    def with_homes(name: str, change: Callable[[Household], Household]) -> Scenario:
        return replace(base, name=name, households=[change(home) for home in base.households])

    def with_terms(name: str, **terms: Any) -> Scenario:
        return replace(base, name=name, market=replace(base.market, **terms))

    def tight(home: Household) -> Household:
        # Room for each appliance's mean power keeps the home feasible, and no more.
        mean_kw = sum(
            a.energy_kwh * a.window.shares(day) / a.window.shares(day).sum() for a in home.shiftable
        )
        return replace(home, limit_kw=float((home.background_kwh + mean_kw).max()) + 0.1)

    def turned(home: Household) -> Household:
        shift = 60 * int(rng.integers(9, 16))
        shiftable = []
        for appliance in home.shiftable:
            start, end = ((minute + shift) % DAY_MINUTES for minute in appliance.window)
            window = appliance.window if start == end else Window(start, end or DAY_MINUTES)
            shiftable.append(replace(appliance, window=window))
        return replace(home, shiftable=tuple(shiftable))

    return [
        with_homes("binding limits", tight),
        with_homes("wrapping windows", turned),
        with_terms("spread ties", ties="spread"),
        with_terms("a peak charge", peak_charge_per_kw=10.0),
        _generate("100 slots", "steep", Horizon(100, 15), seed, 30),
        with_terms("a fine tick", price_tick=1e-6),
        _generate("one household", "steep", day, seed, 1),
        with_homes("no flexible load", lambda home: replace(home, elastic=(), shiftable=())),
    ]


def suburb(name: str, overrides: dict[str, Any] | None = None) -> Scenario:
    """The built-in suburb, small and in hourly slots, so that Algorithm 2 can run for long."""
    changes = {"horizon.slot_minutes": 60, **(overrides or {})}
    return replace(load_scenario("suburb", meters=_SUBURB_HOMES, overrides=changes), name=name)


def jumpy_markets() -> list[Scenario]:
    """Suburbs, all with cycles and minimum powers, in which demand is far from smooth."""
    summer, no_slope = {"generate.season": "summer"}, {"retailer.price_slope": 0}
    mixed = {"generate.cheapest_share": 0.3, "generate.habit_share": 0.2}
    share = {"retailer.household_share": 0.5}
    # Only the limit holds the peak down.
    limit = {"retailer.limit_kw": 0.9 * _SUBURB_HOMES, "retailer.peak_charge_per_kw": 0}
    return [
        suburb("cycles and minimum powers"),
        suburb("the same in summer", summer),
        suburb("mixed controllers", mixed),
        suburb("no neutrality", {"retailer.revenue_neutral_to": None}),
        suburb("a share", share),
        suburb("a limit", limit),
        suburb("no slope", no_slope),
        suburb("no slope, in summer", no_slope | summer),
        suburb("no slope, a share", no_slope | share),
        suburb("no slope, a limit", no_slope | limit),
    ]


def _generate(name: str, kind: str, horizon: Horizon, seed: int, homes: int) -> Scenario:
    model = PaperHomes(horizon, seed, *((4, 2) if horizon.slots <= 12 else (6, 4)))
    households = [replace(model.home(index), limit_kw=None) for index in range(homes)]
    time_of_day = (np.arange(horizon.slots) + 0.5) / horizon.slots
    noon, evening = (np.exp(-(((time_of_day - at) / 0.11) ** 2)) for at in (0.54, 0.79))
    wholesale = np.zeros(horizon.slots)
    if kind == "evening":
        wholesale = 0.35 - 0.3 * noon + 0.4 * evening
        profile = 0.7 + 0.8 * evening
        households = [replace(h, background_kwh=h.background_kwh * profile) for h in households]
    shrink = 100 / homes / horizon.slot_hours
    market = Market(
        horizon=horizon,
        price_min=0.5,
        price_max=1.5,
        price_tick=0.01,
        cost_quadratic=1e-4 * shrink,
        cost_cubic=(2e-5 if kind == "steep" else 2e-6) * shrink**2,
        wholesale=tuple(wholesale.round(4).tolist()),
        ties="earliest",
    )
    return Scenario(name, horizon, market, households)
