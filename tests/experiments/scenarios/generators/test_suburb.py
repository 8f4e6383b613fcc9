import numpy as np
import pytest

from experiments.scenarios.loading import load_scenario
from meter_agent.solver.fleet import Fleet
from meter_agent.solver.schedule import outcomes


def todays(season, price=0.25, **shares):
    changes = {f"generate.{key}": value for key, value in (shares | {"season": season}).items()}
    scenario = load_scenario("suburb", meters=100, overrides=changes)
    fleet = Fleet(scenario.households)
    return scenario, outcomes(fleet, price, "earliest", export_price=scenario.market.export_price)


def test_a_winter_day_has_an_evening_peak_of_a_usual_size():
    scenario, days = todays("winter")
    mean_kw = 2 * days.load_kwh.mean(axis=0)
    assert 1.2 < mean_kw.max() < 2
    assert "17:00" <= scenario.horizon.labels()[mean_kw.argmax()] <= "21:00"
    assert all(np.abs(kwh).sum() > 0 for kwh in days.kind_kwh.values())
    heating_kwh = days.kind_kwh["thermal"].sum(axis=1)
    assert 18 < heating_kwh[heating_kwh > 0].mean() < 30


def test_a_summer_day_feeds_in_at_noon_and_heats_only_water():
    _, days = todays("summer")
    assert days.load_kwh.sum(axis=0)[26] < 0
    assert 0 < days.kind_kwh["thermal"].sum(axis=1).max() < 4


def test_ordinary_use_has_the_stated_elasticity():
    plain = dict.fromkeys(("solar_share", "battery_share"), 0)
    usual, dearer = (todays("winter", price, **plain)[1] for price in (0.25, 0.275))
    kwh = [(day.background_kwh + day.elastic_kwh).sum() for day in (usual, dearer)]
    assert kwh[1] / kwh[0] == pytest.approx(0.99, abs=0.001)
