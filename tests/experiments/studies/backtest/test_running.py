import asyncio
import csv
import datetime as dt

import pytest
from pytest import approx

from experiments.readers import datafile
from experiments.simulation.run import RunSettings
from experiments.studies.backtest.days import ScenarioDays
from experiments.studies.backtest.output import write_backtest
from experiments.studies.backtest.running import run_backtest
from retailer_agent.result import load_result
from retailer_agent.search.options import SearchOptions
from shared.errors import InputError
from tests.experiments.readers.samples import on
from tests.experiments.scenarios.from_data.street import HOMES, write_scenario

QUICK = RunSettings(search=SearchOptions(search="sapc", max_rounds=4), transport="direct")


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
