"""Everything that is measured on one random draw of Example 2's homes."""

from dataclasses import dataclass, replace

import numpy as np

from experiments.scenarios.loading import load_scenario
from experiments.simulation.in_process import negotiate_directly
from experiments.studies.oracle import optimal_profit
from meter_agent.solver.fleet import Fleet
from retailer_agent.market import Accounts
from retailer_agent.negotiation import Outcome, SearchOptions
from shared.arrays import FloatArray
from shared.protocol.batch import Batch

FLAT_PRICES = (0.58, 1.428, 1.45)
PAPER_TARIFF = (1.41, 1.28, 1.50, 1.45, 1.50, 1.50, 1.50, 1.50, 1.38, 1.35, 1.28, 1.26)
PRINTED_CUBIC = 2e-5


@dataclass(frozen=True, eq=False)
class Unlimited:
    """The same homes with no limits, for which the exact optimum can be computed."""

    optimum: float
    best_by_iteration: FloatArray  # of Algorithm 2, from its random start
    default_search: Outcome


@dataclass(frozen=True, eq=False)
class Draw:
    flat: dict[float, Accounts]
    paper_tariff: Accounts
    printed_cubic_cost: float  # at the last of the flat prices
    best_flat: Accounts  # by Algorithm 2, with all prices moved together
    real_time: Accounts  # by Algorithm 2
    unlimited: Unlimited


def measure(seed: int) -> Draw:
    scenario = load_scenario("paper-example-2", overrides={"generate.seed": seed})
    market, homes = scenario.market, list(scenario.households)
    tariffs = np.array([*([price] * market.horizon.slots for price in FLAT_PRICES), PAPER_TARIFF])
    fleet = Fleet(homes)
    totals = fleet.totals(Batch(tariffs, (market.ties,) * len(tariffs)))
    *flats, paper_tariff = map(market.accounts, tariffs, totals.demand_kwh)
    printed = replace(market, cost_cubic=PRINTED_CUBIC)

    def by_algorithm_2(search: str) -> Accounts:
        return negotiate_directly(market, homes, SearchOptions(search, seed)).outcome().final

    free = [replace(home, limit_kw=None) for home in homes]
    chain = negotiate_directly(market, free, SearchOptions("sapc", seed)).chain_profits
    return Draw(
        flat=dict(zip(FLAT_PRICES, flats, strict=True)),
        paper_tariff=paper_tariff,
        printed_cubic_cost=float(printed.cost(np.array(flats[-1].demand_kwh))),
        best_flat=by_algorithm_2("sapc-flat"),
        real_time=by_algorithm_2("sapc"),
        unlimited=Unlimited(
            optimal_profit(market, free),
            np.maximum.accumulate(chain),
            negotiate_directly(market, free, SearchOptions(seed=seed)).outcome(),
        ),
    )
