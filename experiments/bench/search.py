"""The default search over a direct call, beside the exact optimum and Algorithm 2.

Every figure is a count or a profit, so none depends on the machine's speed.
"""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from experiments.bench.markets import awkward_markets, solvable_market
from experiments.bench.measurement import Measurement
from experiments.scenarios.loading import Scenario, load_scenario
from experiments.studies.oracle import optimal_profit
from meter_agent.solver.fleet import Fleet
from retailer_agent.negotiation import Negotiation, Outcome, SearchOptions
from retailer_agent.search.sapc import default_temperature
from shared.errors import InputError
from shared.protocol.batch import Batch
from shared.protocol.totals import Totals
from shared.storage.documents import read_document

TOLERANCE = 0.01  # of profit
HIT_SHARE = 0.9
MOST_ROUNDS = 20
FEWER_ROUNDS = 500
MOST_SINGLE_ROUNDS = 12_000
SAPC_ROUNDS_FACTOR = 50
LONDON_PROFIT, LONDON_PEAK_SHARE, LONDON_ROUNDS = 650.5, 0.8, 30

_GENERATED = (("plain", 12), ("steep", 12), ("evening", 12), ("plain", 24), ("evening", 24))


class SearchTrial:
    """A scenario whose homes answer by function call."""

    def __init__(self, scenario: Scenario) -> None:
        self.name, self.market = scenario.name, scenario.market
        self._fleet = Fleet(scenario.households, compiled=True)

    def answer(self, batch: Batch) -> Totals:
        return self._fleet.totals(batch)

    def negotiate(self, **options: Any) -> Outcome:
        return Negotiation(self.market, SearchOptions(**options)).run(self.answer)


def measure(cases: Path | None = None, *, seeds: int = 10) -> list[Measurement]:
    """Hold the search to its targets on `market-*.json` and `london.json`, or generated markets."""
    measurements = []
    for scenario, optimum in solved_markets(cases):
        measurements += against_optimum(SearchTrial(scenario), optimum, seeds)
    if cases is not None and (london := cases / "london.json").exists():
        measurements += against_london_targets(SearchTrial(load_scenario(london)), seeds)
    measurements += [against_sapc(SearchTrial(scenario)) for scenario in awkward_markets(seed=1)]
    return measurements


def solved_markets(cases: Path | None) -> Iterator[tuple[Scenario, float]]:
    """Markets with their optimal profit: from `markets.expected.json`, or else the oracle."""
    expected: dict[str, Any] = {}
    if cases is None:
        scenarios = [solvable_market(kind, slots, seed=1) for kind, slots in _GENERATED]
    else:
        scenarios = [load_scenario(path) for path in sorted(cases.glob("market-*.json"))]
        if not scenarios and not (cases / "london.json").exists():
            raise InputError(
                f"{cases}: has no market-*.json and no london.json; name another folder"
            )
        if (answers := cases / "markets.expected.json").exists():
            expected = read_document(answers)
    for scenario in scenarios:
        entry = expected.get(f"{scenario.name}.json")
        optimum = entry.get("optimal_profit") if isinstance(entry, dict) else None
        if not isinstance(optimum, (int, float)):
            try:
                optimum = optimal_profit(scenario.market, scenario.households)
            except InputError as error:
                cure = "give its optimal_profit in markets.expected.json"
                raise InputError(f"{scenario.name}: {error}; {cure}") from None
        yield scenario, optimum


def against_optimum(trial: SearchTrial, optimum: float, seeds: int) -> list[Measurement]:
    """How often the optimum is found, in how many rounds, and how many Algorithm 2 needs."""
    outcomes = [trial.negotiate(seed=seed) for seed in range(seeds)]
    rounds = max(outcome.rounds for outcome in outcomes)
    rivals = [trial.negotiate(search="sapc", seed=s, max_rounds=rounds) for s in range(seeds)]
    hits, rival_hits = (
        sum(outcome.final.profit >= optimum - TOLERANCE for outcome in each)
        for each in (outcomes, rivals)
    )
    needed = math.ceil(HIT_SHARE * seeds)
    profit = min(outcome.final.profit for outcome in outcomes)
    single_rounds, reached = _single_rounds_to(trial, profit - TOLERANCE)
    ratio = f"{single_rounds / rounds:,.0f} times fewer"
    return [
        Measurement(
            f"{trial.name}: optimum found", hits, f"of {seeds} seeds",
            "sapc in as many rounds", rival_hits, f"of {seeds} seeds",
            target=f"at least {needed}",
            met=hits >= needed,
            note=f"optimum {optimum:.2f}; worst seed {profit:.2f}",
        ),
        Measurement(
            f"{trial.name}: most rounds", rounds, "rounds",
            "sapc, one at a time, to the same profit", single_rounds, "rounds",
            target=f"at most {MOST_ROUNDS}, and {FEWER_ROUNDS} times fewer",
            met=rounds <= MOST_ROUNDS and single_rounds >= FEWER_ROUNDS * rounds,
            note=ratio if reached else f"a lower bound, as sapc was still short: over {ratio}",
        ),
    ]  # fmt: skip


