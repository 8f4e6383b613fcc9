"""Processes die in the middle of a negotiation."""

import datetime as dt
import json
import signal
import zoneinfo

import numpy as np
import pytest
from msgspec.structs import replace

from experiments.scenarios.day_by_day import market_on
from experiments.scenarios.loading import load_scenario
from retailer_agent.negotiation import Negotiation
from retailer_agent.service.stored_state import StoredFinals
from shared.horizon import Horizon
from shared.protocol.batch import Batch
from tests.services import NOON_ZONE, SEARCH, demand_of, final_for, undisturbed, until


def result_of(grid):
    return json.loads((grid.folder / "out" / "result.json").read_text())


def assert_totals_cover(result, grid, homes):
    market = load_scenario(grid.scenario).market
    assert result["meters"] == len(homes)
    for accounts, ties in ((result, result["ties"]), (result["baseline"], "earliest")):
        prices = np.array(accounts["prices"])
        demand_kwh = demand_of(homes)(Batch(prices[None], (ties,))).demand_kwh[0]
        assert accounts["demand_kwh"] == demand_kwh.tolist()
        assert accounts["profit"] == pytest.approx(market.profit(prices, demand_kwh))


async def nine_meters(grid):
    return await grid.meters(range(5)), await grid.meters(range(5, 9))


async def test_a_killed_broker_changes_no_price_and_gets_the_final_back(grid):
    await nine_meters(grid)
    puppet = await grid.puppet(9, hold_from=3)
    retailer = await grid.daily(10, "--out", "out", "--reply-timeout", 60)
    await puppet.holding()
    await grid.broker.kill()
    puppet.release()
    await grid.broker.start()
    await retailer.says("final prices published.* missing=0")
    witness = await grid.witness()
    final = await witness.gets("prices/final")
    assert final["prices"] == undisturbed(grid.scenario).final.prices
    assert len(set(final["prices"])) > 1

    await grid.broker.kill()
    await grid.broker.start()
    newcomer = await grid.witness()
    assert await newcomer.gets("prices/final") == final
    await newcomer.gets("meters/home-0/set_point/car")
    await retailer.stop()


async def test_a_killed_retailer_starts_again_from_yesterday_and_gets_the_same_prices(grid):
    # Cars that owed the morning something would answer otherwise than those of a direct call.
    grid.scenario.write_text(grid.scenario.read_text().replace('"07:00"', '"24:00"'))
    today = dt.datetime.now(zoneinfo.ZoneInfo(NOON_ZONE)).date()
    yesterdays = final_for(today, zone=NOON_ZONE)
    StoredFinals(grid.folder / "state").commit(yesterdays)
    flags = ["--state-dir", "state", "--wait", 50_000]  # so long a wait makes it begin at once
    await nine_meters(grid)
    puppet, witness = await grid.puppet(9, hold_from=3), await grid.witness()

    first = await grid.daily(10, *flags)
    await puppet.holding()
    await first.kill()
    second = await grid.daily(10, *flags)
    await second.says("waiting for meters")
    puppet.release()  # its reply to the dead retailer now reaches the new one
    final = await witness.gets("prices/final", lambda final: final["negotiation"] != "test")

    market = market_on(str(grid.scenario), Horizon.of_day(today + dt.timedelta(1), NOON_ZONE, 60))
    search = replace(SEARCH, start_prices=yesterdays.prices)
    assert final["prices"] == Negotiation(market, search).run(demand_of(grid.homes)).final.prices
    assert len(set(final["prices"])) > 1

    await second.kill()
    assert await witness.connection.caught_up()
    witness.seen.clear()
    third = await grid.daily(10, *flags, "--seed", 4)
    assert await witness.gets("prices/final") == final
    await third.says("are final")
    await third.stop()
    assert "prices/tentative" not in witness.seen


async def test_sigterm_drops_a_daily_negotiation_without_publishing(grid):
    puppet, witness = await grid.puppet(0, hold_from=3), await grid.witness()
    retailer = await grid.daily(1, "--search", "sapc")
    await puppet.holding()
    await retailer.stop()
    assert await witness.connection.caught_up()
    assert "prices/final" not in witness.seen


async def test_a_tenth_of_the_meters_die(grid):
    await grid.meters(range(1, 9))
    doomed = await grid.meters([9])
    puppet = await grid.puppet(0, hold_from=3)
    retailer = await grid.retailer(10, "--out", "out", "--reply-timeout", 100)
    await puppet.holding()
    await doomed.kill()
    puppet.release()
    await retailer.ends()
    result = result_of(grid)
    assert result["missing_meters"] == ["home-9"]
    assert result["missing_reasons"] == {"home-9": "went offline"}
    assert result["restarts"] == 1
    # A profit kept from before the largest home died would have beaten every later one.
    assert result["history"][0]["best_profit"] > 1.2 * result["profit"]
    assert_totals_cover(result, grid, grid.homes[:9])


async def test_a_frozen_meter_costs_one_timeout_and_one_offline_from_the_start_is_named(grid):
    witness = await grid.witness()
    frozen, gone = await grid.meters([1]), await grid.meters([2])
    await grid.puppet(0)
    for uid in ("home-1", "home-2"):
        await witness.gets(f"status/{uid}")
    await gone.stop()
    frozen.process.send_signal(signal.SIGSTOP)
    flags = ["--reply-timeout", 2, "--wait", 1, "--min-meters", 1, "--search", "sapc"]
    retailer = await grid.retailer(3, "--out", "out", *flags)
    await retailer.ends()
    await frozen.kill()
    result = result_of(grid)
    assert result["missing_reasons"] == {
        "home-1": "silent for 2 s",
        "home-2": "offline from the start",
    }
    asked = [json.loads(payload) for payload in witness.seen["prices/tentative"]]
    assert {t["round"] for t in asked if "home-1" in t.get("only", ())} == {1}
    assert_totals_cover(result, grid, grid.homes[:1])


async def test_a_late_joiner_is_taken_in(grid):
    puppet, witness = await grid.puppet(0, hold_from=2), await grid.witness()
    retailer = await grid.retailer(1, "--out", "out", "--reply-timeout", 100, "--search", "sapc")
    await puppet.holding()
    await grid.meters([9])
    await until(lambda: witness.seen.get("status/home-9"))
    puppet.release()
    await retailer.ends()
    result = result_of(grid)
    assert (result["restarts"], result["missing_meters"]) == (1, [])
    assert_totals_cover(result, grid, [grid.homes[0], grid.homes[9]])
