"""An MQTT 3.1.1 connection that keeps itself up. No other module touches the MQTT library."""

import asyncio
import contextlib
import functools
import itertools
import logging
import random
import socket
import ssl
from collections.abc import Callable, Sequence
from typing import Any, Self

import aiomqtt
import structlog

from shared.address import BrokerAddress
from shared.errors import BrokerError

log = structlog.get_logger()

KEEPALIVE_S = 30
_HANDSHAKE_TIMEOUT_S = 15.0
_GOODBYE_TIMEOUT_S = 2.0
_FIRST_RETRY_S, _LONGEST_RETRY_S = 0.1, 1.5
_LOGIN_REFUSED = (134, 135)  # paho's codes for a bad password and for "not authorised"
_HUNG_UP = "it closed the connection"
_MOST_IN_FLIGHT = 20_000  # paho's default of 20 would pace meters that share a connection

# Failures are reported once, in our own words.
_QUIET = logging.Logger("mqtt", logging.CRITICAL)

OnMessage = Callable[[str, bytes], None]

# Loading the trusted certificates takes milliseconds, and a fleet opens thousands of connections.
_tls_context = functools.lru_cache(maxsize=8)(BrokerAddress.tls_context)


class _Session(aiomqtt.Client):
    """One TCP connection. Never reused: a second connect would skip the wait for CONNACK.

    aiomqtt connects, subscribes, reads and keeps the line alive. Publishing goes straight to paho,
    because aiomqtt's own `publish` costs time in proportion to the number pending, can swallow a
    cancellation, and waits out its timeout after a disconnect.
    """

    def __init__(self, host: str, port: int, on_message: OnMessage, **options: Any) -> None:
        loop = asyncio.get_running_loop()

        class Delivery(asyncio.Queue[aiomqtt.Message]):
            def put_nowait(self, item: aiomqtt.Message) -> None:
                loop.call_soon(on_message, item.topic.value, item.payload)

        super().__init__(
            host,
            port,
            queue_type=Delivery,
            logger=_QUIET,
            keepalive=KEEPALIVE_S,
            timeout=_HANDSHAKE_TIMEOUT_S,
            max_inflight_messages=_MOST_IN_FLIGHT,
            # Without it a QoS 1 round trip stalls for some 90 ms on delayed acknowledgements.
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
            **options,
        )
        self.unconfirmed = 0
        self.drained = asyncio.Event()
        self.drained.set()
        self._writer: int | None = None
        # Until the connect has returned, paho calls back from another thread.
        self._call_soon: Callable[[Callable[[], None]], object] = loop.call_soon_threadsafe
        self._client.on_publish = self._confirm
        self._client.on_disconnect = self._hung_up
        self._client.on_socket_register_write = self._write_soon
        self._client.on_socket_unregister_write = lambda *_: self._stop_writing()

    async def open(self, subscriptions: Sequence[str], qos: int) -> None:
        async def handshake() -> None:
            await self.__aenter__()
            self._call_soon = self._loop.call_soon
            if subscriptions:
                await self.subscribe([(topic, qos) for topic in subscriptions])

        task = asyncio.ensure_future(handshake())
        try:
            await asyncio.wait([task, self._disconnected], return_when=asyncio.FIRST_COMPLETED)
        finally:
            # The connect runs in a thread, and would leak its socket if it were left behind.
            if not task.done():
                await asyncio.wait([task], timeout=0.2 if self._disconnected.done() else 1.0)
            task.cancel()
            task.add_done_callback(lambda done: done.cancelled() or done.exception())
        if not task.done():
            raise aiomqtt.MqttError(_HUNG_UP)
        task.result()

    async def lost(self) -> None:
        await asyncio.wait([self._disconnected])

    def post(self, topic: str, payload: bytes, qos: int, retain: bool) -> None:
        self.unconfirmed += 1
        self.drained.clear()
        self._client.publish(topic, payload, qos, retain)
        self._write()

    async def say_goodbye(self) -> None:
        """Disconnect on purpose, so that the broker drops the will."""
        self._client.disconnect()
        await asyncio.wait([self._disconnected], timeout=_GOODBYE_TIMEOUT_S)

    def close(self) -> None:
        self._client._sock_close()
        self.drained.set()
        for outcome in (self._connected, self._disconnected):
            if outcome.done() and not outcome.cancelled():
                outcome.exception()

    def _write_soon(self, *_: object) -> None:
        self._call_soon(self._write)

    def _write(self) -> None:
        if self._client.socket() is None:
            return
        self._client.loop_write()
        line = self._client.socket()
        if line is not None and self._client.want_write() and self._writer is None:
            self._writer = line.fileno()
            self._loop.add_writer(self._writer, self._write)

    def _stop_writing(self) -> None:
        if self._writer is not None:
            self._loop.remove_writer(self._writer)
            self._writer = None

    def _confirm(self, *_: object) -> None:
        self.unconfirmed -= 1
        if not self.unconfirmed:
            self.drained.set()

    def _hung_up(self, *_: object) -> None:
        if not self._disconnected.done():
            self._disconnected.set_result(None)


