import datetime as dt

import msgspec
import numpy as np
import pytest

from retailer_agent.market import parse_market
from shared.errors import InputError
from shared.horizon import Horizon
from shared.protocol.totals import Totals

BOUNDS = {"price_min": 0.05, "price_max": 0.35}


def market(horizon=None, **keys):
    return parse_market(BOUNDS | keys, horizon or Horizon(2, 30), "homes.toml")


def test_accounts_of_a_worked_example():
    terms = market(
        cost_quadratic=0.01,
        cost_cubic=0.001,
        cost_weight=2,
        wholesale=[0.05, -0.02],
        peak_charge_per_kw=0.5,
    )
    accounts = msgspec.structs.asdict(terms.accounts(np.array([0.1, 0.2]), np.array([10.0, 30.0])))
    cost = (0.5 - 0.6) + 2 * (0.01 * 1000 + 0.001 * 28_000) + 0.5 * 60
    assert accounts == {
        "prices": [0.1, 0.2],
        "demand_kwh": [10, 30],
        "revenue": pytest.approx(7),
        "cost": pytest.approx(cost),
        "profit": pytest.approx(7 - cost),
        "peak_kw": 60,
        "peak_to_average": 1.5,
        "export_kwh": [],
        "price_slope": 0,
        "slope_revenue": 0,
        "squares_kwh2": 0,
        "overload_kw": 0,
    }


def test_two_homes_with_exports_and_a_slope_are_billed_one_by_one():
    terms = market(export_price=0.15, price_slope=0.01, cost_cubic=0.001, limit_kw=[9, 5])
    batch = terms.batch([0.2, 0.1])
    loads_kwh = np.array([[[3, -4]], [[-1, 1]]])
    first, second = (Totals.of_home(1_000_000 * load, has_slope=True) for load in loads_kwh)
    accounts = terms.settle(batch, first + second).accounts(0)
    slope = 0.01 * (9 + 16 + 1 + 1) / (2 * 0.5)
    assert accounts.revenue == pytest.approx((0.6 - 0.4) + (-0.15 + 0.1) + slope)
    assert (accounts.slope_revenue, accounts.price_slope) == (pytest.approx(slope), 0.01)
    assert accounts.cost == pytest.approx(0.001 * (8 + 27))
    assert (accounts.demand_kwh, accounts.export_kwh) == ([2, -3], [1, 4])
    assert (accounts.peak_kw, accounts.peak_to_average, accounts.overload_kw) == (4, 2, 1)


def test_a_day_of_net_export_earns_no_peak_charge():
    accounts = market(peak_charge_per_kw=1).accounts([0.1, 0.1], [-1, -2])
    assert (accounts.cost, accounts.peak_kw, accounts.peak_to_average) == (0, 0, 1)


def test_a_table_has_the_newer_keys_only_where_they_are_used():
    keys = {"export_price": [0, 0.1], "price_slope": 0.1, "limit_kw": 5, "household_share": 0.5}
    assert not market().table().keys() & keys.keys()
    terms = market(revenue_neutral_to=0.1, **keys)
    assert terms.table().items() >= keys.items()
    assert parse_market(terms.table(), terms.horizon, "copy") == terms


def test_no_demand_gives_finite_accounts():
    accounts = market().accounts(np.array([0.1, 0.1]), np.zeros(2))
    assert (accounts.profit, accounts.peak_kw, accounts.peak_to_average) == (0, 0, 1)


def test_prices_are_clean_decimals_through_zero():
    terms = market(price_min=-0.3, price_tick=0.01)
    ticks = np.arange(terms.top_tick + 1)
    prices = terms.prices_at(ticks)
    assert list(map(repr, prices.tolist())) == [repr(cents / 100) for cents in range(-30, 36)]
    assert (terms.ticks_near(prices) == ticks).all()


@pytest.mark.parametrize(("tick", "top"), [(0.1, 3), (0.07, 4), (0.001, 300), (1, 0)])
def test_the_grid_stops_at_or_below_the_ceiling(tick, top):
    assert market(price_tick=tick).top_tick == top


def test_a_table_reads_back_as_the_same_market():
    terms = market(wholesale=[0.1, 0.2], revenue_neutral_to=0.1405, currency="GBP", ties="earliest")
    assert parse_market(terms.table(), terms.horizon, "copy") == terms


def test_wholesale_follows_the_clock_over_a_short_day():
    short = Horizon.of_day(dt.date(2026, 3, 29), "Europe/London", 60)
    moved = market(Horizon(24, 60), wholesale=list(range(24))).on(short)
    assert moved.wholesale == (0, *range(2, 24))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"price_min": 0.4}, "price_min 0.4 is above price_max 0.35"),
        ({"price_tick": 0}, "price_tick is 0"),
        ({"price_tick": 1e-12}, "raise it to 1e-09"),
        ({"revenue_neutral_to": 14}, "revenue_neutral_to 14 is outside"),
        ({"wholesale": [1, 2, 3]}, "wholesale has 3 values"),
        ({"price_slope": -1}, "price_slope is -1"),
        ({"export_price": "0.05"}, "export_price is"),
        ({"limit_kw": [5, 0]}, "limit_kw has the value 0"),
        ({"limit_kw": []}, "limit_kw has 0 values"),
        ({"household_share": 1, "revenue_neutral_to": 0.1}, "household_share is 1"),
        ({"household_share": 0.5}, "add revenue_neutral_to"),
        ({"cost_cubic": -1}, "cost_cubic is -1"),
        ({"ties": "spred"}, 'did you mean "spread"'),
        ({"price_tik": 1}, 'did you mean "price_tick"'),
        ({"currency": "a\nb"}, "currency is"),
        ({"price_max": float("nan")}, "price_max is nan"),
    ],
)
def test_a_bad_table_is_refused_with_its_place(keys, message):
    with pytest.raises(InputError, match=f"^homes.toml: retailer.*{message}"):
        market(**keys)
