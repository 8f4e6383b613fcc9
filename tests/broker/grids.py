"""Small grids to provision, and their services."""

import contextlib
import json
import subprocess

import pytest

from broker.local import free_port
from broker.mosquitto import find_mosquitto
from broker.provision import ProvisionRequest, provision
from tests.processes import PEAKSHAVE

needs_mosquitto = pytest.mark.skipif(not find_mosquitto(), reason="Mosquitto is not installed")

RETAILER = {"price_min": 0.05, "price_max": 0.35, "price_tick": 0.01, "cost_quadratic": 0.01}


def write_scenario(path, ids):
    car = {"name": "car", "energy_kwh": 3.0, "max_kw": 2.0, "window": ["00:00", "04:00"]}
    households = [
        {"id": uid, "background_kwh": 0.125 * number, "shiftable": [car]}
        for number, uid in enumerate(ids, 1)
    ]
    tables = {"horizon": {"slots": 4}, "retailer": RETAILER, "households": households}
    path.write_text(json.dumps({"format": 1, **tables}))
    return path


def add(folder, *ids, **changes):
    """Provision without the command line, for tests that need no real households."""
    if not (folder / "grid.json").exists():
        changes.setdefault("port", free_port())
    households = {uid: {"households": [{"id": uid}]} for uid in ids}
    return provision(folder, ProvisionRequest(retailer={}, households=households, **changes))


@contextlib.contextmanager
def running(*arguments, **options):
    argv = [*PEAKSHAVE, *map(str, arguments)]
    with subprocess.Popen(argv, stdout=subprocess.PIPE, text=True, **options) as process:
        try:
            yield process
        finally:
            process.terminate()


@contextlib.contextmanager
def serving(folder):
    with running("broker", "--provisioned", folder) as process:
        assert process.stdout.readline().startswith("mqtts://127.0.0.1:")
        yield process
