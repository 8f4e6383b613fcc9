"""Checking and adding up the replies to one round. No I/O."""

import array
import functools
import hashlib
import importlib.util
import math
from collections.abc import Callable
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
from shared.protocol.packing import ReplyPacker, is_packed, open_reply
from shared.protocol.totals import Totals
from shared.rounds.consistency import MOST_MOVABLE_MILLIWH, Audit, Inconsistent, Screen
from shared.rounds.roster import Roster
from shared.rounds.timing import ReplyTimes
from shared.schema import printable

# From about here, one negotiation saves more time in reading than loading numba takes.
COMPILE_FROM_METERS = 300

_CONTRACT_MARGIN = 1.05  # a forecast for a home that runs at its limit may drift past it
_LARGEST_VALUE = 2**56  # leaves room to add such numbers up

_RowReader = Callable[[bytes, int, IntArray], int | None]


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
    movable_milliwh: int = 0


class Ignored(Exception):
    """A reply that does not count. docs/reference/protocol.md lists the kinds."""

    def __init__(self, kind: str) -> None:
        self.kind = kind


class Tally:
    """A reply that cannot be read never ejects a meter, since a good one may still follow it.

    The `audit` lasts from round to round.
    """

    def __init__(
        self, tentative: Tentative, roster: Roster, max_meter_kw: float, audit: Audit | None = None
    ) -> None:
        self.tentative, self._roster, self._max_meter_kw = tentative, roster, max_meter_kw
        self.waiting = set(roster.members)
        self.faults: dict[str, str] = {}
        self._shape = len(tentative.prices), tentative.horizon.slots
        self._has_slope = any(tentative.price_slope)
        self._milliwh_per_kw = tentative.horizon.slot_hours * MILLIWH_PER_KWH
        self.totals, self._zero = Totals.zero(*self._shape), Totals.zero(*self._shape)
        self.homes = self._movable_milliwh = 0
        self.lost_behind: dict[str, str] = {}
        self._covered: dict[str, str] = {}
        self._read_rows, screen = _kernels(len(self.waiting))
        self._audit = audit or Audit()
        self._audit.begin_round(tentative, screen)
        self._rows = np.empty(self._shape, dtype=np.int64)
        self._opening = encode(Demand(VERSION, tentative.negotiation, tentative.round, ""))[:-2]

    def add(self, uid: str, payload: bytes) -> Demand:
        """Count the reply that arrived on `uid`'s topic, or raise Ignored.

        What is returned may lack its `demand_milliwh`.
        """
        try:
            return self._add(uid, payload)
        except MalformedMessage as error:
            raise self._fault(uid, "malformed", f"sent a malformed reply: {error}") from None
        except Inconsistent as error:
            raise self._fault(uid, "inconsistent", str(error)) from None

    def coverage(self) -> str:
        return hashlib.sha256(repr(sorted(self._covered.items())).encode()).hexdigest()[:16]

    def answer(self, times: ReplyTimes) -> Answer:
        # What we saw ourselves stands first, and a concentrator's word does not replace it.
        lost = self._roster.missing()
        lost |= {uid: why for uid, why in self.lost_behind.items() if uid not in lost}
        return Answer(
            self.totals,
            self._roster.believed_total(self.homes),
            self.coverage(),
            lost,
            times,
            self._movable_milliwh,
        )

    def _add(self, uid: str, payload: bytes) -> Demand:
        reply, table = open_reply(payload) if is_packed(payload) else self._decode(uid, payload)
        if (reply.negotiation, reply.round) != (self.tentative.negotiation, self.tentative.round):
            raise Ignored("late")
        if uid not in self.waiting:
            raise Ignored("duplicate" if uid in self._covered else "unknown")
        if reply.meter != uid:
            raise self._fault(uid, "malformed", "replied under another meter's id")
        if reply.error is not None:
            raise self._fault(uid, "refused", f"cannot answer: {printable(reply.error)}")
        if table is None:
            table = self._as_array(uid, reply.demand_milliwh, self._shape)
        rows = self._packer.rows(table) if isinstance(table, bytes) else table
        homes = self._roster.believed_homes(uid, reply.homes)
        totals = self._plausible_totals(uid, reply, rows, homes)
        revision = 0
        if uid not in self._roster.trusted:
            revision = self._audit.check(uid, totals, homes, reply.coverage, reply.movable_milliwh)
        self._covered[uid] = f"{homes} {revision} {reply.coverage}"
        self._count(uid, reply, totals, homes)
        return reply

    @functools.cached_property
    def _packer(self) -> ReplyPacker:
        return ReplyPacker(np.array(self.tentative.prices))

    def _count(self, uid: str, reply: Demand, totals: Totals, homes: int) -> None:
        own = self.totals
        np.add(own.demand_milliwh, totals.demand_milliwh, out=own.demand_milliwh)
        if totals.export_milliwh is not self._zero.export_milliwh:
            np.add(own.export_milliwh, totals.export_milliwh, out=own.export_milliwh)
        if self._has_slope:
            np.add(own.squares_wh2, totals.squares_wh2, out=own.squares_wh2)
        self.waiting.remove(uid)
        self.homes += homes
        self._movable_milliwh += min(reply.movable_milliwh, homes * MOST_MOVABLE_MILLIWH)
        if not homes:
            self.lost_behind[uid] = "has no homes to answer for"
        for behind in reply.lost:
            if behind in self._roster.members:  # it cannot have our own members reported missing
                continue
            why = f": {reply.reasons[behind]}" if behind in reply.reasons else ""
            self.lost_behind[printable(behind)] = printable(f"lost behind {uid}{why}")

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

    def _plausible_totals(self, uid: str, reply: Demand, rows: IntArray, homes: int) -> Totals:
        most_kw, source = self._limit(uid, homes)
        most_milliwh = min(most_kw * self._milliwh_per_kw, _LARGEST_VALUE)
        # Seen as unsigned, a negative number is vast: so one pass clears the usual reply.
        if rows.view(np.uint64).max() <= most_milliwh:
            if not (self._has_slope or reply.export_milliwh):
                return Totals(rows, self._zero.export_milliwh, self._zero.squares_wh2)
        elif rows.min() < -most_milliwh or rows.max() > most_milliwh:
            reason = f"replied with a load beyond {most_kw:.10g} kW ({source})"
            raise self._fault(uid, "implausible", reason)
        if reply.homes <= 1:
            return Totals.of_home(rows, has_slope=self._has_slope)
        return self._group_totals(uid, reply, rows, most_milliwh)

    def _limit(self, uid: str, homes: int) -> tuple[float, str]:
        if uid in self._roster.trusted:
            return math.inf, "the most that can be added up"
        contract = self._roster.contracts.get(uid)
        is_estimate = self.tentative.panel > 1 and homes > 1
        if contract is None or contract.limit_kw is None or is_estimate:
            homes = min(homes, self._roster.expected_homes or homes)
            return self._max_meter_kw * homes, "see --max-meter-kw"
        return _CONTRACT_MARGIN * contract.limit_kw, "its contracted limit, and a margin"

    def _group_totals(self, uid: str, reply: Demand, rows: IntArray, most_milliwh: float) -> Totals:
        """A concentrator that leaves a part out is read as having homes that are all alike."""
        exports = least_exports = np.maximum(-rows, 0)
        if reply.export_milliwh:
            exports = self._as_array(uid, reply.export_milliwh, self._shape)
            if (exports < least_exports).any() or (exports > most_milliwh - rows.clip(0)).any():
                raise self._fault(uid, "implausible", "replied with exports that cannot be")
        if not self._has_slope:
            return Totals(rows, exports, self._zero.squares_wh2)
        # The squares are largest when one home has all the load.
        most_wh2 = (((rows + 2 * exports) * 1e-3) ** 2).sum(axis=1)
        if not reply.squares_wh2:
            alike_wh2 = np.minimum(most_wh2 / reply.homes, _LARGEST_VALUE)
            return Totals(rows, exports, np.rint(alike_wh2).astype(np.int64))
        (squares,) = self._as_array(uid, [reply.squares_wh2], (1, len(rows)))
        rounding_wh2 = reply.homes * rows.shape[1] + 1e-3 * most_wh2
        if (squares < 0).any() or (squares > np.minimum(most_wh2 + rounding_wh2, 2**60)).any():
            raise self._fault(uid, "implausible", "replied with squares that cannot be")
        return Totals(rows, exports, squares)

    def _as_array(self, uid: str, rows: list[list[int]], shape: tuple[int, int]) -> IntArray:
        if len(rows) != shape[0] or set(map(len, rows)) != {shape[1]}:
            reason = "did not reply with {} candidates of {} slots".format(*self._shape)
            raise self._fault(uid, "malformed", reason)
        packed = array.array("q")
        try:
            for row in rows:
                packed.fromlist(row)
        except OverflowError:
            raise self._fault(uid, "implausible", "replied with a vast number") from None
        return np.frombuffer(packed, dtype=np.int64).reshape(shape)

    def _fault(self, uid: str, kind: str, reason: str) -> Ignored:
        if uid in self.waiting:
            self.faults[uid] = printable(reason)
        return Ignored(kind)


def _kernels(meters: int) -> tuple[_RowReader | None, Screen | None]:
    """The machine code that reads and screens replies, if there are enough to repay loading it."""
    if meters < COMPILE_FROM_METERS or importlib.util.find_spec("numba") is None:
        return None, None
    from shared.protocol.json_rows import read_rows
    from shared.rounds.screening import any_above

    return read_rows, any_above
