"""The data concentrator: one meter to whoever is above it, a retailer to the meters below."""

import asyncio
import contextlib
import math
from collections.abc import AsyncIterator, Callable
from time import perf_counter
from typing import Protocol

import numpy as np
import structlog
from msgspec.structs import replace

from shared.errors import BrokerError
from shared.monitoring import Figure, traffic_figures
from shared.mqtt.address import BrokerAddress
from shared.mqtt.connection import Connection
from shared.protocol.messages import (
    VERSION,
    Demand,
    Final,
    MalformedMessage,
    Status,
    Tentative,
    decode,
    encode,
)
from shared.protocol.packing import ReplyPacker, read_tentative
from shared.protocol.topics import Topics
from shared.protocol.totals import Totals
from shared.rounds.collector import Collector
from shared.rounds.offer import CompactOffer
from shared.rounds.tally import Answer

log = structlog.get_logger()

FEWEST_HOMES = 2  # the sum of one home is that home's demand

_SPARE_SHARE = 0.25  # of the asker's time, kept for the reply to travel in
_STATUS_INTERVAL_S = 0.2
_LONGEST_MUSTER_S = 3.0
# These keep a reply under the payload limit.
_MOST_LOST_NAMED = 2000
_MOST_REASONS = 100
_LONGEST_REASON = 200


class Homes(Protocol):
    """The homes behind a concentrator."""

    @property
    def online(self) -> int: ...

    @property
    def fault(self) -> str | None:
        """Why none of them can be asked just now."""

    async def ask(self, tentative: Tentative, left_s: Callable[[], float]) -> Answer: ...

    def relay(self, final: Final) -> None: ...


class WiredHomes:
    """Meters, or further concentrators, reached over MQTT. `expected` counts homes."""

    def __init__(self, collector: Collector, expected: int, fewest: int = FEWEST_HOMES) -> None:
        self._collector, self._expected, self._fewest = collector, expected, fewest
        self._negotiation = ""
        collector.roster.expected_homes = expected

    @property
    def online(self) -> int:
        homes = self._collector.roster.online_homes()
        return homes if homes >= self._fewest else 0

    @property
    def fault(self) -> str | None:
        line = self._collector.connection
        return None if line.connected else f"its meters' broker is out of reach: {line.problem}"

    async def ask(self, tentative: Tentative, left_s: Callable[[], float]) -> Answer:
        collector = self._collector
        if tentative.negotiation != self._negotiation:
            await self._muster(min(_LONGEST_MUSTER_S, left_s() / 3))
            self._negotiation = tentative.negotiation
        elif not tentative.closed:
            collector.admit_newcomers()
        # A repeat from above names the concentrator, and none of its meters.
        answer = await collector.ask(replace(tentative, attempt=1, only=None), left_s)
        if not 0 < answer.homes < self._fewest:
            return answer
        log.warning("too few homes to hide in a sum", homes=answer.homes, fewest=self._fewest)
        withheld = answer.lost | dict.fromkeys(collector.roster.members, "withheld")
        nothing = Totals.zero(*answer.totals.demand_milliwh.shape)
        return Answer(nothing, 0, "", withheld, answer.times)

    def relay(self, final: Final) -> None:
        self._collector.retain(final)

    async def _muster(self, timeout_s: float) -> None:
        """Begin a negotiation, after a moment for meters that are still connecting."""
        collector, roster = self._collector, self._collector.roster
        if roster.online_homes() < self._expected:
            with contextlib.suppress(BrokerError):
                await collector.wait_for_meters(self._expected, timeout_s)
        collector.begin()
        if (online := roster.online_homes()) < self._expected:
            log.warning("going on with fewer homes", online=online, expected=self._expected)
            roster.awaited = roster.statuses.keys() - roster.members


