"""What stands between an MQTT client and its socket: buffers, byte counts and an emulated link.

The client asks for a packet's header byte by byte and sends each packet by itself. Buffering turns
that into one system call each way.
"""

import asyncio
import contextlib
import io
import math
import socket
import ssl
import struct
import sys
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

from shared.mqtt.emulation import Route

_READ_BYTES = 2**16  # more than a TLS record, so that none is left half read and unseen by the loop
_NOT_YET = (BlockingIOError, InterruptedError, ssl.SSLWantReadError, ssl.SSLWantWriteError)
# tcpi_bytes_received and tcpi_bytes_sent in Linux's struct tcp_info.
_TCP_BYTES = struct.Struct("128xQ64xQ")


@dataclass
class WireBytes:
    """Both directions together. `tcp` includes TLS, and stays 0 where the system does not tell."""

    mqtt: int = 0
    tcp: int = 0

    def __add__(self, other: "WireBytes") -> "WireBytes":
        return WireBytes(self.mqtt + other.mqtt, self.tcp + other.tcp)


class BufferedSocket:
    """Looks like a non-blocking socket to the client. What it sends leaves at the next `flush`.

    `on_data` must call `recv` for as long as there is something `unread`.
    """

    def __init__(
        self, sock: socket.socket, on_data: Callable[[], None], route: Route | None = None
    ) -> None:
        self._socket, self._on_data, self._route = sock, on_data, route
        self._descriptor = sock.fileno()
        self._loop: asyncio.AbstractEventLoop | None = None
        self._inbox, self._inbox_bytes = io.BytesIO(), 0
        self._outbox: list[bytes] = []
        self._backlog = bytearray()
        self._coming: deque[bytes] = deque()
        self._going: deque[bytes] = deque()
        self._cut_timer: asyncio.TimerHandle | None = None
        self._ended = self._closed = self._blocked = False
        self._counted = WireBytes()

    def start(self) -> None:
        """Begin to read. Call it on the event loop."""
        if self._closed:
            return
        self._loop = asyncio.get_running_loop()
        self._loop.add_reader(self._descriptor, self._read)
        if self._route and (lifetime_s := self._route.connect()) < math.inf:
            self._cut_timer = self._loop.call_later(lifetime_s, self._cut)

    @property
    def unread(self) -> bool:
        return not self._closed and (self._ended or self._inbox.tell() < self._inbox_bytes)

    def counted(self) -> WireBytes:
        if sys.platform == "linux" and not self._closed:
            with contextlib.suppress(OSError, struct.error):
                info = self._socket.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, _TCP_BYTES.size)
                self._counted.tcp = sum(_TCP_BYTES.unpack(info))
        return self._counted

    def fileno(self) -> int:
        return self._socket.fileno()

    def recv(self, most_bytes: int) -> bytes:
        data = self._inbox.read(most_bytes)
        if not data and not self._ended:
            raise BlockingIOError
        return data

    def send(self, data: bytes) -> int:
        self._outbox.append(data)
        return len(data)

    def flush(self) -> None:
        if not self._outbox or self._loop is None:
            return
        data = b"".join(self._outbox)
        self._outbox.clear()
        if self._route is None:
            self._transmit(data)
        else:
            self._going.append(data)
            arrival_s = self._route.up.arrival_s(self._loop.time(), len(data))
            self._loop.call_at(arrival_s, _pass_oldest, self._going, self._transmit)

    def close(self) -> None:
        if self._closed:
            return
        if self._loop is not None and not self._loop.is_closed():
            # The client closes as soon as it has handed over its goodbye, which must still leave.
            self._transmit(b"".join([*self._going, *self._outbox]))
            self._loop.remove_reader(self._descriptor)
            self._loop.remove_writer(self._descriptor)
        if self._cut_timer is not None:
            self._cut_timer.cancel()
        self.counted()
        self._closed = True
        self._drop_all()
        self._socket.close()

    def _read(self) -> None:
        assert self._loop is not None
        try:
            data = self._socket.recv(_READ_BYTES)
        except _NOT_YET:
            return
        except OSError:
            data = b""
        self._counted.mqtt += len(data)
        if not data:
            self._loop.remove_reader(self._descriptor)
        if self._route is None:
            self._deliver(data)
        else:
            self._coming.append(data)
            arrival_s = self._route.down.arrival_s(self._loop.time(), len(data))
            self._loop.call_at(arrival_s, _pass_oldest, self._coming, self._deliver)

    def _deliver(self, data: bytes) -> None:
        self._inbox, self._inbox_bytes, self._ended = io.BytesIO(data), len(data), not data
        self._on_data()

    def _transmit(self, data: bytes = b"") -> None:
        assert self._loop is not None
        backlog = self._backlog
        backlog += data
        try:
            while backlog:
                sent = self._socket.send(backlog)
                self._counted.mqtt += sent
                del backlog[:sent]
        except _NOT_YET:
            pass
        except OSError:
            backlog.clear()  # reading will find the end too, after the broker's last words
        if backlog and not self._blocked:
            self._loop.add_writer(self._descriptor, self._transmit)
        elif self._blocked and not backlog:
            self._loop.remove_writer(self._descriptor)
        self._blocked = bool(backlog)

    def _cut(self) -> None:
        assert self._route is not None
        self._route.cuts += 1
        self._drop_all()
        self._deliver(b"")

    def _drop_all(self) -> None:
        for waiting in (self._coming, self._going, self._outbox, self._backlog):
            waiting.clear()


def _pass_oldest(waiting: deque[bytes], receiver: Callable[[bytes], None]) -> None:
    """Timers that are due together fire in any order, so each takes the head of the queue."""
    if waiting:
        receiver(waiting.popleft())
