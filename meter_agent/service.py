"""A meter left running: it answers the retailer, and leads its home through the final prices."""

import asyncio
import contextlib
import datetime as dt
from collections.abc import AsyncIterator, Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import structlog

from meter_agent.connection import Link, MeterHost
from meter_agent.home.outlet import HomeNews, HomeSettings, Outlet
from meter_agent.home.planner import Planner
from meter_agent.home.set_points import Moment
from meter_agent.home.topic_levels import TELL
from meter_agent.model.household import Household
from meter_agent.replies import Meters
from shared.errors import InputError
from shared.monitoring import Figure, traffic_figures
from shared.mqtt.address import BrokerAddress
from shared.mqtt.connection import Connection
from shared.protocol.messages import VERSION, Final, Status, encode
from shared.protocol.price_formats import DayPrices, lost_terms
from shared.protocol.topics import Topics
from shared.runtime.clock import Clock

log = structlog.get_logger()

_IDLE = dt.timedelta(days=1)
_REFUSAL_SHOWN = dt.timedelta(hours=1)  # after that it would only hide newer problems


@dataclass(frozen=True, kw_only=True)
class MeterSettings:
    address: BrokerAddress
    topics: Topics = field(default_factory=Topics)
    connections: int = 1
    qos: int = 1
    state_dir: Path | None = None
    timezone: str = "UTC"
    home: HomeSettings = field(default_factory=HomeSettings)


class MeterService:
    """Lock the state folder first. `serve` runs until it is cancelled, with a broker or without."""

    def __init__(
        self, households: Sequence[Household], settings: MeterSettings, clock: Clock | None = None
    ) -> None:
        self._settings, self._clock = settings, clock or Clock()
        self.planner = Planner(households, settings.timezone, settings.state_dir)
        self._wake = asyncio.Event()
        self._logged: object = None
        self._refused_input: dict[str, tuple[str, dt.datetime]] = {}
        self._refused_file = ""
        meters = Meters(
            households, homes_on=lambda day: self.planner.homes_on(day, self._clock.now())
        )
        self._indices = {uid: index for index, uid in enumerate(meters.ids)}
        self.host = MeterHost(
            meters,
            settings.address,
            settings.topics,
            connections=settings.connections,
            qos=settings.qos,
            on_final=self._take,
            on_connect=self._link_connected,
            on_tell=self._hear if settings.home.broker is None else None,
        )
        self._outlets: dict[Link | None, Outlet] = {}
        if settings.home.broker is None:
            for link in self.host.links:
                self._outlets[link] = Outlet(
                    link.connection, link.indices, settings.topics, settings.home
                )
        else:
            self._outlets[None] = self._home_outlet(settings.home.broker)

    async def serve(self) -> None:
        async with self.host, self._home_connected():
            log.info("meters started", meters=len(self._indices))
            try:
                while True:
                    self._wake.clear()
                    await self._clock.nap(await self._lead(), self._wake)
            finally:
                self.planner.store()

    async def reload(self, source: str, read: Callable[[], Sequence[Household]]) -> None:
        """Follow the households that `read` gives from now on, or keep the old and say why."""
        try:
            self.planner.edit(await asyncio.to_thread(read), source)
        except InputError as error:
            self._refused_file = str(error)
            log.error(f"{error}; keeping the households as they were")
        else:
            self._refused_file = ""
            log.info("households read again", file=source)
        self._wake.set()

    def figures(self) -> list[Figure]:
        connected = all(link.connection.connected for link in self.host.links)
        figures = [
            Figure("broker_connected", "1 while the grid's broker is connected", connected),
            Figure("state_ok", "0 while state cannot be stored", not self.planner.storage_problem),
            *traffic_figures(self.host.traffic),
        ]
        if plans := self.planner.plans:
            now = Moment(plans, self._clock.now())
            short = {uid for plan in plans for uid, c in plan.courses.items() if c.problems}
            figures += [
                Figure("price_per_kwh", "The price now", now.price),
                Figure("prices_age_seconds", "Since the prices in use were issued", now.age_s),
                Figure("prices_basis", "1 for their kind", {now.today.basis: 1}, "basis"),
                Figure("homes_short", "Homes whose plan cannot serve them in full", len(short)),
            ]
        return figures

    async def _lead(self) -> dt.datetime:
        """Tell every outlet what it has not been told, and say when that next changes."""
        now, planner = self._clock.now(), self.planner
        planner.update(now)
        self.host.hold({str(f.horizon.date or ""): f.negotiation for f in planner.finals})
        news = HomeNews(planner.households, list(planner.plans), self.refusals(now))
        moment = Moment(news.plans, now) if news.plans else None
        if moment and (news.plans, moment.slot) != self._logged and len(self._indices) == 1:
            self._logged = news.plans, moment.slot
            kw = moment.power_kw(*self._indices)
            log.info("set points", kw=kw, until=moment.until.isoformat())
        changes = [await outlet.post(news, moment, now) for outlet in self._outlets.values()]
        return min([*changes, moment.until if moment else now + _IDLE])

    def refusals(self, now: dt.datetime) -> dict[str, list[str]]:
        """By household id, why its last input or the file's last edit was not taken."""
        refused = {uid: [self._refused_file] for uid in self._indices if self._refused_file}
        for uid, (reason, at) in self._refused_input.items():
            if now < at + _REFUSAL_SHOWN:
                refused.setdefault(uid, []).insert(0, reason)
        return refused

    def _take(self, final: Final) -> None:
        home = self._settings.home
        is_new = self.planner.take(final, self._clock.now())
        for reader, wanted in (("evcc", home.evcc), ("EMHASS", home.emhass)):
            if is_new and wanted and (lost := lost_terms(DayPrices.of(final), reader)):
                log.warning(lost)
        self._wake.set()

    def _hear(self, topic: str, payload: bytes) -> None:
        if not payload:  # someone has cleared a retained message
            return
        uid, _, leaf = topic.removeprefix(self._settings.topics.under("meters/")).partition("/")
        try:
            level = leaf.removeprefix(f"{TELL}/")
            self.planner.tell(self._indices[uid], level, payload, self._clock.now())
        except InputError as error:
            self._refused_input[uid] = str(error), self._clock.now()
            log.warning("input refused; keeping the plan", meter=uid, reason=str(error))
        else:
            self._refused_input.pop(uid, None)
            log.info("planned again from now", meter=uid, told=level)
        self._wake.set()

    def _link_connected(self, link: Link | None) -> None:
        if link in self._outlets:
            self._outlets[link].forget()
            self._wake.set()

    def _home_outlet(self, address: BrokerAddress) -> Outlet:
        first, topics = self.host.meters.ids[0], self._settings.topics

        def connected() -> None:
            self._post_home_status(online=True)
            self._link_connected(None)

        connection = Connection(
            address,
            client_id=topics.under(f"{first}:home"),
            optional=[topics.meter(uid, f"{TELL}/#") for uid in self._indices],
            on_message=self._hear,
            drop_retained=lambda topic: True,  # it may be days old
            on_connect=connected,
            will=(topics.status(first), encode(Status(VERSION, first, online=False))),
        )
        return Outlet(connection, self._indices, topics, self._settings.home)

    def _post_home_status(self, *, online: bool) -> None:
        uid = self.host.meters.ids[0]
        topic, status = self._settings.topics.status(uid), encode(Status(VERSION, uid, online))
        self._outlets[None].connection.post(topic, status, retain=True, qos=1)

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
