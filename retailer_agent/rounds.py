"""A negotiation in real time: rounds with meters that may fail, within a budget."""

import asyncio
import datetime as dt
import itertools
import secrets
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from time import perf_counter
from typing import Protocol

import numpy as np
import structlog
from msgspec.structs import replace

from retailer_agent.market import Market
from retailer_agent.negotiation import Outcome, RoundRecord, SearchOptions
from shared.errors import NegotiationError
from shared.protocol.batch import Batch
from shared.protocol.messages import VERSION, Bulletin, Final, Tentative, encode
from shared.protocol.totals import Totals
from shared.rounds.collector import Collector
from shared.rounds.roster import some_of
from shared.rounds.tally import Answer
from shared.rounds.timing import Latencies, ReplyTimes, RoundTiming, Traffic, split_round
from shared.runtime.stopping import Stopped, unless_stopped

log = structlog.get_logger()

# Each intake restarts the search, so meters that keep arriving wait for the next negotiation.
MOST_INTAKES = 3

# These keep a bulletin small.
_MOST_MISSING_NAMED = 1000
_MOST_ROUNDS_SHOWN = 200


class Customers(Protocol):
    """The retailer's whole view of its customers: over MQTT a Collector, or a direct call."""

    traffic: Traffic

    @property
    def meter_ids(self) -> list[str]: ...

    def admit_newcomers(self) -> bool: ...

    async def ask(self, tentative: Tentative) -> Answer: ...

    async def announce(self, final: Final) -> None: ...


class Negotiating(Protocol):
    """What the retailer needs of a Negotiation, so that one may be wrapped."""

    @property
    def market(self) -> Market: ...

    @property
    def options(self) -> SearchOptions: ...

    @property
    def history(self) -> list[RoundRecord]: ...

    @property
    def has_outcome(self) -> bool: ...

    @property
    def expected_rounds(self) -> int: ...

    @property
    def iterations(self) -> int | None: ...

    def propose(self) -> Batch | None: ...

    def tell(self, totals: Totals) -> None: ...

    def restart(self) -> None: ...

    def outcome(self) -> Outcome: ...


@dataclass(frozen=True)
class Progress:
    """Where a negotiation stands after a round."""

    rounds: int
    expected_rounds: int
    best_profit: float
    homes: int
    timing: RoundTiming
    bulletin: Bulletin


@dataclass(frozen=True)
class Limits:
    """No round starts that, going by the recent ones, would end after `max_seconds`."""

    max_seconds: float | None = None
    min_meters: int = 1


@dataclass(frozen=True, eq=False)
class Deal:
    """A finished negotiation, not yet announced. `started` is on `perf_counter`'s clock."""

    final: Final
    market: Market
    options: SearchOptions
    outcome: Outcome
    homes: int
    lost: dict[str, str]
    restarts: int
    timing: list[RoundTiming]
    latencies: Latencies
    started: float


async def assemble(collector: Collector, meters: int, min_meters: int, timeout_s: float) -> None:
    """Wait for `meters` and begin with them; when the time is up, begin with `min_meters`."""
    log.info("waiting for meters", meters=meters, broker=collector.connection.address.url)
    online = await collector.wait_for_meters(meters, timeout_s)
    roster = collector.roster
    collector.begin()
    if online < meters:
        present, absent = roster.online(), roster.statuses.keys() - roster.online()
        message = (
            f"only {online} of {meters} meters came online within {timeout_s:.3g} s"
            + (f" ({some_of(present)})" if present else "")
            + (f"; offline: {some_of(absent)}" if absent else "")
        )
        if online < min_meters:
            raise NegotiationError(f"{message}; start more meters, or lower --min-meters")
        log.warning(f"{message}; going on")
        roster.awaited = absent


