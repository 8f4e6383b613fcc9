"""A broker of our own for the length of a run, a benchmark or a test."""

import asyncio
import contextlib
import re
import secrets
import socket
import sys
import tempfile
import time
from pathlib import Path
from typing import Literal, Self

import structlog

from broker.mosquitto import INSTALL_HINT, TUNING, find_mosquitto, keep_user
from shared.errors import BrokerError, InputError
from shared.mqtt.address import BrokerAddress, Credentials
from shared.runtime.children import child_process, python_child, raise_descriptor_limit
from shared.runtime.logs import ensure_logging
from shared.schema import quoted
from shared.storage.files import write_atomically

Engine = Literal["auto", "mosquitto", "embedded"]

READY_LINE = re.compile(r"version (\S+) running")
START_TIMEOUT_S = 60.0
_PORT_ATTEMPTS = 5
# Below the ports that systems give to outgoing connections, one of which could otherwise take
# ours while the broker is starting or down.
_QUIET_PORTS = range(20_000, 32_000)
_CONFINED = (
    "On Ubuntu, AppArmor lets Mosquitto read its settings only under /etc/mosquitto. To use it"
    " here, copy the program to another folder and name the copy in PEAKSHAVE_MOSQUITTO."
)

log = structlog.get_logger()


def free_port(host: str = "127.0.0.1", port: int = 0) -> int:
    """Check that `port` can be listened on, or with 0 find one that can."""
    if not port:
        for _ in range(20):
            with contextlib.suppress(BrokerError):
                return free_port(host, secrets.choice(_QUIET_PORTS))
    try:
        family, _, _, _, place = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0]
        with socket.socket(family) as probe:
            if sys.platform != "win32":
                probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            probe.bind(place)
            return int(probe.getsockname()[1])
    except UnicodeError:
        raise InputError(f"{quoted(host)} is not a host name or address; try 127.0.0.1") from None
    except OSError as error:
        raise BrokerError(
            f"cannot listen on {host} port {port}: {error.strerror};"
            " choose another port or address, or stop the program that holds it"
        ) from None


def warn_of_embedded(failure: BrokerError | None = None) -> None:
    """Say why Mosquitto is not used: its `failure` to start, or else that there is none."""
    ensure_logging()
    if failure is None:
        log.warning(f"no Mosquitto, so using the slower embedded broker; {INSTALL_HINT}")
        return
    hint = f" {_CONFINED}" if re.search("open config file|denied", str(failure)) else ""
    log.warning(f"using the slower embedded broker, because {str(failure).rstrip('.')}.{hint}")


def anonymous_command(
    program: str | None, folder: Path, host: str, port: int, tls: bool = False, extra: str = ""
) -> list[str]:
    """The command, to run in `folder`, of Mosquitto or else the embedded broker, with no logins."""
    if program is None:
        tls_files = ["broker.crt", "broker.key"] if tls else []
        return [*python_child("broker.embedded"), host, str(port), *tls_files]
    config = (
        f"{TUNING}{keep_user()}connection_messages false\nallow_anonymous true\n"
        f"listener {port} {host}\n"
        + ("certfile broker.crt\nkeyfile broker.key\n" if tls else "")
        + f"{extra}\n"
    )
    write_atomically(folder / "mosquitto.conf", config.encode())
    return [program, "-c", "mosquitto.conf"]


