import numpy as np
import pytest

import peakshave
from experiments.scenarios.loading import load_scenario
from experiments.simulation.in_process import DirectMeters
from meter_agent.solver.fleet import Fleet
from retailer_agent.constraints import Neutrality
from retailer_agent.panel import PanelNegotiation, panel_stride
from retailer_agent.search.options import SearchOptions
from shared.protocol.messages import Tentative

HOURLY = {"horizon.slot_minutes": 120}


class Tilts:
    """Flat prices with ever cheaper nights and dearer evenings."""

    def __init__(self, market, seed):
        shape = np.interp(market.horizon.clock_minutes(), [300, 1080, 1440], [-1, 1, -1])
        self.left = [0.24 + np.outer(np.arange(n, n + 8) / 400, shape) for n in range(0, 48, 8)]

    def propose(self):
        return self.left.pop(0) if self.left else None

    def tell(self, prices, demand_kwh, profit):
        pass


def run(overrides=HOURLY, **options):
    scenario = load_scenario("neighbourhood", meters=600, overrides=overrides)
    return scenario, peakshave.run(scenario, **{"transport": "direct", "search": Tilts} | options)


def assert_answered_by_everyone(scenario, result):
    fleet, market = Fleet(scenario.households), scenario.market
    for accounts, ties in ((result, result.ties), (result.baseline, "earliest")):
        batch = market.batch(accounts.prices, [ties], accounts.price_slope)
        assert fleet.totals(batch).demand_kwh[0].tolist() == accounts.demand_kwh


def test_every_home_answers_what_is_published_and_the_result_says_who_was_asked():
    scenario, result = run(panel=60)
    assert_answered_by_everyone(scenario, result)
    assert Neutrality(scenario.market, result.baseline).allows(np.array(result.prices))
    panel, everyone = result.asked
    assert (panel.homes, everyone.homes, everyone.rounds) == (60, 600, 2)
    assert everyone.candidates < 10 < panel.candidates
    assert panel.candidates + everyone.candidates == result.candidates
    _, full = run()
    assert full.asked == []
    gain, full_gain = (each.profit - each.baseline.profit for each in (result, full))
    assert gain == pytest.approx(full_gain, rel=0.03)


def test_a_panel_needs_no_neutrality():
    scenario, result = run(HOURLY | {"retailer.revenue_neutral_to": None}, panel=60)
    assert_answered_by_everyone(scenario, result)
    assert result.asked[1].rounds == 1


@pytest.mark.parametrize(("budget", "value"), [("max_rounds", 5), ("max_seconds", 1e-9)])
def test_a_search_that_is_cut_short_still_asks_everyone(budget, value):
    scenario, result = run(panel=60, **{budget: value})
    assert result.stopped == budget
    assert result.rounds <= 5
    assert result.profit > result.baseline.profit
    assert_answered_by_everyone(scenario, result)


async def test_a_budget_or_a_stop_leaves_room_to_lower_tariffs_that_miss_the_share():
    overrides = HOURLY | {"retailer.household_share": 0.5}
    scenario = load_scenario("neighbourhood", meters=600, overrides=overrides)
    negotiation = PanelNegotiation(scenario.market, SearchOptions(max_rounds=7), 10)
    meters, batch = DirectMeters(scenario.households), negotiation.propose()
    while not negotiation.has_outcome:  # which is when a retailer may stop
        answer = await meters.ask(Tentative.of("n", 1, scenario.horizon, batch))
        negotiation.tell(answer.totals)
        batch = negotiation.propose()
    outcome = negotiation.outcome()
    final, baseline = outcome.final, outcome.baseline
    assert (outcome.rounds, outcome.stopped, batch) == (7, "max_rounds", None)
    assert final.profit - baseline.profit == pytest.approx(184.5, rel=0.03)  # as with no budget
    assert Neutrality(scenario.market, baseline).allows(np.array(final.prices), final.profit)


def test_the_result_is_judged_on_the_true_limit():
    _, free = run(panel=60)
    _, result = run(HOURLY | {"retailer.limit_kw": free.peak_kw / 2}, panel=60)
    assert result.overload_kw == pytest.approx(result.peak_kw - free.peak_kw / 2)


def test_concentrators_ask_the_same_panel():
    _, direct = run(panel=80)
    _, wired = run(panel=80, transport="mqtt", concentrators=3, downstream="direct")
    assert (wired.history, wired.asked) == (direct.history, direct.asked)


def test_small_grids_and_mqtt_meters_have_no_panel():
    market = load_scenario("neighbourhood").market
    strides = [panel_stride(n, None, market, SearchOptions()) for n in (10_000, 1_000_000)]
    assert strides[0] == 1 < 100 < strides[1]
    with pytest.raises(peakshave.InputError, match="answers every round"):
        run(panel=60, transport="mqtt")