@dataclass
class Retailer:
    """Runs one `negotiation`. Setting `stop` ends it with the best prices answered so far."""

    negotiation: Negotiating
    limits: Limits = field(default_factory=Limits)
    on_round: Callable[[Progress], None] = lambda progress: None
    stop: asyncio.Event = field(default_factory=asyncio.Event)

    def __post_init__(self) -> None:
        # Never derived from the seed: replies to a retailer that was killed must not match.
        self._name = secrets.token_hex(6)
        self._timing: list[RoundTiming] = []
        self._times: list[ReplyTimes] = []
        self._history: deque[tuple[int, float, float]] = deque(maxlen=_MOST_ROUNDS_SHOWN)
        self._told: list[int] = []  # the rounds whose answers the search was told
        self._coverage: str | None = None
        self._restarts = self._intakes = 0

    async def negotiate(self, meters: Customers) -> Deal:
        if self.negotiation.iterations is not None:
            # Its count grows as exp(T0/ε), so it is told before the wait, at any log level.
            log.warning("Algorithm 2 begins", iterations=self.negotiation.iterations)
        batch = await asyncio.to_thread(self.negotiation.propose)
        started, stopped = perf_counter(), ""
        while batch is not None and not stopped:
            number, asked = len(self._timing) + 1, perf_counter()
            try:
                answer = await self._ask(meters, number, batch)
            except Stopped:
                stopped = "interrupted"
                break
            candidates, answered = len(batch), perf_counter()
            self._check_quorum(answer)
            self._intake(meters)
            batch = await asyncio.to_thread(self._step, number, answer)
            timing = split_round(
                number,
                candidates,
                answer.times,
                wait_ms=1000 * (answered - asked),
                search_ms=1000 * (perf_counter() - answered),
            )
            progress = self._record(answer, timing)
            _tell_operator(meters, progress.bulletin)
            self.on_round(progress)
            if batch is not None and self.negotiation.has_outcome:
                stopped = self._reason_to_stop(perf_counter() - started)
        _tell_operator(meters, replace(progress.bulletin, finished=True))
        outcome = self.negotiation.outcome()
        if (over_kw := outcome.final.overload_kw) > 0:
            message = "no answered tariff keeps within limit_kw; publishing the closest"
            log.warning(message, over_kw=round(over_kw, 3))
        history = [replace(r, round=n) for r, n in zip(outcome.history, self._told, strict=True)]
        return Deal(
            self._final(outcome),
            self.negotiation.market,
            self.negotiation.options,
            replace(outcome, history=history, stopped=stopped or outcome.stopped),
            answer.homes,
            answer.lost,
            self._restarts,
            self._timing,
            Latencies(meters.meter_ids, np.concatenate(self._times)),
            started,
        )

    async def _ask(self, meters: Customers, number: int, batch: Batch) -> Answer:
        tentative = Tentative.of(self._name, number, self.negotiation.market.horizon, batch)
        # Intakes behind concentrators show here only as restarts.
        asking = meters.ask(replace(tentative, closed=self._restarts >= MOST_INTAKES))
        return await (unless_stopped(asking, self.stop) if self.negotiation.has_outcome else asking)

    def _check_quorum(self, answer: Answer) -> None:
        if answer.homes >= self.limits.min_meters:
            return
        message = f"{answer.homes} meters answered, and {self.limits.min_meters} are needed"
        reasons: dict[str, list[str]] = {}
        for uid, reason in answer.lost.items():
            reasons.setdefault(reason, []).append(uid)
        causes = [f"{some_of(uids)}: {reason}" for reason, uids in reasons.items()]
        raise NegotiationError("; ".join([message, *causes[:3]]))

    def _intake(self, meters: Customers) -> None:
        if self._intakes < MOST_INTAKES and meters.admit_newcomers():
            self._intakes += 1

    def _step(self, number: int, answer: Answer) -> Batch | None:
        if self._coverage in (None, answer.coverage):
            self._coverage = answer.coverage
            self.negotiation.tell(answer.totals)
            self._told.append(number)
        else:
            log.warning("the set of meters changed; searching again", meters=answer.homes)
            self._coverage = None
            self._restarts += 1
            self.negotiation.restart()
        return self.negotiation.propose()

    def _record(self, answer: Answer, timing: RoundTiming) -> Progress:
        self._timing.append(timing)
        self._times.append(answer.times)
        history = self.negotiation.history
        best = history[-1].best_profit if history else 0.0
        log.info(
            "round",
            round=timing.round,
            candidates=timing.candidates,
            meters=answer.homes,
            best_profit=round(best, 4),
            ms=round(timing.total_ms, 1),
        )
        self._history.append((timing.round, float(best), round(timing.total_ms, 1)))
        bulletin = self._bulletin(answer)
        return Progress(
            timing.round, bulletin.expected_rounds, best, answer.homes, timing, bulletin
        )

    def _bulletin(self, answer: Answer) -> Bulletin:
        negotiation, market = self.negotiation, self.negotiation.market
        number, best_profit, round_ms = self._history[-1]
        replies = Latencies([], answer.times).percentiles()
        bulletin = Bulletin(
            VERSION,
            self._name,
            number,
            max(number, negotiation.expected_rounds),
            market.horizon,
            market.currency,
            _now(),
            answer.homes,
            self._restarts,
            limit_kw=list(market.limit_kw),
            best_profit=best_profit,
            round_ms=round_ms,
            reply_ms=(replies.p50, replies.p95, replies.p99),
            history=list(self._history),
            missing=dict(itertools.islice(answer.lost.items(), _MOST_MISSING_NAMED)),
            missing_count=len(answer.lost),
        )
        try:
            outcome = negotiation.outcome()
        except NegotiationError:  # the search has just begun again
            return bulletin
        is_sum = answer.homes > 1  # the operator is not to see one home's load
        return replace(
            bulletin,
            prices=outcome.final.prices,
            price_slope=outcome.price_slope,
            demand_kwh=outcome.final.demand_kwh if is_sum else [],
            baseline_kwh=outcome.baseline.demand_kwh if is_sum else [],
        )

    def _reason_to_stop(self, elapsed_s: float) -> str:
        if self.stop.is_set():
            return "interrupted"
        next_round_s = max(timing.total_ms for timing in self._timing[-3:]) / 1000
        budget_s = self.limits.max_seconds
        return "max_seconds" if budget_s is not None and elapsed_s + next_round_s > budget_s else ""

    def _final(self, outcome: Outcome) -> Final:
        market = self.negotiation.market
        return Final(
            VERSION,
            self._name,
            len(self._timing),
            market.horizon,
            outcome.final.prices,
            outcome.ties,
            market.currency,
            _now(),
            price_slope=outcome.price_slope,
            export_price=list(market.export_price) if any(market.export_price) else [],
        )


def _tell_operator(meters: Customers, bulletin: Bulletin) -> None:
    if isinstance(meters, Collector):
        meters.keep(meters.topics.progress, encode(bulletin))


def _now() -> dt.datetime:
    return dt.datetime.now(dt.UTC).replace(microsecond=0)
