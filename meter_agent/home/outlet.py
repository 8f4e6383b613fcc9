"""Keeping the homes' retained topics up to date, on one connection."""

import asyncio
import datetime as dt
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from meter_agent.home.day_plan import Plan
from meter_agent.home.home_assistant import discovery
from meter_agent.home.set_points import Moment, emhass_posts, evcc_posts, notice
from meter_agent.model.household import Household
from shared.mqtt.address import BrokerAddress
from shared.mqtt.connection import Connection
from shared.protocol.messages import encode
from shared.protocol.topics import Topics

_NEVER = dt.datetime.max.replace(tzinfo=dt.UTC)


@dataclass(frozen=True, kw_only=True)
class HomeSettings:
    """What the home's equipment is told, at its own `broker` or else at the grid's.

    `home_assistant` is the discovery prefix, or None for no discovery.
    """

    broker: BrokerAddress | None = None
    evcc: bool = False
    emhass: bool = False
    home_assistant: str | None = None


@dataclass(frozen=True)
class HomeNews:
    """All that the topics follow from, apart from the time. `refused` is by household id."""

    households: Sequence[Household]
    plans: Sequence[Plan]
    refused: Mapping[str, list[str]]


@dataclass
class _Posted:
    """The hash of each topic's payload, and the time in which they all hold."""

    hashes: dict[str, int] = field(default_factory=dict)
    since: dt.datetime = _NEVER
    until: dt.datetime = _NEVER


class Outlet:
    """`indices` gives each household's place by its id. The first has the connection's will."""

    def __init__(
        self,
        connection: Connection,
        indices: Mapping[str, int],
        topics: Topics,
        settings: HomeSettings,
    ) -> None:
        self.connection, self._indices = connection, indices
        self._topics, self._settings = topics, settings
        self._posted = {uid: _Posted() for uid in indices}
        self._news: HomeNews | None = None

    def forget(self) -> None:
        """Post everything again: a broker that was killed has lost what it retained."""
        for posted in self._posted.values():
            posted.hashes, posted.since = dict.fromkeys(posted.hashes, 0), _NEVER

    async def post(self, news: HomeNews, moment: Moment | None, now: dt.datetime) -> dt.datetime:
        """Post whatever has changed, and say when the next thing does."""
        if not self.connection.connected:
            return _NEVER
        is_new, self._news = news != self._news, news
        for uid, posted in self._posted.items():
            if is_new or not posted.since <= now < posted.until:
                posted.since, posted.until = now, moment.next_change(uid) if moment else _NEVER
                payloads = {topic: encode(value) for topic, value in self._posts(uid, news, moment)}
                # An empty payload clears the topic of a device that is gone.
                for topic, payload in (dict.fromkeys(posted.hashes, b"") | payloads).items():
                    if posted.hashes.get(topic) != hash(payload) or not payload:
                        self.connection.post(topic, payload, retain=True, qos=1)
                posted.hashes = {topic: hash(payload) for topic, payload in payloads.items()}
                await asyncio.sleep(0)  # a large fleet must go on answering meanwhile
        return min(posted.until for posted in self._posted.values())

    def _posts(self, uid: str, news: HomeNews, moment: Moment | None) -> Iterator[tuple[str, Any]]:
        settings, topics = self._settings, self._topics
        tariffs, refused = moment.tariffs if moment else [], news.refused.get(uid, [])
        posts = evcc_posts(tariffs) if settings.evcc else []
        posts += emhass_posts(tariffs) if settings.emhass else []
        if moment or refused:
            posts.append(notice(moment.problems(uid) if moment else [], refused))
        if moment:
            posts += moment.set_points(uid)
        if moment and settings.home_assistant is not None:
            posts += moment.schedules(uid)
            home, will = news.households[self._indices[uid]], next(iter(self._indices))
            yield from discovery(
                home,
                tariffs[0],
                topics,
                prefix=settings.home_assistant,
                status_topic=topics.status(will),
            )
        for leaf, payload in posts:
            yield topics.meter(uid, leaf), payload
