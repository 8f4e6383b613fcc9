"""Meters on the wire: their connections, their presence and their replies."""

import asyncio
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from typing import Self

import structlog

from meter_agent.replies import Meters
from shared.mqtt.address import BrokerAddress
from shared.mqtt.connection import Connection, OnMessage
from shared.mqtt.emulation import Network, Route
from shared.protocol.messages import (
    MOST_FINALS_NAMED,
    VERSION,
    Final,
    MalformedMessage,
    Status,
    Tentative,
    decode,
    encode,
)
from shared.protocol.packing import read_tentative
from shared.protocol.topics import Topics
from shared.rounds.offer import CompactOffer
from shared.rounds.timing import Traffic

log = structlog.get_logger()

# Beyond this, idle connections cost a simulation more than its messages do.
MOST_CONNECTIONS = 2000
_SPARE_DESCRIPTORS = 100
_REPLIES_PER_TURN = 64  # then the event loop gets a turn, to read acknowledgements


def connection_count(meters: int, descriptor_limit: int) -> int:
    """One connection per meter, as far as descriptors and size allow."""
    return max(1, min(meters, MOST_CONNECTIONS, descriptor_limit - _SPARE_DESCRIPTORS))


class MeterHost:
    """Runs meters for as long as its `async with` lasts, over `connections` connections.

    `on_final` is told of each set of final prices once. `on_connect` is told of each link that
    comes up, so that what its meters retain can be published again. `on_tell` hears what each
    household tells its meter, but nothing retained, which may be stale.
    """

    def __init__(
        self,
        meters: Meters,
        address: BrokerAddress,
        topics: Topics,
        *,
        connections: int,
        qos: int = 1,
        network: Network | None = None,
        on_final: Callable[[Final], None] = lambda final: None,
        on_connect: Callable[["Link"], None] = lambda link: None,
        on_tell: OnMessage | None = None,
    ) -> None:
        self.meters, self.topics, self.traffic = meters, topics, Traffic()
        self.on_connect, self.on_tell, self._on_final = on_connect, on_tell, on_final
        self._tentative: tuple[bytes, Tentative] | None = None
        self._final_payload = b""
        self.network, self.round_topics = network, (topics.tentative, topics.compact)
        self.finals: dict[str, str] = {}
        count = len(meters.ids)
        connections = min(connections, count)
        self.links = [
            Link(self, range(first, count, connections), address, qos)
            for first in range(connections)
        ]

    async def __aenter__(self) -> Self:
        for link in self.links:
            await link.connection.__aenter__()
        return self

    async def __aexit__(self, *_: object) -> None:
        await asyncio.gather(*(link.close() for link in self.links))

    async def wait_connected(self, timeout_s: float) -> None:
        deadline = asyncio.get_running_loop().time() + timeout_s
        for link in self.links:
            left_s = max(0.0, deadline - asyncio.get_running_loop().time())
            await link.connection.wait_connected(left_s)

    def hold(self, finals: Mapping[str, str]) -> None:
        """Say in each status which final prices the meters follow: a negotiation by date."""
        latest = dict(sorted(finals.items())[-MOST_FINALS_NAMED:])
        if latest != self.finals:
            self.finals = latest
            for link in self.links:
                link.post_statuses()

    def read_tentative(self, payload: bytes) -> Tentative:
        """Every link receives the same bytes, so they are decoded once."""
        if self._tentative is None or payload != self._tentative[0]:
            self._tentative = payload, read_tentative(payload)
        return self._tentative[1]

    def read_final(self, payload: bytes) -> None:
        if payload and payload != self._final_payload:
            final = decode(payload, Final)
            self._final_payload = payload
            self._on_final(final)


class Link:
    """One connection and the meters that speak through it. Its will is the first meter's."""

    def __init__(
        self, host: MeterHost, indices: Sequence[int], address: BrokerAddress, qos: int
    ) -> None:
        self._host, topics = host, host.topics
        self.indices = {host.meters.ids[index]: index for index in indices}
        self._first = next(iter(self.indices))
        self._answered: deque[tuple[str, int, int]] = deque(maxlen=16)
        tells = [topics.meter(uid, "tell/#") for uid in self.indices] if host.on_tell else []
        self.connection = Connection(
            address,
            # A steady id lets a meter that comes back displace its own dead connection.
            client_id=topics.under(self._first),
            subscriptions=[topics.tentative, topics.final],
            optional=[topics.compact, *tells],
            drop_retained=lambda topic: topic not in (*host.round_topics, topics.final),
            on_message=self._receive,
            on_connect=self._connected,
            will=(topics.status(self._first), self._status(self._first, online=False)),
            qos=qos,
            # Emulated cuts are meant, and not worth a warning.
            quiet=indices[0] != 0 or bool(host.network and host.network.disconnects_per_hour),
            route=Route(host.network, self._first, len(indices)) if host.network else None,
        )
        self._offer = CompactOffer(self.connection, topics, self.post_statuses)

    async def close(self) -> None:
        self.post_statuses(online=False)
        await self.connection.__aexit__()

    def _status(self, uid: str, *, online: bool) -> bytes:
        via = None if uid == self._first else self._first
        compact = online and self._offer.taken
        return encode(Status(VERSION, uid, online, 1, via, self._host.finals, compact))

    def post_statuses(self, *, online: bool = True) -> None:
        for uid in self.indices:
            status = self._status(uid, online=online)
            self.connection.post(self._host.topics.status(uid), status, retain=True, qos=1)

    def _connected(self) -> None:
        self._offer.forget()
        self.post_statuses()
        self._host.on_connect(self)

    def _receive(self, topic: str, payload: bytes) -> None:
        host = self._host
        if self._offer.hear(topic, payload):
            return
        try:
            if topic in host.round_topics:
                host.traffic.count("tentative", len(payload))
                self._answer(host.read_tentative(payload))
            elif topic == host.topics.final:
                host.traffic.count("final", len(payload))
                host.read_final(payload)
            elif host.on_tell is not None:
                host.on_tell(topic, payload)
        except MalformedMessage as error:
            host.traffic.ignored["malformed"] += 1
            log.debug("message ignored", topic=topic, reason=str(error))

    def _answer(self, tentative: Tentative) -> None:
        key = (tentative.negotiation, tentative.round, tentative.attempt)
        if key in self._answered:
            self._host.traffic.ignored["duplicate"] += 1
            return
        self._answered.append(key)
        only = tentative.only
        self._reply(tentative, [uid for uid in self.indices if only is None or uid in only])

    def _reply(self, tentative: Tentative, uids: list[str]) -> None:
        host = self._host
        for uid in uids[:_REPLIES_PER_TURN]:
            payload = host.meters.payload(self.indices[uid], tentative)
            if self.connection.post(host.topics.demand(uid), payload):
                host.traffic.count("demand", len(payload))
        if rest := uids[_REPLIES_PER_TURN:]:
            asyncio.get_running_loop().call_soon(self._reply, tentative, rest)
