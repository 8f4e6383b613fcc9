import subprocess
import sys
from dataclasses import replace

import msgspec
import numpy as np
import pytest

from retailer_agent.market import Market
from retailer_agent.negotiation import SEARCHES, Negotiation, SearchOptions
from shared.errors import InputError, NegotiationError
from shared.horizon import Horizon
from shared.protocol.batch import Batch, most_candidates
from shared.protocol.totals import Totals
from tests.retailer_agent.small_markets import ask_kwh, car_street, meters, random_market


def options(search, **more):
    return SearchOptions(search=search, max_iterations=200, **more)


def step(negotiation, answer):
    batch = negotiation.propose()
    negotiation.tell(answer(batch))
    return batch


@pytest.mark.parametrize("search", SEARCHES)
@pytest.mark.parametrize("seed", range(5))
def test_after_every_round_the_outcome_is_answered_lawful_and_no_worse_than_flat(search, seed):
    market, homes = random_market(seed, 6, 30)
    answer, negotiation = meters(homes), Negotiation(market, options(search))
    expected_rounds, asked = negotiation.expected_rounds, 0
    while (batch := negotiation.propose()) is not None:
        negotiation.tell(answer(batch))
        asked += len(batch)
        outcome = negotiation.outcome()
        final, baseline = outcome.final, outcome.baseline
        assert final.demand_kwh == ask_kwh(answer, final.prices, outcome.ties)[0].tolist()
        assert outcome.flat_spread.prices == baseline.prices
        assert final.profit == outcome.history[-1].best_profit >= baseline.profit
        assert outcome.ties == ("earliest" if final == baseline else market.ties)
        assert (outcome.candidates, outcome.stopped) == (asked, "interrupted")
        if market.revenue_neutral_to is not None:
            assert np.dot(final.prices, baseline.demand_kwh) <= baseline.revenue + 1e-9
    assert negotiation.outcome().stopped == "converged"
    assert negotiation.rounds <= expected_rounds


@pytest.mark.parametrize("search", SEARCHES)
@pytest.mark.parametrize("neutral", [None, 0.1])
@pytest.mark.parametrize(
    ("slots", "price_max", "milliwh"), [(1, 0.3, 5), (3, 0.1, 5), (3, 0.3, 0), (2, 0.101, 5)]
)
def test_degenerate_markets_end_at_the_obvious_prices(search, neutral, slots, price_max, milliwh):
    market = Market(
        horizon=Horizon(slots, 60), price_min=0.1, price_max=price_max, revenue_neutral_to=neutral
    )
    negotiation = Negotiation(market, options(search))
    outcome = negotiation.run(lambda batch: Totals.of_home(np.full(batch.prices.shape, milliwh)))
    assert outcome.final.profit == pytest.approx((neutral or price_max) * slots * milliwh / 1e6)


def test_the_longest_day_keeps_within_a_message():
    market = Market(horizon=Horizon(1500, 1), price_min=0, price_max=1)
    negotiation = Negotiation(market, SearchOptions(search="sapc", batch=1024, max_rounds=4))
    negotiation.run(lambda batch: Totals.of_home((1000 * (1 - batch.prices)).astype(np.int64)))
    assert max(record.candidates for record in negotiation.history) <= most_candidates(1500)


def test_a_batch_stands_until_it_is_answered():
    market, homes = random_market(0, 4, 30)
    negotiation = Negotiation(market)
    with pytest.raises(NegotiationError, match="no round has been answered"):
        negotiation.outcome()
    batch = negotiation.propose()
    assert negotiation.propose() is batch
    with pytest.raises(ValueError, match="shaped"):
        negotiation.tell(meters(homes)(Batch(batch.prices[1:], batch.ties[1:])))


@pytest.mark.parametrize("search", SEARCHES)
def test_a_restart_is_a_new_negotiation_that_asks_the_old_best_once_more(search):
    market, homes = random_market(3, 6, 30, plain=True)
    market = replace(market, ties="spread")
    before, after = meters(homes * 2), meters(homes)
    negotiation, fresh = (Negotiation(market, options(search)) for _ in range(2))
    step(negotiation, before), step(negotiation, before)
    old_best = negotiation.outcome().final.prices
    negotiation.propose()
    negotiation.restart()
    assert not negotiation.has_outcome

    first = step(negotiation, after)
    assert first.prices.tolist() == [*step(fresh, after).prices.tolist(), old_best]
    while fresh.propose() is not None:
        assert np.array_equal(step(negotiation, after).prices, step(fresh, after).prices)
    assert negotiation.propose() is None
    assert negotiation.outcome().baseline == fresh.outcome().baseline
    assert negotiation.rounds == fresh.rounds + 2


