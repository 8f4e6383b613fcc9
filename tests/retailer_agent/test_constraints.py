import numpy as np
import pytest
from msgspec.structs import replace

from retailer_agent.constraints import Neutrality, best_tariff
from retailer_agent.market import Market
from shared.horizon import Horizon
from shared.protocol.bills import home_bill
from shared.protocol.totals import Totals


def street(loads_kwh, **terms):
    slots = loads_kwh.shape[1]
    market = Market(
        horizon=Horizon(slots, 30), price_min=0, price_max=0.5, revenue_neutral_to=0.2, **terms
    )
    replies = np.rint(1e6 * loads_kwh).astype(np.int64)
    totals = [Totals.of_home(np.tile(reply, (2, 1)), has_slope=True) for reply in replies]
    answers = market.settle(market.baseline_batch(0.2), sum(totals[1:], totals[0]))
    return Neutrality(market, answers.accounts(0))


def test_the_saving_is_what_the_homes_would_pay_less_one_by_one():
    rng = np.random.default_rng(0)
    loads_kwh, prices = rng.uniform(-2, 3, (5, 4)).round(3), rng.uniform(0, 0.3, 4)
    neutrality = street(loads_kwh, export_price=(0.1,) * 4, price_slope=0.01)
    terms = {"export_price": 0.1, "slot_hours": 0.5}
    old = home_bill(np.full(4, 0.2), loads_kwh, price_slope=0, **terms).sum()
    new = home_bill(prices, loads_kwh, price_slope=0.01, **terms).sum()
    assert neutrality.saving(prices) == pytest.approx(old - new)


@pytest.mark.parametrize("seed", range(20))
def test_lowering_ends_whatever_the_homes_export(seed):
    rng = np.random.default_rng(seed)
    neutrality = street(rng.uniform(-3, 1, (3, 4)), export_price=(0.1,) * 4, price_slope=0.001)
    ticks = rng.integers(100, 501, (10, 4))
    lowered = neutrality.lower(ticks)
    prices = neutrality.market.prices_at(lowered)
    nothing_left = ((lowered == 0) | (neutrality.billed_kwh(prices) <= 0)).all(axis=1)
    assert (lowered <= ticks).all()
    assert (neutrality.allows(prices) | nothing_left).all()


def test_fine_lowering_keeps_the_order_and_spares_the_dearest():
    neutrality = street(np.ones((1, 4)))
    assert neutrality.lower(np.array([201, 201, 202, 203])).tolist() == [199, 199, 200, 201]
    assert neutrality.lower_finely(np.array([201, 201, 202, 203])).tolist() == [199, 199, 200, 202]


def test_the_limit_comes_first_then_profit_then_flatness():
    plain = street(np.full((1, 2), 100.0)).baseline
    zigzag = replace(plain, prices=[0.1, 0.3], profit=plain.profit + 1e-6)
    better = replace(zigzag, profit=plain.profit + 0.01)
    over, far_over = (replace(better, overload_kw=kw, profit=100 * kw) for kw in (1, 2))
    assert best_tariff([zigzag, plain]) is plain
    assert best_tariff([plain, far_over, better, over]) is better
    assert best_tariff([far_over, over]) is over
