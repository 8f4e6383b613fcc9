import itertools

import numpy as np
import pytest

from experiments.studies.compare.rivals import Spot, TwoRate, tune
from meter_agent.solver.fleet import Fleet
from retailer_agent.constraints import Neutrality
from tests.experiments.report.runs import home, street

WHOLESALE = [0.05, 0.03, 0.04, 0.09, 0.12, 0.1, 0.08, 0.1, 0.19, 0.22, 0.12, 0.07]
HOMES = [home(f"h{n}", car_kwh=2.0 + n, window=(f"{11 + n}:00", "07:00")) for n in range(10)]
TERMS = {
    "neutral": {"revenue_neutral_to": 0.2},
    "share": {"revenue_neutral_to": 0.2, "household_share": 0.5},
    "limit": {"revenue_neutral_to": 0.2, "limit_kw": 11.0},
    "free": {},
}


def setting(terms):
    scenario = street(homes=HOMES, wholesale=WHOLESALE, price_max=0.3, price_min=0.1, **terms)
    market, fleet = scenario.market, Fleet(scenario.households)
    batch = market.baseline_batch(0.2)
    return market, market.settle(batch, fleet.totals(batch)).accounts(0), fleet.totals


def best_by_enumeration(market, baseline, answer, tariffs):
    """The least overload, and the best profit with it, among the tariffs that may be published."""
    neutrality, found = Neutrality(market, baseline), []
    for part in np.array_split(tariffs, len(tariffs) // 1000 + 1):
        batch = market.batch(part)
        answers = market.settle(batch, answer(batch))
        if market.revenue_neutral_to is not None:
            answers = answers[neutrality.allows(answers.prices, answers.profit)]
        found += zip(answers.overload_kw, -answers.profit, strict=True)
    overload_kw, loss = min(found)
    return overload_kw, -loss


@pytest.mark.parametrize("terms", TERMS.values(), ids=TERMS)
def test_the_two_rate_tariff_is_nearly_the_best_of_all(terms):
    market, baseline, answer = setting(terms)
    rates = market.prices_at(np.arange(market.top_tick + 1))
    every = [
        np.roll([low] * length + [high] * (12 - length), start)
        for low, high in itertools.combinations(rates, 2)
        for start, length in itertools.product(range(12), range(1, 12))
    ]
    overload_kw, profit = best_by_enumeration(market, baseline, answer, np.array(every))
    found = tune(TwoRate(market), market, baseline, answer)
    assert len(set(found.prices)) == 2
    assert found.overload_kw == pytest.approx(overload_kw, abs=1e-3)
    assert 0.95 <= (found.profit - baseline.profit) / (profit - baseline.profit) <= 1 + 1e-9


@pytest.mark.parametrize("terms", TERMS.values(), ids=TERMS)
def test_the_spot_tariff_has_the_best_margin(terms):
    market, baseline, answer = setting(terms)
    every = market.prices_at(market.ticks_near(np.arange(-20, 30)[:, None] / 100 + WHOLESALE))
    overload_kw, profit = best_by_enumeration(market, baseline, answer, every)
    found = tune(Spot(market), market, baseline, answer)
    assert (found.overload_kw, found.profit) == pytest.approx((overload_kw, profit))
