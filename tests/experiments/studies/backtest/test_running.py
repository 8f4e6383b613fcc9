import asyncio
import csv
import datetime as dt
import itertools

import numpy as np
import pytest
from pytest import approx

from experiments.readers import datafile
from experiments.simulation.settings import RunSettings
from experiments.studies.backtest import call
from experiments.studies.backtest.days import ScenarioDays
from experiments.studies.backtest.output import write_backtest
from experiments.studies.backtest.running import run_backtest
from retailer_agent.result import load_result
from retailer_agent.search.options import SearchOptions
from shared.errors import InputError
from tests.experiments.readers.samples import on
from tests.experiments.scenarios.from_data.street import HOMES, write_scenario
from tests.meter_agent.home.nights import CAR, DISHWASHER, EVERYTHING

SAPC = {"search": "sapc", "max_rounds": 4}
QUICK = RunSettings(search=SearchOptions(**SAPC), transport="direct")


def october(day):
    return dt.date(2024, 10, day)


async def test_days_follow_on_and_an_unreadable_one_is_reported(tmp_path, monkeypatch):
    passes, scan = [], datafile.scan
    monkeypatch.setattr(datafile, "scan", lambda *given: passes.append(1) or scan(*given))
    path = write_scenario(tmp_path, flexibility={"elasticity": -0.2, "car_share": 0})
    days = ScenarioDays(path, october(25), october(28))
    backtest = await run_backtest(days, QUICK, tmp_path, stop=asyncio.Event())

    assert len(passes) == 2  # one for each file
    assert "has no rows on 2024-10-25" in backtest.missed[october(25)]
    first, second, third = backtest.results.values()
    assert [(r.meters, r.horizon.slots) for r in (first, second, third)] == [
        (4, 24),
        (3, 25),
        (4, 24),
    ]
    assert first.search.start_prices is None
    assert second.search.start_prices == [*first.prices[:3], *first.prices[2:]]
    drawn_kwh = sum(slot.kwh for found in HOMES.values() for slot in on("2024-10-28", found))
    assert sum(third.baseline.demand_kwh) == approx(drawn_kwh, abs=1e-3)
    assert load_result(tmp_path / "days" / "2024-10-28").prices == third.prices

    page = write_backtest(tmp_path, backtest, "peakshave backtest <street>").read_text()
    assert all(text in page for text in ("1 day could not be priced", "&lt;street&gt;", "<svg"))
    rows = list(csv.DictReader((tmp_path / "days.csv").read_text().splitlines()))
    assert [bool(row["missed"]) for row in rows] == [True, False, False, False]
    assert sum(float(row["profit"]) for row in rows[1:]) == approx(backtest.total("profit")[1])
    assert len((tmp_path / "slots.csv").read_text().splitlines()) == 1 + 24 + 25 + 24


async def test_an_interrupt_keeps_the_days_finished(tmp_path):
    stop, days = asyncio.Event(), ScenarioDays(write_scenario(tmp_path), None, None)
    backtest = await run_backtest(days, QUICK, tmp_path, stop=stop, on_day=lambda *_: stop.set())
    assert list(backtest.results) == [october(26)]
    assert backtest.missed == dict.fromkeys([october(27), october(28)], "not run: interrupted")


def test_what_a_scenario_lists_follows_the_clock(tmp_path):
    hours = list(range(24))
    path = write_scenario(
        tmp_path,
        horizon={"date": "2024-10-26", "timezone": "Europe/Berlin"},
        retailer={"price_min": 0, "price_max": 1, "wholesale": hours},
        households=[{"id": "listed", "background_kwh": hours}],
        prices=None,
    )
    scenario = ScenarioDays(path, None, None).scenario(october(27))
    assert [home.id for home in scenario.households] == ["listed", "a", "b", "c"]
    expected = [0, 1, 2, *range(2, 24)]
    assert (
        scenario.households[0].background_kwh.tolist() == [*scenario.market.wholesale] == expected
    )


async def test_a_range_that_gives_nothing_is_refused(tmp_path):
    with pytest.raises(InputError, match="give the range as --from and --to"):
        ScenarioDays("neighbourhood", None, None)
    with pytest.raises(InputError, match="must have 1 to 1,100 days"):
        ScenarioDays("neighbourhood", october(2), october(1))
    days = ScenarioDays(write_scenario(tmp_path), october(1), october(2))
    with pytest.raises(InputError, match="no day of the range can be read"):
        await run_backtest(days, QUICK, tmp_path, stop=asyncio.Event())


def listed(household, date="2026-03-26", **retailer):
    terms = {"price_min": 0.1, "price_max": 0.4, "revenue_neutral_to": 0.25, "cost_quadratic": 0.01}
    return {
        "horizon": {"date": date, "timezone": "Europe/London"},
        "retailer": terms | retailer,
        "households": [{"id": "h1"} | household],
    }


