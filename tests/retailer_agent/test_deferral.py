import datetime as dt

import numpy as np
import pytest
from pytest import approx

from experiments.studies.backtest.call import backtest
from retailer_agent.deferral import NEEDS_NEUTRALITY, credit_per_kwh
from retailer_agent.market import Market
from retailer_agent.negotiation import Negotiation
from retailer_agent.summary import summary
from shared.horizon import Horizon
from shared.protocol.totals import Totals


def test_only_energy_missing_from_the_evening_earns_a_credit():
    day = Horizon.of_day(dt.date(2026, 1, 12), "UTC", 60)
    market = Market(horizon=day, price_min=0, price_max=1, revenue_neutral_to=0.25)
    spread, drifted, charged = (
        market.accounts([0.25] * 24, kwh) for kwh in ([1] * 24, [1.01] * 24, [1] * 23 + [8])
    )
    assert credit_per_kwh(market, drifted, spread) == 0
    assert credit_per_kwh(market, charged, spread) == approx(0.25)


def three_days(neutral_to=0.25, **options):
    car = {"name": "car", "energy_kwh": 14, "max_kw": 7.2, "window": ["18:00", "07:00"]}
    terms = {"price_min": 0.1, "price_max": 0.4, "wholesale": 0.05}
    terms |= {"revenue_neutral_to": neutral_to} if neutral_to else {}
    scenario = {
        "horizon": {"date": "2026-01-12", "timezone": "UTC"},
        "retailer": terms | {"cost_quadratic": 0.02, "price_slope": 0.004},
        "households": [
            {"id": "h1", "background_kwh": [0.3] * 17 + [1.5] * 7, "shiftable": [car]},
        ],
    }
    return backtest(scenario, "2026-01-12", "2026-01-14", **options)


@pytest.mark.parametrize("max_rounds", [2, None])
def test_later_days_are_neutral_to_homes_that_always_had_the_flat_price(max_rounds):
    days = three_days(max_rounds=max_rounds)
    for promised, lived in zip(days.promised.values(), days.results.values(), strict=True):
        assert promised.baseline.demand_kwh == approx(lived.baseline.demand_kwh, abs=1e-5)
        assert "rest of last night" not in summary(promised)
        assert promised.baseline.squares_kwh2 == approx(lived.baseline.squares_kwh2)
        usual_kwh = np.array(lived.baseline.demand_kwh)
        bill = (promised.prices + promised.price_slope * usual_kwh / 2) @ usual_kwh
        assert bill <= 0.25 * usual_kwh.sum() + 1e-6


@pytest.mark.parametrize("neutral_to", [0.25, None])
def test_a_baseline_that_holds_two_nights_is_said_to(neutral_to):
    days = three_days(neutral_to, max_rounds=1)
    said = ["rest of last night" in summary(result) for result in days.promised.values()]
    assert said == [False, True, True]
    assert (NEEDS_NEUTRALITY in days.warnings) == (neutral_to is None)


def test_a_restart_asks_for_the_usual_day_again_before_it_has_an_outcome():
    day = Horizon.of_day(dt.date(2026, 1, 12), "UTC", 60)
    negotiation = Negotiation(
        Market(horizon=day, price_min=0, price_max=1, revenue_neutral_to=0.25)
    )

    def answer(usual_kwh):
        batch = negotiation.propose()
        milliwh = np.full(batch.prices.shape, 1_000_000 * (usual_kwh if batch.no_history else 1))
        milliwh[np.array(batch.ties) == "earliest", -1] += 7_000_000
        negotiation.tell(Totals.of_home(milliwh))
        return batch.no_history, negotiation.has_outcome

    assert [answer(2) for _ in range(3)] == [(False, True), (True, True), (False, True)]
    negotiation.restart()
    assert [answer(3) for _ in range(2)] == [(True, False), (False, True)]
    assert negotiation.outcome().baseline.demand_kwh == [3] * 23 + [10]


def test_later_days_do_not_pull_the_night_before_midnight():
    first, _, third = three_days().promised.values()
    assert sum(third.demand_kwh[18:]) < sum(first.demand_kwh[18:]) + 1
    for accounts in (third, third.baseline, third.flat_spread):
        assert accounts.cost == approx(third.market.cost(np.array(accounts.demand_kwh)))
        assert accounts.profit == approx(accounts.revenue - accounts.cost)
    assert third.history[-1].best_profit == approx(third.profit)
