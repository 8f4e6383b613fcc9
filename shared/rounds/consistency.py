"""Whether a member's answers can all come from homes that mind their bills. No I/O.

Two things hold for any such home, and so for any sum of them:

- The law of demand. For two candidates, (p − p')·(d − d') ≤ 0. What a member breaks it by, in
  money, is the most that its answers can move onto the bills of the others.
- Twins, the same prices under either tie rule, cost the same.

Each candidate is compared with its neighbour in the batch, with the baseline and with its twin.
Forecasts drift and some plans are only near the optimum, so one pair must be far off to count. Many
pairs that are a little off count too: an invented answer is on the wrong side half of the time.

A contradiction of an earlier round may be a change of mind. It makes the earlier answers void, so
that the search begins again, and is an offence only if it goes on.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
import structlog

from shared.arrays import MILLIWH_PER_KWH, BoolArray, FloatArray, IntArray
from shared.protocol.batch import Batch
from shared.protocol.messages import Tentative
from shared.protocol.totals import Totals

log = structlog.get_logger()

# A slot's load may be off by this share of itself and of the day's mean, and by a solver's error.
_DRIFT = 0.01
_SOLVER_ERROR_KWH = 0.005
# A pair is far off beyond the price of this share of the day's energy, and of this much per home.
_FAR_SHARE, _FAR_KWH = 0.15, 1.0
# Neighbours are amiss beyond this share, or by any amount if most of the day has changed.
_AMISS_SHARE = 0.02
# Answers are invented if this many neighbours, and this share of a run of them, are amiss.
_FEWEST_AMISS, _RANDOM_SHARE, _RUN_OF_PAIRS = 8, 0.15, 64
MOST_MOVABLE_MILLIWH = 500 * MILLIWH_PER_KWH  # per home; several cars' worth

MOST_CHANGES_OF_MIND = 3
# In a large grid someone changes its mind in every round, and the search has to end.
_MOST_VOIDED_ROUNDS = 4
# An honest concentrator's coverage changes at each intake, voided round and loss, and with that of
# any member. So it is allowed more changes than its members, or one could have it set aside.
_COVERAGE_CHANGES_PER_DOUBLING = 3
_WEIGHT_OF_A_LOSS = 0.25

# Whether any row of weights, times the difference of its two rows of loads, passes its slack.
Screen = Callable[[IntArray, IntArray, FloatArray, FloatArray], bool]


class Inconsistent(Exception):
    """A member is to be set aside, for the reason given."""


@dataclass(frozen=True, eq=False)
class _Tariffs:
    """A row for each. `unpaid` is what a kWh that is fed in earns less than one that is saved."""

    prices: FloatArray
    unpaid: FloatArray
    slope: FloatArray

    @classmethod
    def of(cls, batch: Batch) -> Self:
        return cls(batch.prices, (batch.prices - batch.export_price).clip(0), batch.price_slope)

    def __getitem__(self, rows: IntArray) -> "_Tariffs":
        return _Tariffs(self.prices[rows], self.unpaid[rows], self.slope[rows])

    def followed_by(self, other: "_Tariffs") -> "_Tariffs":
        return _Tariffs(
            np.concatenate((self.prices, other.prices)),
            np.concatenate((self.unpaid, other.unpaid)),
            np.concatenate((self.slope, other.slope)),
        )


class _Pairs:
    """What a round compares. Rows count through the tariffs kept from `earlier`, then the batch."""

    def __init__(self, earlier: _Tariffs | None, batch: Batch) -> None:
        tariffs = _Tariffs.of(batch)
        if earlier is not None:
            tariffs = earlier.followed_by(tariffs)
        last = len(tariffs.prices) - 1
        start = last + 1 - len(batch)
        is_flat = (np.ptp(batch.prices, axis=1) == 0) & (batch.price_slope == 0)
        flats = (start + np.flatnonzero(is_flat & (np.array(batch.ties) == "earliest"))).tolist()
        baseline = flats[len(flats) // 2] if flats else 0

        own = range(start, last + 1)
        neighbours = {(row - 1, row) for row in own if row}
        pairs = neighbours | {(anchor, row) for anchor in (0, baseline) for row in own}
        first_like: dict[tuple[bytes, float], int] = {}
        for row in (*own, *range(start)):
            key = tariffs.prices[row].tobytes(), tariffs.slope[row]
            pairs.add((first_like.setdefault(key, row), row))
        ordered = sorted({(min(pair), max(pair)) for pair in pairs if pair[0] != pair[1]})

        self.rows = np.array(ordered, dtype=np.int64).reshape(-1, 2)
        self.first, self.second = tariffs[self.rows[:, 0]], tariffs[self.rows[:, 1]]
        self.price_change = self.first.prices - self.second.prices
        repriced = self.price_change.any(axis=1)
        self.twins = ~repriced & (self.first.slope == self.second.slope)
        self.neighbours = repriced & np.array([pair in neighbours for pair in ordered], dtype=bool)
        self.neighbour_count, self.has_twins = int(self.neighbours.sum()), bool(self.twins.any())
        self.across_rounds = self.rows[:, 0] < start
        self.keep = np.array([baseline, last])
        self.kept = tariffs[self.keep]

        twins, twin_prices = self.rows[self.twins], self.first.prices[self.twins]
        weights = np.concatenate((self.price_change, twin_prices, -twin_prices))
        slack = np.abs(weights).sum(axis=1) * _SOLVER_ERROR_KWH * MILLIWH_PER_KWH
        self.to_screen = np.concatenate((self.rows, twins, twins)), weights, slack

    def faults(
        self, totals: Totals, homes: int, movable_kwh: float, slot_hours: float
    ) -> tuple[BoolArray, BoolArray]:
        """Which pairs are far off, and which are neighbours that are amiss."""
        first, second, (one, other) = self.first, self.second, self.rows.T
        demand, exports = totals.demand_kwh, totals.export_kwh
        flow = demand + 2 * exports  # drawn plus fed in
        # Squares are not sent without a slope. They are largest if one home has all the load.
        squares = totals.squares_kwh2
        squares = np.where(squares > 0, squares, (flow**2).sum(axis=1))
        change, export_change = demand[one] - demand[other], exports[one] - exports[other]
        both = flow[one] + flow[other]
        noise = _DRIFT * (both + both.mean(axis=1, keepdims=True)) + homes * _SOLVER_ERROR_KWH

        # Some controllers know the export price and the slope, and some do not.
        breach = _dot(self.price_change, change)
        breach += np.minimum(0, _dot(first.unpaid - second.unpaid, export_change))
        slope_change = np.abs(first.slope - second.slope) / slot_hours
        breach -= slope_change * np.sqrt(squares[one] * squares[other])
        bill_change = _dot(first.prices, change) + _dot(first.unpaid, export_change)
        breach = np.where(self.twins, np.abs(bill_change), breach)
        at_stake = np.abs(np.where(self.twins[:, None], first.prices, self.price_change))
        breach -= _dot(at_stake, noise) + movable_kwh * at_stake.max(axis=1)

        # Of the two answers the smaller counts, so that a lie does not widen its own bound.
        price = (np.abs(first.prices) + np.abs(second.prices)).mean(axis=1) / 2
        energy = flow.sum(axis=1)
        slope = np.maximum(first.slope, second.slope) / (2 * slot_hours)
        worth = price * np.minimum(energy[one], energy[other])
        worth += slope * np.minimum(squares[one], squares[other])
        far = breach > _FAR_SHARE * worth + homes * _FAR_KWH * price
        scattered = (np.abs(change) > noise).mean(axis=1) > 0.5
        amiss = self.neighbours & (breach > np.where(scattered, 0, _AMISS_SHARE * worth))
        return far, amiss


@dataclass(slots=True)
class _Conduct:
    """What one member has done in this negotiation. `answers` are its answers to `tariffs`."""

    homes: int
    coverage: str
    tariffs: _Tariffs | None = None
    answers: Totals | None = None
    movable_milliwh: int = 0
    most_homes: int = 1
    coverage_changes: float = 0.0
    changes_of_mind: int = 0
    revision: int = 0
    compared: int = 0
    amiss: int = 0


class Audit:
    """Call `begin_round`, then `check` each member's reply once.

    A `screen` clears the usual reply quickly, and changes no verdict.
    """

    def __init__(self) -> None:
        self._negotiation, self._asked_of = "", (1, False)
        self._members: dict[str, _Conduct] = {}
        self._voided_rounds: set[int] = set()

    def begin_round(self, tentative: Tentative, screen: Screen | None = None) -> None:
        self._batch, self._screen = tentative.batch(), screen
        self._round, self._slot_hours = tentative.round, tentative.horizon.slot_hours
        self._pairs: dict[_Tariffs | None, _Pairs] = {}
        if (negotiation := f"{tentative.negotiation} {tentative.horizon}") != self._negotiation:
            self._negotiation, self._members, self._voided_rounds = negotiation, {}, set()
        if (asked_of := (tentative.panel, tentative.no_history)) != self._asked_of:
            self._asked_of = asked_of
            for member in self._members.values():
                member.tariffs = member.answers = None

    def check(
        self, uid: str, totals: Totals, homes: int = 1, coverage: str = "", movable_milliwh: int = 0
    ) -> int:
        """Raise Inconsistent, or give a number that rises when its earlier answers become void."""
        member = self._members.get(uid)
        if member is None:
            member = self._members[uid] = _Conduct(homes, coverage)
        elif member.homes != homes or member.coverage != coverage:
            _change_coverage(member, homes, coverage)
        pairs = self._pairs.get(member.tariffs)
        if pairs is None:
            pairs = self._pairs[member.tariffs] = _Pairs(member.tariffs, self._batch)
        if member.answers is not None:
            totals = member.answers.followed_by(totals)
        member.tariffs, member.answers = pairs.kept, totals.rows(pairs.keep)
        member.movable_milliwh = max(member.movable_milliwh, movable_milliwh)
        if member.compared >= _RUN_OF_PAIRS:
            member.compared = member.amiss = 0
        member.compared += pairs.neighbour_count
        if (
            self._screen is None
            or self._screen(totals.demand_milliwh, *pairs.to_screen)
            or (pairs.has_twins and totals.export_milliwh.any())
        ):
            self._judge(uid, member, pairs, totals)
        return member.revision

    def _judge(self, uid: str, member: _Conduct, pairs: _Pairs, totals: Totals) -> None:
        movable_milliwh = min(member.movable_milliwh, member.homes * MOST_MOVABLE_MILLIWH)
        movable_kwh = movable_milliwh / MILLIWH_PER_KWH
        far, amiss = pairs.faults(totals, member.homes, movable_kwh, self._slot_hours)
        member.amiss += int(amiss.sum())
        if member.amiss >= max(_FEWEST_AMISS, _RANDOM_SHARE * member.compared):
            raise Inconsistent("answered at random: its demand often rises with the price")
        if (far & pairs.twins & ~pairs.across_rounds).any():
            raise Inconsistent("gave far different demand for the same prices")
        if (far & ~pairs.across_rounds).any():
            raise Inconsistent("gave far more demand at higher prices")
        if not far.any():
            return
        member.changes_of_mind += 1
        if member.changes_of_mind > MOST_CHANGES_OF_MIND:
            raise Inconsistent("keeps contradicting its earlier answers")
        log.warning("a meter contradicts its earlier answers", meter=uid, round=self._round)
        member.tariffs = member.answers = None
        if self._round in self._voided_rounds or len(self._voided_rounds) < _MOST_VOIDED_ROUNDS:
            self._voided_rounds.add(self._round)
            member.revision += 1


def _change_coverage(member: _Conduct, homes: int, coverage: str) -> None:
    member.coverage_changes += _WEIGHT_OF_A_LOSS if homes < member.homes else 1
    member.most_homes = max(member.most_homes, member.homes, homes)
    doublings = math.log2(member.most_homes)
    if member.coverage_changes > MOST_CHANGES_OF_MIND + _COVERAGE_CHANGES_PER_DOUBLING * doublings:
        raise Inconsistent("keeps changing the homes that it answers for")
    member.homes, member.coverage = homes, coverage
    member.tariffs = member.answers = None


def _dot(left: FloatArray, right: FloatArray) -> FloatArray:
    return np.asarray(np.einsum("ij,ij->i", left, right))
