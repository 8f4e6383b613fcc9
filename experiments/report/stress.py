"""What becomes of a tariff when prices arrive a little wrong, or homes do not do as asked."""

import functools
import math
from typing import NamedTuple

import msgspec
import numpy as np

from experiments.report.crowd import Crowd
from retailer_agent.accounts import Accounts, Settlement
from retailer_agent.market import Market
from shared.arrays import FloatArray
from shared.protocol.batch import most_candidates
from shared.protocol.ties import Ties

DRAWS = 15  # odd, so that the median is one of them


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
    slots, random = len(prices), np.random.default_rng(0)
    draws = min(DRAWS, most_candidates(slots))
    as_published = market.batch(prices, [ties], slope)
    # At the baseline, and with a `cheapest` controller, a home sees no slope and starts early.
    plain = market.batch([np.full(slots, baseline_price), prices], ["earliest"] * 2, 0.0)
    own_kwh = crowd.loads(as_published)
    habit_kwh, cheapest_kwh = np.split(crowd.without_habits().loads(plain), 2, axis=1)
    usual = market.settle(as_published, crowd.add_up(own_kwh))

    def mixed(share: float, other_kwh: FloatArray) -> Settlement:
        """That share of the homes, drawn afresh each time, has the other load."""
        homes, answers = len(own_kwh), []
        for _ in range(draws if share < 1 else 1):
            chosen = random.permutation(homes) < math.floor(share * homes + 0.5)
            load_kwh = np.where(chosen[:, None, None], other_kwh, own_kwh)
            answers.append(market.settle(as_published, crowd.add_up(load_kwh)))
        return functools.reduce(Settlement.joined, answers)

    noise = market.price_tick * random.integers(-1, 2, (draws, slots))
    # Rounded, so that two prices that noise makes equal are a tie.
    noisy = market.batch((prices + noise).round(14), [ties] * draws, slope)
    answers = {
        "tick_noise": market.settle(noisy, crowd.totals(noisy)),
        "half_habit": mixed(1 / 2, habit_kwh),
        "fifth_cheapest": mixed(1 / 5, cheapest_kwh),
        "all_cheapest": mixed(1, cheapest_kwh),
    }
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
