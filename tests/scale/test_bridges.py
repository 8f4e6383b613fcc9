"""A grid over four hosts, which are network namespaces joined only to each other.

centre: broker, retailer
  ├── east: bridged broker, concentrator ── street: its meters
  └── west: bridged broker, meters
"""

import asyncio
import contextlib
import json
import os
import secrets
import shutil
import subprocess

import pytest

import peakshave as api
from broker.local import anonymous_command
from broker.mosquitto import find_mosquitto
from shared.runtime.children import child_process
from tests.broker.grids import write_scenario
from tests.processes import PEAKSHAVE
from tests.scale.documented import configuration

CABLES = [("centre", "east"), ("centre", "west"), ("east", "street")]
CENTRE_FROM = {"east": "192.0.2.1", "west": "192.0.2.5"}
EAST_FROM_STREET = "192.0.2.9"
OWN_BROKER = "--broker=mqtt://127.0.0.1:1883"


class Hosts:
    def __init__(self):
        self._stem = f"peakshave-{secrets.token_hex(4)}"

    def name(self, host):
        return f"{self._stem}-{host}"

    def ip(self, host, command):
        subprocess.run(["ip", "-n", self.name(host), *command.split()], check=True)

    def on(self, host, *argv):
        return ["ip", "netns", "exec", self.name(host), *map(str, argv)]

    async def output(self, host, *argv):
        done = await asyncio.to_thread(
            subprocess.run, self.on(host, *argv), capture_output=True, text=True, timeout=150
        )
        assert done.returncode == 0, done.stderr
        return done.stdout


@pytest.fixture
def hosts(needs_mosquitto):
    if shutil.which("ip") is None or os.geteuid() != 0:
        pytest.skip("making network namespaces needs root and iproute2")
    hosts = Hosts()
    with contextlib.ExitStack() as stack:
        for host in ("centre", "east", "west", "street"):
            if subprocess.run(["ip", "netns", "add", hosts.name(host)], check=False).returncode:
                pytest.skip("this system does not allow network namespaces")
            stack.callback(subprocess.run, ["ip", "netns", "delete", hosts.name(host)], check=True)
            hosts.ip(host, "link set lo up")
        for number, (near, far) in enumerate(CABLES):
            hosts.ip(near, f"link add {far} type veth peer name {near} netns {hosts.name(far)}")
            for end, (host, device) in enumerate([(near, far), (far, near)], 1):
                hosts.ip(host, f"address add 192.0.2.{4 * number + end}/30 dev {device}")
                hosts.ip(host, f"link set {device} up")
        yield hosts


async def test_bridged_districts_agree_with_one_machine_and_a_cut_one_is_named(hosts, tmp_path):
    scenario = write_scenario(tmp_path / "homes.json", ["e1", "e2", "e3", "w1", "w2"])
    search = {"search": "sapc", "seed": 5, "max_rounds": 4}

    async def negotiate(*more):
        flags = [f"--{key.replace('_', '-')}={value}" for key, value in search.items()]
        retailer = ("retailer", scenario, "--meters=5", OWN_BROKER, "--out", tmp_path / "out")
        await hosts.output("centre", *PEAKSHAVE, *retailer, *flags, *more)
        return json.loads((tmp_path / "out" / "result.json").read_text())

    async with contextlib.AsyncExitStack() as stack:

        async def start(host, *argv, **options):
            await stack.enter_async_context(child_process(hosts.on(host, *argv), **options))

        for host in ("centre", "east", "west"):
            bridge = ""
            if host != "centre":
                own = {"centre.example.org": CENTRE_FROM[host], "district-east": host}
                bridge = configuration("Bridged Mosquittos", own)
            (folder := tmp_path / host).mkdir()
            argv = anonymous_command(find_mosquitto(), folder, "0.0.0.0", 1883, extra=bridge)
            await start(host, *argv, cwd=folder)
        await start("east", *PEAKSHAVE, "concentrator", "--id=east", "--meters=3", OWN_BROKER)
        meter, from_street = (*PEAKSHAVE, "meter", scenario), f"mqtt://{EAST_FROM_STREET}:1883"
        street = ("--id=e1", "--id=e2", "--id=e3", "--prefix=east", "--broker", from_street)
        await start("street", *meter, *street, cwd=tmp_path)
        await start("west", *meter, "--id=w1", "--id=w2", OWN_BROKER, cwd=tmp_path)

        whole = await negotiate()
        flat = await api.run_async(scenario, transport="direct", **search)
        assert (whole["meters"], whole["missing_meters"]) == (5, [])
        assert (whole["prices"], whole["demand_kwh"]) == (flat.prices, flat.demand_kwh)

        first = ("mosquitto_sub", "-C", 1, "-W", 60)
        for _ in range(2):  # the second time, they can only have been retained
            for host, where in (
                ("street", ("-h", EAST_FROM_STREET, "-t", "east/prices/final")),
                ("west", ("-h", "127.0.0.1", "-t", "prices/final")),
            ):
                assert json.loads(await hosts.output(host, *first, *where))["prices"] == flat.prices

        hosts.ip("centre", "link set east down")
        cut = await negotiate("--reply-timeout=3", "--min-meters=2")
        assert (cut["meters"], cut["missing_meters"]) == (2, ["east"])
        assert cut["missing_reasons"]["east"].endswith("it stood for 3 homes")
