"""Processes that play meters for a local run."""

import asyncio
import contextlib
import math
import os
import pickle
import subprocess
import threading
from collections.abc import AsyncIterator, Awaitable, Sequence
from concurrent.futures import Future
from dataclasses import dataclass, replace
from typing import Protocol

from meter_agent.connection import MeterHost, connection_count
from meter_agent.model.household import Household
from meter_agent.replies import Meters, OtherHome
from meter_agent.solver.fleet import COMPILE_FROM_HOMES
from meter_agent.solver.general.solver import load_compiled_code
from shared.errors import BrokerError, PeakshaveError
from shared.mqtt.address import BrokerAddress
from shared.mqtt.emulation import Network
from shared.protocol.topics import Topics
from shared.rounds.collector import Collector
from shared.rounds.rules import RoundRules
from shared.runtime.children import Child, child_process, python_child, raise_descriptor_limit
from shared.runtime.logs import log_settings
from shared.runtime.stopping import run_loop

CONNECT_TIMEOUT_S = 60.0
_READY_TIMEOUT_S = 600.0  # the first start compiles the solver
_THREAD_END_S = 5.0  # a thread that is stuck in a user's code is then left behind
_ROUND_KBIT = 3200  # a round of 100 kB each way, twice over
_METERS_PER_WORKER = 150  # fewer would not repay another process's start


@dataclass(frozen=True)
class Ready:
    """A worker's word that it is connected: the ids that it answers for, and the most one draws."""

    ids: list[str]
    most_kw: float

    @classmethod
    def of_all(cls, parts: Sequence["Ready"]) -> "Ready":
        ids = [uid for part in parts for uid in part.ids]
        return cls(ids, max((part.most_kw for part in parts), default=0.0))

    def enrol(self, collector: Collector, rules: RoundRules) -> None:
        """Have `collector` ask just these meters. They are ours, so no draw is implausible."""
        most_kw = max(rules.max_meter_kw, 2 * self.most_kw)
        collector.rules = replace(rules, max_meter_kw=most_kw)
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
    others: Sequence[OtherHome] = ()
    slope: bool = False  # its code is then compiled before the first round

    def host(self, *, compiled: bool | None = None) -> MeterHost:
        # Before the fleet is made, because the parent is loading the exact solver meanwhile.
        if self.slope and len(self.households) >= COMPILE_FROM_HOMES and compiled is not False:
            load_compiled_code()
        meters = Meters(self.households, compiled=compiled, others=self.others)
        return MeterHost(
            meters,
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
            yield Ready(host.meters.ids, host.meters.most_kw)


def rules_on(network: Network | None, rules: RoundRules) -> RoundRules:
    """Allow for the time that a round takes on the emulated link."""
    if network is None:
        return rules
    return replace(
        rules,
        reply_timeout_s=rules.reply_timeout_s + _ROUND_KBIT / (network.bandwidth_kbps or math.inf),
        # A meter whose line we cut always comes back, though slowly if its process is busy.
        heed_wills=rules.heed_wills and not network.disconnects_per_hour,
    )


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
    slope: bool = False,
) -> list[MeterJob]:
    """Share the households among as many workers as the cores can keep busy."""
    if not (count := len(households)):
        return []
    # The broker holds every connection, under the same descriptor limit as ours.
    connections = min(count, connections or connection_count(count, raise_descriptor_limit()))
    workers = max(1, min(os.cpu_count() or 1, count // _METERS_PER_WORKER, connections))
    whole = MeterJob(households, address, topics, connections, qos, network, slope=slope)
    return [
        replace(whole, households=households[homes], connections=lines.stop - lines.start)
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
        # Cancel it, or read an error that nobody awaited, which asyncio would otherwise log.
        stack.callback(lambda: ready.cancel() or ready.cancelled() or ready.exception())
        yield ready


@contextlib.asynccontextmanager
async def in_thread(job: WorkerJob) -> AsyncIterator[Ready]:
    """Run a job in this process, on an event loop of its own so that it holds nobody up."""
    ready: Future[Ready] = Future()
    finished: Future[None] = Future()

    async def serve() -> None:
        try:
            async with job.running() as word:
                ready.set_result(word)
                await asyncio.wrap_future(finished)
        except Exception as error:
            if not ready.done():
                ready.set_exception(error)

    thread = threading.Thread(target=run_loop, args=[serve()], name="meters", daemon=True)
    thread.start()
    try:
        yield await asyncio.wrap_future(ready)
    finally:
        finished.set_result(None)
        await asyncio.to_thread(thread.join, _THREAD_END_S)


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
    return Ready.of_all(parts)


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
