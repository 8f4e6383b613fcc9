"""The disk fills up, or what is on it is damaged."""

import json
import shutil

import pytest

from meter_agent.home.stored_plans import meter_state_file
from retailer_agent.service.stored_state import StoredFinals
from shared.protocol.messages import encode
from tests.services import NOON_ZONE, QUICK, TOMORROW, fill, final_for, write_scenario


@pytest.mark.parametrize("survivor", ["other copy", "results", "broker"])
async def test_a_damaged_state_loses_no_published_price(grid, survivor):
    state, published = grid.folder / "state", final_for(TOMORROW, zone=NOON_ZONE)
    StoredFinals(state).commit(published)
    good = (state / "retailer.json").read_bytes()
    (state / "retailer.json").write_bytes(good.replace(b"0.11", b"0.12"))
    if survivor != "other copy":
        (state / "retailer.copy.json").write_bytes(b"")
    await grid.puppet(0)
    witness = await grid.witness()
    if survivor == "results":
        (state / "results" / str(TOMORROW)).mkdir(parents=True)
        (state / "results" / str(TOMORROW) / "final.json").write_bytes(encode(published))
    if survivor == "broker":
        witness.connection.post("prices/final", encode(published), retain=True)

    retailer = await grid.daily(1, "--state-dir", state)
    await retailer.says(r"retailer.json: is damaged: its checksum is wrong")
    await retailer.says(f"the prices for {TOMORROW} are final")
    await retailer.stop()
    await witness.gets("prices/final")
    assert set(witness.seen["prices/final"]) == {encode(published)}
    assert "prices/tentative" not in witness.seen
    assert b"0.12,0.12" in (state / "retailer.damaged").read_bytes()
    (state / "retailer.copy.json").unlink()
    assert StoredFinals(state).final_for(TOMORROW) == published


async def test_a_disk_that_fills_up_stops_neither_agent(grid, disk):
    witness = await grid.witness()
    meter = await grid.meters([0], "--state-dir", disk / "meter")
    retailer = await grid.daily(2, "--state-dir", disk / "retailer", *QUICK)
    await retailer.says("waiting for meters")
    await witness.gets("status/home-0")
    fill(disk)
    await grid.puppet(1)

    final = await witness.gets("prices/final")
    await retailer.says("No space left on device; wrote into its spare room")
    await retailer.says("result.json: cannot be written: No space left on device; the prices are")
    await witness.gets("meters/home-0/price")
    await retailer.kill()
    await meter.kill()
    assert StoredFinals(disk / "retailer").final_for(TOMORROW).prices == final["prices"]
    assert meter_state_file(disk / "meter").read().finals[0].prices == final["prices"]


async def test_prices_that_cannot_be_stored_wait_until_they_can(grid, disk):
    (disk / "retailer").mkdir()
    fill(disk)
    witness = await grid.witness()
    await grid.puppet(0)
    retailer = await grid.daily(1, "--state-dir", disk / "retailer", "--metrics", 0, *QUICK)
    await retailer.says("No space left on device; free some space.* not published until stored")
    assert (await retailer.metrics())["peakshave_state_ok"] == 0
    assert await witness.connection.caught_up()
    assert "prices/final" not in witness.seen

    (disk / "filler").unlink()
    final = await witness.gets("prices/final")
    assert StoredFinals(disk / "retailer").final_for(TOMORROW).prices == final["prices"]
    figures = await retailer.metrics()
    assert figures["peakshave_state_ok"] == figures["peakshave_meters_online"] == 1
    assert figures['peakshave_finals_total{kind="negotiated"}'] == 1


async def test_a_second_retailer_may_not_use_the_state_of_a_running_one(grid):
    first = await grid.daily(1, *QUICK)
    await first.says("waiting for meters")
    second = await grid.daily(1, *QUICK)
    await second.ends(1)
    assert "another running agent keeps its state here" in second.log
    assert "no broker" not in first.log


async def test_a_one_off_with_state_gives_a_day_one_final(grid):
    write_scenario(grid.scenario, {"date": "2026-01-14", "timezone": "Europe/London"})
    await grid.puppet(0)
    witness = await grid.witness()
    await (await grid.retailer(1, "--state-dir", "state", "--out", "out", *QUICK)).ends()
    first = json.loads((grid.folder / "out" / "result.json").read_text())
    for _ in ("from the state", "from the broker"):
        again = await grid.retailer(1, "--state-dir", "state", "--seed", 9, *QUICK)
        await again.ends()
        assert "2026-01-14 has final prices from" in again.log
        shutil.rmtree(grid.folder / "state")
    assert await witness.connection.caught_up()
    finals = [json.loads(payload) for payload in witness.seen["prices/final"]]
    assert [final["negotiation"] for final in finals] == [first["negotiation"]] * 3
