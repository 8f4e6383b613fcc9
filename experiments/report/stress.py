"""What becomes of a tariff when prices arrive a little wrong, or homes do not do as asked."""

import math
from typing import NamedTuple

import msgspec
import numpy as np

from experiments.report.crowd import Crowd
from retailer_agent.accounts import Accounts, Settlement
from retailer_agent.market import Market
from shared.arrays import FloatArray
from shared.protocol.ties import Ties

# Odd, so that the median is one of them; with three more, they fill the solver's vectors twice.
DRAWS = 13


class StressCase(NamedTuple):
    """A cut survives the case if at least `must_keep` of it is left."""

    label: str
    must_keep: float


CASES = {
    "tick_noise": StressCase("Prices are off by up to a tick", 1 / 2),
    # Homes that do not move make none of the cut, so only the other half is held to account.
    "half_habit": StressCase("Half the homes keep old habits", 1 / 4),
    "fifth_cheapest": StressCase("A fifth chase the lowest price", 1 / 2),
    "all_cheapest": StressCase("All homes chase the lowest price", 1 / 2),
}


class Stressed(msgspec.Struct, frozen=True):
    """The median peak, profit and overload of a case's draws, and the load with that peak."""

    peak_kw: float
    profit: float
    overload_kw: float
    demand_kwh: list[float]


def stress(
    crowd: Crowd, market: Market, tariff: Accounts, ties: Ties, baseline_price: float
) -> dict[str, Stressed]:
    """Every case of `CASES`, for a tariff that the crowd's homes have answered.

    A case counts as the change that it makes to the crowd's answer, added to the tariff's own
    accounts. So most of the error of a sample cancels.
    """
    prices, slope = np.array(tariff.prices), tariff.price_slope
    random = np.random.default_rng(0)
    noise = market.price_tick * random.integers(-1, 2, (DRAWS, len(prices)))
    noisy = (prices + noise).round(14)  # so that two prices that noise makes equal are a tie
    # At the baseline, and with a `cheapest` controller, a home sees no slope and starts early.
    plain = [np.full(len(prices), baseline_price), prices]
    rules: list[Ties] = [ties] * (1 + DRAWS) + ["earliest"] * len(plain)
    slopes = [slope] * (1 + DRAWS) + [0.0] * len(plain)
    answered_kwh = crowd.loads(market.batch([prices, *noisy, *plain], rules, slopes))
    own_kwh, noisy_kwh, plain_kwh = np.split(answered_kwh, [1, 1 + DRAWS], axis=1)
    if (willing := crowd.without_habits()) is not crowd:
        plain_kwh = willing.loads(market.batch(plain, ["earliest"] * len(plain), 0.0))

    def billed(load_kwh: FloatArray, at: FloatArray = prices) -> Settlement:
        rows = np.broadcast_to(at, load_kwh.shape[1:])
        return market.settle(market.batch(rows, price_slope=slope), crowd.add_up(load_kwh))

    def mixed(share: float, other_kwh: FloatArray) -> Settlement:
        """That share of the homes, drawn afresh each time, has the other load."""
        homes = len(own_kwh)
        places = np.array([random.permutation(homes) for _ in range(DRAWS)]).T
        chosen = places < math.floor(share * homes + 0.5)
        return billed(np.where(chosen[:, :, None], other_kwh, own_kwh))

    habit_kwh, cheapest_kwh = np.split(plain_kwh, 2, axis=1)
    answers = {
        "tick_noise": billed(noisy_kwh, noisy),
        "half_habit": mixed(1 / 2, habit_kwh),
        "fifth_cheapest": mixed(1 / 5, cheapest_kwh),
        "all_cheapest": billed(cheapest_kwh),
    }
    usual = billed(own_kwh)
    return {name: _median(market, tariff, usual, each) for name, each in answers.items()}


def cut_kept(baseline_kw: float, tariff_kw: float, stressed_kw: float) -> float | None:
    """The share of a peak cut that is left: negative if the peak rises, None if there is no cut."""
    cut_kw = baseline_kw - tariff_kw
    least_kw = 1e-3 * baseline_kw  # a smaller cut is not worth a share
    return (baseline_kw - stressed_kw) / cut_kw if cut_kw > least_kw else None


def failed_cases(baseline_kw: float, tariff_kw: float, cases: dict[str, Stressed]) -> list[str]:
    """The cases that a peak cut does not survive."""
    kept = {name: cut_kept(baseline_kw, tariff_kw, case.peak_kw) for name, case in cases.items()}
    return [n for n, share in kept.items() if share is not None and share < CASES[n].must_keep]


def _median(market: Market, tariff: Accounts, usual: Settlement, draws: Settlement) -> Stressed:
    demand_kwh = draws.demand_kwh - usual.demand_kwh + tariff.demand_kwh
    profit = draws.revenue - usual.revenue + tariff.revenue - market.cost(demand_kwh)
    peak_kw = market.peak_kw(demand_kwh)
    middle = int(np.argsort(peak_kw)[len(peak_kw) // 2])
    return Stressed(
        peak_kw=round(float(peak_kw[middle]), 6),
        profit=round(float(np.median(profit)), 6),
        overload_kw=round(float(np.median(market.overload_kw(demand_kwh))), 6),
        demand_kwh=demand_kwh[middle].round(6).tolist(),
    )
