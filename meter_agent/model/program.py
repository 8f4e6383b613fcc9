"""A home's day as a mathematical program, in terms that name no kind of device.

Variables are kWh between two bounds. Rows are equalities, laid out as a grid with a cell for each
group and slot:

    group 0         a balance for each slot: what flows in and out of the home adds up to nothing
    then stores     a step for each slot: level = kept·level before + gain·flow + inflow
    then totals     one row for the whole group: its flows add up to a fixed energy

Every variable adds to one row, and `gain` times itself to at most one other. A *block* is a run of
variables in consecutive slots, so all of its cells are consecutive too. What is not convex is
listed beside the program as *choices*, which a solver must make by narrowing bounds.

A *soft* program may break a bound at a penalty, and so always has a solution.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from meter_agent.model.timeline import HomeTimeline, Span
from shared.arrays import FloatArray, IntArray

Amounts = float | FloatArray

# The sorts of block. All have a linear cost, and some more than that.
LINEAR = 0
PLACED = 1  # stays at its lower bound, which only a choice moves
GRID = 2  # pays the prices and the slope
OPEN_GRID = 3  # the same, with bounds that cannot bind and so are left out
LOG, RECIPROCAL = 4, 5  # has that utility
NO_ROW = -1

# Penalties per kWh, in multiples of the highest price. They rank what gives way first.
_STORE_PENALTY, MISSED_PENALTY, _LIMIT_PENALTY = 1e2, 1e4, 1e5
_SCALE_PER_WORTH = 0.01  # at prices near zero, what elastic use is worth sets the scale of money
_LEAST_USE_KWH = 0.01  # at which that worth is taken

BLOCK = np.dtype(
    [
        *((name, np.int64) for name in ("start", "count", "row", "other_row", "link", "sort")),
        ("wear", np.float64),  # money per kWh
        ("penalty", np.float64),  # per kWh, in multiples of the highest price
    ]
)


class Program(NamedTuple):
    """The numbers of a program. Arrays have a value per variable unless they say otherwise."""

    blocks: Any  # records of BLOCK; first the import, then the export if there is any
    lower: FloatArray
    upper: FloatArray
    gain: FloatArray
    lateness: FloatArray  # from −1 to 1: the cost by which `earliest` settles ties
    weight: FloatArray  # of a utility, or 1 / hours for the grid
    offset: FloatArray  # of a utility
    targets: FloatArray  # per cell; a total has its own in its first cell
    slots: int
    store_slots: int  # stores end with the day, before any guessed morning
    stores: int
    totals: int
    valued: int  # no variable from here on has a utility


@dataclass(frozen=True, eq=False, slots=True)
class Flow:
    """Variables that draw from the home's wires, or feed them where negative."""

    variables: slice
    span: Span


@dataclass(frozen=True, eq=False, slots=True)
class OneRun:
    """A choice: the flow is `kwh`, in the places that one row of `places` lists."""

    flow: Flow
    places: IntArray
    kwh: FloatArray


@dataclass(frozen=True, eq=False, slots=True)
class OffOrAtLeast:
    """A choice: in all its slots but one, the flow is nothing or at least `least_kwh`."""

    flow: Flow
    least_kwh: FloatArray
    energy_kwh: float


@dataclass(frozen=True, eq=False, slots=True)
class OneWay:
    """A choice: in each slot, one of the two flows is nothing."""

    inward: Flow
    outward: Flow


Choice = OneRun | OffOrAtLeast | OneWay


@dataclass(frozen=True, slots=True)
class Group:
    """A store or a total, by its number among its like."""

    is_store: bool
    number: int


@dataclass(slots=True)
class _Declared:
    slot: int
    count: int
    values: dict[str, Amounts]  # by the program's field; zero where not given
    group: Group | None = None  # None for the balances
    other: Group | None = None
    sort: int = LINEAR
    wear: float = 0.0
    penalty: float = 0.0