def test_a_spent_budget_still_allows_the_round_that_gives_an_outcome():
    market, homes = random_market(3, 6, 30, plain=True)
    negotiation, answer = Negotiation(market, SearchOptions(max_rounds=2)), meters(homes)
    spent = negotiation.run(answer)
    assert (spent.rounds, spent.stopped) == (2, "max_rounds")
    negotiation.restart()
    outcome = negotiation.run(answer)
    assert (outcome.rounds, outcome.final) == (3, spent.final)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"search": "anneel"}, 'did you mean "anneal"'),
        ({"seed": -1}, "seed is -1"),
        ({"seed": "1"}, 'seed is "1"; it must be a whole number'),
        ({"seed": None}, "seed is None"),
        ({"batch": 2.5}, "batch is 2.5"),
        ({"max_rounds": True}, "max_rounds is True"),
        ({"epsilon": "1"}, "epsilon is"),
        ({"start_prices": "1234"}, "start_prices is"),
        ({"search": 5}, "unknown search 5"),
        ({"search": "Mine", "custom": True}, "is not built in"),
        ({"batch": 5000}, "give 1 to 1024"),
        ({"max_rounds": 0}, "max_rounds is 0"),
        ({"temperature": float("nan")}, "temperature is nan"),
        ({"start_prices": [1.0]}, "one per slot, 4"),
        ({"start_prices": [float("inf")] * 4}, "finite"),
    ],
)
def test_bad_options_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        Negotiation(random_market(0, 4, 30)[0], SearchOptions(**settings))


def test_numpy_options_become_plain_numbers():
    given = SearchOptions(seed=np.int64(3), temperature=np.float32(2), start_prices=np.ones(2))
    plain = SearchOptions(seed=3, temperature=2.0, start_prices=[1.0, 1.0])
    assert msgspec.json.encode(given) == msgspec.json.encode(plain)


@pytest.mark.parametrize("slope", [0, 0.004])
def test_a_limit_is_kept_at_some_cost_or_else_missed_by_the_least(slope):
    market, answer = car_street(price_slope=slope)
    free = Negotiation(market).run(answer).final
    # The night has room for all the cars at 12 kW, and for none of them at under 11.
    kept = Negotiation(replace(market, limit_kw=(12,) * 8)).run(answer).final
    assert free.peak_kw > 12 >= kept.peak_kw
    assert (kept.overload_kw, kept.profit < free.profit) == (0, True)
    missed = Negotiation(replace(market, limit_kw=(5,) * 8)).run(answer).final
    assert missed.overload_kw == pytest.approx(missed.peak_kw - 5)
    assert missed.peak_kw < 11.5


@pytest.mark.parametrize("slope", [0, 0.004])
def test_households_get_their_share_and_little_more(slope):
    market, answer = car_street(price_slope=slope, household_share=0.75)
    outcome = Negotiation(market).run(answer)
    gain = outcome.final.profit - outcome.baseline.profit
    old_loads = answer(market.baseline_batch(0.25))
    new_bill = market.settle(market.batch([outcome.final.prices] * 2), old_loads).revenue[0]
    assert 3.3 * gain > outcome.baseline.revenue - new_bill >= 3 * gain > 1


@pytest.mark.parametrize("search", ["anneal", "sapc"])
def test_the_baseline_is_published_without_a_slope(search):
    market, answer = car_street(price_slope=0.004, price_min=0.25)
    outcome = Negotiation(market, options(search)).run(answer)
    assert (outcome.final, outcome.price_slope, outcome.ties) == (outcome.baseline, 0, "earliest")


@pytest.mark.parametrize("seed", range(2))
def test_where_no_price_matters_the_tariff_is_flat(seed):
    market, answer = car_street(wholesale=(0.1,) * 8)
    assert Negotiation(market, SearchOptions(seed=seed)).run(answer).final.prices == [0.25] * 8


def test_a_panels_best_tariff_is_lowered_until_it_is_neutral_for_everyone():
    market, panel = car_street()

    def everyone(batch):
        return panel(batch) + Totals.of_home(np.tile([0] * 7 + [900_000], (len(batch), 1)))

    negotiation = Negotiation(replace(market, wholesale=(*market.wholesale[:7], 0.5)))
    explored = negotiation.run(panel)
    negotiation.confirm(1)
    assert not negotiation.has_outcome
    outcome = negotiation.run(everyone)
    final, baseline = outcome.final, outcome.baseline
    assert np.dot(explored.final.prices, baseline.demand_kwh) > baseline.revenue
    assert np.dot(final.prices, baseline.demand_kwh) <= baseline.revenue + 1e-9
    assert final.demand_kwh == ask_kwh(everyone, final.prices, outcome.ties)[0].tolist()
    assert (outcome.rounds, final.profit > baseline.profit) == (explored.rounds + 2, True)


def test_importing_it_loads_no_heavy_library():
    code = "import sys, retailer_agent.negotiation; print({'numba', 'scipy'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
