import numpy as np
import pytest
from msgspec.structs import replace

from meter_agent.replies import Meters
from shared.protocol.batch import Batch
from shared.protocol.messages import Tentative
from shared.protocol.totals import Totals
from shared.rounds.consistency import MOST_CHANGES_OF_MIND, Audit, Inconsistent
from shared.rounds.screening import any_above
from tests.meter_agent.homes import heater, home, job
from tests.shared.rounds.honest import DAY, any_rounds, trial

CAR_HOME = home(background_kwh=0.4, elastic=[heater()], shiftable=[job()])
NIGHT = np.arange(DAY.slots) < 7


def asking(number, prices, ties=("spread",), slope=0.0):
    prices = np.array([np.broadcast_to(row, DAY.slots) for row in prices], dtype=float)
    rules = ties * (len(prices) // len(ties))
    return Tentative.of("n", number, DAY, Batch(prices, rules, np.resize(slope, len(prices))))


def verdicts(rounds, answer, screen=None, **claims):
    """Each round's revision, and at the end the reason, if it is set aside."""
    audit, found = Audit(), []
    for tentative in rounds:
        audit.begin_round(tentative, screen)
        rows = np.rint(answer(tentative)).astype(np.int64)
        totals = Totals.of_home(rows, has_slope=bool(tentative.price_slope))
        try:
            found.append(audit.check("a", totals, **claims))
        except Inconsistent as error:
            return [*found, str(error)]
    return found


def truth_of(household):
    meters = Meters([household])
    return lambda tentative: np.array(meters.reply(0, tentative).demand_milliwh)


@pytest.mark.parametrize("seed", range(8))
def test_no_honest_home_is_doubted(seed):
    assert trial(seed) == {}


@pytest.mark.parametrize(
    "kwh",
    [
        lambda p: np.full(p.shape, 0.5),
        lambda p: 0.5 * (np.abs(p + 0.25) + 0.01) ** -0.3,
        lambda p: 0.2 + 3.0 * (p < 0.2),
        lambda p: 0.2 + 3.0 * (p.argsort(axis=1).argsort(axis=1) < 4),
        lambda p: 10 * np.exp(-30 * p) / np.exp(-30 * p).sum(axis=1, keepdims=True),
        lambda p: 0.3 - 2.0 * (p > 0.3),
    ],
    ids=["fixed", "elastic", "threshold", "cheapest hours", "soft shifting", "generator"],
)
def test_a_simple_model_of_ones_own_passes(kwh):
    for seed in range(20):
        rounds = any_rounds(np.random.default_rng(seed))
        assert verdicts(rounds, lambda tentative: 1e6 * kwh(np.array(tentative.prices))) == [0] * 4


def test_random_answers_are_caught_even_at_one_candidate_a_round():
    random = np.random.default_rng(0)
    rounds = [asking(n, [0.25 + 0.002 * random.integers(2, size=DAY.slots)]) for n in range(80)]
    found = verdicts(rounds, lambda tentative: random.uniform(0, 2e6, (1, DAY.slots)))
    assert found[-1].startswith("answered at random")


def test_inflating_every_answer_without_a_slope_is_caught_by_a_cheap_night():
    cheap_night = np.where(NIGHT, 0.2, 0.27)
    tentative = asking(1, [0.25, 0.25, cheap_night], ("earliest", "spread", "spread"), [0, 0, 2e-3])
    inflation = np.outer([1, 1, 0], 14e6 * NIGHT)
    truth = truth_of(CAR_HOME)
    assert verdicts([tentative], truth) == [0]
    assert verdicts([tentative], lambda asked: truth(asked) + inflation) == [
        "gave far more demand at higher prices"
    ]


def test_a_home_may_change_its_mind_a_few_times():
    """The car needs 40 kWh whenever the baseline is asked, and is gone in the round after."""
    rounds = [
        asking(n, [0.25], ("earliest",)) if n % 2 else asking(n, [np.where(NIGHT, 0.12, 0.3)])
        for n in range(1, 20)
    ]
    car = job(energy_kwh=40, window=("00:00", "07:00"))
    with_car, without = truth_of(home(shiftable=[car])), truth_of(home())
    found = verdicts(rounds, lambda asked: (with_car if asked.round % 2 else without)(asked) + 3e5)
    assert found[-2:] == [MOST_CHANGES_OF_MIND, "keeps contradicting its earlier answers"]


def test_many_homes_that_change_their_minds_cannot_keep_the_search_from_ending():
    audit, revisions = Audit(), []
    for number in range(1, 30):
        audit.begin_round(asking(number, [0.25], ("earliest",)))
        loads = [np.full((1, DAY.slots), 10**6 * (1 if number < n else 3)) for n in range(30)]
        revisions.append(sum(audit.check(str(n), Totals.of_home(d)) for n, d in enumerate(loads)))
    assert 0 < revisions[10] == revisions[-1]


def test_a_concentrator_may_lose_and_gain_homes_and_answer_from_a_panel():
    audit = Audit()
    for number, homes in enumerate([*range(40, 20, -1), 25, 30, 40, 40, 40], 1):
        panel = 10 if number == 24 else 1
        audit.begin_round(replace(asking(number, [0.25], ("earliest",)), panel=panel))
        totals = Totals.of_home(np.full((1, DAY.slots), homes**2 * panel * 10**5))
        assert audit.check("hub", totals, homes, coverage=str(homes)) == 0


def test_the_screen_changes_no_verdict():
    caught = 0
    for seed in range(30):
        random = np.random.default_rng(seed)
        rounds, truth = any_rounds(random), truth_of(CAR_HOME)
        rounds = [replace(asked, price_slope=[]) for asked in rounds]
        noise_milliwh = random.choice([0, 1e4, 3e5, 5e6])
        lies = {
            asked.round: truth(asked) + random.normal(0, noise_milliwh, np.shape(asked.prices))
            for asked in rounds
        }
        plain, screened = (
            verdicts(rounds, lambda asked, lies=lies: lies[asked.round], screen)
            for screen in (None, any_above)
        )
        assert plain == screened
        caught += isinstance(plain[-1], str)
    assert 5 < caught < 25
