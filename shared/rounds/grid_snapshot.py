"""A look at a grid through what its broker retains. It publishes nothing."""

import asyncio
import contextlib
import secrets
from dataclasses import dataclass, field

from shared.errors import BrokerError
from shared.mqtt.address import BrokerAddress
from shared.mqtt.connection import Connection
from shared.protocol.messages import Final, MalformedMessage, Status, decode
from shared.protocol.topics import Topics, is_safe_id
from shared.rounds.roster import Roster

_QUIET_S = 0.2


@dataclass
class GridSnapshot:
    roster: Roster = field(default_factory=Roster)
    final: Final | None = None


async def look(address: BrokerAddress, topics: Topics, timeout_s: float) -> GridSnapshot:
    seen = GridSnapshot()

    def receive(topic: str, payload: bytes) -> None:
        uid = topic.rpartition("/")[2]
        with contextlib.suppress(MalformedMessage):
            if topic == topics.final:
                seen.final = decode(payload, Final)
            elif topic == topics.status(uid) and is_safe_id(uid):
                status = decode(payload, Status)
                if status.meter == uid:
                    seen.roster.note(uid, status)

    connection = Connection(
        address,
        client_id=f"peakshave:status:{secrets.token_hex(3)}",
        subscriptions=[topics.final, topics.status()],
        on_message=receive,
        qos=0,  # so that no in-flight window holds retained messages back
        quiet=True,
    )
    async with connection:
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