class ProgramBuilder:
    """Collects what devices declare. `grid` comes first, and `finish` last."""

    def __init__(self, timeline: HomeTimeline, *, soft: bool) -> None:
        self.timeline, self._soft = timeline, soft
        self.choices: list[Choice] = []
        self.size = 0
        self.price_floor = 0.0  # the least scale of money that suits this home
        self._blocks: list[_Declared] = []
        self._breaches: list[_Declared] = []
        self._inflows: list[FloatArray] = []
        self._totals: list[float] = []

    def grid(self, import_kwh: FloatArray, export_kwh: FloatArray | None, *, binds: bool) -> None:
        """The connection, with the most that it carries each way. Import is negative."""
        per_hour = self.timeline.per_hour
        sort = GRID if binds else OPEN_GRID
        self._add(self.timeline.whole, -import_kwh, 0.0, sort=sort, weight=per_hour)
        if export_kwh is not None:
            self._add(self.timeline.whole, 0.0, export_kwh, sort=GRID, weight=per_hour)

    def overload(self, most_kwh: FloatArray) -> None:
        """Let a soft program import so much past the limit."""
        self._breaches.append(
            _Declared(0, len(most_kwh), {"lower": -most_kwh}, penalty=-_LIMIT_PENALTY)
        )

    def flow(
        self,
        span: Span,
        lower: Amounts,
        upper: Amounts,
        *,
        into: Group | None = None,
        gain: Amounts = 1.0,
        wear: float = 0.0,
        penalty: float = 0.0,
        lateness: Amounts = 0.0,
    ) -> Flow:
        """Energy drawn in each slot of `span`. `gain` times as much goes `into` a group."""
        gain = -gain if into is not None and into.is_store else gain
        return self._add(
            span, lower, upper, into, LINEAR, wear, penalty, gain=gain, lateness=lateness
        )

    def one_run(self, span: Span, places: IntArray, kwh: FloatArray) -> Flow:
        """A flow of `kwh`, in the places of `span` that one row of `places` lists."""
        flow = self._add(span, 0.0, 0.0, sort=PLACED, lateness=self.lateness(span))
        self.choices.append(OneRun(flow, places, kwh))
        return flow

    def valued_flow(
        self,
        upper: FloatArray,
        sort: int,
        weight: FloatArray,
        offset: FloatArray,
        *,
        penalty: float,
    ) -> Flow:
        """Energy that is worth `weight·ln(offset + e)`, or `−weight / (offset + e)`."""
        most = offset + upper + _LEAST_USE_KWH
        worth = weight / (most if sort == LOG else most * most)
        self.price_floor = max(self.price_floor, _SCALE_PER_WORTH * float(worth.max()))
        whole = self.timeline.whole
        return self._add(whole, 0.0, upper, None, sort, 0.0, penalty, weight=weight, offset=offset)

    def store(
        self, start: float, kept: Amounts, inflow: Amounts, lower: FloatArray, upper: FloatArray
    ) -> Group:
        """A level in kWh, between bounds at the end of each of the day's slots."""
        group, count = Group(True, len(self._inflows)), len(lower)
        carried, inflows = np.zeros(count + 1), np.zeros(count)
        carried[:count], inflows[:] = kept, inflow
        inflows[0] += carried[0] * start
        self._inflows.append(inflows)
        gain = -carried[1:]
        levels: dict[str, Amounts] = {"lower": lower, "upper": upper, "gain": gain}
        self._blocks.append(_Declared(0, count, levels, group, group))
        self.size += count
        if self._soft:
            far = float(np.abs(inflows).sum() + 2 * np.abs([lower, upper]).max() + 1)
            for bound, sign in (("lower", -1), ("upper", 1)):
                beyond: dict[str, Amounts] = {bound: sign * far, "gain": gain}
                penalty = sign * _STORE_PENALTY
                self._breaches.append(_Declared(0, count, beyond, group, group, penalty=penalty))
        return group

    def total(self, energy_kwh: float) -> Group:
        """An energy that flows must deliver between them."""
        group = Group(False, len(self._totals))
        self._totals.append(energy_kwh)
        if self._soft:
            self._breaches.append(
                _Declared(0, 1, {"upper": 2 * energy_kwh}, group, penalty=MISSED_PENALTY)
            )
        return group

    def lateness(self, span: Span) -> FloatArray:
        """Makes each slot of a span a little worse than the one before."""
        return np.arange(1.0, len(span.slots) + 1) / self.timeline.horizon.slots

    def finish(self, background_kwh: FloatArray) -> Program:
        """Variables from `size` on are a soft program's breaches."""
        slots, stores = self.timeline.slots, len(self._inflows)
        targets = np.zeros((1 + stores + len(self._totals), slots))
        targets[0] = -background_kwh
        for row, inflows in enumerate(self._inflows, 1):
            targets[row, : len(inflows)] = inflows
        targets[1 + stores :, 0] = self._totals

        def cell(group: Group | None, slot: int) -> int:
            row = 0 if group is None else 1 + group.number + (0 if group.is_store else stores)
            return row * slots + slot

        blocks = self._blocks + self._breaches if self._soft else self._blocks
        names = ("lower", "upper", "gain", "lateness", "weight", "offset")
        arrays = dict(zip(names, np.zeros((6, sum(b.count for b in blocks))), strict=True))
        records, start, valued = [], 0, 0
        for block in blocks:
            part = slice(start, start + block.count)
            for name, values in block.values.items():
                arrays[name][part] = values
            row = cell(block.group, block.slot)
            other_row = link = NO_ROW if block.other is None else cell(block.other, block.slot)
            if block.other is not None and block.other is block.group:
                # A level goes on to the store's next row. Such links have a grid of their own.
                other_row, link = row + 1, row + targets.size
            costs = block.sort, block.wear, block.penalty
            records.append((start, block.count, row, other_row, link, *costs))
            start = part.stop
            valued = start if block.sort >= LOG else valued
        return Program(
            np.array(records, dtype=BLOCK),
            **arrays,
            targets=targets.ravel(),
            slots=slots,
            store_slots=self.timeline.horizon.slots,
            stores=stores,
            totals=len(self._totals),
            valued=valued,
        )

    def _add(
        self,
        span: Span,
        lower: Amounts,
        upper: Amounts,
        into: Group | None = None,
        sort: int = LINEAR,
        wear: float = 0.0,
        penalty: float = 0.0,
        **profiles: Amounts,
    ) -> Flow:
        values = {"lower": lower, "upper": upper, **profiles}
        for slot, part in span.stretches:
            own = values if len(span.stretches) == 1 else _part(values, part)
            count = part.stop - part.start
            self._blocks.append(_Declared(slot, count, own, None, into, sort, wear, penalty))
        self.price_floor = max(self.price_floor, abs(wear))
        start, self.size = self.size, self.size + len(span.slots)
        return Flow(slice(start, self.size), span)


def _part(values: dict[str, Amounts], part: slice) -> dict[str, Amounts]:
    return {name: v[part] if isinstance(v, np.ndarray) else v for name, v in values.items()}
