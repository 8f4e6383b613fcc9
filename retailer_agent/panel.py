"""Searching on a panel of homes, and asking every home only what is to be published.

1. Under revenue neutrality, every home and then the panel answer today's flat price. Neutrality
   is thus exact from the start, and the difference between the two answers is added to each later
   estimate, which takes out most of the panel's error.
2. The search runs on the panel's answers, scaled up.
3. Every home answers the baseline and the best few tariffs. Only those answers decide.
4. The households' share depends on the true profit. If the best tariffs miss it, every home
   answers them again, lowered just enough.
"""

from collections.abc import Callable
from dataclasses import replace
from time import perf_counter

import msgspec
import numpy as np

from retailer_agent.market import Market
from retailer_agent.negotiation import Negotiation, Outcome, RoundRecord, SearchOptions
from retailer_agent.search.custom import SearchFactory
from shared.protocol.batch import Batch
from shared.protocol.totals import Totals

PANEL_FROM_HOMES = 20_000
# With a slope, demand is smooth and fewer homes give as good an estimate.
_PANEL_HOMES, _PANEL_HOMES_WITH_SLOPE = 6000, 2000
_LIMIT_AIM = 0.98  # of limit_kw, which leaves room for the panel's error
_FINALISTS = 5


class Asked(msgspec.Struct, frozen=True):
    """So many homes answered so many candidates, in so many rounds. `what` says what for."""

    homes: int
    rounds: int
    candidates: int
    what: str


