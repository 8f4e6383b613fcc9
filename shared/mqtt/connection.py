"""An MQTT 3.1.1 connection that keeps itself up. No other module touches the MQTT library."""

import asyncio
import contextlib
import functools
import itertools
import logging
import random
import socket
import ssl
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any, Self

import aiomqtt
import structlog

from shared.errors import BrokerError
from shared.mqtt.address import BrokerAddress
from shared.mqtt.buffered_socket import BufferedSocket, WireBytes
from shared.mqtt.emulation import Route

log = structlog.get_logger()

KEEPALIVE_S = 30
_HANDSHAKE_TIMEOUT_S = 15.0
_GOODBYE_TIMEOUT_S = 2.0
_FIRST_RETRY_S, _LONGEST_RETRY_S = 0.1, 1.5
_SECOND_LOOKS_S = (2.0, 10.0, 30.0)
_LOGIN_REFUSED = (134, 135)  # paho's codes for a bad password and for "not authorised"
_ID_IN_USE = 15  # paho's code for a publish that it refuses because its 16-bit id is pending
_MOST_IN_FLIGHT = 50_000
_MOST_IN_FLIGHT_AT_QOS_2 = 20  # a stock Mosquitto drops any more, and tells no MQTT 3.1.1 client
_HUNG_UP = "it closed the connection"
# Under TLS 1.3 a client learns of a rejected certificate only from the hang-up.
_HUNG_UP_ON_TLS = f"{_HUNG_UP}, as it does for a missing or wrong --cert-file"

# Failures are reported once, in our own words.
_QUIET = logging.Logger("mqtt", logging.CRITICAL)

OnMessage = Callable[[str, bytes], None]
_OnDelivery = Callable[[str, bytes, bool], None]  # with whether it was retained

# Loading the trusted certificates takes milliseconds, and a fleet opens thousands of connections.
_tls_context = functools.lru_cache(maxsize=8)(BrokerAddress.tls_context)


class _Session(aiomqtt.Client):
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
        self._on_delivery: _OnDelivery | None = None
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
                raise aiomqtt.MqttError(_HUNG_UP)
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
            raise aiomqtt.MqttError(_HUNG_UP)
        task.result()

    def deliver_to(self, on_message: _OnDelivery) -> None:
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
        await asyncio.wait([self._ended], timeout=_GOODBYE_TIMEOUT_S)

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


def _bytes_of(session: _Session | None) -> WireBytes:
    return session.line.counted() if session and session.line else WireBytes()


