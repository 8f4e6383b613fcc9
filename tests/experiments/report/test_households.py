from types import SimpleNamespace

import numpy as np
import pytest
from msgspec.structs import replace

from experiments.report import households
from experiments.report.households import study
from experiments.simulation.concentrators import concentrator_jobs
from experiments.simulation.pool import meter_jobs
from experiments.simulation.responders import Responders
from meter_agent.solver.schedule import schedule
from shared.mqtt.address import BrokerAddress
from shared.protocol.topics import Topics
from shared.rounds.rules import RoundRules
from tests.experiments.report.runs import cheap_nights, home, negotiated, street


@pytest.fixture(scope="module")
def run():
    scenario = cheap_nights()
    return scenario.households, negotiated(scenario).result


def test_the_homes_add_up_to_the_result_and_match_their_own_schedules(run):
    homes, result = run
    found = study(homes, result)
    assert found.bill_changes.all()
    assert sum(found.negotiated_bill) == pytest.approx(result.revenue, abs=1e-4)
    assert sum(found.baseline_bill) == pytest.approx(result.baseline.revenue, abs=1e-4)
    old = [schedule(each, result.baseline.prices, "earliest") for each in homes]
    new = [schedule(each, result.prices, result.ties) for each in homes]
    assert found.baseline_payoff == pytest.approx([day.payoff for day in old])
    assert found.negotiated_payoff == pytest.approx([day.payoff for day in new])
    assert sum(found.loads[2].negotiated_kwh) == pytest.approx(6 + 9 + 1)
    moved = [np.abs(a.load_kwh - b.load_kwh).sum() for a, b in zip(old, new, strict=True)]
    assert found.example.id == homes[np.argmax(moved)].id


def test_a_fleet_is_solved_a_few_homes_at_a_time_with_the_same_answer(run, monkeypatch):
    whole = study(*run)
    monkeypatch.setattr(households, "_VALUES_AT_ONCE", 12)
    assert study(*run) == whole


def test_a_lost_meter_is_in_no_figure(run):
    homes, result = run
    everyone = [*street(homes=[home("lost", car_kwh=20.0)]).households, *homes]
    assert study(everyone, replace(result, missing_meters=["lost"])) == study(homes, result)


def test_a_lost_responder_is_in_no_figure(run):
    homes, result = run
    cabin = SimpleNamespace(id="cabin", answer=lambda offer: np.ones_like(offer.prices))
    responders = Responders([cabin], cheap_nights())
    assert study(homes, replace(result, missing_meters=["cabin"]), responders) == study(*run)


def test_the_homes_behind_a_lost_concentrator_are_in_no_figure():
    tables = [home(f"h{index}", car_kwh=index + 1.0) for index in range(11)]
    everyone = street(homes=tables).households
    flat = meter_jobs(everyone, BrokerAddress.parse("mqtt://127.0.0.1:1"), Topics())
    (job,) = concentrator_jobs(everyone, flat, 2, "direct", RoundRules())
    (lost, gone), (_, kept) = job.groups.items()
    result = negotiated(street(homes=tables[len(gone.households) :]), rounds=2).result
    result = replace(result, missing_meters=[lost], settings={"concentrators": 2})
    assert study(everyone, result).ids == [each.id for each in kept.households]


def test_homes_that_are_not_those_in_the_totals_give_no_figures(run):
    homes, result = run
    assert study(homes[:2], result) is None
    assert study([*homes[:2], *street(homes=[home("c", car_kwh=1.01)]).households], result) is None
