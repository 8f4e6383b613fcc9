"""The record of a provisioned grid: where its broker is, and who may log in."""

import unicodedata
from pathlib import Path
from typing import Literal

import msgspec

from shared.errors import InputError
from shared.mqtt.address import BrokerAddress, is_loopback
from shared.protocol.topics import Topics, check_id
from shared.rounds.contracts import Contract
from shared.storage.files import read_text, write_atomically

RECORD_NAME = "grid.json"
_FORMAT = 1


class Member(msgspec.Struct, omit_defaults=True, forbid_unknown_fields=True):
    """A meter or a concentrator. They share one set of ids, since they share `demand/<id>`.

    `limit_kw` is a meter's contracted limit, in either direction.
    """

    role: Literal["meter", "concentrator"]
    concentrator: str | None = None
    revoked: bool = False
    limit_kw: float | None = None


class Grid(msgspec.Struct, kw_only=True, forbid_unknown_fields=True):
    format: int = _FORMAT
    hosts: list[str]
    port: int
    prefix: str
    members: dict[str, Member] = {}
    password_hashes: dict[str, str] = {}

    @property
    def url(self) -> str:
        return BrokerAddress(((self.hosts[0], self.port),), tls=True).url

    @property
    def on_loopback(self) -> bool:
        return all(map(is_loopback, self.hosts))

    def topics(self, concentrator: str | None = None) -> Topics:
        """The retailer's topics, or those between a concentrator and its meters."""
        grid = Topics(self.prefix)
        return grid if concentrator is None else Topics(grid.under(concentrator))

    def active(self) -> dict[str, Member]:
        return {uid: member for uid, member in self.members.items() if not member.revoked}

    def contracts(self) -> dict[str | None, dict[str, Contract]]:
        """For the retailer (None) and each concentrator, what each of its members may claim."""
        active = self.active()
        books: dict[str | None, dict[str, Contract]] = {None: {}}
        books |= {uid: {} for uid, member in active.items() if member.role == "concentrator"}
        for uid, member in active.items():
            if member.role == "meter" and member.concentrator in books:
                books[member.concentrator][uid] = Contract(limit_kw=member.limit_kw)
        for hub in filter(None, books):
            limits = [contract.limit_kw for contract in books[hub].values()]
            total_kw = None if None in limits else sum(filter(None, limits))
            books[None][hub] = Contract(limit_kw=total_kw or None, homes=len(limits))
        return books

    def save(self, folder: Path) -> None:
        text = msgspec.json.format(msgspec.json.encode(self)) + b"\n"
        write_atomically(folder / RECORD_NAME, text, mode=0o600)

    @classmethod
    def load(cls, folder: Path) -> "Grid":
        path = folder / RECORD_NAME
        text = read_text(path, max_bytes=2**30)
        try:
            if msgspec.json.decode(text, type=_Header).format != _FORMAT:
                raise InputError(f"{path}: is in another version's format; upgrade peakshave")
            grid = msgspec.json.decode(text, type=cls)
        except msgspec.DecodeError as error:
            raise InputError(f"{path}: is damaged ({error}); restore it from a backup") from None
        for uid in grid.members:
            check_id(uid, str(path))
        return grid


class _Header(msgspec.Struct):
    format: int


def folder_key(uid: str) -> str:
    """Ids with the same key would share a bundle's folder on macOS or Windows."""
    return unicodedata.normalize("NFC", uid).casefold().rstrip(".")
