import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numba
import numpy as np
import pytest

from meter_agent.solver.compiling import OPTIONS
from meter_agent.solver.fleet import Fleet
from meter_agent.solver.general import wide
from meter_agent.solver.schedule import outcomes, schedule, schedules
from shared.errors import InputError
from shared.horizon import Horizon
from shared.protocol.batch import Batch
from shared.protocol.totals import Totals
from tests.meter_agent.homes import awkward_home, awkward_prices, equipped_home, home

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


@pytest.fixture(scope="module")
def mixed(homes):
    """Plain and equipped homes in turn, with every controller."""
    random = np.random.default_rng(5)
    equipped = [equipped_home(random, HORIZON, choices=number > 1) for number in range(9)]
    both = [each for pair in zip(homes, equipped, strict=False) for each in pair]
    controllers = ["meter"] * 14 + ["cheapest"] * 2 + ["habit"] * 2
    return [
        replace(h, controller=c, habit_price=0.3) for h, c in zip(both, controllers, strict=True)
    ]


@pytest.fixture(scope="module")
def sloped(batch):
    slopes = np.array([0, 0, 0.004] * 4)
    return Batch(batch.prices[:12], batch.ties[:12], slopes, np.full(HORIZON.slots, 0.05))


def row(batch, k):
    one = slice(k, k + 1)
    return Batch(batch.prices[one], batch.ties[one], batch.price_slope[one], batch.export_price)


def replies(fleet, batch):
    prepared = fleet.prepare(batch)
    return np.array([fleet.demand_milliwh(index, prepared) for index in range(len(fleet))])


def test_compiled_and_plain_code_give_the_same_integers(homes, batch):
    compiled, plain = (replies(Fleet(homes, compiled=flag), batch) for flag in (True, False))
    assert compiled.dtype == np.int64
    assert np.array_equal(compiled, plain)


def test_numpy_gives_the_same_integers_for_every_home(mixed, sloped):
    compiled, plain = (replies(Fleet(mixed, compiled=flag), sloped) for flag in (True, False))
    assert np.array_equal(compiled, plain)


def test_numpy_may_take_a_large_batch_in_parts(mixed, sloped, monkeypatch):
    monkeypatch.setattr(wide, "_MOST_VALUES", 300)
    compiled, plain = (replies(Fleet(mixed[5:6], compiled=flag), sloped) for flag in (True, False))
    assert np.array_equal(compiled, plain)


def test_numpy_may_drop_the_candidates_that_finish_early(mixed, monkeypatch):
    widths, advance = set(), wide.interior_point.advance
    prices = np.random.default_rng(0).uniform(0.1, 0.4, (40, HORIZON.slots))
    batch = Batch(prices, ("spread", "earliest") * 20, np.resize([0, 0, 0.002], 40))
    compiled = replies(Fleet(mixed[5:6], compiled=True), batch)

    def watched(*arguments):
        widths.add(len(arguments[-1].running))
        return advance(*arguments)

    monkeypatch.setattr(wide.interior_point, "advance", watched)
    assert np.array_equal(replies(Fleet(mixed[5:6], compiled=False), batch), compiled)
    assert len(widths) > 2


def test_no_answer_depends_on_its_batch(mixed, sloped):
    fleet = Fleet(mixed, compiled=True)
    together = replies(fleet, sloped)
    for k in range(len(sloped)):
        assert np.array_equal(replies(fleet, row(sloped, k))[:, 0], together[:, k])
    assert 0 < -together.min() <= np.abs(together).max() <= fleet.most_kw * HORIZON.slot_hours * 1e6


@pytest.mark.parametrize("first", [None, 5, 0])
def test_totals_are_exactly_those_of_the_replies(mixed, batch, sloped, first):
    fleet = Fleet(mixed, compiled=True)
    for each in (batch, sloped):
        parts = [Totals.of_home(reply, has_slope=each.has_slope) for reply in replies(fleet, each)]
        expected = sum(parts[:first], Totals.zero(*each.prices.shape))
        with ThreadPoolExecutor(2) as pool:
            for found in pool.map(fleet.totals, [each] * 2, [first] * 2):
                assert all(map(np.array_equal, vars(found).values(), vars(expected).values()))


def test_replies_schedules_and_outcomes_tell_one_story(mixed, sloped):
    fleet = Fleet(mixed, compiled=True)
    answered, (load_kwh, wear) = replies(fleet, sloped) / 1e6, fleet.answers(sloped)
    assert load_kwh == pytest.approx(answered, abs=1e-6)
    for k in (0, 1, 2):
        terms = {"export_price": 0.05, "price_slope": sloped.price_slope[k]}
        days = schedules(mixed, sloped.prices[k], sloped.ties[k], **terms)
        many = outcomes(fleet, sloped.prices[k], sloped.ties[k], **terms)
        assert many.load_kwh == pytest.approx(answered[:, k], abs=1e-6)
        assert many.wear == pytest.approx(wear[:, k], abs=1e-6)
        assert many.payoff == pytest.approx([day.payoff for day in days])
    apart_kwh, _ = Fleet(mixed[:12], compiled=True).answers_apart(sloped)
    assert np.array_equal(apart_kwh, load_kwh[range(12), range(12)])


@pytest.mark.parametrize("index", [0, 1], ids=["plain", "equipped"])
def test_other_controllers(mixed, sloped, index):
    def answers(controller, batch):
        return replies(Fleet([replace(mixed[index], controller=controller)], compiled=True), batch)[
            0
        ]

    plain = Batch(sloped.prices, ("earliest",) * len(sloped), export_price=sloped.export_price)
    assert np.array_equal(answers("cheapest", sloped), answers("meter", plain))
    baseline = replace(plain, prices=np.full_like(plain.prices, 0.3))
    assert np.array_equal(answers("habit", sloped), answers("meter", baseline))


def test_a_habit_needs_its_price():
    with pytest.raises(InputError, match="habit_price"):
        Fleet([home(controller="habit")])


def test_kernels_count_no_references():
    """Numba's private option `_nrt` is worth a factor of several, and must keep working."""

    def allocates():
        return np.zeros(1)

    assert numba.njit(allocates)() == 0
    with pytest.raises(numba.TypingError):
        numba.njit(**OPTIONS)(allocates)()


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
