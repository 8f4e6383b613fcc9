import numpy as np
import pytest
from pytest import approx

from experiments.scenarios.loading import load_scenario
from meter_agent.solver.schedule import schedule
from shared.errors import InputError
from tests.experiments.readers.samples import on, table
from tests.experiments.scenarios.from_data.street import DAY, HOMES, PRICES, write_scenario


def hourly(name, date=DAY):
    return np.reshape([slot.kwh for slot in on(date, HOMES[name])], (-1, 2)).sum(axis=1)


def load_at(home, price):
    return schedule(home, [price] * home.horizon.slots, "earliest").load_kwh


def cars(scenario):
    return [car for home in scenario.households for car in home.shiftable]


def test_the_flat_price_gives_back_the_readings_with_the_elasticity_asked_for(tmp_path):
    scenario = load_scenario(write_scenario(tmp_path, flexibility={"elasticity": -0.3}))
    assert [home.id for home in scenario.households] == ["a", "b", "c"]
    for home in scenario.households:
        assert load_at(home, 0.2) == approx(hourly(home.id))
        assert load_at(home, 0.2 * 1.001) / hourly(home.id) - 1 == approx(-0.0003, rel=0.01)
    assumed = " ".join(scenario.assumptions)
    assert "elasticity of -0.3" in assumed
    assert '1 of 4 homes are left out for gaps in their readings: "d"' in assumed


def test_wholesale_is_the_mean_price_of_each_slot(tmp_path):
    market = load_scenario(write_scenario(tmp_path)).market
    quarters = np.reshape([slot.price / 1000 for slot in on(DAY, PRICES)], (25, 4))
    assert (market.currency, market.wholesale) == ("EUR", approx(quarters.mean(axis=1)))


def test_a_retailer_needs_no_readings_and_a_meter_no_prices(tmp_path):
    path = write_scenario(tmp_path, readings={"file": "absent.csv"})
    assert any(load_scenario(path, need_households=False).market.wholesale)
    path = write_scenario(tmp_path, prices={"file": "absent.csv"})
    assert len(load_scenario(path, need_retailer=False).households) == 3


def test_another_day_of_a_file_follows_the_clock(tmp_path):
    path = write_scenario(tmp_path, readings={"file": "homes.csv", "date": "2024-10-26"})
    scenario = load_scenario(path)
    expected = hourly("d", "2024-10-26")[[0, 1, 2, *range(2, 24)]]
    assert scenario.households[3].background_kwh == approx(expected)
    assert "2024-10-26 stands for the day priced" in " ".join(scenario.assumptions)


@pytest.mark.parametrize("readings", [{"file": "homes.csv", "column": "a"}, None])
def test_every_session_keeps_its_energy(readings, tmp_path):
    path = write_scenario(tmp_path, readings=readings, sessions={"file": "cars.csv"})
    found = {car.energy_kwh: (str(car.window), car.max_kw) for car in cars(load_scenario(path))}
    assert found == {
        11: ("12:03-12:33", approx(22, abs=0.002)),
        30.25: ("17:45-17:44", 7.2),
        6.5: ("21:15-07:00", 7.2),
    }


def test_a_larger_share_of_cars_only_adds_owners(tmp_path):
    path = write_scenario(tmp_path, flexibility={"car_kwh": 5})
    owners = []
    for share in (0, 0.34, 0.67, 1):
        scenario = load_scenario(path, overrides={"flexibility.car_share": share})
        owners.append({home.id for home in scenario.households if home.shiftable})
    assert [len(ids) for ids in owners] == [0, 1, 2, 3]
    assert owners[1] < owners[2]
    assert {car.energy_kwh for car in cars(scenario)} == {5}


def test_a_file_for_each_home_with_its_tariffs_added_up(tmp_path):
    for name in ("flat #1", "flat +1"):
        text = table(
            "start,Import T1 kWh,Import T2 kWh,Export kWh",
            lambda s: f"{s.start:%F %R},{s.kwh},0.25,3",
            HOMES["a"],
        )
        (tmp_path / f"{name}.csv").write_text(text)
    homes = load_scenario(write_scenario(tmp_path, readings={"file": "flat*.csv"})).households
    assert [home.id for home in homes] == ["flat-1", "flat-1-2"]
    assert homes[1].background_kwh == approx(hourly("a") + 0.5)


def test_a_total_beside_its_parts_is_not_counted_twice(tmp_path):
    header = "start,Import kWh,Import T1 kWh"
    text = table(header, lambda s: f"{s.start:%F %R},{s.kwh},0.01", HOMES["a"])
    (tmp_path / "one.csv").write_text(text)
    with pytest.raises(
        InputError, match=r'may overlap; give column = "Import kWh" under \[readings\]'
    ):
        load_scenario(write_scenario(tmp_path, readings={"file": "one.csv"}))


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"horizon": {"slots": 24}}, "need a real day"),
        ({"readings": {"file": "homes.csv", "colum": "a"}}, 'did you mean "column"'),
        ({"readings": {"file": "homes.csv", "column": "d"}}, '"d" has no reading for 1 of 50'),
        (
            {"readings": {"file": "prices.csv"}},
            "(?s)prices.csv: .*no column that looks like energy.*holds prices",
        ),
        ({"readings": {"file": "cars.csv"}}, "lists charging sessions"),
        ({"readings": {"file": "none*.csv"}}, "no file matches"),
        (
            {"prices": {"file": "homes.csv"}},
            "(?s)homes.csv: .*no column that looks like prices.*holds readings",
        ),
        ({"retailer": {"currency": "GBP"}}, "prices.csv is in EUR"),
        ({"retailer": {"wholesale": 0.1}}, "keep one"),
        ({"retailer": {}, "flexibility": {"elasticity": -0.1}}, "add flat_price"),
        ({"flexibility": {"elasticity": 0.1}}, "elasticity is 0.1"),
    ],
)
def test_a_wrong_table_names_the_cure(tables, message, tmp_path):
    with pytest.raises(InputError, match=message):
        load_scenario(write_scenario(tmp_path, **tables))


def test_fees_and_then_vat_come_on_top_of_the_wholesale_price(tmp_path):
    bare = load_scenario(write_scenario(tmp_path)).market.wholesale
    prices = {"file": "prices.csv", "fees_per_kwh": 0.1, "vat": 0.25}
    market = load_scenario(write_scenario(tmp_path, prices=prices)).market
    assert market.wholesale == approx([(price + 0.1) * 1.25 for price in bare])
