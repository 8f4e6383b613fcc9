"""One day's negotiation, with no I/O and no clock: batches go out and total demand comes back."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import msgspec
import numpy as np

from retailer_agent.accounts import Accounts
from retailer_agent.baseline import Baseline
from retailer_agent.constraints import Neutrality, best_tariff
from retailer_agent.deferral import credit_per_kwh, usual_day_batch, without_credit
from retailer_agent.market import Market
from retailer_agent.search.choice import new_search, options_in_effect
from retailer_agent.search.contract import TickSearch
from retailer_agent.search.custom import SearchFactory
from retailer_agent.search.finalists import Finalists, Shortlist
from retailer_agent.search.options import SEARCHES, SearchOptions
from retailer_agent.search.sapc import Sapc, iteration_count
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
    `final.overload_kw` is above zero if no answered tariff kept within `limit_kw`.
    """

    final: Accounts
    ties: Ties
    baseline: Accounts
    flat_spread: Accounts
    rounds: int
    candidates: int
    history: list[RoundRecord]
    stopped: str

    @property
    def price_slope(self) -> float:
        """The slope to publish: none if the baseline stands."""
        return self.final.price_slope


class Negotiation:
    """Call `propose` and `tell` in turn. The same seed and totals give the same prices.

    `search` is a user's own, as a class or a function of (market, seed); `options` then records
    its name.
    """

    def __init__(
        self,
        market: Market,
        options: SearchOptions | None = None,
        *,
        search: SearchFactory | None = None,
    ) -> None:
        self.market = market
        self.options = options = options_in_effect(market, options or SearchOptions(), search)
        start, slots = options.start_prices, market.horizon.slots
        if start is not None and len(start) != slots:
            raise InputError(f"start_prices has {len(start)} values; give one per slot, {slots}")
        self.history: list[RoundRecord] = []
        self._new_search: Callable[[Market], TickSearch]
        self._new_search = lambda judged: new_search(judged, options, search)
        # Tariffs are judged on this market, which may credit what is left until tomorrow.
        self._judged, self._credit_per_kwh = market, 0.0
        self._baseline_price: float | None = None
        self._shortlist = Shortlist()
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
        if self._shortlist.tariffs:
            self._earlier_best = self._shortlist.tariffs[0].prices
        self._shortlist = Shortlist()
        self._rounds_before = self.rounds
        self._baseline = Baseline(self._judged, self._baseline_price)
        self._usual_day: tuple[Accounts, Accounts] | None = None
        self._search = self._new_search(self._judged)
        self._searching = True
        self._outstanding: Batch | None = None
        self._stopped = ""

    def confirm(self, count: int = 8, limit_kw: tuple[float, ...] | None = None) -> None:
        """End a search on a panel of homes; from here on, every home must answer.

        The next batch holds the baseline and the `count` best tariffs. Everything is then judged on
        the new answers alone. If the best tariff misses neutrality or the share, up to two small
        rounds follow with its prices lowered. `max_rounds` always allows the first of the three.
        `limit_kw` replaces the limit that the search aimed at.
        """
        if limit_kw is not None:
            self.market = replace(self.market, limit_kw=limit_kw)
            self._judged = replace(self._judged, limit_kw=limit_kw)
        self._baseline_price = self.outcome().baseline.prices[0]
        prices = np.array([tariff.prices for tariff in self._shortlist.tariffs[:count]])
        ticks = self.market.ticks_near(prices.reshape(-1, self.market.horizon.slots))
        self._new_search = partial(Finalists, ticks=ticks)
        self.restart()
        self._earlier_best = None

    def propose(self) -> Batch | None:
        """The next round's candidates, the same until they are answered; None at the end."""
        if self._outstanding is not None or self._stopped:
            return self._outstanding
        budget = self.options.max_rounds
        if self.has_outcome and budget is not None and self.rounds >= budget:
            self._stopped = "max_rounds"
            return None
        market, slots = self.market, self.market.horizon.slots
        if self._credit_per_kwh and self._usual_day is None:
            self._outstanding = usual_day_batch(market)
            return self._outstanding
        flats = self._baseline.propose()
        room = most_candidates(slots) - len(flats) - 1
        ticks = self._search.propose(room) if self._searching else None
        self._searching = ticks is not None
        terms = market.ties, market.price_slope
        rows = [] if ticks is None else [(prices, *terms) for prices in market.prices_at(ticks)]
        if flats:
            asked = {(p[0], ties) for p, ties, slope in rows if p.min() == p.max() and not slope}
            rows += [(np.full(slots, p), ties, 0.0) for p, ties in flats if (p, ties) not in asked]
        self._shared_rows = len(rows)
        if self._earlier_best is not None and not self.has_outcome:
            rows.append((np.array(self._earlier_best), *terms))
        if not rows:
            self._stopped = "converged"
            return None
        self._outstanding = market.batch(*zip(*rows, strict=True))
        return self._outstanding

    def tell(self, totals: Totals) -> None:
        """Take the meters' totals for the outstanding batch, shaped like its prices."""
        batch = self._outstanding
        if batch is None:
            raise ValueError("no batch is outstanding; call propose first")
        if (shape := totals.demand_milliwh.shape) != batch.prices.shape:
            raise ValueError(f"demand is shaped {shape}, not {batch.prices.shape}")
        self._outstanding = None
        market, shared = self._judged, slice(self._shared_rows)
        answers = market.settle(batch, totals)
        if batch.no_history:
            self._take_usual_day(answers.accounts(0), answers.accounts(1))
            return
        self._baseline.tell(answers[shared], batch.ties[shared])
        baseline, flat_spread = self._baselines()
        searching = self._searching
        if not self.history and (credit := credit_per_kwh(market, baseline, flat_spread)):
            market, searching = self._give_credit(credit), False  # the new search asked nothing
            answers = market.settle(batch, totals)
            self._baseline.tell(answers[shared], batch.ties[shared])
            baseline, _ = self._baseline.best()
        neutrality = None if market.revenue_neutral_to is None else Neutrality(market, baseline)

        ticks = market.ticks_near(batch.prices)
        lawful = (market.prices_at(ticks) == batch.prices).all(axis=1)
        lawful &= (np.array(batch.ties) == market.ties) & (batch.price_slope == market.price_slope)
        if searching:
            seen = np.flatnonzero(lawful[shared])
            self._search.tell(ticks[seen], answers[seen], neutrality)
        if neutrality is not None:
            lawful &= neutrality.allows(batch.prices, answers.profit)
        self._shortlist.add(answers[lawful])
        profit = answers.profit + self._credit_per_kwh * answers.demand_kwh.sum(axis=1)
        self.history.append(
            RoundRecord(
                round=self.rounds + 1,
                candidates=len(batch),
                profit=float(profit[lawful].max()) if lawful.any() else self._true(baseline).profit,
                best_profit=self._final()[0].profit,
                temperature=self._search.temperature,
            )
        )

    def outcome(self) -> Outcome:
        """The best that the meters have answered; there is one after any round."""
        if not self.has_outcome:
            raise NegotiationError("no round has been answered, so there are no prices to publish")
        final, ties = self._final()
        baseline, flat_spread = map(self._true, self._baselines())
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

    def _baselines(self) -> tuple[Accounts, Accounts]:
        """What tariffs are measured against: the flat price, under either tie rule."""
        return self._usual_day or self._baseline.best()

    def _take_usual_day(self, baseline: Accounts, flat_spread: Accounts) -> None:
        self._usual_day = baseline, flat_spread
        neutrality, shortlist = Neutrality(self._judged, baseline), self._shortlist
        shortlist.tariffs = [
            each
            for each in shortlist.tariffs
            if neutrality.allows(np.array(each.prices), each.profit)
        ]
        profit = best_profit = self._true(baseline).profit
        if self.has_outcome:
            best_profit = self._final()[0].profit
        else:
            self._rounds_before += 1  # nothing has been answered that could be published
        self.history.append(RoundRecord(self.rounds + 1, 3, profit, best_profit, None))

    def _final(self) -> tuple[Accounts, Ties]:
        baseline, _ = self._baseline.best()
        final = best_tariff([baseline, *self._shortlist.tariffs])
        return self._true(final), "earliest" if final is baseline else self.market.ties

    def _give_credit(self, credit: float) -> Market:
        wholesale = tuple(price + credit for price in self.market.wholesale)
        self._judged, self._credit_per_kwh = replace(self.market, wholesale=wholesale), credit
        self.restart()
        return self._judged

    def _true(self, accounts: Accounts) -> Accounts:
        return without_credit(accounts, self._credit_per_kwh)
