"""A member's side of the agreement on packed rounds.

An asker that packs keeps an offer retained on `prices/compact`, and its will withdraws it. A member
that sees the offer can evidently read that topic, so it stops listening to the JSON one and says so
in its status. Every other member is asked in JSON as before.
"""

from collections.abc import Callable

from shared.mqtt.connection import Connection
from shared.protocol.packing import is_packed
from shared.protocol.topics import Topics


class CompactOffer:
    """`connection` subscribes to both topics at each connect, and must then call `forget`."""

    def __init__(
        self, connection: Connection, topics: Topics, on_change: Callable[[], None]
    ) -> None:
        self._connection, self._on_change = connection, on_change
        self._topic, self._json_topic = topics.compact, topics.tentative
        self.taken = False

    def forget(self) -> None:
        self.taken = False

    def hear(self, topic: str, payload: bytes) -> bool:
        """Whether this message made or withdrew the offer, and so needs nothing more."""
        if topic != self._topic or is_packed(payload):
            return False
        if self.taken != bool(payload):
            self.taken = bool(payload)
            self._connection.listen(self._json_topic, wanted=not self.taken)
            self._on_change()
        return True
