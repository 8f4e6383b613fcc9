"""Keeping a running Mosquitto in step with its password and ACL files.

A reload cuts off each client whose login has ended, but does not publish its will. Its retained
word that it is online would then stand for ever, so the broker's own login corrects it.
"""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import structlog

from broker import access
from shared.errors import BrokerError, InputError
from shared.mqtt.address import BrokerAddress, Credentials, read_password
from shared.mqtt.connection import Connection
from shared.protocol.messages import VERSION, Status, encode
from shared.storage.files import read_text

log = structlog.get_logger()

_INTERVAL_S = 0.25
_TIMEOUT_S = 5.0


@dataclass(frozen=True)
class _Account:
    password_hash: str
    status_topic: str | None


class LoginFiles:
    """Make this before Mosquitto starts, so that it knows which logins are loaded."""

    def __init__(self, folder: Path, node: tuple[str, int]) -> None:
        self._folder, self._node = folder, node
        self._seen, self._loaded = self._stamps(), self._accounts() or {}
        self._corrections: dict[str, bytes] = {}

    async def follow(self, reload: Callable[[], None]) -> None:
        while True:
            await asyncio.sleep(_INTERVAL_S)
            await self._correct()
            stamps = self._stamps()
            # Mosquitto would drop every client if it reloaded while a file was missing.
            if stamps == self._seen or (accounts := self._accounts()) is None:
                continue
            self._note_ended(accounts)
            # Before the reload, or a meter that has its new login might be called offline.
            await self._correct()
            log.info("logins changed; reloading them")
            reload()
            self._seen, self._loaded = stamps, accounts

    def _note_ended(self, accounts: dict[str, _Account]) -> None:
        for name, old in self._loaded.items():
            new, topic = accounts.get(name), old.status_topic
            if topic is None or new == old:
                continue
            stays = new is not None and new.status_topic == topic
            offline = Status(VERSION, topic.rpartition("/")[2], online=False)
            self._corrections[topic] = encode(offline) if stays else b""

    async def _correct(self) -> None:
        """A grid from before the broker had a login gets one with its next change."""
        if not self._corrections or access.BROKER not in self._loaded:
            return
        corrections, self._corrections = self._corrections, {}
        try:
            async with Connection(self._address(), client_id=access.BROKER, quiet=True) as line:
                await line.wait_connected(_TIMEOUT_S)
                for topic, payload in corrections.items():
                    line.post(topic, payload, retain=True)
                if not await line.confirmed(_TIMEOUT_S):
                    raise BrokerError("it did not confirm their statuses")
        except (BrokerError, InputError) as error:
            log.warning(f"meters whose login ended may still show as online: {error}")

    def _address(self) -> BrokerAddress:
        folder = self._folder
        credentials = Credentials(
            username=access.BROKER,
            password=read_password(folder / "password"),
            ca_file=folder / "ca.crt",
            cert_file=folder / "client.crt",
            key_file=folder / "client.key",
            check_name=False,  # the certificate names the broker as other machines reach it
        )
        return BrokerAddress((self._node,), tls=True, credentials=credentials)

    def _accounts(self) -> dict[str, _Account] | None:
        try:
            passwords = read_text(self._folder / access.PASSWORD_FILE, max_bytes=2**30)
            topics = access.status_topics(
                read_text(self._folder / access.ACL_FILE, max_bytes=2**30)
            )
        except InputError:
            return None
        lines = (line.partition(":") for line in passwords.splitlines())
        return {name: _Account(hashed, topics.get(name)) for name, _, hashed in lines}

    def _stamps(self) -> list[tuple[int, int]] | None:
        try:
            files = [
                (self._folder / name).stat() for name in (access.PASSWORD_FILE, access.ACL_FILE)
            ]
        except OSError:
            return None
        return [(file.st_ino, file.st_ctime_ns) for file in files]