def nights_kwh(backtest, column):
    """The energy from each noon to the next."""
    slots = backtest.table("slots")
    noons = [n for n, start in enumerate(slots["start"]) if "T12:00" in start]
    return [slots[column][a:b].sum() for a, b in itertools.pairwise(noons)]


@pytest.mark.parametrize("transport", ["direct", "mqtt"])
def test_every_night_gets_its_energy_as_negotiated_and_at_the_baseline(transport):
    scenario = listed({"shiftable": [CAR], "cycle": [DISHWASHER]})
    last = "2026-03-31" if transport == "direct" else "2026-03-27"
    found = call.backtest(scenario, "2026-03-26", last, transport=transport, **SAPC)
    for column in ("demand_kwh", "promised_kwh", "baseline_kwh"):
        assert nights_kwh(found, column) == approx([15.5] * (len(found.results) - 1), abs=1e-4)
    assert found.stress["all_cheapest"].peak_kw >= 7.2
    assert not found.unserved and found.load_error_kw < 1e-5


def test_each_real_session_gets_its_own_energy_whichever_home_it_falls_to(tmp_path):
    path = write_scenario(tmp_path, readings=None, sessions={"file": "cars.csv"})
    (tmp_path / "cars.csv").write_text(
        "Plugged in,Plugged out,kWh\n"
        "2024-10-26 18:10,2024-10-27 07:20,11.5\n"
        "2024-10-26 23:00,2024-10-27 09:00,30\n"
        "2024-10-27 21:15,2024-10-28 05:00,26.5\n"
        "2024-10-28 19:02,2024-10-29 06:40,8\n"
    )
    found = call.backtest(path, october(26), october(28), **SAPC)
    assert nights_kwh(found, "demand_kwh") == approx([41.5, 26.5], abs=1e-4)
    assert found.table("slots")["demand_kwh"][-12:].sum() + found.owed_kwh == approx(8, abs=1e-4)


def test_a_home_that_cannot_be_served_is_named_and_the_day_goes_on(tmp_path):
    heater = {"name": "heater", "energy_kwh": 21, "max_kw": 3, "window": ["00:00", "07:00"]}
    found = call.backtest(
        listed({"shiftable": [heater]}), "2026-03-28", "2026-03-30", out=tmp_path, **SAPC
    )
    assert [sum(r.demand_kwh) for r in found.results.values()] == approx([21, 18, 21])
    ((date, (line,)),) = found.unserved.items()
    assert str(date) == "2026-03-29" and all(word in line for word in ("h1", "heater", "18"))
    assert "18 of its 21 kWh" in (tmp_path / "report.html").read_text()
    assert "18 of its 21 kWh" in (tmp_path / "days.csv").read_text()


def test_stores_carry_over_and_homes_feed_in(tmp_path):
    home = EVERYTHING | {"solar_kwh": [8 * (9 < hour < 15) for hour in range(24)]}
    scenario = listed(home, price_slope=0.002, export_price=0.05)
    found = call.backtest(scenario, "2026-03-28", "2026-03-29", out=tmp_path, **SAPC)
    for date, result in found.results.items():
        assert min(result.demand_kwh) < -1 and sum(result.export_kwh) > 1
        assert result.profit == approx(found.promised[date].profit, abs=1e-4)
    assert found.bill_changes["h1"] == approx(-np.subtract(*found.total("revenue")), abs=1e-4)


def test_a_forecast_promises_the_day_before_and_delivers_the_day_itself(tmp_path):
    path = write_scenario(tmp_path, flexibility={"elasticity": 0, "car_share": 0})
    found = call.backtest(path, forecast="day", out=tmp_path / "out", **SAPC)
    assert list(found.results) == [october(27), october(28)]

    def drawn_kwh(day, homes):
        return sum(slot.kwh for home in homes for slot in on(day, HOMES[home]))

    assert sum(found.results[october(28)].demand_kwh) == approx(drawn_kwh("2024-10-28", "abcd"))
    expected_kwh = drawn_kwh("2024-10-27", "abc") + drawn_kwh("2024-10-28", "d")
    repeated_kwh = (
        sum(found.results[october(27)].demand_kwh[2:4]) / 2
    )  # the day before had 25 hours
    assert sum(found.promised[october(28)].demand_kwh) == approx(expected_kwh - repeated_kwh)
    assert found.load_error_kw > 0.01
    assert "Promised and delivered" in (tmp_path / "out" / "report.html").read_text()
    with pytest.raises(InputError, match="no day has the week before it"):
        call.backtest(path, forecast="week")
    with pytest.raises(InputError, match="backtest: forecast"):
        call.backtest(path, forecast="year")
