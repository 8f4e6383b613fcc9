import datetime as dt

import numpy as np
from pytest import approx

from experiments.studies.backtest.call import backtest
from retailer_agent.deferral import credit_per_kwh
from retailer_agent.market import Market
from shared.horizon import Horizon


def test_only_energy_missing_from_the_evening_earns_a_credit():
    day = Horizon.of_day(dt.date(2026, 1, 12), "UTC", 60)
    market = Market(horizon=day, price_min=0, price_max=1, revenue_neutral_to=0.25)
    spread, drifted, charged = (
        market.accounts([0.25] * 24, kwh) for kwh in ([1] * 24, [1.01] * 24, [1] * 23 + [8])
    )
    assert credit_per_kwh(market, drifted, spread) == 0
    assert credit_per_kwh(market, charged, spread) == approx(0.25)


def test_later_days_do_not_pull_the_night_before_midnight():
    car = {"name": "car", "energy_kwh": 14, "max_kw": 7.2, "window": ["18:00", "07:00"]}
    terms = {"price_min": 0.1, "price_max": 0.4, "revenue_neutral_to": 0.25, "wholesale": 0.05}
    scenario = {
        "horizon": {"date": "2026-01-12", "timezone": "UTC"},
        "retailer": terms | {"cost_quadratic": 0.02, "price_slope": 0.004},
        "households": [
            {"id": "h1", "background_kwh": [0.3] * 17 + [1.5] * 7, "shiftable": [car]},
        ],
    }
    first, _, third = backtest(scenario, "2026-01-12", "2026-01-14").promised.values()
    assert sum(third.demand_kwh[18:]) < sum(first.demand_kwh[18:]) + 1
    for accounts in (third, third.baseline, third.flat_spread):
        assert accounts.cost == approx(third.market.cost(np.array(accounts.demand_kwh)))
        assert accounts.profit == approx(accounts.revenue - accounts.cost)
    assert third.history[-1].best_profit == approx(third.profit)
