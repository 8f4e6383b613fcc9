import json

import numpy as np
import pytest

from experiments.scenarios.loading import BUILT_IN, load_scenario
from shared.errors import InputError

TOML = """format = 1
[horizon]
slots = 24
[retailer]
price_min = 0.05
price_max = 0.35
[[households]]
id = "flat-3"
background_kwh = 0.3
[[households.shiftable]]
name = "car"
energy_kwh = 12
max_kw = 7.2
window = [18:00:00, 07:00:00]
"""
DOCUMENT = {
    "format": 1,
    "horizon": {"slots": 24},
    "retailer": {"price_min": 0.05, "price_max": 0.35},
    "households": [{"id": "flat-3"}],
}
GENERATE = {"model": "neighbourhood", "meters": 3}


def saved(tmp_path, **changes):
    path = tmp_path / "street.json"
    path.write_text(json.dumps({k: v for k, v in (DOCUMENT | changes).items() if v is not None}))
    return path


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_toml_is_read_however_it_was_saved(tmp_path, encoding):
    path = tmp_path / "street.toml"
    path.write_text(TOML, encoding=encoding, newline="\r\n")
    scenario = load_scenario(path)
    assert (scenario.name, scenario.market.price_max) == ("street", 0.35)
    assert str(scenario.households[0].shiftable[0].window) == "18:00-07:00"


def test_built_ins_have_their_sizes_and_say_what_they_assume():
    scenarios = [load_scenario(name) for name in BUILT_IN]
    assert {s.name: (len(s.households), s.horizon.slots) for s in scenarios} == {
        "suburb": (200, 48),
        "neighbourhood": (200, 48),
        "paper-example-1": (1, 8),
        "paper-example-2": (100, 12),
        "paper-example-3": (1000, 24),
    }
    assert all(s.assumptions and not s.warnings for s in scenarios)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"format": 2, "future": 1}, "format is 2.*upgrade peakshave"),
        ({"format": "1"}, "write format = 1"),
        ({"household": []}, 'unknown key "household"; did you mean "households"'),
        ({"horizon": None}, r"\[horizon\] table is missing"),
        ({"retailer": None}, r"\[retailer\] table is missing"),
        ({"households": None}, "has no households"),
        ({"households": []}, "one or more tables"),
        ({"assumptions": "none"}, "list of sentences"),
        ({"generate": GENERATE}, "keep one"),
        ({"households": None, "generate": GENERATE | {"car_share": 40}}, "car_share is 40"),
        ({"households": None, "generate": GENERATE | {"model": "paper"}}, "model is"),
        ({"households": None, "generate": GENERATE | {"meters": 10**9}}, "<= 1000000"),
        ({"summer": {"date": 1}}, "keys of other tables"),
        (
            {"households": None, "generate": GENERATE | {"habit_share": 1, "cheapest_share": 0.1}},
            "add up to over 1",
        ),
        ({"households": None, "generate": GENERATE, "horizon": {"slots": 12}}, "a whole day"),
    ],
)
def test_a_mistake_names_the_file_and_the_cure(tmp_path, changes, message):
    with pytest.raises(InputError, match=f"street.json: .*{message}"):
        load_scenario(saved(tmp_path, **changes))


def test_a_mistyped_built_in_gets_the_right_name():
    with pytest.raises(InputError, match='did you mean "neighbourhood"'):
        load_scenario("neighborhood")


def test_each_agent_needs_only_its_own_part(tmp_path):
    broken_homes = saved(tmp_path, households=[{"id": "#"}])
    assert len(load_scenario(broken_homes, need_households=False).households) == 0
    assert len(load_scenario(saved(tmp_path, retailer=None), need_retailer=False).households) == 1


def test_only_generated_homes_can_be_resized(tmp_path):
    with pytest.raises(InputError, match="leave --meters out"):
        load_scenario(saved(tmp_path), meters=5)
    with pytest.raises(InputError, match="from 1 to 1,000,000"):
        load_scenario("neighbourhood", meters=0)


@pytest.mark.parametrize("options", [{"meters": 1000}, {"overrides": {"generate.meters": 1000}}])
def test_resizing_keeps_the_cost_per_home(options):
    small, large = load_scenario("paper-example-2"), load_scenario("paper-example-2", **options)
    demand_kwh = 100 * small.households[0].background_kwh
    assert len(large.households) == 1000
    assert large.market.cost(10 * demand_kwh) == pytest.approx(10 * small.market.cost(demand_kwh))


def test_overrides_set_remove_and_are_checked():
    overrides = {"retailer.peak_charge_per_kw": 2, "retailer.revenue_neutral_to": None}
    market = load_scenario("neighbourhood", overrides=overrides).market
    assert (market.peak_charge_per_kw, market.revenue_neutral_to) == (2, None)
    with pytest.raises(InputError, match='did you mean "car_share"'):
        load_scenario("neighbourhood", overrides={"generate.cars_share": 0.5})
    with pytest.raises(InputError, match=r"no \[generate\] table"):
        load_scenario("paper-example-1", overrides={"generate.seed": 2})


