"""Example 1 and Fig. 3: one home's answer to given prices, and how Algorithm 1 converges."""

from dataclasses import replace

import numpy as np

from experiments.report import style
from experiments.report.chart import Chart
from experiments.report.numbers import count, number
from experiments.report.page import Block, Table
from experiments.scenarios.loading import load_scenario
from experiments.studies.paper.claims import Claim, Part
from meter_agent.model.household import Household
from meter_agent.solver.interface import Iterates
from meter_agent.solver.schedule import Schedule, schedule
from meter_agent.solver.subgradient import Steps

PRICES = np.array([1.1, 1.0, 1.2, 1.2, 1.9, 1.4, 1.9, 1.0])
_ITERATIONS = 4
_CLOSED_FORM_SLOTS = [1, 2, 8]
_TIGHT_LIMIT_KW = 20.0
_COLOURS = (style.LIGHT_GREY, style.ORANGE, style.GREEN, style.BLUE, style.LIGHT_BLUE)


def example_1() -> Part:
    (home,) = load_scenario("paper-example-1").households
    exact = schedule(home, PRICES, "earliest")
    iterates = _algorithm_1(home)
    error_kwh = np.abs(iterates.load_kwh[-1] - exact.load_kwh).max()
    agreement = "agree" if error_kwh < 1e-6 else f"differ by up to {error_kwh:.2g} kWh"
    text = (
        f"One home answers a given tariff, for a payoff of {exact.payoff:.4f}. Algorithm 1 and the"
        f" exact solver {agreement}. The paper gives this"
        " schedule only as a picture, so its loads are shown here without a verdict."
    )
    days = enumerate(zip(PRICES.tolist(), exact.load_kwh.tolist(), strict=True), 1)
    loads = [[str(slot), number(price, 2), number(kwh, 4)] for slot, (price, kwh) in days]
    table = Table(["Slot", "Price ($/kWh)", "Load (kWh)"], loads, title="The home’s load")
    blocks: list[Block] = [text, _figure_3(exact), table, *_convergence(home)]
    claims = [_iterations(home, exact, iterates), _closed_form(home), _cheapest_first(home, exact)]
    gist = f"Algorithm 1 needs {count(iterates.count, 'iteration')}; the paper says {_ITERATIONS}."
    return Part("Example 1: one home", blocks, claims, gist)


def _algorithm_1(home: Household) -> Iterates:
    solved = schedule(home, PRICES, "earliest", solver="subgradient", steps=Steps(history=True))
    assert solved.iterates is not None
    return solved.iterates


def _iterations(home: Household, exact: Schedule, iterates: Iterates) -> Claim:
    reason = (
        f"The load reaches only {exact.load_kwh.max():g} of the {home.limit_kw:g} kWh allowed, so"
        " multipliers that start at zero are right at once. The paper gives neither its starting"
        " multipliers nor its step."
    )
    same = iterates.count == _ITERATIONS
    what = "Iterations of Algorithm 1"
    return Claim(what, str(_ITERATIONS), str(iterates.count), same, "Equal." if same else reason)


def _closed_form(home: Household) -> Claim:
    open_kwh = np.sum([appliance.most_kwh(home.horizon) for appliance in home.shiftable], axis=0)
    slots = (np.flatnonzero(open_kwh == 0) + 1).tolist()
    paper, ours = (",\u00a0".join(map(str, listed)) for listed in (_CLOSED_FORM_SLOTS, slots))
    reason = "They are the slots outside every shiftable appliance’s window."
    return Claim("Slots solved in closed form", paper, ours, paper == ours, reason)


def _cheapest_first(home: Household, exact: Schedule) -> Claim:
    plans = [plan for plan in exact.appliances if plan.kind == "shiftable"]
    follows = []
    for appliance, plan in zip(home.shiftable, plans, strict=True):
        inside = appliance.most_kwh(home.horizon) > 0
        prices, kwh = PRICES[inside], plan.kwh[inside]
        follows.append(not ((prices[:, None] > prices) & (kwh[:, None] > kwh)).any())
    return Claim(
        "Shiftable appliances draw less where the price is higher",
        "Yes",
        "Yes" if all(follows) else "No",
        all(follows),
        "Checked for every pair of slots in each window.",
    )


def _figure_3(exact: Schedule) -> Chart:
    layers = [("Background", exact.background_kwh)]
    layers += [(f"{plan.name}, {plan.kind}", plan.kwh) for plan in exact.appliances]
    slots, floor = np.arange(1, len(PRICES) + 1), np.zeros(len(PRICES))
    with Chart("fig-3", "Fig. 3: each appliance’s schedule", x="Slot", y="kWh") as chart:
        for (label, kwh), colour in zip(layers, _COLOURS, strict=True):
            chart.axes.bar(slots, kwh, bottom=floor, color=colour, label=label)
            floor = floor + kwh
        chart.axes.set_xticks(slots)
        chart.axes.set_ylim(0, 1.05 * floor.max())
    return chart


def _convergence(home: Household) -> list[Chart]:
    tight = replace(home, limit_kw=_TIGHT_LIMIT_KW)
    iterates, exact_kwh = _algorithm_1(tight), schedule(tight, PRICES, "earliest").load_kwh
    last, mean = (
        np.abs(kwh - exact_kwh).max(axis=1) for kwh in (iterates.load_kwh, iterates.mean_load_kwh)
    )
    note = (
        f"The paper’s limit never binds, so here it is lowered to {_TIGHT_LIMIT_KW:g} kWh. After"
        f" {count(iterates.count, 'iteration')} the last iterate is {last[-1]:.2g} kWh from the"
        f" optimum, and the mean {mean[-1]:.2g} kWh."
    )
    title, unit = "Algorithm 1 under a limit that binds", "kWh from the optimum, in the worst slot"
    with Chart("algorithm-1", title, x="Iteration", y=unit, note=note) as chart:
        steps = np.unique(np.geomspace(1, iterates.count, 300).round().astype(int))
        chart.axes.loglog(steps, last[steps - 1], color=style.ORANGE, lw=1, label="Last iterate")
        chart.axes.loglog(steps, mean[steps - 1], label="Mean of the later half", lw=1.2)
    note = "A multiplier is what the limit adds to a slot’s price."
    with Chart("multipliers", "Its multipliers", x="Iteration", y="$/kWh", note=note) as settling:
        for slot in np.flatnonzero(iterates.multipliers[-1] > 0).tolist():
            values = iterates.multipliers[steps - 1, slot]
            settling.axes.semilogx(steps, values, lw=1.2, label=f"Slot {slot + 1}")
    return [chart, settling]