class Concentrator:
    """Answers as the meter `uid` with the sum of its `homes`, inside `async with running()`."""

    def __init__(
        self, uid: str, homes: Homes, address: BrokerAddress, topics: Topics, *, qos: int = 1
    ) -> None:
        self._uid, self._homes, self._topics = uid, homes, topics
        self._round: _AskedRound | None = None
        self._asked = asyncio.Event()
        self._announced: int | None = None
        self._goodbye = topics.status(uid), encode(Status(VERSION, uid, online=False))
        self.connection = Connection(
            address,
            client_id=topics.under(uid),
            subscriptions=[topics.tentative, topics.final],
            optional=[topics.compact],
            on_message=self._receive,
            on_connect=self._connected,
            will=self._goodbye,
            qos=qos,
        )
        self._offer = CompactOffer(self.connection, topics, self._post_status)

    @contextlib.asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        async with self.connection:
            tasks = [
                asyncio.create_task(self._answer_rounds(), name="rounds"),
                asyncio.create_task(self._keep_status(), name="status"),
            ]
            try:
                yield
            finally:
                for task in tasks:
                    task.cancel()
                self.connection.post(*self._goodbye, retain=True, qos=1)
                await asyncio.wait(tasks)

    async def _keep_status(self) -> None:
        while True:
            await asyncio.sleep(_STATUS_INTERVAL_S)
            if self._homes.online != self._announced:
                self._post_status()

    def _post_status(self) -> None:
        self._announced = self._homes.online
        status = Status(VERSION, self._uid, True, self._announced, compact=self._offer.taken)
        self.connection.post(self._topics.status(self._uid), encode(status), retain=True, qos=1)

    def _connected(self) -> None:
        self._offer.forget()
        if self._round is not None:
            self._round.start_again()
        self._post_status()

    def _receive(self, topic: str, payload: bytes) -> None:
        if self._offer.hear(topic, payload):
            return
        try:
            if topic in (self._topics.tentative, self._topics.compact):
                self._receive_tentative(read_tentative(payload))
            elif topic == self._topics.final and payload:
                self._homes.relay(decode(payload, Final))
        except MalformedMessage as error:
            log.debug("message ignored", topic=topic, reason=str(error))

    def _receive_tentative(self, tentative: Tentative) -> None:
        if tentative.only is not None and self._uid not in tentative.only:
            return
        current = self._round
        if current is None or current.is_superseded_by(tentative):
            self._round = _AskedRound(tentative)
            self._asked.set()
        elif current.is_repeated_by(tentative):
            current.repeat(tentative)
            # The asker logs the fault as the reason, should the time run out.
            if current.reply is not None:
                self._post(current.reply)
            elif fault := self._homes.fault:
                self._post(self._refusal(tentative, fault))

    async def _answer_rounds(self) -> None:
        """Work on the latest round only: nobody waits for an earlier one any more."""
        await self._asked.wait()
        while True:
            self._asked.clear()
            assert self._round is not None
            answering = asyncio.create_task(self._answer(self._round), name="round")
            try:
                await self._asked.wait()
            finally:
                if answering.cancel():
                    await asyncio.wait([answering])

    async def _answer(self, current: "_AskedRound") -> None:
        tentative = current.tentative
        try:
            answer = await self._homes.ask(
                tentative, lambda: current.left_s() if self.connection.connected else math.inf
            )
        except BrokerError as error:
            log.warning("cannot ask the meters", round=tentative.round, reason=str(error))
            current.reply = self._refusal(tentative, str(error))
        else:
            log.info("round summed", by=self._uid, round=tentative.round, homes=answer.homes)
            current.reply = self._sum(tentative, answer)
        self._post(current.reply)

    def _sum(self, tentative: Tentative, answer: Answer) -> bytes:
        totals, lost = answer.totals, list(answer.lost)[:_MOST_LOST_NAMED]
        reply = Demand(
            VERSION,
            tentative.negotiation,
            tentative.round,
            self._uid,
            solve_ms=round(float(answer.times["solving_ms"].max(initial=0)), 3),
            homes=answer.homes,
            lost=lost,
            coverage=answer.coverage,
            reasons={uid: answer.lost[uid][:_LONGEST_REASON] for uid in lost[:_MOST_REASONS]},
            export_milliwh=totals.export_milliwh.tolist() if totals.export_milliwh.any() else [],
            squares_wh2=totals.squares_wh2.tolist() if tentative.price_slope else [],
            movable_milliwh=answer.movable_milliwh,
        )
        if tentative.compact:
            return ReplyPacker(np.array(tentative.prices)).pack(reply, totals.demand_milliwh)
        return encode(replace(reply, demand_milliwh=totals.demand_milliwh.tolist()))

    def _refusal(self, tentative: Tentative, reason: str) -> bytes:
        head = (VERSION, tentative.negotiation, tentative.round, self._uid)
        return encode(Demand(*head, error=reason[:500]))

    def _post(self, reply: bytes) -> None:
        self.connection.post(self._topics.demand(self._uid), reply)


class ConcentratorService:
    """A concentrator that is left running, with the collector that asks its meters."""

    def __init__(self, agent: Concentrator, collector: Collector) -> None:
        self._agent, self._collector = agent, collector

    async def serve(self) -> None:
        async with self._collector as below, self._agent.running():
            url, prefix = below.connection.address.url, below.topics.prefix
            log.info("concentrator started", meters_broker=url, meters_prefix=prefix)
            await asyncio.Event().wait()

    def figures(self) -> list[Figure]:
        below = self._collector
        connected = self._agent.connection.connected and below.connection.connected
        return [
            Figure("broker_connected", "1 while both sides are connected", connected),
            Figure("meters_online", "Homes online now", below.roster.online_homes()),
            *traffic_figures(below.traffic),
        ]


class _AskedRound:
    """The round that was last asked for, and when its reply is due."""

    def __init__(self, tentative: Tentative) -> None:
        self.tentative, self._attempt = tentative, tentative.attempt
        self.reply: bytes | None = None
        timeout_s = math.inf if tentative.timeout_s is None else tentative.timeout_s
        self._allowed_s = (1 - _SPARE_SHARE) * timeout_s
        self._spare_s = _SPARE_SHARE * (tentative.timeout_s or 0.0)
        self.start_again()

    def is_superseded_by(self, other: Tentative) -> bool:
        own = self.tentative
        return other.negotiation != own.negotiation or other.round > own.round

    def is_repeated_by(self, other: Tentative) -> bool:
        return other.round == self.tentative.round and other.attempt > self._attempt

    def start_again(self) -> None:
        """After an outage of its broker, the asker gives the whole time anew."""
        self._due = perf_counter() + self._allowed_s

    def repeat(self, tentative: Tentative) -> None:
        self._attempt = tentative.attempt
        if tentative.timeout_s is not None:
            self._due = perf_counter() + tentative.timeout_s - self._spare_s

    def left_s(self) -> float:
        return max(0.0, self._due - perf_counter())
