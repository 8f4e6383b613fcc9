"""Files written by the first release. They must open whole for ever: never write them again."""

import json
import shutil
from pathlib import Path

import msgspec
import pytest

import peakshave as api
from experiments.report.folder import redraw
from tests.processes import peakshave

PRICES = [0.25, 0.25, 0.21, 0.22, 0.26, 0.26]


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(Path(__file__).with_name("format-1"), tmp_path / "stored")


def test_a_result_keeps_every_key_and_agrees_with_its_scenario(stored):
    written = json.loads((stored / "run" / "result.json").read_text())
    result = api.load_result(stored / "run")
    assert msgspec.json.decode(msgspec.json.encode(result)).items() >= written.items()
    (plan,) = api.schedule(stored / "homes.toml", result.prices, ties=result.ties).values()
    assert plan.load_kwh == pytest.approx(result.demand_kwh, abs=1e-6)


def test_a_report_is_drawn_again_with_its_households_and_replies(stored):
    assert "flat-3" in redraw(stored / "run").read_text(encoding="utf-8")
    for table in ("households.csv", "latencies.csv"):
        assert "flat-3" in (stored / "run" / table).read_text(encoding="utf-8")


@pytest.mark.parametrize("agent", ["meter", "retailer"])
def test_an_agents_state_gives_its_final(stored, agent):
    status = json.loads(peakshave("status", "--state-dir", stored / agent, "--json").stdout)
    assert [(day["date"], day["prices"]) for day in status["stored"]] == [("2027-01-13", PRICES)]
