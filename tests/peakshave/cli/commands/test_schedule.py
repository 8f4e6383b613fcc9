import json

import pytest
from click.testing import CliRunner

from peakshave.cli.commands.schedule import command
from shared.errors import InputError
from tests.meter_agent.homes import battery, heat_pump, job
from tests.processes import peakshave

PRICES = "--prices=1.1,1.0,1.2,1.2,1.9,1.4,1.9,1.0"


def invoke(*arguments):
    return CliRunner().invoke(command, list(map(str, arguments)), catch_exceptions=False)


@pytest.mark.parametrize("solver", ["exact", "subgradient"])
def test_example_1(solver):
    done = peakshave("schedule", "paper-example-1", PRICES, "--json", "--solver", solver)
    (day,) = json.loads(done.stdout)["households"].values()
    loads_kwh = [16.3636, 23, 24, 27, 10.6316, 19.6429, 15.2105, 20]
    assert day["load_kwh"] == pytest.approx(loads_kwh, abs=1e-4)
    assert day["payoff"] == pytest.approx(209.9695, abs=1e-4)
    assert day["appliances"]["a6"] == {"kind": "shiftable", "kwh": [0, 0, 0, 6, 0, 4, 0, 0]}


def test_the_table_shows_the_chosen_home_at_a_flat_price():
    lines = invoke("paper-example-2", "--prices=1.5", "--id", "home-77").stdout.splitlines()
    assert lines[0].startswith("home-77: bill ")
    assert lines[1].split()[:4] == ["slot", "price", "background", "elastic-1"]
    assert len(lines) == 2 + 12 + 1


def test_a_file_needs_no_retailer_and_an_unfinished_algorithm_1_warns(tmp_path):
    path = tmp_path / "home.json"
    household = {"id": "a", "limit_kw": 3, "shiftable": [job("car", 4, 4, "0-2")]}
    path.write_text(json.dumps({"horizon": {"slots": 2}, "households": [household]}))
    exact = invoke(path, "--prices=-0.2,0", "--json")
    assert json.loads(exact.stdout)["households"]["a"]["bill"] == pytest.approx(-0.6)
    rough = invoke(path, "--prices=-0.2,0", "--solver=subgradient", "--iterations=1")
    assert '"a" 1 kW over its limit' in rough.stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--prices=1,2"], "has 2 values, but the horizon has 8 slots"),
        (["--prices=1;2"], "between commas"),
        (["--prices=nan"], "--prices is nan"),
        (["--prices=1", "--id=home1"], 'did you mean "home-1"'),
        (["--prices=1", "--step=constant"], "add --solver subgradient"),
    ],
)
def test_bad_options_name_the_cure(arguments, message):
    with pytest.raises(InputError, match=message):
        invoke("paper-example-1", *arguments)


@pytest.fixture
def equipped(tmp_path):
    household = {"id": "a", "solar_kwh": [0, 9], "battery": [battery()], "thermal": [heat_pump()]}
    retailer = {"price_min": 0, "price_max": 1, "export_price": 0.1, "price_slope": 0.002}
    path = tmp_path / "home.json"
    path.write_text(
        json.dumps({"horizon": {"slots": 2}, "retailer": retailer, "households": [household]})
    )
    return path


def test_the_scenarios_export_price_and_slope_apply_and_stores_show_their_levels(equipped):
    day = json.loads(invoke(equipped, "--prices=0.3", "--json").stdout)["households"]["a"]
    assert max(day["load_kwh"]) < 0
    assert day["bill"] == pytest.approx(sum(0.1 * g + 0.001 * g**2 for g in day["load_kwh"]))
    assert day["solar_kwh"] == [0, 9]
    store, pump = day["appliances"].values()
    assert (store["stored_kwh"][1], pump["temperature_c"][1]) == pytest.approx((3, 19.5))
    head = invoke(equipped, "--prices=0.3").stdout.splitlines()[1].split()
    assert head[3:] == ["solar", "battery", "(stored)", "heat-pump", "(°C)", "load"]


def test_algorithm_1_refuses_what_the_paper_lacks(equipped):
    with pytest.raises(InputError, match=r'household "a".*use the exact solver'):
        invoke(equipped, "--prices=0.3", "--solver=subgradient")
