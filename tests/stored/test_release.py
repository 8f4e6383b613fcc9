"""This tree beside the first release, taken from git history and run as real processes."""

import contextlib
import io
import json
import os
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

import peakshave as api
from tests.processes import PEAKSHAVE, peakshave
from tests.services import IDS, write_scenario

RELEASE = "706cebc"
SEARCH = ("--search", "sapc", "--batch", 8, "--max-rounds", 4)

# Everything that a program may name: commands with their flags, and the API with its arguments.
SURFACE = """
import inspect, click, peakshave
from peakshave.cli import cli
def walk(command, path):
    for parameter in command.params:
        for flag in parameter.opts + parameter.secondary_opts:
            print(*path, flag if isinstance(parameter, click.Option) else "ARGUMENT")
    for name in command.list_commands(None) if isinstance(command, click.Group) else ():
        walk(command.get_command(None, name), [*path, name])
walk(cli, ["peakshave"])
for name in peakshave.__all__:
    print(name)
    if not name.endswith("Error"):
        for argument in inspect.signature(getattr(peakshave, name)).parameters.values():
            print(name, "**" if argument.kind is argument.VAR_KEYWORD else argument.name)
"""


@pytest.fixture(scope="module")
def release(tmp_path_factory):
    """The options with which a process imports the release."""
    archive = ["git", "-C", Path(__file__).parents[2], "archive", "--format=zip", RELEASE]
    try:
        packed = subprocess.run(archive, capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        pytest.skip("the git history is not here")
    zipfile.ZipFile(io.BytesIO(packed)).extractall(folder := tmp_path_factory.mktemp("release"))
    options = {"env": os.environ | {"PYTHONPATH": str(folder)}, "cwd": folder}
    assert python("import shared.mqtt; print(shared.mqtt.__file__)", **options) == {
        str(folder / "shared" / "mqtt.py")
    }
    return options


def python(code, **options):
    output = subprocess.check_output([sys.executable, "-c", code], text=True, **options)
    return set(output.splitlines())


@contextlib.contextmanager
def running(*arguments, **options):
    command = [*PEAKSHAVE, *map(str, arguments), "--log-level=error"]
    with subprocess.Popen(command, **options) as process:
        try:
            yield
            assert process.poll() is None
        finally:
            process.terminate()


def test_every_command_flag_function_and_argument_is_still_there(release):
    then, now = python(SURFACE, **release), python(SURFACE)
    assert {"peakshave bench latency --qos", "load_scenario overrides"} <= then
    # Keywords that were taken as a whole may since have been spelt out; other tests pass them.
    assert {name for name in then - now if not name.endswith("**")} == set()


@pytest.mark.parametrize("old", ["retailer", "meters"])
async def test_old_and_new_agents_reach_the_prices_of_a_direct_run(
    mosquitto, release, tmp_path, old
):
    """Half of the homes are behind a concentrator, which is as old as the retailer is not."""
    scenario, broker = write_scenario(tmp_path / "homes.json"), ("--broker", mosquitto.address.url)
    above, below = (release, {}) if old == "retailer" else ({}, release)
    near, far = ([f"--id={uid}" for uid in ids] for ids in (IDS[:5], IDS[5:]))
    with (
        running("meter", scenario, *near, *broker, **below),
        running("concentrator", "--id=hub", "--meters=5", *broker, **below),
        running("meter", scenario, *far, "--prefix=hub", *broker, **above),
    ):
        flags = ("--meters=10", "--min-meters=10", "--out", tmp_path, *SEARCH)
        peakshave("retailer", scenario, *broker, *flags, **above)
    result = json.loads((tmp_path / "result.json").read_text())
    direct = api.run(scenario, transport="direct", search="sapc", batch=8, max_rounds=4)
    assert (result["meters"], result["missing_meters"]) == (10, [])
    assert (result["prices"], result["demand_kwh"]) == (direct.prices, direct.demand_kwh)


async def test_old_meters_take_part_beside_new_homes_under_a_slope(mosquitto, release, tmp_path):
    old = write_scenario(tmp_path / "old.json")
    new = write_scenario(tmp_path / "new.json", price_slope=0.002, export_price=0.04)
    document = json.loads(new.read_text())
    document["households"][5]["solar_kwh"] = [0] * 10 + [30] * 2 + [0] * 12
    new.write_text(json.dumps(document))
    broker = ("--broker", mosquitto.address.url)
    with (
        running("meter", old, "--id=home-0", "--id=home-1", *broker, **release),
        running("meter", new, "--id=home-5", *broker),
    ):
        peakshave("retailer", new, *broker, "--meters=3", "--compact", "--out", tmp_path, *SEARCH)
    result = api.load_result(tmp_path)
    assert (result.meters, result.missing_meters) == (3, [])
    assert result.export_kwh[10] > 0
