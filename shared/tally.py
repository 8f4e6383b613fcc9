"""Checking and adding up the replies to one round. No I/O."""

import hashlib
import itertools
import struct
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from shared.arrays import MWH_PER_KWH, IntArray
from shared.messages import Demand, MalformedMessage, Tentative, decode
from shared.metrics import ReplyTimes


@dataclass(frozen=True, eq=False)
class Answer:
    """A round's total demand, shaped (candidates, slots), and who is in it.

    Two answers may be compared only if their `coverage` is equal. `lost` gives a reason per id.
    """

    demand_mwh: IntArray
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
        self.total_mwh = np.zeros((len(tentative.prices), tentative.horizon.slots), dtype=np.int64)
        self.homes = 0
        self.lost_behind: dict[str, str] = {}
        self._covered: dict[str, str] = {}
        self._max_meter_kw = max_meter_kw
        self._pack = struct.Struct(f"{self.total_mwh.size}q").pack

    def add(self, uid: str, payload: bytes) -> Demand:
        """Count the reply that arrived on `uid`'s topic, or raise Ignored."""
        try:
            reply = decode(payload, Demand)
        except MalformedMessage as error:
            raise self._fault(uid, "malformed", f"sent a malformed reply: {error}") from None
        if (reply.negotiation, reply.round) != (self.tentative.negotiation, self.tentative.round):
            raise Ignored("late")
        if uid not in self.waiting:
            raise Ignored("duplicate" if uid in self._covered else "unknown")
        if reply.meter != uid:
            raise self._fault(uid, "malformed", "replied under another meter's id")
        if reply.error is not None:
            raise self._fault(uid, "refused", f"cannot answer: {_printable(reply.error)}")
        self.total_mwh += self._checked_mwh(uid, reply)
        self.waiting.remove(uid)
        self.homes += reply.homes
        self._covered[uid] = f"{reply.homes} {reply.coverage}"
        if not reply.homes:
            self.lost_behind[uid] = "has no homes to answer for"
        for behind in reply.lost:
            self.lost_behind[_printable(behind)] = f"lost behind {uid}"
        return reply

    def coverage(self) -> str:
        return hashlib.sha256(repr(sorted(self._covered.items())).encode()).hexdigest()[:16]

    def _checked_mwh(self, uid: str, reply: Demand) -> IntArray:
        candidates, slots = self.total_mwh.shape
        rows = reply.demand_mwh
        if len(rows) != candidates or set(map(len, rows)) != {slots}:
            reason = f"did not reply with {candidates} candidates of {slots} slots"
            raise self._fault(uid, "malformed", reason)
        most_kw = self._max_meter_kw * reply.homes
        most_mwh = min(most_kw * self.tentative.horizon.slot_hours * MWH_PER_KWH, 2**56)
        try:
            packed = self._pack(*itertools.chain.from_iterable(rows))
            # Seen as unsigned, a negative value is huge, so one comparison checks both ends.
            plausible = np.frombuffer(packed, dtype=np.uint64).max() <= most_mwh
        except struct.error:
            plausible = False
        if not plausible:
            reason = f"replied with demand outside 0 to {most_kw:g} kW (see --max-meter-kw)"
            raise self._fault(uid, "implausible", reason)
        return np.frombuffer(packed, dtype=np.int64).reshape(candidates, slots)

    def _fault(self, uid: str, kind: str, reason: str) -> Ignored:
        if uid in self.waiting:
            self.faults[uid] = _printable(reason)
        return Ignored(kind)


def _printable(text: str) -> str:
    """A peer's words go into logs and terminals, where control characters would act."""
    return "".join(sign if sign.isprintable() else "?" for sign in text)
