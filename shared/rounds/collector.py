"""The asking side of the wire: broadcast candidates, gather the replies, announce final prices.

The retailer uses it towards its meters, and a concentrator towards its own.
"""

import asyncio
import contextlib
import math
from collections.abc import Callable, Mapping
from time import perf_counter
from typing import Self

import msgspec
import numpy as np
import structlog

from shared.errors import BrokerError
from shared.mqtt.address import BrokerAddress
from shared.mqtt.connection import Connection
from shared.protocol.messages import Final, MalformedMessage, Status, Tentative, decode, encode
from shared.protocol.packing import OFFER, is_packed, pack_tentative
from shared.protocol.topics import Topics, is_safe_id
from shared.rounds.consistency import Audit
from shared.rounds.roster import Roster, some_of
from shared.rounds.rules import RoundRules
from shared.rounds.tally import Answer, Ignored, Tally
from shared.rounds.timing import REPLY_TIMES, Traffic

log = structlog.get_logger()

_POLL_S = 0.05
_LONGEST_BURST_S = 3.0  # of statuses, once enough homes are online
SECONDS_PER_METER = 0.002  # replies pass through one socket, so a large roster needs longer
_MOST_UNVOUCHED_HOMES = 10_000  # a larger claim buys no more time than this, without a contract
_OFFLINE_GRACE_S = 3.0  # longer than a connection's longest pause between retries
_MOST_NAMED = 2000  # a repeat to more meters than this goes to all


