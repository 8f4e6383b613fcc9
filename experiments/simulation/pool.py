"""Processes that play meters for a local run."""

import asyncio
import contextlib
import os
import pickle
import subprocess
from collections.abc import AsyncIterator, Awaitable, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

from meter_agent.connection import MeterHost, connection_count
from meter_agent.model.household import Household
from meter_agent.replies import Meters
from shared.errors import BrokerError, PeakshaveError
from shared.mqtt.address import BrokerAddress
from shared.mqtt.emulation import Network
from shared.protocol.topics import Topics
from shared.rounds.collector import Collector
from shared.rounds.timeouts import Patience
from shared.runtime.children import Child, child_process, python_child, raise_descriptor_limit
from shared.runtime.logs import log_settings

CONNECT_TIMEOUT_S = 60.0
_READY_TIMEOUT_S = 600.0  # the first start compiles the solver
_METERS_PER_WORKER = 150  # fewer would not repay another process's start


@dataclass(frozen=True)
class Ready:
    """A worker's word that it is connected: the ids that it answers for, and the most one draws."""

    ids: list[str]
    most_kw: float

    def enrol(self, collector: Collector, patience: Patience) -> None:
        """Have `collector` ask just these meters. They are ours, so no draw is implausible."""
        most_kw = max(patience.max_meter_kw, 2 * self.most_kw)
        collector.patience = replace(patience, max_meter_kw=most_kw)
        collector.roster.expect(self.ids)


class WorkerJob(Protocol):
    """What a worker does. It is pickled, and runs in the worker for as long as it is entered."""

    def running(self) -> contextlib.AbstractAsyncContextManager[Ready]: ...


@dataclass(frozen=True)
class MeterJob:
    households: Sequence[Household]
    address: BrokerAddress
    topics: Topics
    connections: int
    qos: int = 1
    network: Network | None = None

    def host(self, *, compiled: bool | None = None) -> MeterHost:
        return MeterHost(
            Meters(self.households, compiled=compiled),
            self.address,
            self.topics,
            connections=self.connections,
            qos=self.qos,
            network=self.network,
        )

    @contextlib.asynccontextmanager
    async def running(self) -> AsyncIterator[Ready]:
        async with self.host() as host:
            await host.wait_connected(CONNECT_TIMEOUT_S)
            yield Ready(list(host.meters.fleet.ids), host.meters.fleet.most_kw)


def patience_on(network: Network | None, patience: Patience) -> Patience:
    """A meter whose line we cut always comes back, though slowly if its process is busy."""
    cutting = network is not None and network.disconnects_per_hour > 0
    return replace(patience, heed_wills=False) if cutting else patience


def shares(total: int, parts: int) -> list[slice]:
    """Split `total` items into `parts` runs of nearly equal length."""
    return [slice(total * part // parts, total * (part + 1) // parts) for part in range(parts)]


def meter_jobs(
    households: Sequence[Household],
    address: BrokerAddress,
    topics: Topics,
    *,
    connections: int | None = None,
    qos: int = 1,
    network: Network | None = None,
) -> list[MeterJob]:
    """Share the households among as many workers as the cores can keep busy."""
    count = len(households)
    # The broker holds every connection, under the same descriptor limit as ours.
    connections = min(count, connections or connection_count(count, raise_descriptor_limit()))
    workers = max(1, min(os.cpu_count() or 1, count // _METERS_PER_WORKER, connections))
    return [
        MeterJob(households[homes], address, topics, lines.stop - lines.start, qos, network)
        for homes, lines in zip(shares(count, workers), shares(connections, workers), strict=True)
    ]


@contextlib.asynccontextmanager
async def workers(jobs: Sequence[WorkerJob]) -> AsyncIterator[Awaitable[Ready]]:
    """Start a process per job. Await what is yielded to know that all are ready."""
    # One BLAS thread each: workers do no linear algebra, and idle threads slow their start.
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    async with contextlib.AsyncExitStack() as stack:
        lifetimes = [contextlib.AsyncExitStack() for _ in jobs]
        stack.push_async_callback(_end_together, lifetimes)
        processes = [
            await lifetime.enter_async_context(
                child_process(
                    python_child("experiments.simulation.pool_process"),
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    env=environment,
                )
            )
            for lifetime in lifetimes
        ]
        ready = asyncio.ensure_future(_all_ready(processes, jobs))
        stack.callback(lambda: ready.cancel() or ready.cancelled() or ready.exception())
        yield ready


async def _end_together(lifetimes: list[contextlib.AsyncExitStack]) -> None:
    async with asyncio.TaskGroup() as group:
        for lifetime in lifetimes:
            group.create_task(lifetime.aclose())


async def _all_ready(processes: list[Child], jobs: Sequence[WorkerJob]) -> Ready:
    try:
        async with asyncio.timeout(_READY_TIMEOUT_S):
            parts = await asyncio.gather(*map(_brief, processes, jobs))
    except TimeoutError:
        raise BrokerError(f"the meters did not start within {_READY_TIMEOUT_S:g} s") from None
    return Ready([uid for part in parts for uid in part.ids], max(p.most_kw for p in parts))


async def _brief(process: Child, job: WorkerJob) -> Ready:
    process.feed(framed((log_settings(), job)))
    try:
        size = int.from_bytes(await process.stdout.readexactly(8))
        answer: Ready | PeakshaveError = pickle.loads(await process.stdout.readexactly(size))
    except asyncio.IncompleteReadError:
        raise PeakshaveError("a meter process ended before it was ready") from None
    if isinstance(answer, PeakshaveError):
        raise answer
    return answer


def framed(value: object) -> bytes:
    data = pickle.dumps(value, pickle.HIGHEST_PROTOCOL)
    return len(data).to_bytes(8) + data
