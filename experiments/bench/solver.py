"""The household solvers, beside Clarabel on the same problems and beside enumeration."""

import contextlib
import importlib.util
import math
import statistics
import time
from dataclasses import replace

import numpy as np

from experiments.bench.measurement import Measurement
from experiments.bench.solver_enumeration import measure_choices, without_choices
from experiments.scenarios.loading import load_scenario
from meter_agent.model.household import Household
from meter_agent.solver.fleet import Fleet, can_compile
from shared.arrays import MILLIWH_PER_KWH, FloatArray
from shared.errors import InputError
from shared.horizon import Horizon
from shared.protocol.batch import Batch

_CANDIDATES = 64
_TIGHTENING = 0.9
_LEAST_SPEED_UP, _LEAST_SPEED_UP_WITH_STORES = 100, 150
_FINER = 6  # slots in place of one, to show how time grows with them
_MOST_GAP_KWH = 0.01  # Clarabel's default tolerance leaves about a thousandth


def measure(*, homes: int = 1000, repeats: int = 7, samples: int = 50) -> list[Measurement]:
    """CPU time per home and candidate: the median of `repeats`. Clarabel solves `samples`."""
    return [
        *_paper_homes(homes, repeats, samples),
        *_homes_with_stores(samples, repeats),
        *(measure_choices(samples) if can_compile() else ()),
    ]


def _paper_homes(homes: int, repeats: int, samples: int) -> list[Measurement]:
    scenario = load_scenario("paper-example-3", meters=homes)
    market, drawn = scenario.market, list(scenario.households)
    # Off the tick, so that no price repeats and no work is shared between candidates.
    shape = (_CANDIDATES, scenario.horizon.slots)
    prices = np.random.default_rng(0).uniform(market.price_min, market.price_max, shape)
    batch = Batch(prices, (market.ties,) * _CANDIDATES)

    free = [replace(home, limit_kw=None) for home in drawn]
    peaks_kw = _loads_kwh(free, batch).max(axis=2) / scenario.horizon.slot_hours
    tight = []
    for home, peak_kw in zip(drawn, peaks_kw.min(axis=1).tolist(), strict=True):
        with contextlib.suppress(InputError):
            tight.append(replace(home, limit_kw=_TIGHTENING * peak_kw).checked(home.id))
    binding = float(np.mean(peaks_kw > np.array([[home.limit_kw] for home in drawn])))

    cases = [
        ("no limit binds", free, 3.0, f"{homes:,} homes with their limits taken away"),
        (
            "every limit binds",
            tight,
            50.0,
            f"each limit is {_TIGHTENING:.0%} of the home's lowest peak without one;"
            f" {len(tight):,} of {homes:,} homes can live with that",
        ),
        ("the paper's limits", drawn, None, f"the limit binds in {binding:.0%} of the answers"),
    ]
    found, gaps_kwh = [], []
    for name, case, most_us, note in cases:
        own_us = _solver_us(case, batch, repeats)
        clarabel_us, gap_kwh = _clarabel(case[:samples], batch)
        gaps_kwh.append(gap_kwh)
        found.append(
            Measurement(
                f"Time per home and candidate, {name}",
                own_us,
                "µs",
                "Clarabel",
                clarabel_us,
                "µs",
                target="" if most_us is None else f"at most {most_us:g} µs",
                met=None if most_us is None else own_us <= most_us,
                note=note if can_compile() else f"{note}; numba is not installed",
            )
        )
    return [*found, _speed_up("in the closest case", found, max(gaps_kwh), _LEAST_SPEED_UP)]


