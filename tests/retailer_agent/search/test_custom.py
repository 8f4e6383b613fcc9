import functools
import sys

import msgspec
import numpy as np
import pytest

from retailer_agent.negotiation import Negotiation, SearchOptions
from shared.errors import PeakshaveError
from shared.protocol.batch import most_candidates
from tests.retailer_agent.small_markets import ask_kwh, car_street


class Scatter:
    def __init__(self, market, seed, count=30, told=None):
        self.told = [] if told is None else told
        self.waiting = list(np.random.default_rng(seed).uniform(0, 0.5, (2, count, 8)))

    def propose(self):
        return self.waiting.pop() if self.waiting else None

    def tell(self, prices, demand_kwh, profit, allowed):
        self.told.append((prices.copy(), demand_kwh.copy(), profit.copy(), allowed))
        prices[:] = demand_kwh[:] = profit[:] = 9e9


@pytest.mark.parametrize(("count", "batch"), [(30, None), (30, 7), (1500, None)])
def test_it_is_told_whole_proposals_and_only_allowed_ones_are_published(count, batch):
    (market, answer), told = car_street(), []
    search = functools.partial(Scatter, count=count, told=told)
    outcome = Negotiation(market, SearchOptions(batch=batch), search=search).run(answer)
    assert [len(each[0]) for each in told] == [count, count]
    assert max(record.candidates for record in outcome.history[1:]) <= (batch or most_candidates(8))
    prices, demand_kwh, profit, allowed = map(np.concatenate, zip(*told, strict=True))
    assert (prices == prices.round(3).clip(0.1, 0.4)).all()
    assert (demand_kwh[:9] == ask_kwh(answer, prices[:9], "spread")).all()
    assert profit == pytest.approx(market.profit(prices, demand_kwh))
    assert (allowed == (prices @ outcome.baseline.demand_kwh <= outcome.baseline.revenue)).all()
    best = max(profit[allowed].max(), outcome.flat_spread.profit)
    assert outcome.final.profit == pytest.approx(best)


def test_its_name_is_recorded_and_reads_back_without_it():
    options = Negotiation(car_street()[0], search=Scatter).options
    assert msgspec.json.decode(msgspec.json.encode(options), type=SearchOptions).search == "Scatter"


def test_a_restart_builds_it_again():
    (market, answer), built = car_street(), []
    negotiation = Negotiation(market, search=lambda *given: built.append(1) or Scatter(*given))
    first = negotiation.run(answer)
    negotiation.restart()
    assert (negotiation.run(answer).final, len(built)) == (first.final, 2)


@pytest.mark.parametrize(
    ("methods", "message"),
    [
        ({"propose": lambda self: np.ones(8)}, r"the shape \(8,\); return prices shaped"),
        ({"propose": lambda self: np.ones((2, 7))}, r"the shape \(2, 7\)"),
        ({"propose": lambda self: [[0.2] * 8, [0.2]]}, "not a table of numbers"),
        ({"propose": lambda self: [["0.2"] * 8]}, "not a table of numbers"),
        ({"propose": lambda self: []}, "no candidates"),
        ({"propose": lambda self: np.full((1, 8), np.nan)}, "NaN"),
        ({"propose": lambda self: 1 / 0}, "propose raised ZeroDivisionError"),
        ({"tell": lambda self, prices: None}, "tell raised TypeError"),
        ({"propose": lambda self: sys.exit(3)}, "propose raised SystemExit"),
        ({"tell": None}, "has no method tell"),
        ({"__init__": lambda self: None}, r"__init__\(market, seed\) raised TypeError"),
    ],
)
def test_its_faults_are_reported_under_its_name(methods, message):
    market, answer = car_street()
    with pytest.raises(PeakshaveError, match=f'^search "Faulty".*{message}'):
        Negotiation(market, search=type("Faulty", (Scatter,), methods)).run(answer)
