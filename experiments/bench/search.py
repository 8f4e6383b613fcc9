"""The default search over a direct call, beside the best that is known and Algorithm 2.

Every figure is a count, a profit or a peak, so none depends on the machine's speed.
"""

import math
from pathlib import Path
from typing import Any

import numpy as np

from experiments.bench.markets import awkward_markets, jumpy_markets, suburb
from experiments.bench.measurement import Measurement
from experiments.bench.search_cases import Case, generated_cases, read_cases
from experiments.scenarios.loading import Scenario
from meter_agent.solver.fleet import Fleet
from retailer_agent.negotiation import Negotiation, Outcome, SearchOptions
from retailer_agent.search.sapc import DEFAULT_LOOK_AHEAD, default_temperature
from shared.protocol.batch import Batch
from shared.protocol.totals import Totals

TOLERANCE = 0.01  # of profit
HIT_SHARE = 0.9
MOST_ROUNDS, MOST_SMOOTH_ROUNDS = 20, 10
FEWER_ROUNDS = 500
MOST_SAPC_ROUNDS = 12_000
SAPC_ROUNDS_FACTOR = 50
GAIN_SHARE, PEAK_MARGIN = 0.97, 0.04  # of the best known
SURVIVING_CUT, NOISE_DRAWS = 0.6, 9
LONGER_RUN = 3  # searches in a row, each from the last one's prices
DRIFT = 0.01


class SearchTrial:
    """A scenario whose homes answer by function call.

    With a `drift`, each slot's total is off by that share, as a standard deviation, anew in every
    round. `true_profit` is free of it.
    """

    def __init__(self, scenario: Scenario, *, drift: float = 0.0) -> None:
        self.name, self.market, self._drift = scenario.name, scenario.market, drift
        self._fleet = Fleet(scenario.households, compiled=True)
        self._rng = np.random.default_rng(0)

    def answer(self, batch: Batch) -> Totals:
        totals = self._fleet.totals(batch)
        if not self._drift:
            return totals
        factors = self._rng.normal(1, self._drift, self.market.horizon.slots)
        demand_milliwh = np.rint(totals.demand_milliwh * factors).astype(np.int64)
        return Totals(demand_milliwh, totals.export_milliwh, totals.squares_wh2)

    def negotiate(self, **options: Any) -> Outcome:
        return Negotiation(self.market, SearchOptions(**options)).run(self.answer)

    def true_profit(self, outcome: Outcome) -> float:
        batch = self.market.batch(outcome.final.prices, [outcome.ties], outcome.price_slope)
        return float(self.market.settle(batch, self._fleet.totals(batch)).profit[0])

    def noisy_peak_kw(self, outcome: Outcome) -> float:
        """The median peak with each price off by up to one tick."""
        market = self.market
        noise = self._rng.integers(-1, 2, (NOISE_DRAWS, market.horizon.slots)) * market.price_tick
        ties = [outcome.ties] * NOISE_DRAWS
        batch = market.batch(outcome.final.prices + noise, ties, outcome.price_slope)
        return float(np.median(market.peak_kw(self._fleet.totals(batch).demand_kwh)))


def measure(cases: Path | None = None, *, seeds: int = 10) -> list[Measurement]:
    """Measure the search on a folder of cases, or else on generated markets."""
    measurements = []
    for case in generated_cases() if cases is None else read_cases(cases):
        trial = SearchTrial(case.scenario)
        if case.optimum is not None:
            measurements += against_optimum(trial, case.optimum, seeds)
        else:
            measurements += against_best_known(trial, case, seeds)
    if cases is None:
        rivalled = [SearchTrial(each) for each in (*awkward_markets(1), *jumpy_markets())]
        rivalled.append(SearchTrial(suburb("replies that drift by 1%"), drift=DRIFT))
        measurements += map(against_sapc, rivalled)
    return measurements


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
    single, single_note = _sapc_rounds(trial, profit - TOLERANCE, 1, rounds)
    batched, batched_note = _sapc_rounds(trial, profit - TOLERANCE, DEFAULT_LOOK_AHEAD, rounds)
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
            "sapc, one at a time, to the same profit", single, "rounds",
            target=f"at most {MOST_ROUNDS}, and {FEWER_ROUNDS} times fewer",
            met=rounds <= MOST_ROUNDS and single >= FEWER_ROUNDS * rounds,
            note=single_note,
        ),
        Measurement(
            f"{trial.name}: against batches", rounds, "rounds",
            f"sapc, {DEFAULT_LOOK_AHEAD} at a time, to the same profit", batched, "rounds",
            note=batched_note,
        ),
    ]  # fmt: skip


