"""One TCP connection to a broker, on aiomqtt and paho."""

import asyncio
import logging
import socket
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any

import aiomqtt
import structlog

from shared.mqtt.buffered_socket import BufferedSocket
from shared.mqtt.emulation import Route

log = structlog.get_logger()

KEEPALIVE_S = 30
_HANDSHAKE_TIMEOUT_S = 15.0
GOODBYE_TIMEOUT_S = 2.0
_ID_IN_USE = 15  # paho's code for a publish that it refuses because its 16-bit id is pending
_MOST_IN_FLIGHT = 50_000
_MOST_IN_FLIGHT_AT_QOS_2 = 20  # a stock Mosquitto drops any more, and tells no MQTT 3.1.1 client
HUNG_UP = "it closed the connection"

# Failures are reported once, in our own words.
_QUIET = logging.Logger("mqtt", logging.CRITICAL)

OnDelivery = Callable[[str, bytes, bool], None]  # with whether it was retained


class Session(aiomqtt.Client):
    """One TCP connection. Never reused: a second connect would skip the wait for CONNACK.

    aiomqtt connects and subscribes. Messages go straight to and from paho, over a buffered line,
    because aiomqtt's own `publish` costs time in proportion to the number pending, can swallow a
    cancellation, and waits out its timeout after a disconnect. That takes two private names:
    `_client`, which makes a burst three times cheaper, and `_sock`, the only place for the buffers,
    the byte counts and the emulated link.
    """

    def __init__(self, host: str, port: int, route: Route | None, qos: int, **options: Any) -> None:
        super().__init__(
            host,
            port,
            logger=_QUIET,
            keepalive=KEEPALIVE_S,
            timeout=_HANDSHAKE_TIMEOUT_S,
            # With a limit of its own, paho walks all pending messages at each acknowledgement.
            max_inflight_messages=0,
            **options,
        )
        self._events = asyncio.get_running_loop()
        self._ended = self._events.create_future()
        self._qos, self._filters = qos, list[str]()
        self._window = _MOST_IN_FLIGHT_AT_QOS_2 if qos == 2 else _MOST_IN_FLIGHT
        self._queued: deque[tuple[str, bytes, int, bool]] = deque()
        self.unconfirmed = 0
        self.drained = asyncio.Event()
        self.drained.set()
        self.line: BufferedSocket | None = None
        self._route, self._closed, self._reading = route, False, False
        self._on_delivery: OnDelivery | None = None
        self._arrived: deque[Any] = deque()
        self._timer: asyncio.TimerHandle | None = None
        # Until the connect has returned, paho calls back from another thread.
        self._call_soon: Callable[[Callable[[], None]], object] = self._events.call_soon_threadsafe
        client = self._client
        client.disable_logger()
        client.on_message = lambda _client, _data, message: self._arrived.append(message)
        client.on_publish = self._confirm
        client.on_disconnect = self._hung_up
        client.on_socket_open = self._plug_in
        client.on_socket_register_write = self._write_soon
        client.on_socket_close = client.on_socket_unregister_write = None

    async def open(self, required: Sequence[str], optional: Sequence[str]) -> None:
        self._filters = [*required, *optional]

        async def handshake() -> None:
            await self.__aenter__()
            self._call_soon = self._events.call_soon
            if self._client.socket() is None:  # aiomqtt forgets a hang-up right after CONNACK
                raise aiomqtt.MqttError(HUNG_UP)
            if self._filters:
                granted = await self.subscribe([(topic, self._qos) for topic in self._filters])
                _check_grants(required, self._qos, granted)

        task = asyncio.ensure_future(handshake())
        try:
            await asyncio.wait([task, self._ended], return_when=asyncio.FIRST_COMPLETED)
        finally:
            # The connect runs in a thread, and would leak its socket if it were left behind.
            if not task.done():
                await asyncio.wait([task], timeout=0.2 if self._ended.done() else 1.0)
            task.cancel()
            task.add_done_callback(lambda done: done.cancelled() or done.exception())
        if not task.done():
            raise aiomqtt.MqttError(HUNG_UP)
        task.result()

    def deliver_to(self, on_message: OnDelivery) -> None:
        """Hand over the messages that have arrived so far, and from now on each as it comes."""
        self._on_delivery = on_message
        self._deliver()

    def subscribe_again(self, delay_s: float) -> None:
        def subscribe() -> None:
            if not self._closed:
                self._client.subscribe([(topic, self._qos) for topic in self._filters])

        self._events.call_later(delay_s, subscribe)

    def listen(self, topic: str, wanted: bool) -> None:
        self._filters = [other for other in self._filters if other != topic]
        if wanted:
            self._filters.append(topic)
            self._client.subscribe(topic, self._qos)
        else:
            self._client.unsubscribe(topic)

    async def lost(self) -> None:
        await asyncio.wait([self._ended])

    def post(self, topic: str, payload: bytes, qos: int, retain: bool) -> None:
        self.unconfirmed += 1
        self.drained.clear()
        self._queued.append((topic, payload, qos, retain))
        self._write()

    async def say_goodbye(self) -> None:
        """Disconnect on purpose, so that the broker drops the will."""
        self._client.disconnect()
        await asyncio.wait([self._ended], timeout=GOODBYE_TIMEOUT_S)

    def close(self) -> None:
        self._closed = True
        if self.line is not None:
            self.line.close()
        if self._timer is not None:
            self._timer.cancel()
        self.drained.set()

    def _plug_in(self, client: Any, _: object, sock: Any) -> None:
        # Without it a QoS 1 round trip stalls for some 90 ms on delayed acknowledgements.
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        client._sock = self.line = line = BufferedSocket(sock, self._read, self._route)
        self._events.call_soon_threadsafe(self._start, line)

    def _start(self, line: BufferedSocket) -> None:
        if self._closed:
            line.close()
        else:
            line.start()
            self._keep_alive()

    def _keep_alive(self) -> None:
        # The broker allows half a keepalive's lateness. Each second would tax a large fleet.
        self._timer = self._events.call_later(KEEPALIVE_S / 6, self._keep_alive)
        self._client.loop_misc()

    def _read(self) -> None:
        assert self.line is not None
        self._reading = True
        try:
            while self.line.unread:
                self._client.loop_read()
        except Exception as error:  # whatever paho makes of bytes that are not MQTT
            log.debug("unreadable packet", cause=repr(error))
            self.line.close()
            self._hung_up()
        self._deliver()
        self._reading = False
        self._write()

    def _deliver(self) -> None:
        while self._arrived and self._on_delivery is not None:
            message = self._arrived.popleft()
            try:
                self._on_delivery(message.topic, message.payload, message.retain)
            except Exception as error:  # one message must not cost those behind it
                context = {"message": "a message handler failed", "exception": error}
                self._events.call_exception_handler(context)

    def _write_soon(self, *_: object) -> None:
        if not self._reading:  # which ends with a write
            self._call_soon(self._write)

    def _write(self) -> None:
        self._publish_queued()
        if self.line is not None and self._client.want_write():
            self._client.loop_write()
            self.line.flush()

    def _publish_queued(self) -> None:
        queued = self._queued
        while queued and self.unconfirmed - len(queued) < self._window:
            message = queued.popleft()
            if self._client.publish(*message).rc == _ID_IN_USE:
                queued.appendleft(message)  # until the next acknowledgement frees an id
                return

    def _confirm(self, *_: object) -> None:
        self.unconfirmed -= 1
        if not self.unconfirmed:
            self.drained.set()

    def _hung_up(self, *_: object) -> None:
        if not self._ended.done():
            self._ended.set_result(None)


def _check_grants(subscriptions: Sequence[str], qos: int, granted: Sequence[Any]) -> None:
    """A cluster that has just lost a node may refuse a subscription, and grant it next time."""
    for topic, grant in zip(subscriptions, granted, strict=False):
        if grant.is_failure:
            raise aiomqtt.MqttError(f"it refused the subscription to {topic}")
        if qos == 2 and grant.value < qos:  # it would hang up at the first publish
            raise aiomqtt.MqttError("it does not offer QoS 2; lower --qos")
