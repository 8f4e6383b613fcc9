"""Iterations stand in for time, since they do not depend on the machine."""

import numpy as np

from meter_agent.solver.fleet import Fleet
from meter_agent.solver.general import interior_point
from shared.horizon import Horizon
from shared.protocol.batch import Batch
from tests.meter_agent.homes import battery, cycle, heat_pump, heater, home

PRICES = np.random.default_rng(0).uniform(0.15, 0.35, (8, 48))
LIGHTS = heater("lights", 1, "log", 0.1, 0.3)


def iterations(monkeypatch, finer=1, **devices):
    horizon, calls, advance = Horizon(48 * finer, 30 // finer), [], interior_point.advance
    fleet = Fleet([home(horizon, background_kwh=0.3 / finer, **devices)], compiled=False)
    with monkeypatch.context() as patch:
        patch.setattr(interior_point, "advance", lambda *given: calls.append(1) or advance(*given))
        fleet.totals(Batch(PRICES.repeat(finer, axis=1), ("spread",) * 8, np.full(8, 0.002)))
    return len(calls)


def test_a_home_with_curved_costs_takes_few_iterations(monkeypatch):
    assert 0 < iterations(monkeypatch, elastic=[LIGHTS], cycle=[cycle()]) <= 10


def test_six_times_the_slots_take_few_more_iterations(monkeypatch):
    stores = {"battery": [battery()], "thermal": [heat_pump()]}
    assert iterations(monkeypatch, 6, **stores) < 1.4 * iterations(monkeypatch, **stores)
