"""Results and logs that survive a kill or a bug, and one final a day among several retailers."""

import datetime as dt
import json
import re

import pytest

from retailer_agent.result import load_result
from shared.protocol.messages import encode
from tests.services import (
    NOON_ZONE,
    QUICK,
    TODAY,
    TOMORROW,
    final_for,
    retailer_status,
    until,
    write_scenario,
)


def dated(day):
    return {"date": str(day), "timezone": NOON_ZONE}


async def test_a_daily_retailer_killed_as_it_publishes_keeps_the_result(grid):
    await grid.puppet(0)
    witness, folder = await grid.witness(), grid.folder / "out" / str(TOMORROW)
    retailer = await grid.daily(1, "--out", "out", *QUICK)
    final = await witness.gets("prices/final")
    await retailer.kill()
    assert load_result(folder).prices == final["prices"]

    again = await grid.daily(1, "--out", "out", *QUICK)
    await again.says(f"the prices for {TOMORROW} are final")
    assert (folder / "report.html").exists()
    assert load_result(folder).negotiation == final["negotiation"]


async def test_a_one_off_killed_as_it_publishes_keeps_the_result(grid):
    await grid.puppet(0)
    witness = await grid.witness()
    retailer = await grid.retailer(1, "--out", "out", *QUICK)
    final = await witness.gets("prices/final")
    await retailer.kill()
    assert load_result(grid.folder / "out").prices == final["prices"]


async def test_a_bug_logs_its_traceback_and_the_fallback_pays_for_exports(grid):
    write_scenario(grid.scenario, export_price=0.04)
    (grid.folder / "sitecustomize.py").write_text(
        "import experiments.scenarios.day_by_day as days\ndays.market_on = lambda *_: 1 / 0\n"
    )
    witness = await grid.witness()
    env = {"PYTHONPATH": str(grid.folder), "TZ": "XYZ-5:30"}
    retailer = await grid.retailer(1, "--daily", "00:01", "--timezone", NOON_ZONE, env=env)
    final = await witness.gets("prices/final")
    await retailer.says(r"(?s)Traceback.*sitecustomize\.py.*ZeroDivisionError.*flat fallback")
    assert final["fallback"] == "the retailer failed (ZeroDivisionError)"
    assert final["export_price"] == [0.04] * 24
    stamp = dt.datetime.fromisoformat(re.search(r"(?m)^(\S+) \[error", retailer.log)[1])
    assert stamp.utcoffset() == dt.timedelta(hours=5.5)


async def test_a_one_off_beside_the_daily_retailer_leaves_its_final_alone(grid):
    await grid.puppet(0)
    witness = await grid.witness()
    daily = await grid.daily(1, *QUICK)
    await witness.gets("prices/final")
    write_scenario(grid.scenario, dated(TOMORROW), wholesale=0.2)
    once = await grid.retailer(1, *QUICK)
    await once.ends(1)
    assert f"{TOMORROW} already has final prices" in once.log
    assert await witness.connection.caught_up()
    assert len(set(witness.seen["prices/final"])) == 1
    assert "another daily retailer" not in daily.log


@pytest.mark.parametrize("horizon", [dated(TODAY), None], ids=["today", "any day"])
async def test_a_one_off_does_not_push_a_daily_retailers_final_off_the_broker(grid, horizon):
    witness, held = await grid.witness(), encode(final_for(TOMORROW, zone=NOON_ZONE))
    witness.connection.post("prices/final", held, retain=True)
    await grid.retain({"prices/retailer": retailer_status(TOMORROW, dt.datetime.now(dt.UTC))})
    write_scenario(grid.scenario, horizon)
    await (await grid.retailer(1, *QUICK)).ends(1)
    assert witness.seen["prices/final"] == [held]


@pytest.mark.parametrize("days", [-30, 1], ids=["a past day", "tomorrow"])
async def test_without_a_daily_retailer_a_one_off_can_be_repeated(grid, days):
    day = TODAY + dt.timedelta(days)
    await grid.retain({"prices/final": final_for(day, zone=NOON_ZONE)})
    write_scenario(grid.scenario, dated(day))
    await grid.puppet(0)
    witness = await grid.witness()
    await (await grid.retailer(1, *QUICK)).ends(0)
    await witness.gets("prices/final", lambda final: final["negotiation"] != "test")


async def test_a_final_that_appears_during_a_one_off_stands_unless_replaced(grid):
    write_scenario(grid.scenario, dated(TODAY))
    puppet, witness = await grid.puppet(0, hold_from=2), await grid.witness()
    once = await grid.retailer(1, "--out", "out", *QUICK)
    await puppet.holding()
    witness.connection.post("prices/final", encode(final_for(TODAY, zone=NOON_ZONE)), retain=True)
    await witness.gets("prices/final")
    puppet.release()
    await once.ends(1)
    assert not (grid.folder / "out" / "result.json").exists()

    await grid.retailer(1, "--replace", *QUICK)
    await witness.gets("prices/final", lambda final: final["negotiation"] != "test")


async def test_two_daily_retailers_both_say_what_is_wrong(grid):
    witness = await grid.witness()
    both = [await grid.daily(1, "--state-dir", name, *QUICK) for name in "ab"]
    for retailer in both:
        await retailer.says(r"error.*another daily retailer is running, on .*stop one")
    await until(
        lambda: any(
            json.loads(status).get("problems") for status in witness.seen["prices/retailer"]
        )
    )


async def test_status_names_a_meter_that_follows_another_final(grid):
    witness, first = await grid.witness(), final_for(TODAY, zone=NOON_ZONE)
    await grid.retain({"prices/final": first})
    await grid.meters([0])
    await witness.gets("status/home-0", lambda status: status.get("finals"))
    await grid.retain({"prices/final": final_for(TODAY, zone=NOON_ZONE, negotiation="second")})
    status = await grid.start("status", "--broker", grid.broker.address.url)
    await status.ends(0)
    assert f"Another final: home-0 holds negotiation test for {TODAY}, not second" in status.log


async def test_a_local_run_keeps_off_a_grid_that_a_daily_retailer_serves(grid):
    witness, now = await grid.witness(), dt.datetime.now(dt.UTC)
    await grid.retain({"prices/retailer": retailer_status(TOMORROW, now)})
    run = await grid.start("run", grid.scenario, "--broker", grid.broker.address.url, *QUICK)
    await run.ends(1)
    assert 'a daily retailer on "office" serves the grid' in run.log
    assert list(witness.seen) == ["prices/retailer"]
