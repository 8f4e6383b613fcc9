import clarabel
import numpy as np
import pytest
from scipy import sparse

from experiments.report.crowd import Crowd
from experiments.studies.compare.direct_control import _cheapest_near, direct_control
from meter_agent.solver.schedule import schedule
from tests.experiments.report.runs import cheap_nights, equipped, home, street


class Program:
    """Linear rows over named blocks of variables, a variable a slot."""

    def __init__(self, slots):
        self.slots, self.costs, self.equal, self.at_most = slots, [], [], []
        self.same, self.step = np.eye(slots), np.eye(slots, k=-1)

    def block(self, low=None, high=None, cost=0.0):
        self.costs.append(np.broadcast_to(cost, self.slots))
        block = len(self.costs) - 1
        if low is not None:
            self.at_most += [({block: -self.same}, -low), ({block: self.same}, high)]
        return block

    def solve(self, squared, weight):
        rows, limits = [], []
        for terms, limit in self.equal + self.at_most:
            height = len(next(iter(terms.values())))
            row = sparse.lil_matrix((height, self.slots * len(self.costs)))
            for block, matrix in terms.items():
                row[:, block * self.slots : (block + 1) * self.slots] = matrix
            rows.append(row)
            limits.append(np.broadcast_to(limit, height))
        equal = sum(map(len, limits[: len(self.equal)]))
        cones = [
            clarabel.ZeroConeT(equal),
            clarabel.NonnegativeConeT(sum(map(len, limits)) - equal),
        ]
        squares = 2 * weight * (np.arange(len(self.costs)) == squared).repeat(self.slots)
        settings = clarabel.DefaultSettings()
        settings.verbose = False
        matrices = sparse.diags(squares, format="csc"), sparse.vstack(rows, format="csc")
        costs, limits = np.concatenate(self.costs), np.concatenate(limits)
        found = clarabel.DefaultSolver(
            matrices[0], costs, matrices[1], limits, cones, settings
        ).solve()
        assert str(found.status) == "Solved"
        return found.obj_val, np.reshape(found.x, (-1, self.slots))[squared]


def by_clarabel(scenario):
    """All homes as one quadratic program, written from the equations of the model."""
    market, slots, hours = scenario.market, scenario.horizon.slots, scenario.horizon.slot_hours
    program, first = Program(slots), np.eye(slots)[0]
    same, step, last = program.same, program.step, np.eye(slots)[-1:]
    demand = program.block(cost=market.wholesale)
    balance, fixed_kwh = {demand: -same}, np.zeros(slots)
    for each in scenario.households:
        plan = schedule(
            each, market.revenue_neutral_to, "earliest", export_price=market.export_price
        )
        fixed_kwh += each.background_kwh + sum(
            a.kwh for a in plan.appliances if a.kind == "elastic"
        )
        if each.solar_kwh is not None:
            balance[program.block(0, each.solar_kwh)] = -same
        for car in each.shiftable:
            drawn = program.block(0, car.most_kwh(scenario.horizon))
            program.equal.append(({drawn: np.ones((1, slots))}, car.energy_kwh))
            balance[drawn] = same
        for battery in each.battery:
            charge = program.block(0, battery.max_kw * hours)
            deliver = program.block(0, battery.max_kw * hours, battery.wear_per_kwh)
            level, root = (
                program.block(battery.reserve_kwh, battery.capacity_kwh),
                battery.efficiency**0.5,
            )
            terms = {level: same - step, charge: -root * same, deliver: same / root}
            program.equal.append((terms, battery.start_kwh * first))
            program.at_most.append(({level: -last}, -battery.start_kwh))
            balance |= {charge: same, deliver: -same}
        for store in each.thermal:
            drawn, level = (
                program.block(0, store.max_kw * hours),
                program.block(store.min_c, store.max_c),
            )
            kept = np.exp(-store.loss_kw_per_k * hours / store.capacity_kwh_per_k)
            heating = np.diag((1 - kept) * store.cop / (store.loss_kw_per_k * hours))
            given = (1 - kept) * (store.ambient_c - store.draw_kwh / (store.loss_kw_per_k * hours))
            given += kept * store.start_c * first
            program.equal.append(({level: same - kept * step, drawn: -heating}, given))
            program.at_most.append(({level: -last}, -store.start_c))
            balance[drawn] = same
    program.equal.append((balance, -fixed_kwh))
    peak = program.block(cost=market.peak_charge_per_kw / slots)
    program.equal.append(({peak: (same - step)[1:]}, 0.0))
    program.at_most.append(({demand: same, peak: -hours * same}, 0.0))
    for side in (1, -1) if market.limit_kw else ():
        program.at_most.append(({demand: side * same}, hours * np.array(market.limit_kw)))
    return program.solve(demand, market.cost_quadratic)


@pytest.mark.parametrize(
    "terms",
    [
        {"peak_charge_per_kw": 0.0},
        {"peak_charge_per_kw": 0.3, "export_price": 0.05, "price_slope": 0.01},
        {"limit_kw": 7.0},
        {"cost_quadratic": 0.0, "peak_charge_per_kw": 0.3},
    ],
    ids=["convex cost", "peak charge", "limit", "linear cost"],
)
def test_it_finds_what_clarabel_does(terms):
    homes = [equipped(f"e{n}", 0.7 + 0.2 * n) for n in range(3)]
    homes += [
        home(f"h{n}", car_kwh=4.0 + n, window=(f"{12 + 2 * n}:00", "07:00")) for n in range(4)
    ]
    homes[-1]["controller"] = "habit"
    scenario = cheap_nights(homes=homes, **terms)
    least, demand_kwh = by_clarabel(scenario)
    found = direct_control(Crowd(scenario.households, compiled=True), scenario.market, 0.2)
    assert found.cost + found.wear == pytest.approx(least, abs=5e-3)
    assert found.peak_kw == pytest.approx(demand_kwh.max() / 2, rel=0.01)
    assert (found.wear > 0, found.overload_kw) == (True, 0)


def test_no_demand_nearby_is_cheaper_for_the_retailer_under_a_cubic_cost():
    market, random = (
        street(cost_cubic=1e-3, peak_charge_per_kw=0.3).market,
        np.random.default_rng(0),
    )
    aim_kwh = random.uniform(-10, 30, 12)
    found_kwh = _cheapest_near(market, aim_kwh, 0.05)
    tried_kwh = found_kwh + np.vstack([np.zeros(12), 1e-3 * np.eye(12), -1e-3 * np.eye(12)])
    assert np.argmin(market.cost(tried_kwh) + 0.025 * ((tried_kwh - aim_kwh) ** 2).sum(axis=1)) == 0


def test_where_nothing_costs_anything_it_spreads_the_load():
    car = {"name": "car", "energy_kwh": 24, "max_kw": 7, "window": ["00:00", "12:00"]}
    scenario = street(homes=[{"id": "a", "shiftable": [car]}], cost_quadratic=0, wholesale=0)
    found = direct_control(
        Crowd(scenario.households, scale=10, compiled=True), scenario.market, 0.2
    )
    assert (found.cost, found.peak_kw) == pytest.approx((0, 20), abs=1e-3)
