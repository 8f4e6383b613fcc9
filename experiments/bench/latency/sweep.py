"""Every combination of meters, QoS, batch size and TLS, measured in turn.

Each repeat visits every setting with new meters, so a slow spell of the machine touches them all.
"""

import asyncio
import contextlib
import datetime as dt
import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np

from broker.local import LocalBroker
from experiments.bench.latency import rig as rigs
from experiments.bench.latency.record import Check, Point, Report, Setting
from experiments.bench.latency.rig import Rig
from experiments.bench.latency.trial import LatencyTrial, Samples, series
from experiments.bench.machine import OtherLoad, machine
from experiments.report import numbers
from experiments.scenarios.loading import load_scenario, scenario_path
from meter_agent.model.household import Household
from shared.errors import InputError, PeakshaveError
from shared.horizon import Horizon
from shared.mqtt.address import BrokerAddress
from shared.mqtt.emulation import Network
from shared.protocol.batch import most_candidates
from shared.protocol.messages import Final, MalformedMessage, decode
from shared.protocol.topics import Topics
from shared.rounds.rules import RoundRules
from shared.runtime.stopping import Stopped, unless_stopped
from shared.storage.documents import read_document

USUAL_SCENARIO = "paper-example-3"
USUAL_METERS = (10, 100, 1000)

OnProgress = Callable[[str], object]
_Setting = TypeVar("_Setting")


@dataclass(frozen=True, kw_only=True)
class LatencyPlan:
    """Without a `broker`, one is started on loopback for each value of `tls`.

    No `meters` means the usual counts, or all the meters that are deployed or listed.
    """

    meters: Sequence[int] = ()
    qos: Sequence[int] = (0, 1)
    batch: Sequence[int] = (1, 64)
    tls: Sequence[bool] = (False, True)
    scenario: str | None = None
    broker: BrokerAddress | None = None
    topics: Topics = field(default_factory=Topics)
    deployed: bool = False
    network: Network | None = None
    rules: RoundRules = field(default_factory=RoundRules)
    seed: int = 0
    warmup: int = 2
    rounds: int = 5
    repeats: int = 4

    def __post_init__(self) -> None:
        if self.deployed and self.broker is None:
            raise InputError("--deployed needs the meters' broker; add --broker URL")
        if self.deployed and self.network is not None:
            raise InputError("deployed meters have a real network; leave out the emulated one")
        if self.broker is not None:
            rigs.check_login(self.broker)
            if self.broker.tls not in self.tls:
                raise InputError("--tls contradicts the broker's URL, which decides; leave it out")


def interleaved(settings: Sequence[_Setting], repeats: int) -> Iterator[tuple[int, _Setting]]:
    """Forwards and backwards in turn, so that a steady drift favours no setting either."""
    for repeat in range(repeats):
        for setting in reversed(settings) if repeat % 2 else settings:
            yield repeat, setting


class _Repeats:
    """What the repeats so far have shown of one set of meters."""

    def __init__(self, batches: Sequence[int]) -> None:
        self.samples = {size: Samples() for size in batches}
        self.check: Check | None = None


