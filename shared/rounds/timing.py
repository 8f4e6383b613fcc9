"""What a negotiation costs: messages, bytes and time.

Every duration is taken on one machine's monotonic clock, so no clocks need to agree.
"""

from collections import Counter
from dataclasses import dataclass, field

import msgspec
import numpy as np
from numpy.typing import NDArray

# One row per reply. What is left of the round trip after solving and the retailer is transport.
REPLY_TIMES = np.dtype(
    [
        ("round", "<i4"),
        ("meter", "<i4"),
        ("round_trip_ms", "<f4"),
        ("solving_ms", "<f4"),
        ("retailer_ms", "<f4"),
    ]
)
ReplyTimes = NDArray[np.void]


@dataclass
class Traffic:
    """Messages and payload bytes by topic, and the messages that were ignored, by reason."""

    messages: Counter[str] = field(default_factory=Counter)
    bytes: Counter[str] = field(default_factory=Counter)
    ignored: Counter[str] = field(default_factory=Counter)

    def count(self, topic: str, payload_bytes: int) -> None:
        self.messages[topic] += 1
        self.bytes[topic] += payload_bytes


class Percentiles(msgspec.Struct, frozen=True):
    p50: float
    p95: float
    p99: float


class RoundTiming(msgspec.Struct, frozen=True):
    """Where one round's time went. The three parts add up to the whole round."""

    round: int
    candidates: int
    replies: int
    solving_ms: float
    transport_ms: float
    retailer_ms: float

    @property
    def total_ms(self) -> float:
        return self.solving_ms + self.transport_ms + self.retailer_ms


@dataclass(frozen=True, eq=False)
class Latencies:
    """Each reply's times. A row's `meter` is an index into `meters`."""

    meters: list[str]
    rows: ReplyTimes

    @property
    def transport_ms(self) -> NDArray[np.float32]:
        rows = self.rows
        rest = rows["round_trip_ms"] - rows["solving_ms"] - rows["retailer_ms"]
        return np.asarray(np.maximum(rest, 0), dtype=np.float32)

    def percentiles(self) -> Percentiles:
        if not len(self.rows):
            return Percentiles(0.0, 0.0, 0.0)
        values = np.percentile(self.rows["round_trip_ms"], [50, 95, 99]).tolist()
        return Percentiles(*(round(value, 3) for value in values))


def split_round(
    number: int, candidates: int, rows: ReplyTimes, *, wait_ms: float, search_ms: float
) -> RoundTiming:
    """Split a round in which the retailer searched for `search_ms` and then waited for `wait_ms`.

    Meters solve side by side, so the slowest one counts. The retailer reads replies while others
    are still being solved, so its reading counts only as far as it can have lengthened the wait.
    """
    solving_ms = min(wait_ms, float(rows["solving_ms"].max(initial=0)))
    reading_ms = min(wait_ms - solving_ms, float(rows["retailer_ms"].sum()))
    return RoundTiming(
        number,
        candidates,
        len(rows),
        solving_ms=round(solving_ms, 3),
        transport_ms=round(max(0.0, wait_ms - solving_ms - reading_ms), 3),
        retailer_ms=round(search_ms + reading_ms, 3),
    )