def test_another_date_keeps_wholesale_prices_on_the_clock():
    usual = load_scenario("neighbourhood")
    short = load_scenario("neighbourhood", overrides={"horizon.date": "2027-03-28"})
    assert short.market.wholesale == usual.market.wholesale[:2] + usual.market.wholesale[4:]
    assert len(short.households[0].background_kwh) == 46


def test_other_slots_keep_prices_at_their_time_and_homes_at_their_power(tmp_path):
    spike = [0.3 if hour == 17 else 0.1 for hour in range(24)]
    path = saved(
        tmp_path,
        horizon={"date": "2027-01-13", "timezone": "UTC"},
        retailer=DOCUMENT["retailer"] | {"wholesale": spike},
        households=[{"id": "a", "background_kwh": spike}, {"id": "b", "background_kwh": 0.5}],
    )
    fine, coarse = (load_scenario(path, overrides={"horizon.slot_minutes": n}) for n in (15, 120))
    assert fine.market.wholesale[67:73] == (0.1, 0.3, 0.3, 0.3, 0.3, 0.1)
    assert coarse.market.wholesale[8] == pytest.approx(0.2)
    for scenario in (fine, coarse):
        kwh = [home.background_kwh.sum() for home in scenario.households]
        assert kwh == pytest.approx([2.6, 12])


def test_every_profile_of_the_market_follows_a_clock_change():
    hours = np.arange(1, 25)
    retailer = DOCUMENT["retailer"] | {"export_price": hours / 1000, "limit_kw": hours}
    overrides = {"horizon.date": "2027-03-28", "horizon.timezone": "Europe/London"}
    market = load_scenario(DOCUMENT | {"retailer": retailer}, overrides=overrides).market
    assert (market.limit_kw[:2], market.export_price[:2]) == ((1, 3), (0.001, 0.003))


def test_resizing_keeps_the_limit_per_home_unless_it_is_given_too():
    limited = {"retailer": DOCUMENT["retailer"] | {"limit_kw": 9}, "generate": GENERATE}
    document = {"horizon": {"slots": 24}} | limited
    assert set(load_scenario(document, meters=6).market.limit_kw) == {18}
    given = load_scenario(document, meters=6, overrides={"retailer.limit_kw": 10})
    assert set(given.market.limit_kw) == {10}


@pytest.mark.parametrize(("neutral", "price"), [({}, 0.2), ({"revenue_neutral_to": 0.3}, 0.3)])
@pytest.mark.parametrize(
    "homes",
    [
        {"households": [{"id": "a", "controller": "habit"}]},
        {"generate": {"model": "paper-example-2", "meters": 1, "habit_share": 1}},
    ],
)
def test_a_habit_is_formed_at_the_flat_price(homes, neutral, price):
    document = {"horizon": {"slots": 24}, "retailer": DOCUMENT["retailer"] | neutral} | homes
    (home,) = load_scenario(document).households
    assert (home.controller, home.habit_price) == ("habit", pytest.approx(price))


@pytest.mark.parametrize(
    ("terms", "warning"),
    [
        ({"wholesale": 90}, "unit of wholesale"),
        ({"wholesale": 9}, "unit of wholesale"),
        ({"wholesale": 0.09, "price_max": 35}, "unit of wholesale"),
        ({"export_price": 15}, "unit of export_price"),
        ({"wholesale": [0.1] * 20 + [9] * 4}, None),
    ],
)
def test_a_price_in_another_unit_is_warned_of(terms, warning):
    warnings = load_scenario(DOCUMENT | {"retailer": DOCUMENT["retailer"] | terms}).warnings
    assert [warning in line for line in warnings] == ([True] if warning else [])


def test_a_doubt_about_a_device_is_warned_of():
    car = {"name": "car", "energy_kwh": 7, "max_kw": 7, "window": ["22:00", "06:00"]}
    two_days = {"horizon": {"slots": 48}, "households": [{"id": "flat-3", "shiftable": [car]}]}
    (warning,) = load_scenario(DOCUMENT | two_days).warnings
    assert "covers 32 hours" in warning


def test_summer_brings_its_own_date_and_prices_unless_they_are_overridden():
    summer = {"generate.season": "summer"}
    winter, june = load_scenario("suburb"), load_scenario("suburb", overrides=summer)
    assert (winter.horizon.date.month, june.horizon.date.month) == (1, 6)
    assert june.market.wholesale[26] < winter.market.wholesale[26] / 2
    own = load_scenario("suburb", overrides=summer | {"retailer.wholesale": 0.07})
    assert set(own.market.wholesale) == {0.07}


def test_a_habit_home_follows_another_horizon_too():
    homes = [{"id": "a", "controller": "habit", "background_kwh": [1] * 24}]
    halves = {"horizon.slots": 48, "horizon.slot_minutes": 30}
    (home,) = load_scenario(DOCUMENT | {"households": homes}, overrides=halves).households
    assert (home.background_kwh.sum(), home.habit_price) == (24, pytest.approx(0.2))
