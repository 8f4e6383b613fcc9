import contextlib
import json

import pytest

from broker.local import free_port
from tests.broker.grids import needs_mosquitto, running, serving, write_scenario
from tests.processes import peakshave


def read(path):
    return json.loads(path.read_text())


def negotiate(grid, meters, out):
    """Run the grid from its bundles alone, and give the result."""
    with serving(grid), contextlib.ExitStack() as stack:
        for uid in meters:
            stack.enter_context(
                running("meter", "household.json", "--config=meter.toml", cwd=grid / "meters" / uid)
            )
        for config in grid.glob("concentrators/*/concentrator.toml"):
            stack.enter_context(running("concentrator", "--config", config))
        retailer = ("retailer", "scenario.json", "--config=retailer.toml", "--seed=1", "--out", out)
        peakshave(*retailer, cwd=grid / "retailer")
        assert "hub" in peakshave("status", "--config", grid / "operator/operator.toml").stdout
    return read(out / "result.json")


@needs_mosquitto
def test_a_provisioned_grid_agrees_with_a_run_that_has_no_network(tmp_path):
    scenario, grid = write_scenario(tmp_path / "homes.json", ["a", "b"]), tmp_path / "grid"
    command = ("provision", scenario, "--out", grid)
    peakshave(*command, "--port", free_port(), "--prefix=north", "--id=a")
    peakshave(*command, "--concentrator=hub")
    deployed = negotiate(grid, ["a", "b"], tmp_path / "deployed")
    peakshave("run", scenario, "--transport=direct", "--seed=1", "--out", tmp_path / "direct")
    direct = read(tmp_path / "direct/result.json")
    for key in ("meters", "prices", "demand_kwh"):
        assert deployed[key] == direct[key]


def test_each_bundle_knows_only_its_own_part_as_the_grid_changes(tmp_path):
    scenario, grid = write_scenario(tmp_path / "homes.json", ["a", "b"]), tmp_path / "grid"
    assert "Added: a, b" in peakshave("provision", scenario, "--out", grid).stdout
    home = read(grid / "meters/b/household.json")
    assert [(h["id"], h["background_kwh"]) for h in home["households"]] == [("b", 0.25)]
    assert "retailer" not in home
    market = read(grid / "retailer/scenario.json")
    assert set(market) == {"format", "horizon", "retailer"}

    later = read(write_scenario(tmp_path / "later.json", ["b", "c"]))
    del later["retailer"]
    (tmp_path / "later.json").write_text(json.dumps(later))
    said = peakshave("provision", tmp_path / "later.json", "--out", grid, "--revoke", "a").stdout
    assert "Revoked: a\nAdded: c\n" in said
    assert read(grid / "meters/b/household.json")["households"][0]["background_kwh"] == 0.125
    assert read(grid / "retailer/scenario.json") == market


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "name a SCENARIO"),
        (["--revoke", "a"], "holds no grid.json"),
        (["paper-example-1", "--id", "nobody"], 'has no household "nobody"'),
    ],
)
def test_a_mistake_is_explained_and_writes_nothing(tmp_path, arguments, message):
    assert message in peakshave("provision", *arguments, "--out", tmp_path / "g", status=2).stderr
    assert list(tmp_path.iterdir()) == []
