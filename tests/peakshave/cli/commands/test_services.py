"""The meter, retailer and status commands, as someone who leaves them running meets them."""

import asyncio
import datetime as dt
import json
import re
import subprocess

import pytest
from click.testing import CliRunner

from broker.local import LocalBroker
from peakshave.cli.commands import meter, retailer, status
from shared.errors import InputError
from shared.protocol.messages import encode
from tests.service_fixtures import grid
from tests.services import NOON_ZONE, TODAY, TOMORROW, final_for, write_scenario

__all__ = ["grid"]

NOWHERE = "mqtt://127.0.0.1:1"  # these commands fail before they connect


def invoke(command, *arguments, **options):
    done = CliRunner().invoke(command, list(map(str, arguments)), catch_exceptions=False, **options)
    assert done.exit_code == 0, done.output
    return done.stdout


async def test_a_rebooted_meter_leads_its_home_with_no_grid_broker(grid):
    issued_at = dt.datetime.now(dt.UTC).replace(microsecond=0) - dt.timedelta(hours=20)
    today = final_for(TODAY, [0.2] * 24, NOON_ZONE, issued_at=issued_at)
    tomorrow = final_for(TOMORROW, zone=NOON_ZONE)
    witness = await grid.witness()
    first = await grid.meters([0], "--state-dir", "state")
    await witness.gets("status/home-0")
    for final in (today, tomorrow):
        witness.connection.post("prices/final", encode(final), retain=True)
    heater = await witness.gets("meters/home-0/set_point/heater")
    assert (heater["power_kw"], heater["duty"]) == (1.0, 0.1)  # weight / price − offset
    await first.says(f"final prices came day={tomorrow.horizon.date}")
    await first.stop()
    await witness.gets("status/home-0", lambda status: not status["online"])
    await grid.broker.kill()

    async with LocalBroker(engine="mosquitto") as home_broker:
        flags = ["--home-broker", home_broker.address.url, "--evcc", "--home-assistant"]
        second = await grid.meters(
            [0], *flags, "--metrics", 0, env={"PEAKSHAVE_STATE_DIR": "state"}
        )
        home = await grid.witness(home_broker)
        assert (await home.gets("meters/home-0/set_point/heater"))["power_kw"] == 1.0
        price = await home.gets("meters/home-0/price")
        assert (price["price"], price["basis"], price["age_s"] // 3600) == (0.2, "final", 20)
        rates = await home.gets("meters/home-0/evcc")
        assert [rate["value"] for rate in rates] == today.prices + tomorrow.prices
        figures = await second.metrics()
        assert figures["peakshave_broker_connected"] == 0
        assert figures["peakshave_prices_age_seconds"] // 3600 == 20

        sensors = [json.loads(v[-1]) for k, v in home.seen.items() if k.endswith("/config")]
        names = {"Price", "Price basis", "Prices issued", "heater set point", "car set point"}
        assert names <= {sensor["name"] for sensor in sensors}
        for sensor in sensors:
            key = re.search(r"value_json.(\w+)", sensor["value_template"])[1]
            assert key in await home.gets(sensor["state_topic"])
            assert (await home.gets(sensor["availability_topic"]))["online"]
            await home.gets(sensor.get("json_attributes_topic", sensor["state_topic"]))
        await second.kill()
        await home.gets("status/home-0", lambda status: not status["online"])

    stored = invoke(status.command, "--state-dir", grid.folder / "state")
    assert re.search(rf"{TODAY}, 0.2 to 0.2 GBP/kWh, issued 20(\.\d)? h ago", stored)
    assert "home-0, heater: 1 kW" in stored
    seen = json.loads(invoke(status.command, "--state-dir", grid.folder / "state", "--json"))
    assert [plan["date"] for plan in seen["plans"]] == [str(TODAY), str(TOMORROW)]
    assert seen["plans"][0]["power_kw"]["home-0"]["heater"] == [1.0] * 24


async def test_started_in_reverse_order_and_listed_by_status(grid):
    await grid.broker.kill()
    seller = await grid.retailer(2, "--search", "sapc")
    meters = await grid.meters([0], env={"PYTHONPROFILEIMPORTTIME": "1"})
    leaving = await grid.meters([1])
    for agent in (seller, meters):
        await agent.says("no broker; retrying")
    await grid.broker.start()
    await seller.ends()
    await leaving.kill()
    witness = await grid.witness()
    await witness.gets("status/home-1", lambda status: not status["online"])
    await witness.gets("meters/home-0/price")

    look = ["--broker", grid.broker.address.url]
    lines = (await asyncio.to_thread(invoke, status.command, *look)).splitlines()
    assert lines[:3] == ["home-0  online", "home-1  offline", "Online: 1 of 2 known"]
    seen = json.loads(await asyncio.to_thread(invoke, status.command, *look, "--json"))
    assert seen["final"]["prices"] == (await witness.gets("prices/final"))["prices"]
    assert not (grid.folder / "xdg").exists()

    await meters.stop()
    imported = set(re.findall(r"(?m)^import time:.*\| +(\w+)", meters.log))
    assert "meter_agent" in imported
    assert not imported & {"experiments", "retailer_agent", "numba", "scipy", "prometheus_client"}


async def test_a_refused_login_is_explained_and_its_password_is_in_no_log(grid, tmp_path):
    passwords = tmp_path / "passwords"
    subprocess.run(["mosquitto_passwd", "-c", "-b", passwords, "flat", "right"], check=True)
    async with LocalBroker(extra_config=f"password_file {passwords}") as grid.broker:
        (tmp_path / "meter.toml").write_text('username = "flat"\nlog_level = "debug"\n')
        secret = {"PEAKSHAVE_PASSWORD": "wrong-secret"}
        agent = await grid.meters([0], "--config", "meter.toml", env=secret)
        await agent.says(r"error.*refused the connection.*check --username, --password-file")
        await agent.stop()
    assert "wrong-secret" not in agent.log


@pytest.mark.parametrize(
    ("flags", "file", "environment", "deadline"),
    [
        (["--daily"], "", None, "18:00"),
        (["--daily"], "daily = 20:30:00", None, "20:30"),
        (["--daily"], 'daily = "20:30"', "21:00", "21:00"),
        (["--daily", "7:15"], 'daily = "20:30"', "21:00", "07:15"),
        ([], "daily = true", None, "18:00"),
        ([], "", "24:00", "00:00"),
    ],
)
def test_the_deadline_comes_from_a_flag_then_the_environment_then_the_file(
    tmp_path, monkeypatch, flags, file, environment, deadline
):
    given = []
    monkeypatch.setattr(retailer, "_daily", lambda _, __, time, **___: given.append(time))
    (tmp_path / "r.toml").write_text(f'meters = 1\nbroker = "{NOWHERE}"\n{file}')
    arguments = ["grid.json", "--config", tmp_path / "r.toml", *flags]
    invoke(retailer.command, *arguments, env={"PEAKSHAVE_DAILY": environment})
    assert given == [dt.time.fromisoformat(deadline)]


@pytest.mark.parametrize(
    ("command", "flags", "message"),
    [
        (retailer, "--meters 1 --daily", "no time zone for --daily; add --timezone"),
        (retailer, "--meters 1 --daily 6pm", "as 18:00"),
        (retailer, "--meters 1 --daily 25:00", "as 18:00"),
        (retailer, "--meters 1 --daily --timezone UTC --fallback-price nan", "outside price_min"),
        (retailer, "--meters 1 --metrics 9464", "--metrics belongs to --daily"),
        (retailer, "--meters 1 --min-meters 2", "is more than --meters"),
        (retailer, "--meters 1 --state-dir state", "the horizon has none"),
        (meter, "--metrics 0.0.0.0:9464", "add --public-metrics"),
        (meter, "--metrics 99999", "give a port"),
        (meter, "--id flat", 'no household "flat"'),
        (meter, "--home-username ha", "add --home-broker"),
        (meter, "--home-assistant --discovery-prefix a/#", "not safe in an MQTT topic"),
    ],
)
def test_mistakes_name_their_cure(tmp_path, monkeypatch, command, flags, message):
    monkeypatch.chdir(tmp_path)
    write_scenario(tmp_path / "grid.json")
    with pytest.raises(InputError, match=message):
        invoke(command.command, "grid.json", "--broker", NOWHERE, *flags.split())
    assert [path.name for path in tmp_path.iterdir()] == ["grid.json"]
