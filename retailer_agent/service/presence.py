"""Telling the operator what the daily retailer is doing, and noticing a second retailer.

Two retailers share one client id, so each cuts the other off and neither hears the other live.
But whichever reconnects finds the other's status retained where it had left its own.
"""

import contextlib
import datetime as dt
import secrets
import socket
from time import monotonic

import structlog

from shared.errors import NegotiationError
from shared.mqtt.address import BrokerAddress
from shared.mqtt.connection import Connection
from shared.protocol.messages import MalformedMessage, decode
from shared.protocol.retailer_status import RetailerStatus, retailer_topic
from shared.protocol.topics import Topics
from shared.schema import quoted

log = structlog.get_logger()

# A status is heard once when it is sent, and twice more at each reconnect.
_MOST_ECHOES = 12
_REMEMBERED_S = 60.0


class Presence:
    def __init__(self) -> None:
        self.instance, self.host = secrets.token_hex(6), socket.gethostname()
        self._echoed: bytes | None = None
        self._echoes = 0
        self._rival, self._rival_until = "", 0.0
        self._quiet_until = 0.0

    @property
    def rival(self) -> str:
        """What is wrong, while another retailer has been noticed lately."""
        return self._rival if monotonic() < self._rival_until else ""

    def hear(self, payload: bytes) -> None:
        try:
            status = decode(payload, RetailerStatus)
        except MalformedMessage:
            return
        if status.instance == self.instance:
            self._echoes = self._echoes + 1 if payload == self._echoed else 1
            self._echoed = payload
            if self._echoes > _MOST_ECHOES and not self.rival:
                self._notice("the connection keeps dropping, as when another retailer is running")
        # Before our own status has come back, any other may be that of our previous start.
        elif self._echoed is not None and status.state != "stopped":
            self._notice(f"another daily retailer is running, on {quoted(status.host)}")

    def _notice(self, finding: str) -> None:
        rival = f"{finding}; two on one grid cut each other off, so stop one or change its --prefix"
        # Said again now and then, or the warnings of each reconnect would bury it.
        if rival != self.rival or monotonic() > self._quiet_until:
            self._quiet_until = monotonic() + _REMEMBERED_S
            log.error(rival)
        self._rival, self._rival_until = rival, monotonic() + _REMEMBERED_S


async def refuse_live_grid(address: BrokerAddress, topics: Topics, timeout_s: float) -> None:
    """Raise if a daily retailer serves this grid, since real homes follow what is published."""
    heard: list[bytes] = []
    async with Connection(
        address,
        client_id=f"peakshave:look:{secrets.token_hex(3)}",
        optional=[retailer_topic(topics)],
        on_message=lambda _, payload: heard.append(payload),
        qos=0,
        quiet=True,
    ) as connection:
        await connection.wait_connected(timeout_s)
        await connection.caught_up()
    with contextlib.suppress(MalformedMessage):
        status = decode(heard[-1] if heard else b"", RetailerStatus)
        if status.is_running(dt.datetime.now(dt.UTC)):
            raise NegotiationError(
                f"a daily retailer on {quoted(status.host)} serves the grid at {address.url}, and"
                " its meters would follow this run's prices; add a --prefix, or leave --broker out"
            )
