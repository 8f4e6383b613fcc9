"""The grid that the soak lives in: agents that can be killed, and a witness at the broker."""

import asyncio
import contextlib
import datetime as dt
import json
import random
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

from broker.local import LocalBroker
from experiments.scenarios.loading import load_scenario
from meter_agent.service import MeterService, MeterSettings
from meter_agent.solver.fleet import Fleet
from retailer_agent.market import Market
from retailer_agent.negotiation import Negotiation, SearchOptions
from retailer_agent.result import Record
from retailer_agent.service.daily import DailyRetailer, DailySettings
from retailer_agent.service.deadlines import ONE_DAY, Timetable
from retailer_agent.service.settings import RetailerSettings
from retailer_agent.service.stored_state import StoredFinals
from shared.horizon import Horizon
from shared.mqtt.connection import Connection
from shared.protocol.messages import Final, MalformedMessage, decode
from shared.protocol.topics import Topics
from shared.rounds.rules import RoundRules
from shared.runtime.clock import Clock

METERS = 4

_STUCK_S = 120.0
_TOPICS = Topics()
_SEARCH = SearchOptions(batch=48, max_rounds=4)


class JumpingClock(Clock):
    """Runs at the real speed between jumps, and a jump ends every nap."""

    def __init__(self, start: dt.datetime) -> None:
        self._offset = start - super().now()
        self._nappers: set[asyncio.Event] = set()

    def now(self) -> dt.datetime:
        return super().now() + self._offset

    def jump_to(self, moment: dt.datetime) -> None:
        self._offset = moment - super().now()
        for wake in self._nappers:
            wake.set()

    async def nap(self, until: dt.datetime, wake: asyncio.Event | None = None) -> None:
        if wake is None and until - self.now() < dt.timedelta(seconds=30):
            self.jump_to(max(until, self.now()))  # the retailer's pause between two tries
        wake = wake or asyncio.Event()
        self._nappers.add(wake)
        try:
            await super().nap(until, wake)
        finally:
            self._nappers.discard(wake)


