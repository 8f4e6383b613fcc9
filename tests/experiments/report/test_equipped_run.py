"""Reports on homes with solar, stores and a slope, and what they warn of."""

from dataclasses import replace as with_fields

import numpy as np
import pytest
from msgspec.structs import replace

import peakshave as api
from experiments.report import folder as folders
from experiments.report.cautions import of_households
from experiments.report.context import Context
from experiments.report.folder import redraw, stored_households, terminal_lines, write_results
from experiments.report.stress import Stressed
from experiments.report.tables import frame
from experiments.scenarios.loading import load_scenario
from retailer_agent.result import Asked
from tests.browser import DESKTOP, PHONE, browser, needs_chromium
from tests.experiments.report.runs import (
    Parsed,
    cheap_nights,
    column,
    negotiated,
    sunny_street,
    table,
)


@pytest.fixture(scope="module")
def sunny(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sunny")
    result = api.run(
        sunny_street(household_share=0.3), transport="direct", out=folder, max_rounds=6
    )
    assert result.price_slope
    return folder, result


def test_each_device_is_drawn_with_its_stored_energy_or_temperature(sunny):
    folder, result = sunny
    text = Parsed(folder / "report.html").text
    said = ["Stored energy: battery", "Temperature: heat-pump", "Solar made", "Net load"]
    said += ["With solar, battery, heat-pump 4 ", "With none of these 4 ", "30% is promised"]
    said += [f"… for the slope 0.00 0.00 {result.slope_revenue:.2f}"]
    assert [words for words in said if words not in text] == []
    battery, building = stored_households(folder, result).example.stores
    assert 0.5 - 1e-4 <= min(battery.negotiated) < battery.start <= battery.negotiated[-1] + 1e-4
    assert 19 - 1e-4 <= min(building.negotiated) < max(building.negotiated) <= 22 + 1e-4


def test_negative_loads_exports_and_the_slope_add_up_in_the_csv_files(sunny):
    folder, result = sunny
    loads, homes = folder / "loads.csv", folder / "households.csv"
    kinds = ("background", "elastic", "shiftable", "thermal", "battery", "solar")
    assert min(column(loads, "baseline_kwh")) < 0
    for name, day in (("baseline", result.baseline), ("negotiated", result)):
        summed = np.sum([column(loads, f"{name}_{kind}_kwh") for kind in kinds], axis=0)
        assert summed == pytest.approx(day.demand_kwh, abs=2e-3)
        assert sum(column(homes, f"{name}_bill")) == pytest.approx(day.revenue, abs=1e-3)
        exported_kwh = sum(column(homes, f"{name}_export_kwh"))
        assert exported_kwh == pytest.approx(sum(day.export_kwh), abs=1e-2)
    assert sum(column(homes, "slope_bill")) == pytest.approx(result.slope_revenue, abs=1e-3)


def test_the_tables_hold_each_homes_load_by_slot(sunny):
    folder, result = sunny
    homes = stored_households(folder, result)
    by_slot = frame("loads", result, homes).drop("household").group_by("slot").sum().sort("slot")
    assert by_slot["negotiated_kwh"].to_list() == pytest.approx(result.demand_kwh, abs=2e-3)
    by_home = frame("households", result, homes)
    loads_kwh = by_home["baseline_load_kwh"].to_list()
    assert np.sum(loads_kwh, axis=0) == pytest.approx(result.baseline.demand_kwh, abs=2e-3)
    assert by_home["negotiated_bill"].to_list() == column(
        folder / "households.csv", "negotiated_bill"
    )


@needs_chromium
def test_chromium_shows_it_with_nothing_cut_off(sunny):
    with browser() as tab:
        for width in (PHONE, DESKTOP):
            tab.open(sunny[0] / "report.html", width)
            assert tab.problems() == []


def test_a_limit_that_cannot_be_met_is_said_first_and_drawn(tmp_path):
    scenario = cheap_nights(limit_kw=0.5)
    text = Parsed(write_results(tmp_path, negotiated(scenario, rounds=3), scenario)).text
    assert text.index("The limit is not met. No tariff") < text.index("The grid")
    assert "Negotiated Limit" in text
    assert column(tmp_path / "loads.csv", "limit_kw") == [0.5] * 12


def test_a_cut_that_rests_on_spreading_is_warned_of_in_the_page_and_the_terminal(tmp_path):
    api.run("neighbourhood", meters=30, transport="direct", out=tmp_path, max_rounds=3)
    stressed, warning = terminal_lines(tmp_path)
    assert stressed.startswith("Peak under stress: tick_noise ")
    assert warning.startswith("Warning: The peak cut does not survive if ")
    assert "all homes chase the lowest price" in warning
    assert "The peak cut does not survive if " in Parsed(tmp_path / "report.html").text


@pytest.mark.parametrize(("midday", "warned"), [(-0.25, True), (0.1, False)])
def test_use_far_from_todays_is_warned_of(tmp_path, midday, warned):
    wholesale = [0.1] * 22 + [midday] * 8 + [0.1] * 18
    overrides = {"retailer.price_min": -0.1, "retailer.wholesale": wholesale}
    overrides |= {"retailer.peak_charge_per_kw": 0, "retailer.cost_quadratic": 0}
    scenario = load_scenario("neighbourhood", meters=20, overrides=overrides)
    api.run(scenario, transport="direct", out=tmp_path, max_rounds=3)
    words = "far outside the range that its elasticity was set for"
    assert any(words in line for line in terminal_lines(tmp_path)) == warned
    assert (words in Parsed(tmp_path / "report.html").text) == warned


def test_wholesale_prices_per_mwh_are_warned_of_and_no_profit_is_claimed(tmp_path):
    scenario = load_scenario("neighbourhood", meters=3, overrides={"retailer.wholesale": 70})
    write_results(tmp_path, negotiated(scenario, rounds=3), scenario)
    text = Parsed(redraw(tmp_path)).text
    assert text.index(scenario.warnings[0]) < text.index("The retailer Loss ")


def test_a_large_run_makes_only_a_sample_of_its_homes_and_says_so(tmp_path, monkeypatch):
    scenario = load_scenario("neighbourhood", meters=600)
    record, made = negotiated(scenario, rounds=3), []
    asked = [Asked(homes=100, rounds=2, candidates=16, what="the search")]
    record = with_fields(record, result=replace(record.result, asked=asked))
    model = type(scenario.households.model)
    make = model.homes
    monkeypatch.setattr(model, "homes", lambda self, run: made.extend(run) or make(self, run))
    monkeypatch.setattr(folders, "MOST_HOMES", 200)
    text = Parsed(write_results(tmp_path, record, scenario)).text
    assert len(made) == len(table(tmp_path / "households.csv")) == 200
    assert "a sample of 200 of 600 homes" in text
    assert "the search 100 2 16" in text.lower()
    kinds = ("background", "elastic", "shiftable")
    scaled_kwh = sum(sum(column(tmp_path / "loads.csv", f"baseline_{k}_kwh")) for k in kinds)
    assert scaled_kwh == pytest.approx(sum(record.result.baseline.demand_kwh), rel=0.1)


class Cabin:
    id = "cabin"

    def answer(self, offer):
        return np.where(offer.prices < 0.2, 1.5, -0.5)


class Nights:
    def __init__(self, market, seed):
        self.waiting = [[[0.1] * 3 + [0.2] * 9]]

    def propose(self):
        return self.waiting.pop() if self.waiting else None

    def tell(self, prices, demand_kwh, profit):
        pass


def test_a_users_search_and_responder_get_the_same_report_and_redraw_without_them(tmp_path):
    result = api.run(
        cheap_nights(), search=Nights, responders=[Cabin()], transport="direct", out=tmp_path
    )
    first = (tmp_path / "report.html").read_bytes()
    assert redraw(tmp_path).read_bytes() == first
    text = Parsed(tmp_path / "report.html").text
    for words in ("The Nights search", "With own responder 1 ", "When things go wrong"):
        assert words in text
    cabin = table(tmp_path / "households.csv")[-1]
    assert (cabin["household"], cabin["negotiated_payoff"]) == ("cabin", "")
    bills = column(tmp_path / "households.csv", "negotiated_bill")
    assert sum(bills) == pytest.approx(result.revenue, abs=1e-4)


def test_feeding_in_more_than_the_peak_is_said_beside_it(tmp_path):
    homes = [{"id": "a", "solar_kwh": [5, 0], "background_kwh": 1}]
    terms = {"price_min": 0.1, "price_max": 0.3, "export_price": 0.05}
    scenario = {"horizon": {"slots": 2}, "retailer": terms, "households": homes}
    api.run(scenario, transport="direct", search="sapc", max_rounds=2, out=tmp_path)
    assert "up to 4.00 kW is fed in" in Parsed(tmp_path / "report.html").text


def test_a_warning_says_how_much_of_the_cut_is_left(sunny):
    _, result = sunny
    result = replace(result, peak_kw=0.5 * result.baseline.peak_kw)
    peak_kw = 0.9 * result.baseline.peak_kw
    context = Context(negotiation="", stress={"all_cheapest": Stressed(peak_kw, 0, 0, [])})
    (warning,) = of_households(result, context)
    assert warning.endswith("which leaves only 20% of the cut.")
