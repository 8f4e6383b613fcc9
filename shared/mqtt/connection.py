"""An MQTT 3.1.1 connection that keeps itself up."""

import asyncio
import contextlib
import functools
import itertools
import random
import ssl
from collections.abc import Callable, Sequence
from typing import Self

import aiomqtt
import structlog

from shared.errors import BrokerError
from shared.mqtt.address import BrokerAddress
from shared.mqtt.buffered_socket import WireBytes
from shared.mqtt.emulation import Route
from shared.mqtt.session import GOODBYE_TIMEOUT_S, HUNG_UP, Session

log = structlog.get_logger()

_FIRST_RETRY_S, _LONGEST_RETRY_S = 0.1, 1.5
_SECOND_LOOKS_S = (2.0, 10.0, 30.0)
_LOGIN_REFUSED = (134, 135)  # paho's codes for a bad password and for "not authorised"
# Under TLS 1.3 a client learns of a rejected certificate only from the hang-up.
_HUNG_UP_ON_TLS = f"{HUNG_UP}, as it does for a missing or wrong --cert-file"


OnMessage = Callable[[str, bytes], None]

# Loading the trusted certificates takes milliseconds, and a fleet opens thousands of connections.
_tls_context = functools.lru_cache(maxsize=8)(BrokerAddress.tls_context)


def _bytes_of(session: Session | None) -> WireBytes:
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
        self._session: Session | None = None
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
                    async with asyncio.timeout(GOODBYE_TIMEOUT_S):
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
            session = Session(host, port, self.route, self._qos, **self._options)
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

    async def _serve(self, session: Session) -> None:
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
        if self.address.tls and self.problem == HUNG_UP:
            self.problem = _HUNG_UP_ON_TLS
        if self.refused:
            self._settled.set()
        else:
            self._settled.clear()
