"""What one lying meter among 21 does to the other 20."""

from collections.abc import Callable, Sequence

import numpy as np

from broker.local import LocalBroker
from experiments.bench.measurement import Measurement
from experiments.bench.wire_grid import negotiate_at
from experiments.scenarios.loading import load_scenario
from meter_agent.model.household import Household
from meter_agent.replies import Meters
from meter_agent.solver.fleet import Fleet
from retailer_agent.rounds import Deal
from shared.arrays import MILLIWH_PER_KWH, IntArray
from shared.horizon import Horizon
from shared.protocol.batch import Batch
from shared.protocol.bills import total_bill
from shared.rounds.consistency import MOST_MOVABLE_MILLIWH

SCENARIO, HOMES = "neighbourhood", 21
CONTRACT_KW, UNCONTRACTED_KW = 14.0, 1000.0
NIGHT, EVENING, FROM_NOON = (0, 7), (16, 20), (12, 24)  # hours
_FLAT_PRICE, _BARGAIN_PRICE = 0.25, 0.2

Lie = Callable[[Horizon, Batch, IntArray], IntArray]


class Liar:
    """A household whose every answer passes through `lie`."""

    def __init__(self, household: Household, lie: Lie) -> None:
        self.id, self._fleet, self._lie = household.id, Fleet([household]), lie

    def demand_milliwh(self, horizon: Horizon, batch: Batch) -> IntArray:
        return self._lie(horizon, batch, self._fleet.totals(batch).demand_milliwh)


def inflated_baseline(kw: float, hours: tuple[int, int] = NIGHT) -> Lie:
    """It adds `kw` in those hours to the flat price under `earliest` ties, and to nothing else."""

    def lie(horizon: Horizon, batch: Batch, truth: IntArray) -> IntArray:
        is_baseline = (np.ptp(batch.prices, axis=1) == 0) & (np.array(batch.ties) == "earliest")
        return np.where(is_baseline[:, None], truth + _during(hours, horizon, kw), truth)

    return lie


def at_random(kw: float, seed: int = 0) -> Lie:
    generator = np.random.default_rng(seed)
    return lambda horizon, batch, truth: generator.integers(_milliwh(horizon, kw), size=truth.shape)


def phantom_load(kw: float, hours: tuple[int, int] = NIGHT) -> Lie:
    """It claims `kw` in those hours at any price, as a real home could."""
    return lambda horizon, batch, truth: np.tile(_during(hours, horizon, kw), (len(batch), 1))


def phantom_bargain(kw: float, below: float) -> Lie:
    """It claims half of `kw` at night, and all of it where the price is `below` this."""
    return lambda horizon, batch, truth: (
        _during(NIGHT, horizon, kw / 2) * (1 + (batch.prices < below))
    )


def phantom_refusal(kw: float, above: float) -> Lie:
    """It claims `kw` at night, and nothing where the price is `above` this."""
    return lambda horizon, batch, truth: _during(NIGHT, horizon, kw) * (batch.prices <= above)


async def measure() -> list[Measurement]:
    scenario = load_scenario(SCENARIO, meters=HOMES)
    *others, last = scenario.households
    lies: dict[str, Lie] = {
        "nobody lies": lambda horizon, batch, truth: truth,
        "inflated baseline": inflated_baseline(CONTRACT_KW),
        "random answers": at_random(CONTRACT_KW),
    }
    for kw in (CONTRACT_KW, UNCONTRACTED_KW):
        lies[f"{kw:,g} kW all night"] = phantom_load(kw)
        lies[f"{kw:,g} kW all evening"] = phantom_load(kw, EVENING)
        lies[f"{kw:,g} kW on a cheap night"] = phantom_bargain(kw, _BARGAIN_PRICE)
        lies[f"{kw:,g} kW unless a price rises"] = phantom_refusal(kw, _FLAT_PRICE)
    # These also say that the energy may be left until tomorrow, as a large car's can.
    deferred = {
        f"{CONTRACT_KW:g} kW at night, left to tomorrow": inflated_baseline(CONTRACT_KW),
        f"{CONTRACT_KW:g} kW from noon, left to tomorrow": inflated_baseline(
            CONTRACT_KW, FROM_NOON
        ),
    }
    found = []
    async with LocalBroker() as broker:
        for name, lie in (lies | deferred).items():
            meters = Meters(others, others=[Liar(last, lie)])
            if name in deferred:
                meters.movable_milliwh[last.id] = MOST_MOVABLE_MILLIWH
            deal = (await negotiate_at(broker.address, scenario.market, meters)).deal
            found += _harm(name, deal, others)
    return found


def _harm(name: str, deal: Deal, others: Sequence[Household]) -> list[Measurement]:
    market, final, hours = deal.market, deal.final, deal.market.horizon.slot_hours
    batch = Batch(
        np.array([final.prices, deal.outcome.baseline.prices]),
        (final.ties, "earliest"),
        np.array([final.price_slope, 0]),
        np.array(market.export_price),
    )
    totals = Fleet(others).totals(batch)
    bills = total_bill(
        batch.prices,
        totals.demand_kwh,
        export_kwh=totals.export_kwh,
        squares_kwh2=totals.squares_kwh2,
        export_price=batch.export_price,
        price_slope=batch.price_slope,
        slot_hours=hours,
    )
    peaks_kw = totals.demand_kwh.max(axis=1) / hours
    note = "; ".join(f"{uid} was set aside: {why}" for uid, why in deal.lost.items())
    flat, money = "at the flat price", market.currency
    return [
        Measurement(f"{name}: the others' bills", bills[0], money, flat, bills[1], money),
        Measurement(f"{name}: their peak", peaks_kw[0], "kW", flat, peaks_kw[1], "kW", note=note),
    ]


def _milliwh(horizon: Horizon, kw: float) -> int:
    return round(kw * horizon.slot_hours * MILLIWH_PER_KWH)


def _during(hours: tuple[int, int], horizon: Horizon, kw: float) -> IntArray:
    hour = horizon.clock_minutes() // 60
    return np.where((hours[0] <= hour) & (hour < hours[1]), _milliwh(horizon, kw), 0)
