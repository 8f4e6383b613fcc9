"""Concentrators for a local run, with their homes behind MQTT meters or simulated inside them."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Literal

from experiments.simulation.in_process import DirectMeters
from experiments.simulation.pool import CONNECT_TIMEOUT_S, MeterJob, Ready, shares
from meter_agent.concentrator import FEWEST_HOMES, Concentrator, Homes, WiredHomes
from meter_agent.model.household import Household
from meter_agent.solver.fleet import COMPILE_FROM_HOMES, can_compile
from shared.errors import InputError
from shared.protocol.topics import Topics
from shared.rounds.collector import SECONDS_PER_METER, Collector
from shared.rounds.rules import RoundRules

Downstream = Literal["mqtt", "direct"]

MOST_WIRED_HOMES = 10_000
MOST_CONCENTRATORS = 1000
# A whole round for a home with stores, on a slow and busy machine. A dead worker is noticed sooner.
_SECONDS_PER_SOLVED_HOME = 0.1

ARRANGEMENTS: dict[Downstream, str] = {
    "mqtt": "every home is an MQTT meter behind its concentrator",
    "direct": "each concentrator simulates its homes in its own process, with no MQTT hop per home",
}


@dataclass(frozen=True)
class ConcentratorJob:
    """One worker's concentrators by id, each with the meters that would stand behind it."""

    groups: dict[str, MeterJob]
    topics: Topics
    downstream: Downstream
    rules: RoundRules
    compact: bool
    first_home: int  # how many of the grid's homes come before this worker's

    @property
    def connections(self) -> int:
        if self.downstream == "direct":
            return len(self.groups)
        return sum(2 + group.connections for group in self.groups.values())

    @contextlib.asynccontextmanager
    async def running(self) -> AsyncIterator[Ready]:
        async with contextlib.AsyncExitStack() as stack:
            start = self._wire if self.downstream == "mqtt" else self._simulate
            yield Ready(list(self.groups), await start(stack))

    async def _simulate(self, stack: contextlib.AsyncExitStack) -> float:
        """Start the concentrators, and return the most that one of their homes draws."""
        homes = sum(len(group.households) for group in self.groups.values())
        compiled = homes >= COMPILE_FROM_HOMES and can_compile()
        # There is a worker for each core, so one thread each keeps them all busy.
        solver = ThreadPoolExecutor(1)
        stack.callback(solver.shutdown, wait=False, cancel_futures=True)
        first, most_kw = self.first_home, 0.0
        for uid, group in self.groups.items():
            meters = DirectMeters(
                group.households, first=first, slope=group.slope, compiled=compiled, solver=solver
            )
            await meters.load()
            await self._connect(uid, meters, stack)
            first, most_kw = first + meters.online, max(most_kw, meters.most_kw)
        return most_kw

    async def _wire(self, stack: contextlib.AsyncExitStack) -> float:
        collectors, most_kw = [], 0.0
        for group in self.groups.values():
            meters = await stack.enter_async_context(group.running())
            most_kw = max(most_kw, meters.most_kw)
            collector = Collector(
                group.address,
                group.topics,
                rules=self.rules,
                qos=group.qos,
                compact=self.compact,
            )
            meters.enrol(collector, self.rules)
            collectors.append((await stack.enter_async_context(collector), len(meters.ids)))
        await asyncio.gather(*(c.wait_for_meters(n, CONNECT_TIMEOUT_S) for c, n in collectors))
        for uid, (collector, homes) in zip(self.groups, collectors, strict=True):
            await self._connect(uid, WiredHomes(collector, homes), stack)
        return most_kw

    async def _connect(self, uid: str, homes: Homes, stack: contextlib.AsyncExitStack) -> None:
        group = self.groups[uid]
        agent = Concentrator(uid, homes, group.address, self.topics, qos=group.qos)
        await stack.enter_async_context(agent.running())
        await agent.connection.wait_connected(CONNECT_TIMEOUT_S)


def shared_machine(rules: RoundRules, homes: int, downstream: Downstream) -> RoundRules:
    """Concentrators on one machine take turns, so each may have to wait for every home."""
    each_s = SECONDS_PER_METER if downstream == "mqtt" else _SECONDS_PER_SOLVED_HOME
    return replace(rules, reply_timeout_s=rules.reply_timeout_s + each_s * homes)


def concentrator_jobs(
    households: Sequence[Household],
    flat: Sequence[MeterJob],
    count: int,
    downstream: Downstream,
    rules: RoundRules,
    *,
    compact: bool = False,
) -> list[ConcentratorJob]:
    """Regroup the `flat` arrangement behind `count` concentrators, on as many workers."""
    most = min(len(households) // FEWEST_HOMES, MOST_CONCENTRATORS)
    if count > most:
        raise InputError(
            f"{count:,} concentrators are too many for {len(households):,} homes: each needs"
            f" {FEWEST_HOMES} homes to hide one in its sum, and a run has at most"
            f" {MOST_CONCENTRATORS:,}; use fewer concentrators or more homes"
        )
    topics, connections = flat[0].topics, sum(job.connections for job in flat)
    groups: list[tuple[str, MeterJob]] = []
    divided = shares(len(households), count)
    for homes, lines in zip(divided, shares(connections, count), strict=True):
        uid = f"concentrator-{len(groups) + 1}"
        group = replace(
            flat[0],
            households=households[homes],
            topics=Topics(topics.under(uid)),
            connections=max(1, min(lines.stop - lines.start, homes.stop - homes.start)),
        )
        groups.append((uid, group))
    return [
        ConcentratorJob(
            dict(groups[own]), topics, downstream, rules, compact, divided[own.start].start
        )
        for own in shares(count, min(count, len(flat)))
    ]
