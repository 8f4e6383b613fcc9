"""The compact form of a round's two messages. docs/reference/protocol.md is its specification.

A packed message is a mark and a zlib stream. In the stream are the message's JSON without its table
of numbers, a newline, and that table: as differences, split into planes of bytes. A reply takes
each slot's loads in the order of that slot's prices, in which they change least.
"""

import zlib

import msgspec
import numpy as np

from shared.arrays import FloatArray, IntArray
from shared.horizon import Horizon
from shared.protocol.batch import most_candidates
from shared.protocol.messages import (
    MAX_PAYLOAD_BYTES,
    VERSION,
    Demand,
    MalformedMessage,
    Message,
    Tentative,
    decode,
    encode,
)
from shared.protocol.ties import Ties

MARK = b"\xc1"  # never part of UTF-8, so never the start of JSON
OFFER = encode(Message(VERSION))

_WIDEST = 8  # bytes in a number


class _PriceList(Message, frozen=True):
    """A packed tentative message has each price once, and its table points into them."""

    horizon: Horizon
    prices: list[float]
    ties: list[Ties]


def is_packed(payload: bytes) -> bool:
    return payload.startswith(MARK)


def pack_tentative(tentative: Tentative) -> bytes:
    prices, positions = np.unique(np.array(tentative.prices).T.ravel(), return_inverse=True)
    fields = msgspec.to_builtins(tentative) | {"prices": prices.tolist(), "compact": True}
    return _pack(encode(fields), positions)


def read_tentative(payload: bytes) -> Tentative:
    """Read either form, or raise MalformedMessage and nothing else."""
    if not is_packed(payload):
        return decode(payload, Tentative)
    head, planes = _inflate(payload)
    listed = decode(head, _PriceList)
    slots, candidates = listed.horizon.slots, len(listed.ties)
    if not 1 <= candidates <= most_candidates(slots):
        raise MalformedMessage(f"there must be 1 to {most_candidates(slots)} candidates")
    positions = _numbers(planes, slots * candidates)
    if not 0 <= positions.min() <= positions.max() < len(listed.prices):
        raise MalformedMessage("its table points outside its list of prices")
    prices = np.array(listed.prices)[positions].reshape(slots, candidates).T
    try:
        fields = msgspec.json.decode(head, type=dict[str, msgspec.Raw])
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        raise MalformedMessage(str(error)[:200]) from None
    return decode(encode({**fields, "prices": prices.tolist()}), Tentative)


class ReplyPacker:
    """Packs and unpacks the replies to one round."""

    def __init__(self, prices: FloatArray) -> None:
        self._shape = prices.shape
        slots = prices.shape[1]
        by_price = np.argsort(prices.T, axis=1, kind="stable")
        self._order = (by_price * slots + np.arange(slots)[:, None]).ravel()

    def pack(self, reply: Demand, demand_milliwh: IntArray) -> bytes:
        """`reply` holds everything else."""
        return _pack(encode(reply), demand_milliwh.take(self._order))

    def rows(self, planes: bytes) -> IntArray:
        demand_milliwh = np.empty(len(self._order), dtype=np.int64)
        demand_milliwh[self._order] = _numbers(planes, len(self._order))
        return demand_milliwh.reshape(self._shape)


def open_reply(payload: bytes) -> tuple[Demand, bytes]:
    """A packed reply and its planes, which only the packer of its own round can read."""
    head, planes = _inflate(payload)
    return decode(head, Demand), planes


def _pack(head: bytes, numbers: IntArray) -> bytes:
    steps = numbers.astype(np.int64)
    steps[1:] -= numbers[:-1]
    folded = ((steps << 1) ^ (steps >> 63)).astype("<u8")
    width = max(1, (int(folded.max()).bit_length() + 7) // 8)
    planes = folded.view(np.uint8).reshape(-1, _WIDEST).T[:width]
    stream = zlib.compressobj()
    parts = [MARK, stream.compress(head + b"\n")]
    for plane in planes:
        # A block each, since the planes have little in common and each block has its own codes.
        parts += stream.flush(zlib.Z_BLOCK), stream.compress(plane.tobytes())
    return b"".join([*parts, stream.flush()])


def _inflate(payload: bytes) -> tuple[bytes, bytes]:
    stream = zlib.decompressobj()
    try:
        content = stream.decompress(payload[1:MAX_PAYLOAD_BYTES], MAX_PAYLOAD_BYTES)
    except zlib.error as error:
        raise MalformedMessage(str(error)) from None
    if not stream.eof or stream.unused_data or len(payload) > MAX_PAYLOAD_BYTES:
        raise MalformedMessage(
            f"it is not one whole zlib stream of up to {MAX_PAYLOAD_BYTES} bytes"
        )
    head, _, planes = content.partition(b"\n")
    return head, planes


def _numbers(planes: bytes, count: int) -> IntArray:
    width, rest = divmod(len(planes), count)
    if rest or not 1 <= width <= _WIDEST:
        raise MalformedMessage(f"its table does not hold {count} numbers")
    digits = np.zeros((count, _WIDEST), dtype=np.uint8)
    digits.T[:width] = np.frombuffer(planes, np.uint8).reshape(width, count)
    folded = digits.view("<u8").ravel()
    steps = (folded >> 1).astype(np.int64) ^ -(folded & 1).astype(np.int64)
    return np.cumsum(steps)
