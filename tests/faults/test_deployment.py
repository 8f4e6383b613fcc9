"""What a provisioned grid is told survives the way into its bundles, and its changes."""

import asyncio
import json
import shutil

import pytest

from broker.local import free_port
from broker.provision import ProvisionRequest, provision
from experiments.scenarios.loading import load_scenario
from retailer_agent.result import load_result
from shared.horizon import Horizon
from tests.broker.clients import client_from, delivered, next_message
from tests.broker.grids import add
from tests.services import NOON_ZONE, QUICK, TODAY, TOMORROW, until, write_scenario


def write_prices(path, day, first):
    starts = Horizon.of_day(day, NOON_ZONE, 60).edges()[:-1]
    rows = [f"{start.isoformat()},{first + slot}" for slot, start in enumerate(starts)]
    path.write_text("\n".join(["start,Price (GBP/MWh)", *rows]))


async def serve(grid, folder):
    broker = await grid.start("broker", "--provisioned", folder)
    await broker.says("mqtts://")
    return broker


async def test_the_deployed_retailer_has_each_days_prices_the_terms_and_the_contracts(grid):
    terms = {"export_price": 0.03, "price_slope": 0.002, "limit_kw": 90.0}
    write_scenario(grid.scenario, {"date": str(TODAY), "timezone": NOON_ZONE}, **terms)
    document = json.loads(grid.scenario.read_text())
    del document["retailer"]["wholesale"], document["households"][3:]
    battery = {"name": "store", "capacity_kwh": 5, "max_kw": 2, "efficiency": 0.9, "start_kwh": 1}
    document["households"][0] |= {"battery": [battery], "solar_kwh": 0.5, "controller": "cheapest"}
    document["households"][2] |= {"limit_kw": 5}
    grid.scenario.write_text(json.dumps(document | {"prices": {"file": "data/spot.csv"}}))
    (grid.folder / "data").mkdir()
    write_prices(grid.folder / "data/spot.csv", TODAY, 50)
    homes = [home.table() for home in grid.homes]
    await (await grid.start("provision", grid.scenario, "--out", "g", "--port", free_port())).ends()
    shutil.rmtree(grid.folder / "data")

    folder = grid.folder / "g"
    assert load_scenario(folder / "retailer/scenario.json", need_households=False).market.wholesale[
        :2
    ] == (0.05, 0.051)
    write_prices(folder / "retailer/spot.csv", TOMORROW, 70)
    files = [folder / "meters" / home["id"] / "household.json" for home in homes]
    assert [json.loads(file.read_text())["households"][0] for file in files] == homes
    greedy = json.loads(files[2].read_text())
    greedy["households"][0] |= {"limit_kw": 50, "background_kwh": 20}
    files[2].write_text(json.dumps(greedy))

    await serve(grid, folder)
    for file in files:
        await grid.start("meter", file, "--config", file.with_name("meter.toml"))
    words = ["retailer", "g/retailer/scenario.json", "--config", "g/retailer/retailer.toml"]
    flags = ["--daily", "23:00", "--out", "out", "--reply-timeout", 5, "--compact", *QUICK]
    retailer = await grid.start(*words, *flags, "--max-rounds", 3)
    await retailer.says("final prices published")
    result = load_result(grid.folder / "out" / str(TOMORROW))
    assert result.retailer["wholesale"] == [(70 + slot) / 1000 for slot in range(24)]
    assert {key: result.retailer[key] for key in terms} == terms
    assert (result.meters, result.missing_meters) == (2, ["home-2"])

    status = await grid.start("status", "--config", "g/operator/operator.toml", "--json")
    await status.ends(0)
    seen = json.loads(status.log)
    assert seen["set_aside"] == result.missing_reasons
    assert (seen["final"]["export_price"], seen["other_final"]) == ([0.03] * 24, {})


@pytest.mark.parametrize("steps", [1, 2], ids=["re-keyed", "re-admitted"])
@pytest.mark.parametrize("hub", [None, "hub"])
async def test_a_meter_whose_login_ended_is_not_online(grid, steps, hub):
    folder, topic = grid.folder / "g", "hub/status/a" if hub else "status/a"
    add(folder, "a", concentrator=hub)
    broker = await serve(grid, folder)
    async with client_from(folder / "operator/operator.toml") as operator:
        await operator.subscribe(topic)
        meter = await client_from(folder / "meters/a/meter.toml").__aenter__()
        await meter.publish(topic, '{"version":1,"meter":"a","online":true}', qos=1, retain=True)
        await next_message(operator)
        if steps == 2:
            provision(folder, ProvisionRequest(revoke=["a"]))
            assert await next_message(operator) == (topic, "")
            await asyncio.wait([meter._disconnected])
        reloads = broker.log.count("Reloading config")
        add(folder, "a", named=True, revoke=["a"] if steps == 1 else [])
        await until(lambda: broker.log.count("Reloading config") > reloads)
        if steps == 1:
            assert json.loads((await next_message(operator))[1])["online"] is False
        await asyncio.wait([meter._disconnected])
        meter._disconnected.exception()
    async with client_from(folder / "operator/operator.toml") as later:
        await later.subscribe(topic)
        assert not [payload for _, payload in await delivered(later) if "true" in payload]
