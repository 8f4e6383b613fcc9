import json
import re
import tomllib

import pytest
from click.testing import CliRunner
from pytest import approx

from experiments.scenarios.loading import load_scenario
from peakshave.cli.commands.init import command
from shared.errors import InputError
from shared.runtime.logs import configure_logging, log_settings
from tests.experiments.readers.samples import on, slots, table
from tests.experiments.scenarios.from_data.street import HOMES, write_files
from tests.processes import peakshave

FILES = ["--readings", "homes.csv", "--prices", "prices.csv"]


@pytest.fixture(autouse=True)
def street(tmp_path, monkeypatch):
    write_files(tmp_path)
    monkeypatch.chdir(tmp_path)
    settings = log_settings()
    yield
    configure_logging(settings)


def init(*arguments):
    arguments = [*arguments, "--timezone", "Europe/Berlin"]
    return CliRunner().invoke(command, arguments, catch_exceptions=False).output


def test_one_command_leads_from_files_to_a_report(tmp_path):
    peakshave("init", *FILES, "--timezone", "Europe/Berlin", "--run", "--out", "out")
    result = json.loads((tmp_path / "out" / "result.json").read_text())
    drawn_kwh = sum(slot.kwh for found in HOMES.values() for slot in on("2024-10-28", found))
    assert sum(result["baseline"]["demand_kwh"]) == approx(drawn_kwh, abs=1e-3)
    assert result["retailer"]["currency"] == "EUR"
    assert "An elasticity of -0.1 is assumed" in (tmp_path / "out" / "report.html").read_text()


def test_names_stay_text_and_paths_start_from_the_scenario(tmp_path):
    name = 'it\'s "x" = [1] # \\.csv'
    (tmp_path / "homes.csv").rename(name)
    init("sub/s.toml", "--readings", name, "--set", "readings.column=b", "--date", "2024-10-27")
    assert tomllib.loads((tmp_path / "sub/s.toml").read_text())["readings"]["file"] == f"../{name}"
    scenario = load_scenario(tmp_path / "sub/s.toml")
    assert ([home.id for home in scenario.households], scenario.horizon.slots) == (["b"], 50)


def test_a_file_from_another_year_lends_a_day_and_prices_suit_its_scale(tmp_path):
    text = table("start,HUF/MWh", lambda s: f"{s.start:%F %R},40000", slots("2021-06-02"))
    (tmp_path / "prices.csv").write_text(text)
    assert "its 2021-06-03 stands for the day priced" in init(*FILES, "--sessions", "cars.csv")
    scenario = load_scenario("scenario.toml")
    market = scenario.market
    assert (market.currency, market.price_min, market.revenue_neutral_to) == ("HUF", 40, 100)
    assert sum(len(home.shiftable) for home in scenario.households) == 1


def test_prices_alone_get_synthetic_homes():
    init("--prices", "prices.csv", "--set", "generate.meters=5")
    assert len(load_scenario("scenario.toml").households) == 5


def test_a_scenario_is_replaced_only_on_request(tmp_path):
    (tmp_path / "scenario.toml").write_text("mine")
    with pytest.raises(InputError, match="--force"):
        init(*FILES)
    with pytest.raises(InputError, match="no rows on 2020-01-01"):
        init(*FILES, "--force", "--date", "2020-01-01")
    assert (tmp_path / "scenario.toml").read_text() == "mine"
    init(*FILES, "--force")
    assert len(load_scenario("scenario.toml").households) == 4


def test_a_doubt_names_the_setting_that_init_takes(tmp_path):
    path = tmp_path / "prices.csv"
    path.write_text(path.read_text().replace("EUR/MWh", "price"))
    with pytest.raises(InputError, match=r"--set prices\.unit=EUR/MWh"):
        init(*FILES)
    init(*FILES, "--set", "prices.unit=GBP/MWh")
    assert load_scenario("scenario.toml").market.currency == "GBP"


def test_an_implausible_flat_price_is_flagged_and_the_real_one_taken(tmp_path):
    text = table("start,EUR/MWh", lambda s: f"{s.start},480", slots("2024-10-27"))
    (tmp_path / "prices.csv").write_text(text)
    assert re.search(r"warning: .* 1\.2 EUR/kWh.* implausible.*--flat-price", init(*FILES))
    said = init(*FILES, "--force", "--flat-price", "0.4")
    assert "implausible" not in said
    assert "the retailer loses money" in said
    market = load_scenario("scenario.toml").market
    assert (market.revenue_neutral_to, market.price_slope) == (0.4, 0.004)
    assert "warning" not in init(*FILES, "--force", "--flat-price", "0.55")


def test_it_says_why_no_car_charges():
    assert "readings do not show which use is a car's" in init(*FILES)
    one_home = [*FILES, "--force", "--sessions", "cars.csv", "--set", "readings.column=a"]
    assert "rounds to no home. With flexibility.car_share = 1," in init(*one_home)
    assert "No car" not in init(*one_home, "--set", "flexibility.car_share=1")


def test_homes_that_feed_in_get_an_export_price():
    init(*FILES, "--flat-price", "0.3", "--set", "flexibility.solar_share=0.5")
    assert set(load_scenario("scenario.toml").market.export_price) == {0.06}


def test_one_message_asks_about_every_file(tmp_path):
    (tmp_path / "homes.csv").write_text(table("t,load", lambda s: f"{s.start},2", HOMES["a"]))
    (tmp_path / "prices.csv").write_text(table("t,N,S", lambda s: f"{s.start},9,8", HOMES["a"]))
    asked = r"(?s)readings\.unit=kWh.*prices\.column=N.*prices\.unit=EUR/MWh"
    with pytest.raises(InputError, match=asked):
        init(*FILES)
    settings = ["readings.unit=kW", "readings.header-row=1", "prices.column=S", "prices.unit=€/MWh"]
    init(*FILES, *(f"--set={setting}" for setting in settings))
    assert set(load_scenario("scenario.toml").market.wholesale) == {0.008}
