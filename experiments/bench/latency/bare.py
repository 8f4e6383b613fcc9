"""The floor's messages: as long as the real ones, with no JSON in them and nothing to solve."""

import functools
import struct

# No JSON starts with a zero byte, so both kinds can use the same topics and connections.
MARK = b"\0"
_HEAD = struct.Struct("!cII")  # the mark, the round, and how long a reply is to be


def broadcast(number: int, size_bytes: int, reply_bytes: int) -> bytes:
    return _HEAD.pack(MARK, number, reply_bytes).ljust(size_bytes, b".")


def reply_to(payload: bytes) -> bytes:
    return _reply(payload[: _HEAD.size])


@functools.lru_cache(maxsize=1)
def _reply(head: bytes) -> bytes:
    return head.ljust(_HEAD.unpack(head)[2], b".")
