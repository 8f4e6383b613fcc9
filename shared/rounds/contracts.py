"""What the grid's operator vouches for about each member, and the file that records it."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

import msgspec

from shared.protocol.messages import MAX_HOMES_PER_REPLY
from shared.schema import parse_table, quoted
from shared.storage.documents import read_document


class Contract(msgspec.Struct, frozen=True, omit_defaults=True):
    """`limit_kw` bounds a member's whole load, in either direction."""

    limit_kw: Annotated[float, msgspec.Meta(ge=0)] | None = None
    homes: Annotated[int, msgspec.Meta(ge=0, le=MAX_HOMES_PER_REPLY)] = 1


class _ContractsFile(msgspec.Struct):
    format: Literal[1]
    members: dict[str, Any]


def contracts_json(contracts: Mapping[str, Contract]) -> bytes:
    return msgspec.json.format(msgspec.json.encode(_ContractsFile(1, dict(contracts)))) + b"\n"


def read_contracts(path: Path) -> dict[str, Contract]:
    members = parse_table(read_document(path), _ContractsFile, str(path)).members
    return {
        uid: parse_table(table, Contract, f"{path}: member {quoted(uid)}")
        for uid, table in members.items()
    }