class LocalBroker:
    """`async with LocalBroker() as broker:` serves anonymous clients at `broker.address`.

    `tls` signs a certificate with a throwaway CA, which the address then carries. `extra_config`
    is appended to Mosquitto's configuration, after the listener.
    """

    def __init__(
        self,
        port: int | None = None,
        engine: Engine = "auto",
        *,
        host: str = "127.0.0.1",
        tls: bool = False,
        extra_config: str = "",
    ) -> None:
        self._program = None if engine == "embedded" else find_mosquitto()
        if self._program is None and (engine == "mosquitto" or extra_config):
            raise BrokerError(f"this needs Mosquitto, which was not found; {INSTALL_HINT}")
        self.engine: Engine = "mosquitto" if self._program else "embedded"
        self.port = port or 0
        self.version = ""
        self._may_fall_back = engine == "auto" and not extra_config
        self._host = host
        self._tls = tls
        self._extra_config = extra_config
        self._running = contextlib.AsyncExitStack()

    @property
    def address(self) -> BrokerAddress:
        credentials = Credentials(ca_file=self._folder / "ca.crt" if self._tls else None)
        return BrokerAddress(((self._host, self.port),), self._tls, credentials)

    @property
    def pid(self) -> int:
        return self._process.pid

    @property
    def output(self) -> str:
        """All that the broker has said since it last started."""
        return (self._folder / "log").read_text(encoding="utf-8", errors="replace")

    async def __aenter__(self) -> Self:
        if self._may_fall_back and self._program is None:
            warn_of_embedded()
        raise_descriptor_limit()
        async with contextlib.AsyncExitStack() as stack:
            self._folder = Path(
                stack.enter_context(tempfile.TemporaryDirectory(prefix="peakshave-broker-"))
            )
            stack.push_async_callback(self._running.aclose)
            if self._tls:
                self._write_certificates()
            await self._start_any_engine()
            self._lifetime = stack.pop_all()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._lifetime.aclose()

    async def start(self) -> None:
        """Start on `port`, and return once connections are accepted. Use it again after `kill`."""
        await self._running.aclose()
        free_port(self._host, self.port)
        argv = anonymous_command(
            self._program, self._folder, self._host, self.port, self._tls, self._extra_config
        )
        try:
            with (self._folder / "log").open("wb") as output:
                self._process = await self._running.enter_async_context(
                    child_process(argv, stdout=output, stderr=output, cwd=self._folder)
                )
        except OSError as error:
            raise BrokerError(f"the {self.engine} broker could not be run: {error}") from None
        deadline = time.monotonic() + START_TIMEOUT_S
        while not (ready := READY_LINE.search(self.output)):
            if self._process.returncode is not None or time.monotonic() > deadline:
                await self._running.aclose()
                complaint = " ".join(self.output.splitlines()[-4:]) or "it gave no reason"
                raise BrokerError(f"the {self.engine} broker did not start: {complaint}")
            await asyncio.sleep(0.002)
        self.version = ready[1]

    async def kill(self) -> None:
        """End the broker as a crash would: no goodbyes, and its retained messages are gone."""
        with contextlib.suppress(ProcessLookupError):
            self._process.kill()
        await self._running.aclose()

    async def wait(self) -> int:
        """Wait until the broker ends, and give its exit status."""
        return await self._process.wait()

    async def _start_any_engine(self) -> None:
        start = self.start if self.port else self._start_on_any_port
        if self.port:
            free_port(self._host, self.port)  # no other engine could help that
        try:
            await start()
        except BrokerError as error:
            if not (self._may_fall_back and self._program):
                raise
            warn_of_embedded(error)
            self._program, self.engine = None, "embedded"
            await start()

    async def _start_on_any_port(self) -> None:
        # Another program may take the port between our look and the broker's start.
        for attempts_left in reversed(range(_PORT_ATTEMPTS)):
            self.port = free_port(self._host)
            try:
                return await self.start()
            except BrokerError as error:
                if not attempts_left or not re.search("in use|socket address", str(error)):
                    raise

    def _write_certificates(self) -> None:
        from broker.certificates import issue_server, new_authority

        authority = new_authority()
        server = issue_server(authority, [self._host, "localhost"])
        write_atomically(self._folder / "ca.crt", authority.certificate_pem)
        write_atomically(self._folder / "broker.crt", server.certificate_pem)
        write_atomically(self._folder / "broker.key", server.key_pem, mode=0o600)
