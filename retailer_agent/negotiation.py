"""One day's negotiation, with no I/O and no clock: batches go out and total demand comes back."""

from collections.abc import Callable

import msgspec
import numpy as np

from retailer_agent.baseline import Baseline
from retailer_agent.market import Accounts, Market
from retailer_agent.search.contract import Neutrality, Search
from retailer_agent.search.options import SEARCHES, SearchOptions
from retailer_agent.search.sapc import Sapc, iteration_count
from shared.arrays import BoolArray, FloatArray
from shared.errors import InputError, NegotiationError
from shared.protocol.batch import Batch, most_candidates
from shared.protocol.ties import Ties
from shared.protocol.totals import Totals

__all__ = ["SEARCHES", "Negotiation", "Outcome", "RoundRecord", "SearchOptions"]

_BASELINE_ROUNDS = 16


class RoundRecord(msgspec.Struct, frozen=True):
    """A round, counted from 1: its size, its best tariff's profit, and the best profit so far."""

    round: int
    candidates: int
    profit: float
    best_profit: float
    temperature: float | None


class Outcome(msgspec.Struct, frozen=True):
    """The best answered tariff and its tie rule, beside the baseline.

    `flat_spread` is the baseline's price under `spread` ties. `stopped` is "converged" when the
    search ended by itself, "max_rounds" when its budget did, and otherwise "interrupted".
    """

    final: Accounts
    ties: Ties
    baseline: Accounts
    flat_spread: Accounts
    rounds: int
    candidates: int
    history: list[RoundRecord]
    stopped: str