class SoakGrid:
    """`finals` holds every distinct final seen on the wire, by day."""

    def __init__(
        self,
        broker: LocalBroker,
        folder: Path,
        first_day: dt.date,
        write_results: Callable[[Path, Record], object],
    ) -> None:
        self._broker, self._folder, self._write_results = broker, folder, write_results
        self._scenario = scenario = load_scenario("neighbourhood", meters=METERS)
        self._homes = list(scenario.households)
        minutes = scenario.horizon.slot_minutes
        self.timetable = Timetable(dt.time(18), "Europe/London", minutes, least_lead_s=90)
        self.clock = JumpingClock(self.timetable.midnight(first_day - ONE_DAY))
        self.finals: dict[dt.date | None, set[bytes]] = defaultdict(set)
        self._retained: dict[str, bytes] = {}
        self._meters: dict[int, MeterService] = {}
        self._tasks: dict[int | str, asyncio.Task[None]] = {}
        self._witness = Connection(
            broker.address,
            client_id="witness",
            subscriptions=["prices/#", "meters/+/price"],
            on_message=self._witnessed,
            on_disconnect=self._retained.clear,
        )

    async def __aenter__(self) -> Self:
        # On a first run the search is compiled, which must not count against a day's deadline.
        rehearsal = Negotiation(self._scenario.market, _SEARCH)
        await asyncio.to_thread(rehearsal.run, Fleet(self._homes, compiled=False).totals)
        await self._witness.__aenter__()
        for index in range(METERS):
            self.start_meter(index)
        await self._witness.wait_connected(_STUCK_S)
        for meter in self._meters.values():
            await meter.host.wait_connected(_STUCK_S)
        return self

    async def __aexit__(self, *_: object) -> None:
        for key in list(self._tasks):
            await self._stop(key)
        await self._witness.__aexit__()

    def start_meter(self, index: int) -> None:
        state_dir = self._folder / "state" / f"meter-{index}"
        settings = MeterSettings(address=self._broker.address, state_dir=state_dir)
        self._meters[index] = meter = MeterService([self._homes[index]], settings, self.clock)
        self._tasks[index] = asyncio.create_task(meter.serve())

    async def stop_meter(self, index: int) -> None:
        await self._stop(index)

    async def restart_retailer(self, damage: random.Random | None = None) -> None:
        await self._stop("retailer")
        if damage is not None:
            for path in sorted((self._folder / "state" / "retailer").glob("*.json")):
                path.write_bytes(path.read_bytes()[: damage.randrange(200)])
        self._start_retailer()

    async def restart_broker(self) -> None:
        await self._broker.kill()
        await self._until(lambda: not self._witness.connected, "the witness kept its line")
        await self._broker.start()

    def make_noise(self, rng: random.Random) -> None:
        uid = rng.choice(self._homes).id
        for topic in (_TOPICS.tentative, _TOPICS.final, _TOPICS.demand(uid), _TOPICS.status(uid)):
            for size in (1, 100, 10_000):
                self._witness.post(topic, rng.randbytes(size))

    async def next_round(self, day: dt.date) -> None:
        self._retained.pop(_TOPICS.tentative, None)
        self._start_retailer()
        await self._until(
            lambda: _TOPICS.tentative in self._retained or day in self.finals, "no round began"
        )

    async def final_for(self, day: dt.date) -> Final:
        self._start_retailer()
        await self._until(lambda: day in self.finals, "no final came")
        return decode(next(iter(self.finals[day])), Final)

    async def settled(self, final: Final) -> None:
        """Until the broker and every meter hold `final`, and the day's results are written."""

        def is_settled() -> bool:
            return (
                self._retained.get(_TOPICS.final) in self.finals[final.horizon.date]
                and all(
                    final in [plan.final for plan in meter.planner.plans]
                    for meter in self._meters.values()
                )
                and self._retailer.collector.roster.online_homes() == METERS
                and not self._retailer.is_busy
            )

        await self._until(is_settled, "the final did not reach the broker and every meter")

    async def followed(self, final: Final) -> None:
        """Until every meter publishes the price that `final` gives the present slot."""

        def is_followed(uid: str) -> bool:
            told: dict[str, Any] = json.loads(self._retained.get(f"meters/{uid}/price", b"{}"))
            edges, now = final.horizon.edges(), self.clock.now()
            slot = sum(edge <= now for edge in edges) - 1
            return (
                told.get("price") == final.prices[slot]
                and dt.datetime.fromisoformat(told["issued_at"]) == final.issued_at
                and dt.datetime.fromisoformat(told["until"]) == edges[slot + 1]
            )

        await self._until(
            lambda: all(is_followed(home.id) for home in self._homes), "a meter told a wrong price"
        )

    def _start_retailer(self) -> None:
        if "retailer" in self._tasks:
            return
        settings = RetailerSettings(
            scenario="soak",
            address=self._broker.address,
            meters=METERS,
            min_meters=2,
            wait_s=0.2,
            rules=RoundRules(reply_timeout_s=2.0),
            search=_SEARCH,
        )
        days = DailySettings(
            timetable=self.timetable,
            terms=self._scenario.market,
            read_market=self._market_on,
            out=self._folder / "results",
            write_results=self._write_results,
        )
        ledger = StoredFinals(self._folder / "state" / "retailer")
        self._retailer = DailyRetailer(settings, days, ledger, self.clock)
        self._tasks["retailer"] = asyncio.create_task(self._retailer.serve())

    def _market_on(self, day: Horizon) -> Market:
        """Each day has wholesale prices of its own, so that following a stale final shows."""
        market, rng = self._scenario.market.on(day), random.Random(str(day.date))
        return replace(market, wholesale=tuple(p * rng.uniform(0.5, 1.5) for p in market.wholesale))

    async def _stop(self, key: int | str) -> None:
        task = self._tasks.pop(key)
        task.cancel()
        with contextlib.suppress(asyncio.CancelledError):
            await task

    def _witnessed(self, topic: str, payload: bytes) -> None:
        if topic == _TOPICS.final:
            try:
                self.finals[decode(payload, Final).horizon.date].add(payload)
            except MalformedMessage:
                return
        self._retained[topic] = payload

    async def _until(self, condition: Callable[[], bool], complaint: str) -> None:
        deadline = asyncio.get_running_loop().time() + _STUCK_S
        while not condition():
            for task in self._tasks.values():
                if task.done():
                    task.result()
            if asyncio.get_running_loop().time() > deadline:
                raise TimeoutError(complaint)
            await asyncio.sleep(0.002)
