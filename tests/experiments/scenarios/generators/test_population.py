import collections
import pickle

import numpy as np
import pytest

from experiments.scenarios.loading import load_scenario
from meter_agent.model.household import parse_households
from meter_agent.solver.fleet import Fleet
from meter_agent.solver.schedule import outcomes

ALL_DEVICES = {
    f"generate__{device}_share": 1
    for device in ("car", "heat_pump", "dishwasher", "washing_machine", "solar", "battery")
}


def generated(name, **overrides):
    dotted = {key.replace("__", "."): value for key, value in overrides.items()}
    return load_scenario(name, overrides=dotted).households


def tables(homes):
    return [home.table() for home in homes]


@pytest.mark.parametrize("name", ["paper-example-3", "neighbourhood", "suburb"])
def test_a_home_depends_on_its_number_and_the_seed_alone(name):
    few, many = generated(name, generate__meters=20), generated(name, generate__meters=1_000_000)
    sent = pickle.dumps(many[10:20:3])
    assert len(sent) < 2000
    assert tables(pickle.loads(sent)) == tables(few)[10:20:3]
    assert many[-2:].ids == [many[-2].id, "home-1000000"]
    assert generated(name, generate__seed=2)[0].table() != few[0].table()


@pytest.mark.parametrize(
    ("name", "overrides"),
    [
        ("paper-example-2", {}),
        ("paper-example-2", {"horizon__slots": 1, "horizon__slot_minutes": 15}),
        ("paper-example-3", {"horizon__slots": 96, "horizon__slot_minutes": 15}),
        ("paper-example-3", {"horizon__date": "2026-03-29", "horizon__timezone": "Europe/Oslo"}),
        ("neighbourhood", {"generate__car_share": 1, "generate__heat_pump_share": 1}),
        ("neighbourhood", {"horizon__date": "2026-10-25", "horizon__slot_minutes": 15}),
        ("suburb", ALL_DEVICES),
        ("suburb", ALL_DEVICES | {"horizon__date": "2026-03-29", "horizon__slot_minutes": 60}),
        ("suburb", ALL_DEVICES | {"generate__season": "summer", "horizon__slot_minutes": 120}),
        ("suburb", {"generate__habit_share": 0.3, "generate__cheapest_share": 0.3}),
    ],
)
def test_generated_homes_pass_the_checks_of_a_file(name, overrides):
    homes = generated(name, **overrides)[:30]
    assert tables(parse_households(tables(homes), homes[0].horizon, name)) == tables(homes)


def test_example_2_costs_what_table_i_says():
    scenario = load_scenario("paper-example-2")
    days = outcomes(Fleet(scenario.households, compiled=False), 1.45, "earliest")
    assert scenario.market.cost(days.load_kwh.sum(axis=0)) == pytest.approx(1097.5, rel=0.1)
    assert days.bill.sum() == pytest.approx(5698.1, rel=0.05)


def test_more_cars_change_nothing_else():
    few, more = (tables(generated("neighbourhood", generate__car_share=s)) for s in (0.2, 0.6))
    added = 0
    for before, after in zip(few, more, strict=True):
        old, new = before.pop("shiftable", []), after.pop("shiftable", [])
        assert (before, old) == (after, new[: len(old)])
        assert [job["name"] for job in new[len(old) :]] in ([], ["car"])
        added += len(new) - len(old)
    assert added == pytest.approx(80, abs=3)


def test_the_neighbourhood_has_a_winter_day_and_the_stated_elasticity():
    plain = generated("neighbourhood", generate__car_share=0, generate__heat_pump_share=0,
                      generate__dishwasher_share=0)  # fmt: skip
    fleet = Fleet(plain, compiled=False)
    usual, dearer = (outcomes(fleet, p, "spread").load_kwh.mean(axis=0) for p in (0.25, 0.275))
    assert 9 < usual.sum() < 13
    assert "17:00" <= fleet.horizon.labels()[np.argmax(usual)] <= "19:00"
    assert dearer.sum() / usual.sum() == pytest.approx(0.98, abs=0.002)


def test_the_neighbourhood_keeps_its_homes():
    homes = generated("neighbourhood")
    jobs = [job for home in homes for job in home.shiftable]
    assert sum(home.background_kwh.sum() for home in homes) == pytest.approx(2280.3642534, abs=1e-6)
    assert sum(job.energy_kwh * sum(job.window) for job in jobs) == pytest.approx(
        822724.350, abs=1e-3
    )


@pytest.mark.parametrize("name", ["paper-example-2", "neighbourhood", "suburb"])
def test_controllers_come_in_their_shares(name):
    shares = {"generate__cheapest_share": 0.2, "generate__habit_share": 0.5}
    counts = collections.Counter(home.controller for home in generated(name, **shares)[:100])
    assert counts == pytest.approx({"cheapest": 20, "habit": 50, "meter": 30}, abs=3)