class Connection:
    """Connects, subscribes, and does both again whenever the line drops.

    Sessions are clean, so nothing is queued during an outage: the owner repeats what matters in
    `on_connect`. Callbacks run on the event loop. `will` is a topic and a retained payload.
    """

    def __init__(
        self,
        address: BrokerAddress,
        *,
        client_id: str,
        subscriptions: Sequence[str] = (),
        on_message: OnMessage = lambda topic, payload: None,
        on_connect: Callable[[], None] = lambda: None,
        on_disconnect: Callable[[], None] = lambda: None,
        will: tuple[str, bytes] | None = None,
        qos: int = 1,
        quiet: bool = False,
    ) -> None:
        self.address = address
        self.problem = "no answer yet"
        self.refused = False
        self._subscriptions, self._qos = subscriptions, qos
        self._on_message = on_message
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

    async def caught_up(self) -> bool:
        """Wait for the retained messages that subscribing brought. False if the line drops."""
        session = self._session
        if session is None:
            return False
        try:
            # Its acknowledgement queues behind them, and it needs no right to any topic.
            await session.unsubscribe("peakshave/nothing")
        except aiomqtt.MqttError:
            return False
        return session is self._session

    def _refusal(self) -> str:
        return (
            f"the broker at {self.address.url} refused the connection: {self.problem}; check"
            " --username, --password-file and the certificates, and that the login is not revoked"
        )

    async def _keep_up(self) -> None:
        delay_s, reported = _FIRST_RETRY_S, ""
        for host, port in itertools.cycle(self.address.nodes):
            session = _Session(host, port, self._on_message, **self._options)
            opened_at = asyncio.get_running_loop().time()
            try:
                await session.open(self._subscriptions, self._qos)
                if reported:
                    self._warn("broker reached", broker=self.address.url)
                    reported = ""
                await self._serve(session)
            except (aiomqtt.MqttError, ValueError) as error:
                self._note_failure(error)
            finally:
                session.close()
            if self._closing:
                return
            if self.problem != reported:
                reported = self.problem
                if self.refused:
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
        await session.lost()
        self._session, self.problem = None, "the connection was lost"
        self._settled.clear()
        if not self._closing:
            self._on_disconnect()

    def _note_failure(self, error: Exception) -> None:
        self.problem = str(error)
        code = getattr(getattr(error, "rc", None), "value", None)
        self.refused = code in _LOGIN_REFUSED or isinstance(
            error.__context__, ssl.SSLCertVerificationError
        )
        if self.address.tls and self.problem == _HUNG_UP:
            # Under TLS 1.3 a client learns of a rejected certificate only from the hang-up.
            self.problem += "; if this lasts, check --cert-file and --key-file"
        if self.refused:
            self._settled.set()
        else:
            self._settled.clear()
