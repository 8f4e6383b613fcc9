import numpy as np
import pytest

from experiments.scenarios.loading import load_scenario
from experiments.simulation.in_process import DirectMeters
from meter_agent.solver.fleet import Fleet
from shared.protocol.messages import Tentative

NO_DEVICES = {f"generate.{name}_share": 0 for name in ("car", "heat_pump", "dishwasher")}


@pytest.mark.parametrize(
    "overrides", [{}, NO_DEVICES, {"retailer.price_slope": 0.002}, {"generate.habit_share": 0.5}]
)
async def test_homes_packed_from_arrays_answer_as_households_do(overrides):
    scenario = load_scenario("neighbourhood", meters=40, overrides=overrides)
    prices = np.random.default_rng(0).integers(20, 24, (4, 48)) / 100
    batch = scenario.market.batch(prices, ["spread", "earliest"] * 2)
    answer = await DirectMeters(scenario.households).ask(
        Tentative.of("n", 1, scenario.horizon, batch)
    )
    expected = Fleet(list(scenario.households)).totals(batch)
    assert np.array_equal(answer.totals.demand_milliwh, expected.demand_milliwh)
    assert np.array_equal(answer.totals.squares_wh2, expected.squares_wh2)
