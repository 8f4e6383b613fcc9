import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from meter_agent.solver.fleet import Fleet
from meter_agent.solver.schedule import schedule
from shared.horizon import Horizon
from shared.protocol.batch import Batch
from tests.meter_agent.homes import awkward_home, awkward_prices, home

HORIZON = Horizon(12, 30)


@pytest.fixture(scope="module")
def homes():
    random = np.random.default_rng(2)
    return [awkward_home(random, HORIZON) for _ in range(40)] + [home(HORIZON)]


@pytest.fixture(scope="module")
def batch():
    random = np.random.default_rng(3)
    prices = np.array([awkward_prices(random, HORIZON.slots) for _ in range(24)])
    return Batch(prices, ("spread", "earliest") * 12)


def replies(fleet, batch):
    prepared = fleet.prepare(batch)
    return np.array([fleet.demand_milliwh(index, prepared) for index in range(len(fleet))])


def test_compiled_and_plain_code_give_the_same_integers(homes, batch):
    compiled, plain = (replies(Fleet(homes, compiled=flag), batch) for flag in (True, False))
    assert compiled.dtype == np.int64
    assert np.array_equal(compiled, plain)


def test_the_total_is_the_sum_of_the_replies_in_every_thread(homes, batch):
    fleet = Fleet(homes, compiled=True)
    expected = replies(fleet, batch).sum(axis=0)
    with ThreadPoolExecutor(3) as pool:
        totals = pool.map(fleet.totals, [batch] * 30)
        assert all(np.array_equal(each.demand_milliwh, expected) for each in totals)


def test_a_reply_is_the_load_of_that_home_and_candidate_alone(homes, batch):
    fleet = Fleet(homes, compiled=True)
    answers = replies(fleet, batch)
    assert answers.max() / 1e6 / HORIZON.slot_hours <= fleet.most_kw
    for index, household in enumerate(homes):
        k = index % len(batch)
        load_kwh = schedule(household, batch.prices[k], batch.ties[k]).load_kwh
        assert answers[index, k] == pytest.approx(load_kwh * 1e6, abs=0.51)


def test_what_compiled_code_could_not_survive_is_refused(homes, batch):
    fleet, other = Fleet(homes[:2], compiled=False), Fleet([home()], compiled=False)
    with pytest.raises(ValueError, match="shaped"):
        other.prepare(batch)
    with pytest.raises(ValueError, match="finite"):
        fleet.prepare(Batch(batch.prices * np.nan, batch.ties))
    with pytest.raises(ValueError, match="another fleet"):
        other.demand_milliwh(0, fleet.prepare(batch))
    with pytest.raises(IndexError):
        fleet.demand_milliwh(2, fleet.prepare(batch))
    with pytest.raises(ValueError, match="another horizon"):
        Fleet([homes[0], home()])


@pytest.mark.parametrize(
    "code",
    [
        "Fleet(homes[:1]); assert 'numba' not in sys.modules",
        "sys.modules['numba'] = None; assert not Fleet(homes).compiled",
    ],
    ids=["a lone meter does not load numba", "a fleet works without it"],
)
def test_numba_is_optional(code):
    start = (
        "import sys; from experiments.scenarios.loading import load_scenario;"
        " from meter_agent.solver.fleet import Fleet;"
        " homes = load_scenario('paper-example-2').households"
    )
    subprocess.run([sys.executable, "-c", f"{start}; {code}"], check=True)


def test_a_second_process_loads_the_compiled_code_from_disk(homes):
    Fleet(homes, compiled=True)
    code = (
        "from experiments.scenarios.loading import load_scenario;"
        " from meter_agent.solver.fleet import Fleet;"
        " from meter_agent.solver.exact.compiled import solve;"
        " Fleet(load_scenario('neighbourhood').households);"
        " assert solve.stats.cache_hits and not solve.stats.cache_misses"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
