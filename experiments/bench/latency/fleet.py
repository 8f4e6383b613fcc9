"""Simulated meters that also answer bare rounds, and tell how many bytes they have moved."""

import asyncio
import contextlib
import functools
import struct
from collections.abc import AsyncIterator, Sequence
from dataclasses import dataclass

from experiments.bench.latency import bare
from experiments.simulation.pool import CONNECT_TIMEOUT_S, MeterJob, Ready, workers
from meter_agent.connection import Link, MeterHost
from meter_agent.solver.fleet import can_compile
from shared.errors import PeakshaveError
from shared.mqtt.buffered_socket import WireBytes
from shared.mqtt.connection import OnMessage

_COUNTS = struct.Struct("!QQQ")
_COUNT_TIMEOUT_S = 60.0


@dataclass(frozen=True)
class FleetCounts:
    wire: WireBytes
    cuts: int


@dataclass(frozen=True)
class _Job:
    """Counts travel on a socket of their own, where the broker cannot mistake them for traffic."""

    meters: MeterJob
    port: int

    @contextlib.asynccontextmanager
    async def running(self) -> AsyncIterator[Ready]:
        # A run leaves a handful of homes uncompiled, which would put a step into the sweep.
        host = self.meters.host(compiled=can_compile())
        for link in host.links:
            topics = [host.topics.demand(uid) for uid in link.indices]
            real = link.connection.on_message
            link.connection.on_message = functools.partial(_receive, link, topics, real)
        telling = asyncio.create_task(self._tell_counts(host))
        try:
            async with host:
                await host.wait_connected(CONNECT_TIMEOUT_S)
                yield Ready(list(host.meters.fleet.ids), host.meters.fleet.most_kw)
        finally:
            telling.cancel()

    async def _tell_counts(self, host: MeterHost) -> None:
        reader, writer = await asyncio.open_connection("127.0.0.1", self.port)
        lines = [link.connection for link in host.links]
        with contextlib.closing(writer), contextlib.suppress(ConnectionError):
            while await reader.read(1):
                wire = sum((line.wire_bytes() for line in lines), WireBytes())
                cuts = sum(line.route.cuts for line in lines if line.route)
                writer.write(_COUNTS.pack(wire.mqtt, wire.tcp, cuts))


def _receive(link: Link, topics: list[str], real: OnMessage, topic: str, payload: bytes) -> None:
    if payload.startswith(bare.MARK):
        reply = bare.reply_to(payload)
        for demand_topic in topics:
            link.connection.post(demand_topic, reply)
    else:
        real(topic, payload)


@dataclass(frozen=True)
class SimulatedFleet:
    ready: Ready
    connections: int
    _channels: Sequence[tuple[asyncio.StreamReader, asyncio.StreamWriter]]

    async def counts(self) -> FleetCounts:
        """Totals since the start, over all the fleet's connections."""
        wire, cuts = WireBytes(), 0
        try:
            async with asyncio.timeout(_COUNT_TIMEOUT_S):
                for reader, writer in self._channels:
                    writer.write(b"?")
                    mqtt, tcp, more_cuts = _COUNTS.unpack(await reader.readexactly(_COUNTS.size))
                    wire, cuts = wire + WireBytes(mqtt, tcp), cuts + more_cuts
        except (OSError, asyncio.IncompleteReadError):
            raise PeakshaveError("a meter process ended or hung during the benchmark") from None
        return FleetCounts(wire, cuts)


@contextlib.asynccontextmanager
async def simulated_fleet(jobs: Sequence[MeterJob]) -> AsyncIterator[SimulatedFleet]:
    """Start a process for each job, as a run does, and wait until all meters are connected."""
    callers: asyncio.Queue[tuple[asyncio.StreamReader, asyncio.StreamWriter]] = asyncio.Queue()
    server = await asyncio.start_server(lambda *ends: callers.put_nowait(ends), "127.0.0.1")
    async with contextlib.AsyncExitStack() as stack:
        stack.callback(server.close)
        port = server.sockets[0].getsockname()[1]
        ready = await (await stack.enter_async_context(workers([_Job(job, port) for job in jobs])))
        channels = [await callers.get() for _ in jobs]
        server.close()
        for _, writer in channels:
            stack.callback(writer.close)
        yield SimulatedFleet(ready, sum(job.connections for job in jobs), channels)