class Connection:
    """Connects, subscribes, and does both again whenever the line drops.

    Sessions are clean, so nothing is queued during an outage: the owner repeats what matters in
    `on_connect`, which comes before any message. Callbacks run on the event loop. `will` is a topic
    and a retained payload. The broker may refuse the `optional` subscriptions. A `route` emulates
    the network on the way to it. What the broker had stored before we subscribed is not delivered
    on the topics for which `drop_retained` holds.
    """

    def __init__(
        self,
        address: BrokerAddress,
        *,
        client_id: str,
        subscriptions: Sequence[str] = (),
        optional: Sequence[str] = (),
        on_message: OnMessage = lambda topic, payload: None,
        drop_retained: Callable[[str], bool] = lambda topic: False,
        on_connect: Callable[[], None] = lambda: None,
        on_disconnect: Callable[[], None] = lambda: None,
        will: tuple[str, bytes] | None = None,
        qos: int = 1,
        quiet: bool = False,
        route: Route | None = None,
    ) -> None:
        self.address = address
        self.problem = "no answer yet"
        self.refused = False
        self._subscriptions, self._optional, self._qos = subscriptions, optional, qos
        self.on_message, self.route, self._drop_retained = on_message, route, drop_retained
        self._earlier_bytes = WireBytes()
        self._on_connect, self._on_disconnect = on_connect, on_disconnect
        self._warn = log.debug if quiet else log.warning
        self._complain = log.debug if quiet else log.error
        self._options = {
            "identifier": client_id,
            "username": address.credentials.username,
            "password": address.credentials.password,
            "tls_context": _tls_context(address),
            "will": will and aiomqtt.Will(*will, qos=1, retain=True),
        }
        self._session: _Session | None = None
        self._closing = False
        self._settled = asyncio.Event()  # connected, or refused

    async def __aenter__(self) -> Self:
        self._keeper = asyncio.create_task(self._keep_up(), name="mqtt connection")
        return self

    async def __aexit__(self, *_: object) -> None:
        session, self._session = self._session, None
        self._closing = True
        try:
            if session is not None:
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(_GOODBYE_TIMEOUT_S):
                        await session.drained.wait()
                await session.say_goodbye()
        finally:
            self._keeper.cancel()
            await asyncio.wait([self._keeper])

    @property
    def connected(self) -> bool:
        return self._session is not None

    def wire_bytes(self) -> WireBytes:
        """All that has passed so far, over every reconnect."""
        return self._earlier_bytes + _bytes_of(self._session)

    async def wait_connected(self, timeout_s: float) -> None:
        """Raise BrokerError when the time is up, or as soon as the broker refuses us."""
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(timeout_s):
                while not (self.connected or self.refused):
                    await self._settled.wait()
        if self.connected:
            return
        if self.refused:
            raise BrokerError(self._refusal())
        raise BrokerError(
            f"no broker answered at {self.address.url} within {timeout_s:.3g} s: {self.problem}"
        )

    def post(
        self, topic: str, payload: bytes, *, retain: bool = False, qos: int | None = None
    ) -> bool:
        """Publish without waiting. False if the line is down, and then nothing is sent."""
        if self._session is None:
            return False
        self._session.post(topic, payload, self._qos if qos is None else qos, retain)
        return True

    async def confirmed(self, timeout_s: float) -> bool:
        """Wait until the broker has taken everything posted. False if the line drops first."""
        session = self._session
        if session is None:
            return False
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(timeout_s):
                await session.drained.wait()
        return not session.unconfirmed

    def listen(self, topic: str, *, wanted: bool) -> None:
        """Take up or drop a subscription until the line next drops."""
        if self._session is not None:
            self._session.listen(topic, wanted)

    async def also_subscribe(self, topics: Sequence[str]) -> None:
        """Subscribe at QoS 0 until the line next drops. A refusal shows only in what arrives."""
        if self._session is not None:
            with contextlib.suppress(aiomqtt.MqttError):
                await self._session.subscribe([(topic, 0) for topic in topics])

    async def caught_up(self) -> bool:
        """Wait for the retained messages that subscribing brought. False if the line drops."""
        session = self._session
        if session is None:
            return False
        # Its acknowledgement queues behind them, and it needs no right to any topic.
        echo = asyncio.ensure_future(session.unsubscribe("peakshave/nothing"))
        lost = asyncio.ensure_future(session.lost())
        try:
            await asyncio.wait([echo, lost], return_when=asyncio.FIRST_COMPLETED)
        finally:
            echo.cancel()
            lost.cancel()
        return echo.done() and echo.exception() is None

    def _refusal(self) -> str:
        return (
            f"the broker at {self.address.url} refused the connection: {self.problem}; check"
            " --username, --password-file and the certificates, and that the login is not revoked"
        )

    async def _keep_up(self) -> None:
        delay_s, reported = _FIRST_RETRY_S, ""
        for host, port in itertools.cycle(self.address.nodes):
            session = _Session(host, port, self.route, self._qos, **self._options)
            opened_at = asyncio.get_running_loop().time()
            try:
                await session.open(self._subscriptions, self._optional)
                if reported:
                    self._warn("broker reached", broker=self.address.url)
                    reported = ""
                await self._serve(session)
            except (aiomqtt.MqttError, ValueError) as error:
                self._note_failure(error)
            finally:
                session.close()
                self._earlier_bytes += _bytes_of(session)
            if self._closing:
                return
            if self.problem != reported:
                reported = self.problem
                if self.refused or self.problem == _HUNG_UP_ON_TLS:
                    self._complain(f"{self._refusal()}; retrying")
                else:
                    self._warn("no broker; retrying", broker=self.address.url, cause=self.problem)
            if asyncio.get_running_loop().time() - opened_at > _LONGEST_RETRY_S:
                delay_s = _FIRST_RETRY_S
            # The jitter keeps a fleet from overrunning a restarted broker's listen backlog.
            await asyncio.sleep(delay_s * random.uniform(0.5, 1.0))
            delay_s = min(2 * delay_s, _LONGEST_RETRY_S)

    async def _serve(self, session: _Session) -> None:
        self._session, self.refused = session, False
        self._settled.set()
        self._on_connect()
        session.deliver_to(self._receive)
        if len(self.address.nodes) > 1 and self._subscriptions:
            # A message retained at another node just before we subscribed may have passed us by.
            for delay_s in _SECOND_LOOKS_S:
                session.subscribe_again(delay_s)
        await session.lost()
        self._session, self.problem = None, "the connection was lost"
        self._settled.clear()
        if not self._closing:
            self._on_disconnect()

    def _receive(self, topic: str, payload: bytes, retained: bool) -> None:
        if not (retained and self._drop_retained(topic)):
            self.on_message(topic, payload)

    def _note_failure(self, error: Exception) -> None:
        self.problem = str(error)
        code = getattr(getattr(error, "rc", None), "value", None)
        self.refused = code in _LOGIN_REFUSED or isinstance(
            error.__context__, ssl.SSLCertVerificationError
        )
        if self.address.tls and self.problem == _HUNG_UP:
            self.problem = _HUNG_UP_ON_TLS
        if self.refused:
            self._settled.set()
        else:
            self._settled.clear()
