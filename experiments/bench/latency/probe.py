"""The asking side of a benchmark: timed rounds, real or bare, on one connection."""

import asyncio
import contextlib
import secrets
from collections.abc import Collection
from dataclasses import dataclass, field
from time import perf_counter

import msgspec

from experiments.bench.latency import audit, bare
from shared.horizon import Horizon
from shared.mqtt.address import BrokerAddress
from shared.protocol.batch import Batch
from shared.protocol.messages import Tentative
from shared.protocol.topics import Topics
from shared.rounds.collector import SECONDS_PER_METER, Collector
from shared.rounds.rules import RoundRules
from shared.rounds.timing import RoundTiming, split_round


@dataclass(frozen=True)
class Round:
    """`missing` meters never answered, with the reason; `repeats` broadcasts followed the first."""

    round_trips_ms: list[float]
    total_ms: float
    missing: dict[str, str]
    repeats: int = 0
    timing: RoundTiming | None = None


@dataclass
class _BareRound:
    reply: bytes
    waiting: set[str]
    started: float = field(default_factory=perf_counter)
    times_ms: list[float] = field(default_factory=list)
    cut_off: set[str] = field(default_factory=set)
    complete: asyncio.Event = field(default_factory=asyncio.Event)


class Probe(Collector):
    """A collector with a client id of its own, so that it displaces no retailer and no probe.

    `traffic` counts bare messages too.
    """

    def __init__(
        self, address: BrokerAddress, topics: Topics, *, rules: RoundRules, qos: int
    ) -> None:
        self.name = f"probe-{secrets.token_hex(3)}"  # as long as a negotiation's name
        super().__init__(
            address, topics, rules=rules, qos=qos, role=self.name, on_final=self._hear_final
        )
        self.counters = audit.BrokerCounters(self.connection)
        self.qos, self.final_payload = qos, b""
        self._number = 0
        self._bare: _BareRound | None = None

    async def real_round(
        self, horizon: Horizon, batch: Batch, uids: Collection[str], *, named: bool = False
    ) -> Round:
        """Ask `uids` as the retailer would. `named` keeps the grid's other meters silent."""
        self._number += 1
        self.roster.members, self.roster.lost = set(uids), {}
        tentative = Tentative.of(self.name, self._number, horizon, batch)
        if named:
            tentative = msgspec.structs.replace(tentative, only=frozenset(uids))
        before, started = self.traffic.messages["tentative"], perf_counter()
        answer = await self.ask(tentative)
        total_ms = 1000 * (perf_counter() - started)
        return Round(
            answer.times["round_trip_ms"].tolist(),
            total_ms,
            dict(self.roster.lost),
            self.traffic.messages["tentative"] - before - 1,
            split_round(self._number, len(batch), answer.times, wait_ms=total_ms, search_ms=0),
        )

    async def bare_round(self, uids: Collection[str], size_bytes: int, reply_bytes: int) -> Round:
        """One broadcast and a reply from each. It is never repeated, and ends at its last reply."""
        self._number += 1
        payload = bare.broadcast(self._number, size_bytes, reply_bytes)
        timeout_s = self.rules.reply_timeout_s + SECONDS_PER_METER * len(uids)
        self._bare = current = _BareRound(bare.reply_to(payload), set(uids))
        if self.connection.post(self.topics.tentative, payload):
            self.traffic.count("tentative", len(payload))
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(timeout_s):
                await current.complete.wait()
        self._bare = None
        missing = dict.fromkeys(current.waiting, f"silent for {timeout_s:.3g} s")
        repeats = int(bool(current.cut_off))  # a real round would have needed one
        return Round(current.times_ms, max(current.times_ms, default=0.0), missing, repeats)

    def _hear_final(self, payload: bytes) -> None:
        self.final_payload = payload

    def _receive(self, topic: str, payload: bytes) -> None:
        current = self._bare
        if payload.startswith(bare.MARK):
            self.traffic.count("demand", len(payload))
            uid = topic.rpartition("/")[2]
            if current and payload == current.reply and uid in current.waiting:
                current.times_ms.append(1000 * (perf_counter() - current.started))
                current.waiting.remove(uid)
        elif topic.startswith(audit.PREFIX):
            self.counters.hear(topic, payload)
        else:
            super()._receive(topic, payload)
            uid = topic.rpartition("/")[2]
            if current and uid in current.waiting and topic == self.topics.status(uid):
                # Its line was cut, and the broadcast or the reply went with it.
                current.cut_off.add(uid)
                current.waiting.remove(uid)
        if current and not current.waiting:
            current.complete.set()