class LatencySweep:
    """Making one checks the plan against the scenario, before anything is started."""

    def __init__(self, plan: LatencyPlan) -> None:
        self._plan, self._source = plan, plan.scenario or USUAL_SCENARIO
        self._scenario = load_scenario(self._source, need_households=not plan.deployed)
        self._horizon = self._scenario.horizon
        self._generated = "generate" in read_document(scenario_path(self._source))
        listed = () if plan.deployed or self._generated else [len(self._scenario.households)]
        self._counts = sorted(plan.meters) or listed or ([] if plan.deployed else USUAL_METERS)
        if listed and self._counts[-1] > listed[0]:
            raise InputError(
                f"{self._source}: has {listed[0]:,} households, too few for {self._counts[-1]:,}"
                " meters; lower --meters, or use a generated scenario"
            )
        self._check_batch(self._horizon)
        self._found: dict[tuple[int, int, bool], _Repeats] = {}
        self._points: dict[Setting, Point] = {}
        self._notes: list[str] = []
        self._broker = plan.broker.url if plan.broker else ""

    async def run(
        self, command: str, stop: asyncio.Event, on_progress: OnProgress = lambda text: None
    ) -> Report:
        """A failure or a stop ends the sweep. The report says so, and keeps what came before."""
        plan, facts, others, failure = self._plan, machine(), OtherLoad(), None
        measured_at = dt.datetime.now(dt.UTC).replace(microsecond=0).isoformat()
        self._on_progress = on_progress
        try:
            failure = await unless_stopped(self._measure_all(), stop)
        except PeakshaveError as error:
            if not self._points:
                raise
            failure = "it was interrupted" if isinstance(error, Stopped) else str(error)
        return Report(
            measured_at=measured_at,
            command=command,
            machine=facts | others.facts(),
            broker=self._broker,
            deployed=plan.deployed,
            scenario=self._scenario.name,
            slots=self._horizon.slots,
            network=plan.network,
            seed=plan.seed,
            warmup=plan.warmup,
            rounds=plan.rounds,
            repeats=plan.repeats,
            points=[self._points[setting] for setting in sorted(self._points)],
            notes=list(dict.fromkeys(self._notes)),
            failure=failure,
        )

    async def _measure_all(self) -> str | None:
        plan = self._plan
        async with contextlib.AsyncExitStack() as stack:
            addresses = [plan.broker] if plan.broker else []
            for tls in () if plan.broker else plan.tls:
                local = await stack.enter_async_context(LocalBroker(tls=tls))
                addresses.append(local.address)
                self._broker = f"{local.engine} {local.version}, started on loopback"
            simulating = plan.broker is None or await self._may_simulate(plan.broker)
            settings = itertools.product(self._counts or [0], plan.qos, addresses)
            for repeat, (count, qos, address) in interleaved(list(settings), plan.repeats):
                if failure := await self._measure(address, count, qos, simulating, repeat):
                    return failure
        return None

    async def _may_simulate(self, address: BrokerAddress) -> bool:
        allowed = await rigs.can_simulate(address, self._plan.topics)
        refusal = "the broker allows this login only one connection, or no topics of its own"
        if not self._plan.deployed:
            if not allowed:
                raise InputError(
                    f"{refusal}, so meters cannot be simulated on it; probe its own meters with"
                    " --deployed, or use a login and a --prefix with those rights"
                )
            return True
        self._notes.append(
            "The meters are deployed: they reply at their own QoS, and bytes on the wire are those"
            " of the probe's connection alone."
        )
        self._notes.append(
            "The floor comes from stand-ins on this machine, so it leaves out the meters' links."
            if allowed
            else f"There is no floor: it needs stand-in meters, and {refusal}."
        )
        return allowed

    async def _measure(
        self, address: BrokerAddress, count: int, qos: int, simulating: bool, repeat: int
    ) -> str | None:
        plan = self._plan
        async with contextlib.AsyncExitStack() as stack:
            rig = floor = None
            if plan.deployed:
                deployed = rigs.deployed_rig(address, plan.topics, qos=qos, rules=plan.rules)
                rig = await stack.enter_async_context(deployed)
                count = self._adapt_to(rig, count)
            name = f"{numbers.count(count, 'meter')}, QoS {qos}{', TLS' * address.tls}"
            self._on_progress(f"{name}, repeat {repeat + 1} of {plan.repeats}")
            if simulating:
                topics = rigs.private_topics(plan.topics) if plan.broker else plan.topics
                floor = await stack.enter_async_context(
                    rigs.simulated_rig(
                        self._households(count),
                        address,
                        topics,
                        qos=qos,
                        network=plan.network,
                        rules=plan.rules,
                    )
                )
            rig = rig or floor
            assert rig is not None
            uids, market = rig.uids[:count], self._scenario.market
            found = self._found.setdefault((count, qos, address.tls), _Repeats(plan.batch))
            random = np.random.default_rng([plan.seed, repeat])
            trial = LatencyTrial(rig, floor, uids, self._horizon, market, random)
            check = await trial.run(found.samples, plan.warmup, plan.rounds)
        if plan.broker and rig.probe.counters.version:
            self._broker = f"{rig.probe.counters.version} at {address.url}"
        if plan.deployed and rig.probe.traffic.ignored["late"]:
            self._notes.append("The meters were answering someone else too, which slowed them.")
        statuses = rig.probe.roster.statuses
        carriers = {statuses[uid].via or uid if uid in statuses else uid for uid in uids}
        found.check = found.check + check if found.check else check
        for size, samples in found.samples.items():
            setting = Setting(count, size, qos, address.tls)
            if check.status == "failed":
                self._points.pop(setting, None)
                continue
            self._points[setting] = Point(
                setting,
                rig.fleet.connections if rig.fleet else len(carriers),
                series(samples.real),
                series(samples.bare) if samples.bare else None,
                samples.split(),
                samples.per_round(),
                found.check,
            )
        return f"with {name}, {check.text}" if check.status == "failed" else None

    def _adapt_to(self, rig: Rig, count: int) -> int:
        """Take the horizon from the last final prices. Say how many meters to ask: for 0, all."""
        if self._plan.scenario is None:
            with contextlib.suppress(MalformedMessage):
                self._horizon = decode(rig.probe.final_payload, Final).horizon
            self._check_batch(self._horizon)
        if count > len(rig.uids):
            raise InputError(f"only {len(rig.uids):,} meters are online; lower --meters {count}")
        return count or len(rig.uids)

    def _households(self, count: int) -> Sequence[Household]:
        if self._plan.deployed:
            return load_scenario(USUAL_SCENARIO, meters=count).households
        if self._generated:
            return load_scenario(self._source, meters=count).households
        return self._scenario.households[:count]

    def _check_batch(self, horizon: Horizon) -> None:
        if max(self._plan.batch) > (most := most_candidates(horizon.slots)):
            raise InputError(
                f"a message holds up to {most:,} candidates of {horizon.slots} slots; lower --batch"
            )
