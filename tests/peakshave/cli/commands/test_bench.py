import json
import sys
import types

import numpy as np
import pytest
from click.testing import CliRunner

from experiments.bench import internet, startup
from experiments.bench.measurement import Measurement
from experiments.scenarios.loading import load_scenario
from peakshave.cli.commands.bench import command
from retailer_agent.negotiation import Negotiation, SearchOptions
from retailer_agent.result import load_result
from shared.errors import BrokerError, InputError, PeakshaveError
from shared.runtime.logs import LogSettings, configure_logging
from tests.processes import peakshave
from tests.services import demand_of


@pytest.fixture(autouse=True)
def restore_logging():
    yield
    configure_logging(LogSettings("warning"))


def bench(*arguments):
    return CliRunner().invoke(command, list(map(str, arguments)))


@pytest.fixture
def stand_in_suites(monkeypatch):
    def solver():
        return [Measurement("solving", np.float64(2.5), "µs", "other", 4000, "µs", "3", np.True_)]

    async def search(seeds=10):
        return [Measurement("optima", seeds, "seeds", "other", 0, "seeds", "9", seeds >= 9)]

    def wire():
        raise BrokerError("no broker")

    for name, measure in {
        "solver": solver,
        "search": search,
        "wire": wire,
        "startup": list,
    }.items():
        module = types.SimpleNamespace(measure=measure, __spec__=None)
        monkeypatch.setitem(sys.modules, f"experiments.bench.{name}", module)


def test_a_missed_target_and_a_failed_suite_hide_no_other(stand_in_suites):
    done = bench("--seeds", 3)
    rows = [line.split() for line in done.stdout.splitlines()]
    assert rows[1:3] == [["met", "solving", "2.5", "µs"], ["other", "4,000", "µs"]]
    assert ["MISSED", "optima", "3", "seeds"] in rows
    assert "1 of 2 targets met" in done.stdout
    assert isinstance(done.exception, PeakshaveError) and str(done.exception) == "wire: no broker"


def test_one_suite_as_json(stand_in_suites):
    document = json.loads(bench("solver", "--json").stdout)
    (found,) = document["suites"]["solver"]
    assert (document["format"], found["value"], found["met"]) == (1, 2.5, True)
    assert document["machine"]["cores"] >= 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--seeds 3 solver", "put the options after solver"),
        ("latency --meters 1,000", "is not a list such as"),
        ("latency --qos 3", "0<=x<=2"),
        ("latency --deployed", "add --broker"),
        ("latency --deployed --broker mqtt://127.0.0.1:1 --network lan", "a real network"),
        ("latency --broker mqtt://127.0.0.1:1 --tls on", "contradicts"),
        ("latency --deployed --broker mqtt://127.0.0.1:1 --username retailer", "probe.toml"),
        ("latency --broker mqtt://127.0.0.1:1 --username meter.a", "probe.toml"),
        ("latency --scenario paper-example-1 --meters 5", "too few for 5 meters"),
    ],
)
def test_bad_options_are_refused_before_anything_starts(arguments, message):
    done = bench(*arguments.split())
    assert done.exit_code == 2 or isinstance(done.exception, InputError)
    assert message in f"{done.stderr} {done.exception}"


def test_a_small_wire_suite_is_measured_and_claims_no_target(needs_mosquitto):
    done = bench("wire", "--meters", 8, "--seeds", 1, "--json")
    whole, *parts = json.loads(done.stdout)["suites"]["wire"]
    assert whole["met"] is None and whole["value"] > whole["baseline_value"] > 0
    assert sum(part["value"] for part in parts) == pytest.approx(whole["value"], rel=0.5)


async def test_the_internet_suite_marks_what_it_extrapolates(monkeypatch):
    monkeypatch.setattr(internet, "_SAMPLE_ROUNDS", 10)
    times, _, rounds = await internet.measure(meters=8, max_iterations=48)
    assert "extrapolated" in times.baseline_name and "extrapolated" not in times.name
    assert times.baseline_value >= 48 * 0.05
    assert min(rounds.value, rounds.baseline_value) >= 0.05


def test_the_startup_suite_times_no_command_that_failed():
    with pytest.raises(PeakshaveError, match=r"the timed command failed.*nowhere"):
        startup.measure(scenario="nowhere")


def test_a_run_on_lines_that_are_cut_gives_the_same_prices(needs_mosquitto, tmp_path):
    scenario = load_scenario("paper-example-2", meters=40)
    search = SearchOptions("sapc", batch=2, max_rounds=70)
    calm = Negotiation(scenario.market, search).run(demand_of(scenario.households))
    flags = "--meters 40 --search sapc --batch 2 --max-rounds 70"
    link = "--network broadband --disconnects-per-hour 600 --network-seed 1"
    peakshave("run", "paper-example-2", *flags.split(), *link.split(), "--out", tmp_path)
    rough = load_result(tmp_path)
    assert rough.messages["tentative"] > rough.rounds
    assert (rough.prices, rough.history, rough.meters) == (calm.final.prices, calm.history, 40)
    assert rough.latency_ms.p50 > 10
    assert rough.settings["network"] == {
        "delay_ms": 10,
        "jitter_ms": 2,
        "bandwidth_kbps": 10_000,
        "disconnects_per_hour": 600,
        "seed": 1,
    }