def against_best_known(trial: SearchTrial, case: Case, seeds: int) -> list[Measurement]:
    """Gain, peak, rounds and the cut that survives noise. Only a slope is held to the last two.

    A case with no best-known values is set against a longer run, and has no target for them.
    """
    outcomes = [trial.negotiate(seed=seed) for seed in range(seeds)]
    baseline, money = outcomes[0].baseline, trial.market.currency
    if case.best_known is None:
        longer = max(outcomes, key=lambda outcome: outcome.final.profit)
        for seed in range(seeds, seeds + LONGER_RUN):
            again = trial.negotiate(seed=seed, start_prices=longer.final.prices)
            longer = max(longer, again, key=lambda outcome: outcome.final.profit)
        source, best_profit, best_kw = "a longer run", longer.final.profit, longer.final.peak_kw
    else:
        source, best_profit, best_kw = "best known", case.best_known.profit, case.best_known.peak_kw
    # Each figure is the one that nine seeds in ten reach.
    nth, note = math.ceil(HIT_SHARE * seeds) - 1, f"{math.ceil(HIT_SHARE * seeds)} of {seeds} seeds"
    gain = sorted((each.final.profit - baseline.profit for each in outcomes), reverse=True)[nth]
    peak_kw = sorted(each.final.peak_kw for each in outcomes)[nth]
    noisy_kw = sorted(map(trial.noisy_peak_kw, outcomes))[nth]
    rounds = max(each.rounds for each in outcomes)
    best_gain, cut_kw = best_profit - baseline.profit, baseline.peak_kw - peak_kw
    noisy_cut_kw, enough_cut_kw = baseline.peak_kw - noisy_kw, SURVIVING_CUT * cut_kw
    known, sloped = case.best_known is not None, trial.market.price_slope > 0

    def target(applies: bool, text: str, met: bool) -> tuple[str, bool | None]:
        return (text, met) if applies else ("", None)

    return [
        Measurement(
            f"{trial.name}: gain in profit", gain, money, source, best_gain, money,
            *target(known, f"at least {GAIN_SHARE:.0%}", gain >= GAIN_SHARE * best_gain), note,
        ),
        Measurement(
            f"{trial.name}: peak", peak_kw, "kW", source, best_kw, "kW",
            *target(known, f"within {PEAK_MARGIN:.0%}", peak_kw <= (1 + PEAK_MARGIN) * best_kw),
            f"{note}; the baseline has {baseline.peak_kw:.1f} kW",
        ),
        Measurement(
            f"{trial.name}: peak cut after a tick of noise", noisy_cut_kw, "kW",
            "without noise", cut_kw, "kW",
            *target(sloped, f"at least {SURVIVING_CUT:.0%}", noisy_cut_kw >= enough_cut_kw),
            note,
        ),
        Measurement(
            f"{trial.name}: most rounds", rounds, "rounds",
            "fewest", min(each.rounds for each in outcomes), "rounds",
            *target(sloped, f"at most {MOST_SMOOTH_ROUNDS}", rounds <= MOST_SMOOTH_ROUNDS),
            f"at most {max(each.candidates for each in outcomes)} candidates",
        ),
    ]  # fmt: skip


def against_sapc(trial: SearchTrial) -> Measurement:
    """Profit beside the better of two runs of Algorithm 2, each with many times the rounds.

    Its temperature falls so slowly that the first value decides a short run, so it gets the default
    and a tenth of that. Only the rounds stop it. Under a limit, the lesser overload is the better.
    """
    outcome = trial.negotiate()
    rounds = SAPC_ROUNDS_FACTOR * outcome.rounds
    usual = default_temperature(trial.market, np.array(outcome.baseline.demand_kwh))
    rivals = [
        trial.negotiate(search="sapc", max_rounds=rounds, temperature=first, epsilon=first / 100)
        for first in (usual, usual / 10)
    ]
    over_kw, loss = outcome.final.overload_kw, -trial.true_profit(outcome)
    rival_kw, rival_loss = min(
        (each.final.overload_kw, -trial.true_profit(each)) for each in rivals
    )
    gain, rival_gain = (-each - outcome.baseline.profit for each in (loss, rival_loss))
    note = f"{outcome.rounds} rounds; over the flat price, {gain:.2f} against {rival_gain:.2f}"
    if trial.market.limit_kw:
        note += f"; over the limit, {over_kw:.2f} kW against {rival_kw:.2f}"
    money = trial.market.currency
    return Measurement(
        f"{trial.name}: profit", -loss, money,
        f"sapc in {SAPC_ROUNDS_FACTOR} times the rounds", -rival_loss, money,
        target="no lower",
        met=(over_kw, loss) <= (rival_kw, rival_loss + 1e-6),
        note=note,
    )  # fmt: skip


def _sapc_rounds(trial: SearchTrial, profit: float, batch: int, ours: int) -> tuple[int, str]:
    """The rounds that Algorithm 2 took to earn `profit`, and how they compare with `ours`."""
    options = SearchOptions(search="sapc", batch=batch, max_rounds=MOST_SAPC_ROUNDS)
    negotiation, reached = Negotiation(trial.market, options), False
    while not reached and (candidates := negotiation.propose()) is not None:
        negotiation.tell(trial.answer(candidates))
        reached = negotiation.history[-1].best_profit >= profit
    ratio = f"{negotiation.rounds / ours:,.0f} times fewer"
    note = ratio if reached else f"a lower bound, as sapc was still short: over {ratio}"
    return negotiation.rounds, note