class Negotiation:
    """Call `propose` and `tell` in turn. The same seed and totals give the same prices."""

    def __init__(self, market: Market, options: SearchOptions | None = None) -> None:
        self.market = market
        self.options = options or SearchOptions()
        start, slots = self.options.start_prices, market.horizon.slots
        if start is not None and len(start) != slots:
            raise InputError(f"start_prices has {len(start)} values; give one per slot, {slots}")
        self.history: list[RoundRecord] = []
        self._best: Accounts | None = None
        self._earlier_best: list[float] | None = None
        self.restart()

    @property
    def rounds(self) -> int:
        return len(self.history)

    @property
    def candidates(self) -> int:
        return sum(record.candidates for record in self.history)

    @property
    def has_outcome(self) -> bool:
        return self.rounds > self._rounds_before

    @property
    def expected_rounds(self) -> int:
        """An upper estimate of `rounds` at the end."""
        expected = self._rounds_before + max(self._search.expected_rounds, _BASELINE_ROUNDS)
        budget = self.options.max_rounds or expected
        return max(min(expected, budget), self._rounds_before + 1, self.rounds)

    @property
    def iterations(self) -> int | None:
        """How many iterations Algorithm 2 will make; None for another search."""
        is_sapc = isinstance(self._search, Sapc)
        return iteration_count(self.market, self.options) if is_sapc else None

    @property
    def chain_profits(self) -> list[float]:
        """The profit of Algorithm 2's chain at its start and after each iteration so far."""
        return list(self._search.profits) if isinstance(self._search, Sapc) else []

    def restart(self) -> None:
        """Forget every answer, because the set of meters changed.

        The search begins again as a new one would. The best prices so far are asked once more,
        unseen by it, so that they can still win.
        """
        if self._best is not None:
            self._earlier_best = self._best.prices
        self._best = None
        self._rounds_before = self.rounds
        self._baseline = Baseline(self.market)
        self._search = _new_search(self.market, self.options)
        self._searching = True
        self._outstanding: Batch | None = None
        self._stopped = ""

    def propose(self) -> Batch | None:
        """The next round's candidates, the same until they are answered; None at the end."""
        if self._outstanding is not None or self._stopped:
            return self._outstanding
        budget = self.options.max_rounds
        if self.has_outcome and budget is not None and self.rounds >= budget:
            self._stopped = "max_rounds"
            return None
        market, slots = self.market, self.market.horizon.slots
        flats = self._baseline.propose()
        room = most_candidates(slots) - len(flats) - 1
        ticks = self._search.propose(room) if self._searching else None
        self._searching = ticks is not None
        rows = [] if ticks is None else [(p, market.ties) for p in market.prices_at(ticks)]
        if flats:
            asked = {(p[0], ties) for p, ties in rows if p.min() == p.max()}
            rows += [(np.full(slots, p), ties) for p, ties in flats if (p, ties) not in asked]
        self._shared_rows = len(rows)
        if self._earlier_best is not None and not self.has_outcome:
            rows.append((np.array(self._earlier_best), market.ties))
        if not rows:
            self._stopped = "converged"
            return None
        self._outstanding = Batch(np.array([p for p, _ in rows]), tuple(ties for _, ties in rows))
        return self._outstanding

    def tell(self, totals: Totals) -> None:
        """Take the meters' total for the outstanding batch, shaped like its prices."""
        market, batch = self.market, self._outstanding
        if batch is None:
            raise ValueError("no batch is outstanding; call propose first")
        demand_kwh = totals.demand_kwh
        if demand_kwh.shape != batch.prices.shape:
            raise ValueError(f"demand is shaped {demand_kwh.shape}, not {batch.prices.shape}")
        self._outstanding = None
        shared = slice(self._shared_rows)
        self._baseline.tell(Batch(batch.prices[shared], batch.ties[shared]), demand_kwh[shared])
        baseline, _ = self._baseline.best()
        neutrality = None
        if market.revenue_neutral_to is not None:
            neutrality = Neutrality(market.revenue_neutral_to, np.array(baseline.demand_kwh))

        ticks = market.ticks_near(batch.prices)
        on_grid = (market.prices_at(ticks) == batch.prices).all(axis=1)
        lawful = on_grid & (np.array(batch.ties) == market.ties)
        if self._searching:
            seen = np.flatnonzero(lawful[shared])
            self._search.tell(ticks[seen], demand_kwh[seen], neutrality)
        if neutrality is not None:
            lawful &= neutrality.allows(batch.prices)
        profit = self._keep_best(batch.prices, demand_kwh, lawful)
        self.history.append(
            RoundRecord(
                round=self.rounds + 1,
                candidates=len(batch),
                profit=baseline.profit if profit is None else profit,
                best_profit=self._final()[0].profit,
                temperature=self._search.temperature,
            )
        )

    def outcome(self) -> Outcome:
        """The best that the meters have answered; there is one after any round."""
        if not self.has_outcome:
            raise NegotiationError("no round has been answered, so there are no prices to publish")
        final, ties = self._final()
        baseline, flat_spread = self._baseline.best()
        return Outcome(
            final=final,
            ties=ties,
            baseline=baseline,
            flat_spread=flat_spread,
            rounds=self.rounds,
            candidates=self.candidates,
            history=list(self.history),
            stopped=self._stopped or "interrupted",
        )

    def run(self, answer: Callable[[Batch], Totals]) -> Outcome:
        """Negotiate to the end with a function that gives a batch's totals."""
        while (batch := self.propose()) is not None:
            self.tell(answer(batch))
        return self.outcome()

    def _keep_best(
        self, prices: FloatArray, demand_kwh: FloatArray, lawful: BoolArray
    ) -> float | None:
        if not lawful.any():
            return None
        profits = np.where(lawful, self.market.profit(prices, demand_kwh), -np.inf)
        row = int(profits.argmax())
        if self._best is None or profits[row] > self._best.profit:
            self._best = self.market.accounts(prices[row], demand_kwh[row])
        return float(profits[row])

    def _final(self) -> tuple[Accounts, Ties]:
        baseline, _ = self._baseline.best()
        if self._best is None or self._best.profit <= baseline.profit:
            return baseline, "earliest"
        return self._best, self.market.ties


def _new_search(market: Market, options: SearchOptions) -> Search:
    if options.search == "anneal":
        # Imported here because it loads numba.
        from retailer_agent.search.anneal.search import Anneal

        return Anneal(market, options)
    return Sapc(market, options)