class Collector:
    """Use as `async with`; then `wait_for_meters`, `begin`, `ask` each round, and `announce`."""

    def __init__(
        self,
        address: BrokerAddress,
        topics: Topics,
        *,
        rules: RoundRules | None = None,
        qos: int = 1,
        on_final: Callable[[bytes], None] | None = None,
        role: str = "retailer",
        compact: bool = False,
        listen: Mapping[str, Callable[[bytes], None]] | None = None,
    ) -> None:
        """`on_final` hears the final prices that the broker holds, our own included.

        `listen` has the same for further topics. With `compact`, it offers packed rounds.
        Collectors of one `role` on one grid displace each other.
        """
        rules = rules or RoundRules()
        self.roster = Roster(heed_wills=rules.heed_wills)
        self.topics, self.rules, self._compact = topics, rules, compact
        self._listeners = {**({topics.final: on_final} if on_final else {}), **(listen or {})}
        self.traffic = Traffic()
        self.connection = Connection(
            address,
            # No meter's id can hold a colon. A second retailer on one grid displaces the first.
            client_id=topics.under(f"peakshave:{role}"),
            subscriptions=[*self._listeners, topics.demand(), topics.status()],
            on_message=self._receive,
            on_connect=self._reconnected,
            on_disconnect=self.roster.statuses.clear,
            will=(topics.compact, b"") if compact else None,
            qos=qos,
        )
        self._demand_topic = topics.demand("")
        self._meter_numbers: dict[str, int] = {}
        self._round: _Round | None = None
        self._kept: dict[str, bytes] = {topics.compact: OFFER} if compact else {}
        self._audit = Audit()
        self._packing: set[str] = set()  # those whose replies show that they can unpack
        self._doubted: set[str] = set()

    async def __aenter__(self) -> Self:
        await self.connection.__aenter__()
        return self

    async def __aexit__(self, *_: object) -> None:
        if self._compact:
            self.keep(self.topics.compact, b"")
        await self.connection.__aexit__()

    @property
    def rules(self) -> RoundRules:
        return self._rules

    @rules.setter
    def rules(self, rules: RoundRules) -> None:
        self._rules, self.roster.contracts = rules, rules.contracts

    @property
    def meter_ids(self) -> list[str]:
        """The ids that the `meter` column of an answer's times points into."""
        return list(self._meter_numbers)

    async def wait_for_meters(self, homes: int, timeout_s: float) -> int:
        """Wait until `homes` are online or the time is up, and return how many are."""
        self.roster.expected_homes = homes
        deadline = perf_counter() + timeout_s
        await self.connection.wait_connected(timeout_s)
        before = None
        # Statuses come in a burst, and one that is left behind would count as a late joiner.
        while True:
            online, now = self.roster.online_homes(), perf_counter()
            if online >= homes:
                deadline = min(deadline, now + _LONGEST_BURST_S)
            seen = online, len(self.roster.compact())
            if now >= deadline or (online >= homes and seen == before):
                return online
            before = seen
            await asyncio.sleep(_POLL_S)

    def begin(self) -> None:
        """Start a negotiation with the meters that are online, counting from zero."""
        self.roster.begin()
        self.traffic, self._meter_numbers, self._doubted = Traffic(), {}, set()
        for uid in self.roster.members:
            self._note_claim(uid, self.roster.statuses[uid].homes)

    def admit_newcomers(self) -> bool:
        """Take in the meters that came online since the start. True if there were any."""
        newcomers = self.roster.newcomers()
        if newcomers:
            log.info("meters joined", meters=some_of(newcomers))
            self.roster.members |= newcomers
        return bool(newcomers)

    async def ask(
        self, tentative: Tentative, left_s: Callable[[], float] = lambda: math.inf
    ) -> Answer:
        """One round. Meters that give no good reply in time are set aside.

        `left_s` cuts their time short, for an asker that is itself being waited for.
        """
        tally = Tally(tentative, self.roster, self.rules.max_meter_kw, self._audit)
        timeout_s = min(self._round_timeout_s(), left_s())
        self._round = current = _Round(tally, timeout_s, left_s)
        try:
            self._broadcast(current, timeout_s)
            await self._gather(current)
        finally:
            self._round = None
        return tally.answer(np.array(current.times, dtype=REPLY_TIMES))

    def keep(self, topic: str, payload: bytes) -> None:
        """Have the broker retain this: now if the line is up, and again after every reconnect."""
        self._kept[topic] = payload
        self._post_kept(topic)

    def retain(self, final: Final) -> None:
        self.keep(self.topics.final, encode(final))

    async def announce(self, final: Final) -> None:
        """Publish the final prices, and wait until the broker has them."""
        self.retain(final)
        deadline = perf_counter() + self.rules.broker_timeout_s
        while not await self.connection.confirmed(deadline - perf_counter()):
            if perf_counter() >= deadline:
                raise BrokerError(
                    f"the broker at {self.connection.address.url} did not confirm the final prices"
                )
            await asyncio.sleep(_POLL_S)

    def _round_timeout_s(self) -> float:
        # Concentrators ask their meters side by side, so only the largest adds to the time.
        largest = max(self.roster.behind().values(), default=0)
        if not self.roster.contracts:
            largest = min(largest, _MOST_UNVOUCHED_HOMES)
        replies = len(self.roster.members) + largest
        return self.rules.reply_timeout_s + SECONDS_PER_METER * replies

    async def _gather(self, current: "_Round") -> None:
        tally, rules, timeout_s = current.tally, self.rules, current.timeout_s
        last_chance = current.deadline + rules.broker_timeout_s
        while tally.waiting:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(_POLL_S):
                    await current.complete.wait()
            if tally.waiting and not self.connection.connected:
                # An outage is not the meters' fault, so their time starts again after it.
                left_s = min(rules.broker_timeout_s, max(0.0, last_chance - perf_counter()))
                await self.connection.wait_connected(left_s)
                current.deadline = min(perf_counter() + timeout_s, last_chance)
                current.offline_since.clear()
            now = perf_counter()
            if not current.left_s():
                self._set_aside(tally, set(tally.waiting), f"silent for {timeout_s:.3g} s")
            if now - current.heard > 2 * _POLL_S:
                self._set_aside(tally, self._long_offline(current, now), "went offline")
            if now - current.heard > timeout_s / 4:
                self._repeat(current, tally.waiting)
            # A repeat crosses every meter's link, so one in a lull serves all who came back.
            elif now - current.heard > _POLL_S * min(current.attempt + 1, 10):
                self._repeat(current, current.returned & tally.waiting)

    def _long_offline(self, current: "_Round", now: float) -> set[str]:
        if len(self.connection.address.nodes) > 1:
            return set()  # a cluster that is electing leaders keeps live meters off for longer
        offline = filter(self.roster.is_offline, current.tally.waiting)
        current.offline_since = {uid: current.offline_since.get(uid, now) for uid in offline}
        return {uid for uid, at in current.offline_since.items() if now - at > _OFFLINE_GRACE_S}

    def _set_aside(self, tally: Tally, uids: set[str], silence: str) -> None:
        by_reason: dict[str, list[str]] = {}
        for uid in uids:
            reason = tally.faults.get(uid, silence)
            by_reason.setdefault(reason, []).append(uid)
            self.roster.set_aside(uid, reason)
        tally.waiting -= uids
        for reason, named in by_reason.items():
            number = tally.tentative.round
            log.warning("meters set aside", round=number, meters=some_of(named), reason=reason)

    def _repeat(self, current: "_Round", uids: set[str]) -> None:
        if not uids:
            return
        tentative = current.tally.tentative
        log.info("asking again", round=tentative.round, meters=some_of(uids))
        current.attempt += 1
        current.heard = perf_counter()
        only = frozenset(uids) if len(uids) <= _MOST_NAMED else None
        current.returned.clear()
        self._broadcast(current, current.left_s(), only)

    def _broadcast(
        self, current: "_Round", left_s: float, only: frozenset[str] | None = None
    ) -> None:
        only = only or current.tally.tentative.only
        changes = {"attempt": current.attempt, "only": only, "timeout_s": round(left_s, 3)}
        tentative = msgspec.structs.replace(
            current.tally.tentative, compact=self._compact, **changes
        )
        listening, asked = self.roster.compact(), current.tally.waiting
        if not asked.isdisjoint(listening):
            self._post_round(self.topics.compact, pack_tentative(tentative))
            if asked <= listening:
                return
        # An older ACL keeps meters from the compact topic. If all can unpack, this one will do.
        all_unpack = self._packing and self.roster.online() - listening <= self._packing
        write = pack_tentative if self._compact and all_unpack and current.attempt == 1 else encode
        self._post_round(self.topics.tentative, write(tentative))

    def _post_round(self, topic: str, payload: bytes) -> None:
        if self.connection.post(topic, payload):
            self.traffic.count("tentative", len(payload))

    def _post_kept(self, topic: str) -> None:
        payload = self._kept[topic]
        if self.connection.post(topic, payload, retain=True, qos=1) and topic == self.topics.final:
            self.traffic.count("final", len(payload))

    def _reconnected(self) -> None:
        # A killed broker has forgotten what it retained.
        for topic in self._kept:
            self._post_kept(topic)
        if self._round is not None:
            self._round.returned |= self._round.tally.waiting

    def _receive(self, topic: str, payload: bytes) -> None:
        uid = topic.rpartition("/")[2]
        try:
            if topic.startswith(self._demand_topic):
                self.traffic.count("demand", len(payload))
                self._receive_demand(uid, payload)
            elif topic == self.topics.status(uid):
                self._receive_status(uid, payload)
            elif topic in self._listeners:
                self._listeners[topic](payload)
        except Ignored as ignored:
            self.traffic.ignored[ignored.kind] += 1
            log.debug("message ignored", topic=topic, reason=ignored.kind)

    def _receive_demand(self, uid: str, payload: bytes) -> None:
        arrived, current = perf_counter(), self._round
        if current is None:
            raise Ignored("late")
        try:
            reply = current.tally.add(uid, payload)
        except Ignored as ignored:
            if ignored.kind == "inconsistent":  # it gets no second try at a story that holds
                self._set_aside(current.tally, {uid}, ignored.kind)
            raise
        finally:
            if not current.tally.waiting:
                current.complete.set()
        if is_packed(payload):
            self._packing.add(uid)
        self._note_claim(uid, reply.homes)
        current.heard = perf_counter()
        round_trip_ms = 1000 * (current.heard - current.started)
        current.times.append(
            (
                reply.round,
                self._meter_numbers.setdefault(uid, len(self._meter_numbers)),
                round_trip_ms,
                min(reply.solve_ms + reply.queue_ms, 1000 * (arrived - current.started)),
                1000 * (current.heard - arrived),
            )
        )

    def _note_claim(self, uid: str, homes: int) -> None:
        believed = self.roster.believed_homes(uid, homes)
        if believed < homes and uid not in self._doubted:
            self._doubted.add(uid)
            cure = "provision it again" if self.roster.contracts else "raise --meters"
            message = f"a claim of homes is not believed; if it is true, {cure}"
            log.warning(message, meter=uid, claimed=homes, counted=believed)

    def _receive_status(self, uid: str, payload: bytes) -> None:
        try:
            status = decode(payload, Status) if payload else None
        except MalformedMessage:
            raise Ignored("malformed") from None
        if not is_safe_id(uid) or (status is not None and status.meter != uid):
            raise Ignored("malformed")
        self.roster.note(uid, status)
        self._packing.discard(uid)  # it may have come back as another program
        if self._round is not None and status is not None and status.online:
            self._round.returned.add(uid)


class _Round:
    """The round in progress. `returned` meters have reconnected, and may have missed it."""

    def __init__(self, tally: Tally, timeout_s: float, allowed_s: Callable[[], float]) -> None:
        self.tally, self.timeout_s, self._allowed_s = tally, timeout_s, allowed_s
        self.started = self.heard = perf_counter()
        self.deadline = self.started + timeout_s
        self.attempt = 1
        self.times: list[tuple[int, int, float, float, float]] = []
        self.returned: set[str] = set()
        self.offline_since: dict[str, float] = {}
        self.complete = asyncio.Event()

    def left_s(self) -> float:
        return max(0.0, min(self.deadline - perf_counter(), self._allowed_s()))
