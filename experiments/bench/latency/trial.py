"""Timing one set of meters at each batch size, with real and bare rounds in turn."""

import itertools
import statistics
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from experiments.bench.latency.audit import judge
from experiments.bench.latency.probe import Round
from experiments.bench.latency.record import Check, Counts, RoundTraffic, Split, TimedSeries, Times
from experiments.bench.latency.rig import Rig
from retailer_agent.market import Market
from shared.arrays import IntArray
from shared.horizon import Horizon
from shared.mqtt.buffered_socket import WireBytes
from shared.protocol.batch import Batch
from shared.rounds.roster import some_of


class _Lost(Exception):
    """A reply did not come, so the times that remain would flatter the broker."""


@dataclass
class Samples:
    """One batch size's timed rounds, a list per repeat, and the traffic of the real ones."""

    real: list[list[Round]] = field(default_factory=list)
    bare: list[list[Round]] = field(default_factory=list)
    moved: IntArray = field(default_factory=lambda: np.zeros(4, np.int64))  # as in RoundTraffic

    def split(self) -> Split:
        timings = [one.timing for rounds in self.real for one in rounds]
        return Split(
            *(
                round(statistics.fmean(getattr(timing, part) for timing in timings), 3)
                for part in Split.__struct_fields__
            )
        )

    def per_round(self) -> RoundTraffic:
        messages, payload, mqtt, tcp = (self.moved / sum(map(len, self.real))).tolist()
        return RoundTraffic(round(messages, 2), round(payload), round(mqtt), round(tcp) or None)


def series(repeats: Sequence[Sequence[Round]]) -> TimedSeries:
    def times(rounds: Sequence[Round]) -> Times:
        round_trips_ms = [ms for one in rounds for ms in one.round_trips_ms]
        return Times.of(round_trips_ms, [one.total_ms for one in rounds])

    return TimedSeries(times(list(itertools.chain(*repeats))), list(map(times, repeats)))


@dataclass
class LatencyTrial:
    """Asks `uids` of `rig`. The `floor` is the same rig, or stand-ins for deployed meters."""

    rig: Rig
    floor: Rig | None
    uids: list[str]
    horizon: Horizon
    market: Market
    random: np.random.Generator

    def __post_init__(self) -> None:
        self._rigs = [
            self.rig,
            *([self.floor] if self.floor and self.floor is not self.rig else []),
        ]

    async def run(self, samples: dict[int, Samples], warmup: int, rounds: int) -> Check:
        """Add a repeat to the samples of each batch size. After a failed check they are void."""
        counters, loss = self.rig.probe.counters, ""
        before = await counters.read()
        if before is None and counters.reporting:
            await self._real_round(1)  # an idle broker shows its counters once they move
            before = await counters.read()
        ours_before = self._our_counts()
        try:
            for size in samples if warmup else ():
                await self._repeat(size, warmup, Samples())
            for size in samples:
                await self._repeat(size, rounds, samples[size])
        except _Lost as lost:
            loss = str(lost)
        after = await counters.read()
        return judge(
            self._our_counts() - ours_before,
            after - before if after and before else None,
            loss=loss,
            cuts=await self._cuts(),
            qos=self.rig.probe.qos if self.rig.fleet else None,
        )

    async def _repeat(self, size: int, rounds: int, samples: Samples) -> None:
        probe = self.rig.probe
        messages, payload = probe.traffic.messages.copy(), probe.traffic.bytes.copy()
        wire, real = await self._wire_bytes(), []
        for _ in range(rounds):
            real.append(await self._real_round(size))
            await self._check(real[-1])
        after = await self._wire_bytes()
        messages, payload = probe.traffic.messages - messages, probe.traffic.bytes - payload
        samples.real.append(real)
        samples.moved += (
            messages.total(),
            payload.total(),
            after.mqtt - wire.mqtt,
            after.tcp - wire.tcp,
        )
        if self.floor is not None:
            sizes = [round(payload[topic] / messages[topic]) for topic in ("tentative", "demand")]
            samples.bare.append([])
            for _ in range(rounds):
                samples.bare[-1].append(await self.floor.probe.bare_round(self.floor.uids, *sizes))
                await self._check(samples.bare[-1][-1])

    async def _real_round(self, size: int) -> Round:
        market, named = self.market, len(self.uids) < len(self.rig.uids)
        ticks = self.random.integers(0, market.top_tick + 1, (size, self.horizon.slots))
        batch = Batch(market.prices_at(ticks), (market.ties,) * size)
        return await self.rig.probe.real_round(self.horizon, batch, self.uids, named=named)

    async def _check(self, done: Round) -> None:
        if done.missing:
            reason = next(iter(done.missing.values()))
            raise _Lost(f"no usable reply came from {some_of(done.missing, 3)}: {reason}")
        if done.repeats and not await self._cuts():
            raise _Lost(
                "a round had to be repeated, because a message was lost or took longer than a"
                " quarter of --reply-timeout"
            )

    async def _wire_bytes(self) -> WireBytes:
        meters = (await self.rig.fleet.counts()).wire if self.rig.fleet else WireBytes()
        return meters + self.rig.probe.connection.wire_bytes()

    async def _cuts(self) -> int:
        """Since the meters started, because one that was cut earlier may still be coming back."""
        return (await self.rig.fleet.counts()).cuts if self.rig.fleet else 0

    def _our_counts(self) -> Counts:
        published = delivered = payload_bytes = 0
        for rig in self._rigs:
            messages = rig.probe.traffic.messages
            listeners = rig.fleet.connections if rig.fleet else 1
            published += messages.total()
            delivered += messages["tentative"] * listeners + messages["demand"]
            payload_bytes += rig.probe.traffic.bytes.total()
        return Counts(published, delivered, payload_bytes)
