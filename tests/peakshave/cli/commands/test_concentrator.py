import asyncio
import json
import subprocess

import pytest

import peakshave as api
from broker.local import LocalBroker, free_port
from shared.protocol.topics import Topics
from shared.rounds.collector import Collector
from shared.runtime.children import child_process
from tests.broker.grids import needs_mosquitto, running, serving, write_scenario
from tests.processes import PEAKSHAVE, peakshave
from tests.waiting import until


@needs_mosquitto
def test_a_provisioned_concentrator_runs_from_its_bundle(tmp_path):
    scenario, grid = write_scenario(tmp_path / "homes.json", ["a", "b"]), tmp_path / "grid"
    where = ("--out", grid, "--port", free_port(), "--prefix", "north")
    peakshave("provision", scenario, *where, "--concentrator", "hub")
    meter = ("meter", "household.json", "--config=meter.toml")
    retailer = ("retailer", "scenario.json", "--config=retailer.toml", "--out", tmp_path / "out")
    with (
        serving(grid),
        running("concentrator", "--config", grid / "concentrators/hub/concentrator.toml"),
        running(*meter, cwd=grid / "meters/a"),
        running(*meter, cwd=grid / "meters/b"),
    ):
        peakshave(*retailer, "--search=sapc", "--max-rounds=3", cwd=grid / "retailer")
    result = json.loads((tmp_path / "out/result.json").read_text())
    flat = api.run(scenario, transport="direct", search="sapc", max_rounds=3)
    assert (result["meters"], result["demand_kwh"]) == (2, flat.demand_kwh)


async def test_it_joins_two_brokers_and_says_goodbye_on_sigterm(mosquitto):
    async with LocalBroker() as other, Collector(mosquitto.address, Topics()) as asker:
        argv = [*PEAKSHAVE, "concentrator", "--id=hub", "--meters=1", "--downstream-prefix="]
        argv += ["--broker", mosquitto.address.url, "--downstream-broker", other.address.url]
        status = '{"version": 1, "meter": "a", "online": true}'
        publish = ["mosquitto_pub", "-h", "127.0.0.1", "-p", str(other.port), "-r", "-q", "1"]
        subprocess.run([*publish, "-t", "status/a", "-m", status], check=True)
        async with child_process(argv) as process:
            assert await asker.wait_for_meters(1, 90) == 1
            assert asker.roster.online() == {"hub"}
            process.terminate()
            assert await asyncio.wait_for(process.wait(), 90) == 0
        await until(lambda: asker.roster.is_offline("hub"))


@pytest.mark.parametrize(
    ("flag", "message"),
    [
        ("--id=a/#", "not safe in an MQTT topic"),
        ("--downstream-prefix=", "would ask itself"),
        ("--min-meters=4", "is above --meters 3"),
        ("--downstream-password-file=absent", "absent"),
    ],
)
def test_a_mistake_is_explained(flag, message):
    usual = ("--id=hub", "--meters=3", f"--broker=mqtt://127.0.0.1:{free_port()}")
    assert message in peakshave("concentrator", *usual, flag, status=2).stderr
