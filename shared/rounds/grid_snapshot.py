"""A grid as an operator sees it: through what its broker retains. Nothing is published."""

import asyncio
import contextlib
import secrets
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TypeVar

from shared.errors import BrokerError, InputError
from shared.mqtt.address import BrokerAddress
from shared.mqtt.connection import Connection
from shared.protocol.messages import Bulletin, Final, MalformedMessage, Status, decode
from shared.protocol.retailer_status import RetailerStatus, retailer_topic
from shared.protocol.topics import Topics, is_safe_id
from shared.rounds.roster import Roster

_QUIET_S = 0.2

_Dated = TypeVar("_Dated", Final, Bulletin)


@dataclass
class GridSnapshot:
    """`revision` grows with every message that is taken in."""

    topics: Topics = field(default_factory=Topics)
    roster: Roster = field(default_factory=Roster)
    final: Final | None = None
    bulletin: Bulletin | None = None
    retailer: RetailerStatus | None = None
    revision: int = 0
    _below: dict[str, Roster] = field(default_factory=dict)

    @property
    def behind(self) -> dict[str, Roster]:
        """The meters of each concentrator that shares this broker. Other prefixes are strangers."""
        return {uid: roster for uid, roster in self._below.items() if uid in self.roster.statuses}

    def connection(
        self, address: BrokerAddress, on_disconnect: Callable[[], None] = lambda: None
    ) -> Connection:
        topics = self.topics
        return Connection(
            address,
            client_id=f"peakshave:status:{secrets.token_hex(3)}",
            subscriptions=[topics.final, topics.status()],
            optional=[topics.progress, retailer_topic(topics), topics.under("+/status/+")],
            on_message=self.receive,
            on_disconnect=on_disconnect,
            qos=0,  # so that no in-flight window holds retained messages back
            quiet=True,
        )

    def receive(self, topic: str, payload: bytes) -> None:
        """An empty payload withdraws what was retained."""
        with contextlib.suppress(MalformedMessage):
            if topic == self.topics.final:
                self.final = _with_real_slots(decode(payload, Final)) if payload else None
            elif topic == self.topics.progress:
                self.bulletin = _with_real_slots(decode(payload, Bulletin)) if payload else None
            elif topic == retailer_topic(self.topics):
                self.retailer = decode(payload, RetailerStatus) if payload else None
            else:
                self._note(topic, decode(payload, Status) if payload else None)
            self.revision += 1

    def _note(self, topic: str, status: Status | None) -> None:
        *above, _, uid = topic.removeprefix(self.topics.under("")).split("/")
        if is_safe_id(uid) and (status is None or status.meter == uid):
            roster = self._below.setdefault(above[0], Roster()) if above else self.roster
            roster.note(uid, status)


def _with_real_slots(message: _Dated) -> _Dated:
    try:
        message.horizon.labels()
    except (InputError, OverflowError) as error:  # an unknown zone, or the year 9999
        raise MalformedMessage(str(error)) from None
    return message


async def look(address: BrokerAddress, topics: Topics, timeout_s: float) -> GridSnapshot:
    seen = GridSnapshot(topics)
    async with seen.connection(address) as connection:
        await connection.wait_connected(timeout_s)
        if not await connection.caught_up():
            raise BrokerError(f"the broker at {address.url} went away while answering; try again")
        # Some brokers hand out retained messages at their leisure.
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(timeout_s):
                count = -1
                while count != (count := len(seen.roster.statuses)):
                    await asyncio.sleep(_QUIET_S)
    return seen
