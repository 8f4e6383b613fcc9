"""A broker as a long-running service, whose messages become our logs."""

import asyncio
import collections
import contextlib
import os
import re
import signal
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path

import structlog

from broker.access import CONFIG_FILE
from broker.local import READY_LINE, anonymous_command, free_port, warn_of_embedded
from broker.mosquitto import INSTALL_HINT, find_mosquitto
from broker.plugins import config_for
from broker.reloading import LoginFiles
from shared.errors import BrokerError, InputError
from shared.mqtt.address import BrokerAddress, is_loopback
from shared.runtime.children import child_process, raise_descriptor_limit
from shared.schema import printable
from shared.storage.files import read_text

_CONFINED = (
    "if AppArmor confines Mosquitto, as on Ubuntu, install the broker's bundle with install.sh,"
    " or move it into /etc/mosquitto/conf.d"
)
_OPEN_TO_ALL = (
    "anyone who reaches it could set prices and read every home's demand;"
    " use `peakshave provision` and --provisioned, or accept that with --allow-anonymous"
)

log = structlog.get_logger()


class _NotStarted(BrokerError):
    pass


async def serve_anonymous(
    host: str, port: int, *, allow_anonymous: bool, announce: Callable[[str], None]
) -> None:
    """Serve without logins until cancelled. `announce` is given the URL once it works."""
    if not is_loopback(host) and not allow_anonymous:
        raise InputError(f"--host {host} is beyond loopback, with no logins: {_OPEN_TO_ALL}")
    program = find_mosquitto()
    if not is_loopback(host):
        if program is None:
            raise BrokerError(f"only Mosquitto may listen beyond loopback; {INSTALL_HINT}")
        log.warning("this broker lets anyone in", host=host)
    elif program is None:
        warn_of_embedded()
    port = free_port(host, port)
    url = BrokerAddress(((host, port),)).url
    with tempfile.TemporaryDirectory(prefix="peakshave-broker-") as scratch:
        folder = Path(scratch)
        try:
            await _serve(anonymous_command(program, folder, host, port), folder, url, announce)
        except _NotStarted as error:
            if program is None or not is_loopback(host):
                raise
            warn_of_embedded(error)
            await _serve(anonymous_command(None, folder, host, port), folder, url, announce)


async def serve_provisioned(
    folder: Path, *, allow_anonymous: bool, announce: Callable[[str], None]
) -> None:
    """Serve a grid's folder, or its broker bundle, until cancelled; follow changes of logins."""
    if (folder / "broker" / CONFIG_FILE).exists():
        folder /= "broker"
    path = folder / CONFIG_FILE
    if not path.exists():
        raise InputError(f"{folder}: holds no {CONFIG_FILE}; name the folder that provision wrote")
    config = read_text(path, max_bytes=2**20)
    listeners = re.findall(r"(?m)^\s*listener +(\d+) *(\S*)", config)
    if not listeners or any(int(port) > 65535 for port, _ in listeners):
        raise InputError(f"{path}: needs a line such as `listener 8883`, with a port up to 65535")
    exposed = not all(is_loopback(host) for _, host in listeners)
    if exposed and not allow_anonymous and re.search(r"(?m)^\s*allow_anonymous +true", config):
        raise InputError(f"{path}: allows anonymous clients beyond loopback: {_OPEN_TO_ALL}")
    program = find_mosquitto()
    if program is None:
        raise BrokerError(f"logins and ACLs need Mosquitto, which was not found; {INSTALL_HINT}")
    if exposed and hasattr(os, "geteuid") and os.geteuid() == 0:
        log.warning("the broker faces the network as root; install.sh gives it a user of its own")
    port, host = int(listeners[0][0]), listeners[0][1] or "0.0.0.0"
    free_port(host, port)
    argv = [program, "-c", config_for(program, folder, config)]
    url = BrokerAddress(((host, port),), tls=True).url
    nearest = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    try:
        await _serve(argv, folder, url, announce, LoginFiles(folder, (nearest, port)))
    except _NotStarted as error:
        if "open config file" in str(error):
            raise BrokerError(f"{str(error).rstrip('.')}; {_CONFINED}") from None
        raise


async def _serve(
    argv: list[str],
    folder: Path,
    url: str,
    announce: Callable[[str], None],
    logins: LoginFiles | None = None,
) -> None:
    raise_descriptor_limit()
    last_lines: collections.deque[str] = collections.deque(maxlen=8)
    ready = False
    async with contextlib.AsyncExitStack() as stack:
        try:
            process = await stack.enter_async_context(
                child_process(argv, cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
            )
        except OSError as error:
            raise _NotStarted(f"the broker could not be run: {error}") from None
        async for raw in process.stdout:
            line = raw.decode(errors="replace").strip()
            last_lines.append(line)
            if ready:
                _relay(line)
            elif READY_LINE.search(line):
                ready = True
                log.info(line)
                announce(url)
                if logins is not None and hasattr(signal, "SIGHUP"):
                    following = logins.follow(lambda: process.send_signal(signal.SIGHUP))
                    stack.callback(asyncio.create_task(following, name="logins").cancel)
        status = await process.wait()
    if not ready:
        raise _NotStarted(f"the broker did not start: {' '.join(last_lines)}")
    raise BrokerError(f"the broker stopped with status {status}: {' '.join(last_lines)}")


def _relay(line: str) -> None:
    worrying = re.search("error|warning|not authorised|dropped", line, re.IGNORECASE)
    # A line may quote a stranger's client id, which must not steer the reader's terminal.
    (log.warning if worrying else log.info)(printable(line))
