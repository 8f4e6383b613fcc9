"""A real meter and its home: nights across midnight, inputs, and edits of its file."""

import asyncio
import datetime as dt
import json
import signal
from zoneinfo import ZoneInfo

import pytest
from pytest import approx

from broker.local import LocalBroker
from shared.protocol.messages import encode
from tests.meter_agent.home.nights import CAR, HEAT_PUMP, ONE_DAY
from tests.processes import peakshave
from tests.services import NOON_ZONE, final_for, until

TODAY = dt.datetime.now(ZoneInfo(NOON_ZONE)).date()


def write_home(path, day=TODAY, cheap_hours=(), **devices):
    document = {
        "horizon": {"date": str(day), "timezone": NOON_ZONE},
        "retailer": {
            "price_min": 0.1,
            "price_max": 0.4,
            "revenue_neutral_to": 0.25,
            "wholesale": [0.02 if hour in cheap_hours else 0.12 for hour in range(24)],
        },
        "households": [{"id": "h1", "background_kwh": 0.3, "shiftable": [CAR]} | devices],
    }
    path.write_text(json.dumps(document))
    return path


async def start_meter(grid, *flags):
    words = ("home.json", "--broker", grid.broker.address.url, "--state-dir", "state", *flags)
    return await grid.start("meter", *words)


async def stored_plans(grid):
    words = ("status", "--state-dir", grid.folder / "state", "--json")
    return json.loads((await asyncio.to_thread(peakshave, *words)).stdout)["plans"]


@pytest.mark.parametrize("cheap_hours", [[(2, 3), (22, 23)], [(22, 23), (2, 3)]])
async def test_the_night_between_two_negotiated_days_gets_its_energy(grid, cheap_hours):
    write_home(grid.folder / "home.json")
    for day, hours in zip((TODAY, TODAY + ONE_DAY), cheap_hours, strict=True):
        meter = await start_meter(grid)
        scenario = write_home(grid.folder / "day.json", day, hours)
        words = ("--broker", grid.broker.address.url, "--meters", 1, "--out", day)
        await (await grid.start("retailer", scenario, *words)).ends()
        await meter.says(f"final prices came.*{day}")
        await meter.stop()
    today, tomorrow = plans = await stored_plans(grid)
    assert [plan["date"] for plan in plans] == [str(TODAY), str(TODAY + ONE_DAY)]
    night_kw = today["power_kw"]["h1"]["car"][12:] + tomorrow["power_kw"]["h1"]["car"][:12]
    assert sum(night_kw) == approx(14, abs=1e-4)
    for plan in plans:
        result = json.loads((grid.folder / plan["date"] / "result.json").read_text())
        assert result["missing_meters"] == []
        load_kwh = [0.3 + kw for kw in plan["power_kw"]["h1"]["car"]]
        assert result["demand_kwh"] == approx(load_kwh, abs=1e-5)
        assert result["baseline"]["demand_kwh"] == approx([0.3] * 18 + [7.5, 7.1] + [0.3] * 4)


@pytest.mark.parametrize("own_broker", [False, True])
async def test_a_home_is_heard_but_not_what_its_broker_retained(grid, own_broker):
    write_home(grid.folder / "home.json")
    at_grid = home = await grid.witness()
    flags = ["--evcc"]
    if own_broker:
        broker = await grid.stack.enter_async_context(LocalBroker())
        home, flags = await grid.witness(broker), [*flags, "--home-broker", broker.address.url]

    def tell(payload, **options):
        home.connection.post("meters/h1/tell/car", payload, **options)

    async def owed(kwh):
        await home.gets(
            "meters/h1/set_point/car", lambda car: car["owed_kwh"] == approx(kwh, abs=1)
        )

    tell(b'{"energy_kwh": 50}', retain=True)
    await home.gets("meters/h1/tell/car")
    meter = await start_meter(grid, *flags)
    assert await until(lambda: home.seen.get("meters/h1/evcc")) == [b"[]"]
    final = final_for(TODAY, zone=NOON_ZONE, price_slope=0.001)
    at_grid.connection.post("prices/final", encode(final), retain=True)
    await owed(14)
    await meter.says("evcc cannot carry the price slope")

    tell(b'{"energy_kwh": 30, "by": "06:00"}')
    await owed(30)
    tell(b'{"energy_kwh": "lots"}')
    refused = await home.gets("meters/h1/notice", lambda notice: notice["refused"])
    assert "energy_kwh" in refused["text"]
    await meter.kill()
    home.seen.clear()
    meter = await start_meter(grid, *flags)
    await owed(30)
    await meter.stop()
    assert "planned again" not in meter.log


async def test_an_edited_file_is_followed_and_a_broken_one_is_not(grid):
    path, witness = write_home(grid.folder / "home.json"), await grid.witness()
    witness.connection.post("prices/final", encode(final_for(TODAY, zone=NOON_ZONE)), retain=True)
    meter = await start_meter(grid)
    await witness.gets("meters/h1/set_point/car")
    meter.process.send_signal(signal.SIGHUP)
    await meter.says("households read again")

    write_home(path, shiftable=[CAR | {"energy_kwh": 500}])
    await meter.says("500 kWh does not fit.*keeping the households")
    await witness.gets("meters/h1/notice", lambda notice: "500 kWh" in notice["text"])
    assert (await witness.gets("meters/h1/set_point/car"))["owed_kwh"] == 14

    write_home(path, shiftable=[], thermal=[HEAT_PUMP | {"ambient_c": -40}])
    notice = await witness.gets("meters/h1/notice", lambda notice: notice["problems"])
    assert "heat" in notice["text"] and not notice["refused"]
    assert (await witness.gets("meters/h1/set_point/heat"))["power_kw"] == approx(3, abs=1e-3)
    assert witness.seen["meters/h1/set_point/car"][-1] == b""
    await meter.stop()