def _homes_with_stores(samples: int, repeats: int) -> list[Measurement]:
    """`suburb` as it is, and its homes that have a store, without what Clarabel cannot take."""
    scenario = load_scenario("suburb", meters=4 * samples)
    suburb, market = list(scenario.households), scenario.market
    convex = [without_choices(home) for home in suburb if home.battery or home.thermal][:samples]
    prices = np.random.default_rng(0).uniform(0.15, 0.35, (_CANDIDATES, scenario.horizon.slots))
    batch = market.batch(prices)
    own_us, (clarabel_us, gap_kwh) = _solver_us(convex, batch, repeats), _clarabel(convex, batch)
    stores = Measurement(
        "Time per home and candidate, with a battery or a heat store",
        *(own_us, "µs", "Clarabel", clarabel_us, "µs"),
        note=f"{len(convex)} homes of suburb, {scenario.horizon.slots} slots, a slope,"
        f" {_CANDIDATES} candidates",
    )
    fine = Horizon(_FINER * scenario.horizon.slots, scenario.horizon.slot_minutes // _FINER)
    fine_batch = Batch(
        prices.repeat(_FINER, axis=1),
        batch.ties,
        batch.price_slope,
        batch.export_price.repeat(_FINER),
    )
    fine_us = _solver_us([home.on(fine) for home in convex], fine_batch, 1)
    return [
        stores,
        _speed_up("with a store", [stores], gap_kwh, _LEAST_SPEED_UP_WITH_STORES),
        Measurement(
            f"Time per slot, at {fine.slots} slots",
            *(fine_us / fine.slots, "µs", f"at {scenario.horizon.slots} slots"),
            *(own_us / scenario.horizon.slots, "µs"),
            note="the same homes",
        ),
        Measurement(
            "Time per home and candidate, all of suburb",
            *(_solver_us(suburb, batch, repeats), "µs", "without cycles and minimum powers"),
            *(_solver_us(list(map(without_choices, suburb)), batch, repeats), "µs"),
            note=f"{len(suburb)} homes",
        ),
    ]


def _loads_kwh(homes: list[Household], batch: Batch) -> FloatArray:
    fleet = Fleet(homes, compiled=can_compile())
    prepared = fleet.prepare(batch)
    return (
        np.array([fleet.demand_milliwh(i, prepared) for i in range(len(homes))]) / MILLIWH_PER_KWH
    )


def _solver_us(homes: list[Household], batch: Batch, repeats: int) -> float:
    """Timed as meters answer: the batch is prepared once, and each home makes its own reply."""
    fleet = Fleet(homes, compiled=can_compile())
    fleet.totals(batch)  # builds each home's program, as a first round does
    times_s = []
    for _ in range(repeats):
        started = time.process_time()
        prepared = fleet.prepare(batch)
        for index in range(len(homes)):
            fleet.demand_milliwh(index, prepared)
        times_s.append(time.process_time() - started)
    return 1e6 * statistics.median(times_s) / (len(homes) * len(batch))


def _clarabel(homes: list[Household], batch: Batch) -> tuple[float, float]:
    """Its mean time in µs, and its largest difference from our loads in any slot."""
    if importlib.util.find_spec("clarabel") is None:
        return math.nan, math.nan
    from experiments.bench.convex import ConeProgram

    times_s, gap_kwh = [], 0.0
    for index, (home, loads_kwh) in enumerate(zip(homes, _loads_kwh(homes, batch), strict=True)):
        candidate = index % len(batch)
        answer = ConeProgram(home).solve(
            batch.prices[candidate],
            export_price=batch.export_price,
            price_slope=batch.price_slope[candidate],
        )
        times_s.append(answer.cpu_s)
        gap_kwh = max(gap_kwh, float(np.abs(answer.load_kwh - loads_kwh[candidate]).max()))
    return 1e6 * statistics.mean(times_s), gap_kwh


def _speed_up(name: str, cases: list[Measurement], gap_kwh: float, least: int) -> Measurement:
    worst = min(cases, key=lambda case: case.baseline_value / case.value)
    factor = worst.baseline_value / worst.value
    measured = not math.isnan(factor)
    return Measurement(
        f"Speed over Clarabel, {name}",
        factor,
        "times",
        "Clarabel",
        worst.baseline_value,
        "µs",
        target=f"at least {least} times, with the same loads",
        met=factor >= least and gap_kwh <= _MOST_GAP_KWH if measured else None,
        note=f"loads differ by at most {gap_kwh:.1g} kWh; building Clarabel's matrices is not timed"
        if measured
        else "Clarabel is not installed; pip install clarabel to measure it",
    )
