"""Checking and adding up the replies to one round. No I/O."""

import array
import hashlib
import importlib.util
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from shared.arrays import MILLIWH_PER_KWH, IntArray
from shared.protocol.messages import (
    MAX_PAYLOAD_BYTES,
    VERSION,
    Demand,
    MalformedMessage,
    Tentative,
    decode,
    encode,
)
from shared.protocol.totals import Totals
from shared.rounds.timing import ReplyTimes
from shared.schema import printable

# From about here, one negotiation saves more time in reading than loading numba takes.
COMPILE_FROM_METERS = 300


@dataclass(frozen=True, eq=False)
class Answer:
    """A round's totals, and who is in it.

    Two answers may be compared only if their `coverage` is equal. `lost` gives a reason per id.
    """

    totals: Totals
    homes: int
    coverage: str
    lost: dict[str, str]
    times: ReplyTimes


class Ignored(Exception):
    """A reply that does not count: duplicate, late, unknown, malformed, implausible or refused."""

    def __init__(self, kind: str) -> None:
        self.kind = kind


class Tally:
    """A bad reply never ejects a meter by itself, since a good one may still follow it."""

    def __init__(self, tentative: Tentative, members: Iterable[str], max_meter_kw: float) -> None:
        self.tentative = tentative
        self.waiting = set(members)
        self.faults: dict[str, str] = {}
        self.total_milliwh = np.zeros(
            (len(tentative.prices), tentative.horizon.slots), dtype=np.int64
        )
        self.homes = 0
        self.lost_behind: dict[str, str] = {}
        self._covered: dict[str, str] = {}
        self._max_meter_kw = max_meter_kw
        self._read_rows = _row_reader() if len(self.waiting) >= COMPILE_FROM_METERS else None
        self._rows = np.empty_like(self.total_milliwh)
        self._opening = encode(Demand(VERSION, tentative.negotiation, tentative.round, ""))[:-2]

    def add(self, uid: str, payload: bytes) -> Demand:
        """Count the reply that arrived on `uid`'s topic, or raise Ignored.

        What is returned may lack its `demand_milliwh`.
        """
        try:
            reply, rows = self._decode(uid, payload)
        except MalformedMessage as error:
            raise self._fault(uid, "malformed", f"sent a malformed reply: {error}") from None
        if (reply.negotiation, reply.round) != (self.tentative.negotiation, self.tentative.round):
            raise Ignored("late")
        if uid not in self.waiting:
            raise Ignored("duplicate" if uid in self._covered else "unknown")
        if reply.meter != uid:
            raise self._fault(uid, "malformed", "replied under another meter's id")
        if reply.error is not None:
            raise self._fault(uid, "refused", f"cannot answer: {printable(reply.error)}")
        self.total_milliwh += self._checked_milliwh(uid, reply, rows)
        self.waiting.remove(uid)
        self.homes += reply.homes
        self._covered[uid] = f"{reply.homes} {reply.coverage}"
        if not reply.homes:
            self.lost_behind[uid] = "has no homes to answer for"
        for behind in reply.lost:
            self.lost_behind[printable(behind)] = f"lost behind {uid}"
        return reply

    def coverage(self) -> str:
        return hashlib.sha256(repr(sorted(self._covered.items())).encode()).hexdigest()[:16]

    def _decode(self, uid: str, payload: bytes) -> tuple[Demand, IntArray | None]:
        """A reply spelt as our own meters spell it has its numbers read straight into an array."""
        if self._read_rows is not None and len(payload) <= MAX_PAYLOAD_BYTES:
            opening = b'%s%s","demand_mwh":' % (self._opening, uid.encode())
            if payload.startswith(opening) and (
                end := self._read_rows(payload, len(opening), self._rows)
            ):
                reply = decode(b"%s[]%s" % (opening, payload[end:]), Demand)
                return reply, None if reply.demand_milliwh else self._rows
        return decode(payload, Demand), None

    def _checked_milliwh(self, uid: str, reply: Demand, rows: IntArray | None) -> IntArray:
        if rows is None:
            rows = self._as_array(uid, reply.demand_milliwh)
        most_kw = self._max_meter_kw * reply.homes
        most_milliwh = min(most_kw * self.tentative.horizon.slot_hours * MILLIWH_PER_KWH, 2**56)
        if rows is None or rows.view(np.uint64).max() > most_milliwh:
            reason = f"replied with demand outside 0 to {most_kw:g} kW (see --max-meter-kw)"
            raise self._fault(uid, "implausible", reason)
        return rows

    def _as_array(self, uid: str, rows: list[list[int]]) -> IntArray | None:
        """None if a number is negative or vast."""
        candidates, slots = self.total_milliwh.shape
        if len(rows) != candidates or set(map(len, rows)) != {slots}:
            reason = f"did not reply with {candidates} candidates of {slots} slots"
            raise self._fault(uid, "malformed", reason)
        packed = array.array("Q")
        try:
            for row in rows:
                packed.fromlist(row)
        except OverflowError:
            return None
        return np.frombuffer(packed, dtype=np.int64).reshape(candidates, slots)

    def _fault(self, uid: str, kind: str, reason: str) -> Ignored:
        if uid in self.waiting:
            self.faults[uid] = printable(reason)
        return Ignored(kind)


def _row_reader() -> Callable[[bytes, int, IntArray], int | None] | None:
    if importlib.util.find_spec("numba") is None:
        return None
    from shared.protocol.json_rows import read_rows

    return read_rows
