"""A meter left running: it answers the retailer, and leads its home through the final prices."""

import asyncio
import contextlib
import datetime as dt
from collections.abc import AsyncIterator, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import structlog

from meter_agent.connection import Link, MeterHost
from meter_agent.home.home_assistant import discovery
from meter_agent.home.set_points import Moment
from meter_agent.home.stored_plans import Planner
from meter_agent.model.household import Household
from meter_agent.replies import Meters
from shared.monitoring import Figure, traffic_figures
from shared.mqtt.address import BrokerAddress
from shared.mqtt.connection import Connection
from shared.protocol.messages import VERSION, Final, Status, encode
from shared.protocol.topics import Topics
from shared.runtime.clock import Clock

log = structlog.get_logger()

_IDLE = dt.timedelta(days=1)


@dataclass(frozen=True, kw_only=True)
class HomeSettings:
    """What the home's equipment is told, at its own `broker` or else at the grid's.

    `home_assistant` is the discovery prefix, or None for no discovery.
    """

    broker: BrokerAddress | None = None
    evcc: bool = False
    home_assistant: str | None = None


@dataclass(frozen=True, kw_only=True)
class MeterSettings:
    address: BrokerAddress
    topics: Topics = field(default_factory=Topics)
    connections: int = 1
    qos: int = 1
    state_dir: Path | None = None
    timezone: str = "UTC"
    home: HomeSettings = field(default_factory=HomeSettings)


@dataclass
class _Outlet:
    """A connection that carries homes' topics. The first id has its will."""

    connection: Connection
    uids: list[str]
    told: object = None


class MeterService:
    """Lock the state folder first. `serve` runs until it is cancelled, with a broker or without."""

    def __init__(
        self, households: Sequence[Household], settings: MeterSettings, clock: Clock | None = None
    ) -> None:
        self._settings, self._clock = settings, clock or Clock()
        self.planner = Planner(households, settings.timezone, settings.state_dir)
        self._wake = asyncio.Event()
        self._logged: object = None
        self.host = MeterHost(
            Meters(households),
            settings.address,
            settings.topics,
            connections=settings.connections,
            qos=settings.qos,
            on_final=self._take,
            on_connect=self._link_connected,
        )
        self._outlets: dict[Link | None, _Outlet] = {}
        if settings.home.broker is None:
            for link in self.host.links:
                self._outlets[link] = _Outlet(link.connection, list(link.indices))
        else:
            self._outlets[None] = self._home_outlet(settings.home.broker)

    async def serve(self) -> None:
        async with self.host, self._home_connected():
            log.info("meters started", meters=len(self.host.meters.fleet))
            try:
                while True:
                    self._wake.clear()
                    await self._clock.nap(await self._lead(), self._wake)
            finally:
                self.planner.store()

    def figures(self) -> list[Figure]:
        connected = all(link.connection.connected for link in self.host.links)
        figures = [
            Figure("broker_connected", "1 while the grid's broker is connected", connected),
            Figure("state_ok", "0 while state cannot be stored", not self.planner.storage_problem),
            *traffic_figures(self.host.traffic),
        ]
        if self.planner.plans:
            now = Moment(self.planner.plans, self._clock.now())
            figures += [
                Figure("price_per_kwh", "The price now", now.price),
                Figure("prices_age_seconds", "Since the prices in use were issued", now.age_s),
                Figure("prices_basis", "1 for their kind", {now.today.basis: 1}, "basis"),
            ]
        return figures

    async def _lead(self) -> dt.datetime:
        """Tell every outlet what it has not been told, and say when that next changes."""
        await self.planner.update(self._clock.now())
        plans, now = self.planner.plans, self._clock.now()
        if not plans:
            return now + _IDLE
        moment = Moment(plans, now)
        if moment.until <= now:  # midnight passed while the plans were being made
            return now
        news = (plans, moment.slot)
        if news != self._logged and len(uids := self.host.meters.fleet.ids) == 1:
            self._logged = news
            log.info("set points", kw=moment.power_kw(uids[0]), until=moment.until.isoformat())
        for outlet in self._outlets.values():
            if outlet.told != news and outlet.connection.connected:
                outlet.told = news
                for uid in outlet.uids:
                    for topic, payload in self._posts(uid, moment, outlet):
                        outlet.connection.post(topic, encode(payload), retain=True, qos=1)
                    await asyncio.sleep(0)  # a large fleet must go on answering meanwhile
        return moment.until

    def _posts(self, uid: str, moment: Moment, outlet: _Outlet) -> Iterator[tuple[str, Any]]:
        home, topics = self._settings.home, self._settings.topics
        posts = list(moment.set_points(uid))
        if home.evcc:
            posts.append(moment.evcc())
        if home.home_assistant is not None:
            posts += moment.schedules(uid)
            will = topics.status(outlet.uids[0])
            yield from discovery(
                uid, moment.today, topics, prefix=home.home_assistant, status_topic=will
            )
        for leaf, payload in posts:
            yield topics.meter(uid, leaf), payload

    def _take(self, final: Final) -> None:
        self.planner.take(final, self._clock.now())
        self._wake.set()

    def _link_connected(self, link: Link | None) -> None:
        # A killed broker has forgotten what it retained.
        if link in self._outlets:
            self._outlets[link].told = None
            self._wake.set()

    def _home_outlet(self, address: BrokerAddress) -> _Outlet:
        uids, topics = list(self.host.meters.fleet.ids), self._settings.topics

        def connected() -> None:
            self._post_home_status(online=True)
            self._link_connected(None)

        connection = Connection(
            address,
            client_id=topics.under(f"{uids[0]}:home"),
            on_connect=connected,
            will=(topics.status(uids[0]), encode(Status(VERSION, uids[0], online=False))),
        )
        return _Outlet(connection, uids)

    def _post_home_status(self, *, online: bool) -> None:
        outlet = self._outlets[None]
        uid = outlet.uids[0]
        status = encode(Status(VERSION, uid, online))
        outlet.connection.post(self._settings.topics.status(uid), status, retain=True, qos=1)

    @contextlib.asynccontextmanager
    async def _home_connected(self) -> AsyncIterator[None]:
        if None not in self._outlets:
            yield
            return
        async with self._outlets[None].connection:
            try:
                yield
            finally:
                self._post_home_status(online=False)