def panel_stride(homes: int, wanted: int | None, market: Market, options: SearchOptions) -> int:
    """One home in this many is in a panel of at least `wanted`; 1 means that there is no panel."""
    if options.max_rounds is not None and options.max_rounds <= _other_rounds(market):
        return 1
    if wanted is None and homes < PANEL_FROM_HOMES:
        return 1
    usual = _PANEL_HOMES_WITH_SLOPE if market.price_slope else _PANEL_HOMES
    return max(1, homes // (wanted or usual))


def _other_rounds(market: Market) -> int:
    """What a budget must leave for the steps before and after the search."""
    return 4 if market.household_share else 3


class PanelNegotiation:
    """Used as a `Negotiation` is. Its batches say in `panel` who is to answer them.

    It has an outcome only once every home has answered, so it ends its search by itself: when
    `interrupted` says so, or in time for the last rounds to end within `max_seconds`.
    """

    def __init__(
        self,
        market: Market,
        options: SearchOptions,
        stride: int,
        *,
        search: SearchFactory | None = None,
        max_seconds: float | None = None,
        interrupted: Callable[[], bool] = lambda: False,
    ) -> None:
        budget = options.max_rounds
        rounds = budget and budget - _other_rounds(market)
        searching = msgspec.structs.replace(options, max_rounds=rounds)
        cautious = replace(market, limit_kw=tuple(_LIMIT_AIM * kw for kw in market.limit_kw))
        self._inner = Negotiation(cautious, searching, search=search)
        self.market, self.iterations = market, self._inner.iterations
        self.options = msgspec.structs.replace(self._inner.options, max_rounds=budget)
        self.history: list[RoundRecord] = []
        self._stride, self._max_seconds, self._interrupted = stride, max_seconds, interrupted
        self._told: list[Batch] = []
        self._outstanding: Batch | None = None
        self._references: list[Batch] = []
        if market.revenue_neutral_to is not None:
            flat = market.baseline_batch(market.revenue_neutral_to)
            self._references = [flat, replace(flat, panel=stride)]
        self._reference_totals: list[Totals] = []
        self._search_stopped = ""
        self._started = self._asked_at = 0.0
        self._candidate_s = np.inf  # the time that all homes take over one candidate

    @property
    def has_outcome(self) -> bool:
        """Not while lowered tariffs wait for their answers, or the baseline might be published."""
        return bool(self._search_stopped) and self._inner.has_outcome and self._outstanding is None

    @property
    def expected_rounds(self) -> int:
        to_come = self._inner.expected_rounds - self._inner.rounds
        return len(self.history) + (not self.has_outcome) + (0 if self._search_stopped else to_come)

    def restart(self) -> None:
        """Forget every answer. If the search is over, only its best tariffs are asked again."""
        self._outstanding, self._reference_totals = None, []
        self._inner.restart()

    def propose(self) -> Batch | None:
        if self._outstanding is None:
            self._outstanding, self._asked_at = self._next_batch(), perf_counter()
            self._started = self._started or self._asked_at
        return self._outstanding

    def tell(self, totals: Totals) -> None:
        batch, self._outstanding = self._outstanding, None
        if batch is None:
            raise ValueError("no batch is outstanding; call propose first")
        spent_s = perf_counter() - self._asked_at
        self._candidate_s = min(self._candidate_s, spent_s * batch.panel / len(batch))
        if self._is_calibrating:
            self._reference_totals.append(totals)
            profit = float(self.market.settle(self._references[0], self._everyone).profit[0])
            record = RoundRecord(0, len(batch), profit, profit, None)
        else:
            self._inner.tell(totals if batch.panel == 1 else self._corrected(batch, totals))
            record = self._inner.history[-1]
        self._told.append(batch)
        self.history.append(msgspec.structs.replace(record, round=len(self._told)))

    def outcome(self) -> Outcome:
        """The best tariff so far, which is an estimate until `has_outcome`."""
        return msgspec.structs.replace(
            self._inner.outcome(),
            rounds=len(self.history),
            candidates=sum(map(len, self._told)),
            history=list(self.history),
            stopped=self._search_stopped or "interrupted",
        )

    def asked(self, homes: int, panel_homes: int) -> list[Asked]:
        """How many homes were asked what."""
        panel = [len(batch) for batch in self._told if batch.panel > 1]
        everyone = [len(batch) for batch in self._told if batch.panel == 1]
        return [
            Asked(panel_homes, len(panel), sum(panel), "the search"),
            Asked(homes, len(everyone), sum(everyone), "the baseline and the best tariffs"),
        ]

    @property
    def _is_calibrating(self) -> bool:
        return not self._search_stopped and len(self._reference_totals) < len(self._references)

    @property
    def _everyone(self) -> Totals:
        return self._reference_totals[0]

    def _next_batch(self) -> Batch | None:
        if self._is_calibrating:
            return self._references[len(self._reference_totals)]
        if not self._search_stopped:
            reason = self._reason_to_stop() if self._inner.has_outcome else ""
            if not reason and (batch := self._inner.propose()) is not None:
                return replace(batch, panel=self._stride)
            self._search_stopped = reason or self._inner.outcome().stopped
            budget = self.options.max_rounds
            rounds = budget and budget - len(self._told) + self._inner.rounds
            self._inner.options = msgspec.structs.replace(self.options, max_rounds=rounds)
            self._inner.confirm(_FINALISTS, self.market.limit_kw)
        return self._inner.propose()

    def _reason_to_stop(self) -> str:
        if self._interrupted():
            return "interrupted"
        last_rounds = 2 if self.market.household_share else 1
        candidates = len(self._told[-1]) / self._stride + last_rounds * (_FINALISTS + 2)
        end_s = perf_counter() - self._started + candidates * self._candidate_s
        return "max_seconds" if end_s > (self._max_seconds or np.inf) else ""

    def _corrected(self, batch: Batch, totals: Totals) -> Totals:
        """Add the panel's error at the flat price: the baseline's own to it, the other's to all."""
        if not self._references:
            return totals
        flat, (everyone, panel) = self._references[0], self._reference_totals
        is_baseline = (batch.prices == flat.prices[0]).all(axis=1) & (batch.price_slope == 0)
        rows = np.where(is_baseline & (np.array(batch.ties) == "earliest"), 0, 1)
        squares_wh2 = (everyone.squares_wh2 - panel.squares_wh2)[rows] * batch.has_slope
        export_milliwh = (everyone.export_milliwh - panel.export_milliwh)[rows]
        return Totals(
            totals.demand_milliwh + (everyone.demand_milliwh - panel.demand_milliwh)[rows],
            np.maximum(totals.export_milliwh + export_milliwh, 0),
            totals.squares_wh2 + squares_wh2,
        )