def against_london_targets(trial: SearchTrial, seeds: int) -> list[Measurement]:
    """The worst of the seeds on each target."""
    outcomes = [trial.negotiate(seed=seed) for seed in range(seeds)]
    baseline, note = outcomes[0].baseline, f"worst of {seeds} seeds"
    profit = min(outcome.final.profit for outcome in outcomes)
    peak_kw = max(outcome.final.peak_kw for outcome in outcomes)
    bill = max(float(np.dot(outcome.final.prices, baseline.demand_kwh)) for outcome in outcomes)
    rounds = max(outcome.rounds for outcome in outcomes)
    rival = trial.negotiate(search="sapc", max_rounds=LONDON_ROUNDS)
    money = trial.market.currency
    return [
        Measurement(
            f"{trial.name}: profit", profit, money, "flat price", baseline.profit, money,
            f"at least {LONDON_PROFIT}", profit >= LONDON_PROFIT, f"{note}: {profit:.2f}",
        ),
        Measurement(
            f"{trial.name}: peak", peak_kw, "kW", "flat price", baseline.peak_kw, "kW",
            f"at least {1 - LONDON_PEAK_SHARE:.0%} lower",
            peak_kw <= LONDON_PEAK_SHARE * baseline.peak_kw, note,
        ),
        Measurement(
            f"{trial.name}: bill for the baseline's use", bill, money,
            "flat price", baseline.revenue, money,
            "no higher", bill <= baseline.revenue + 1e-9, note,
        ),
        Measurement(
            f"{trial.name}: most rounds", rounds, "rounds", "sapc", rival.rounds, "rounds",
            f"at most {LONDON_ROUNDS}", rounds <= LONDON_ROUNDS,
            f"in its rounds sapc earns {rival.final.profit:.2f}",
        ),
    ]  # fmt: skip


def against_sapc(trial: SearchTrial) -> Measurement:
    """Profit beside the better of two runs of Algorithm 2, each with many times the rounds.

    Its temperature falls so slowly that the first value decides a short run, so it gets the default
    and a tenth of that. Only the rounds stop it.
    """
    outcome = trial.negotiate()
    rounds = SAPC_ROUNDS_FACTOR * outcome.rounds
    usual = default_temperature(trial.market, np.array(outcome.baseline.demand_kwh))
    rival = max(
        trial.negotiate(
            search="sapc", max_rounds=rounds, temperature=first, epsilon=first / 100
        ).final.profit
        for first in (usual, usual / 10)
    )
    gain, rival_gain = (each - outcome.baseline.profit for each in (outcome.final.profit, rival))
    money = trial.market.currency
    return Measurement(
        f"{trial.name}: profit", outcome.final.profit, money,
        f"sapc in {SAPC_ROUNDS_FACTOR} times the rounds", rival, money,
        target="no lower",
        met=outcome.final.profit >= rival - 1e-6,
        note=f"{outcome.rounds} rounds; over the flat price, {gain:.2f} against {rival_gain:.2f}",
    )  # fmt: skip


def _single_rounds_to(trial: SearchTrial, profit: float) -> tuple[int, bool]:
    """The rounds that Algorithm 2 took, a candidate to each, and whether it earned `profit`."""
    options = SearchOptions(search="sapc", batch=1, max_rounds=MOST_SINGLE_ROUNDS)
    negotiation = Negotiation(trial.market, options)
    while (batch := negotiation.propose()) is not None:
        negotiation.tell(trial.answer(batch))
        if negotiation.history[-1].best_profit >= profit:
            return negotiation.rounds, True
    return negotiation.rounds, False
