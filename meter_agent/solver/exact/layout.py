"""The solver's data.

Interpreted code is fastest on lists of objects, and compiled code on arrays of records. Both
read as `work.slots[h].room`, so the types below describe the first and `as_arrays` makes the
second.

Elastic demand is written in the *appetite* `u = λ^(-1/2)` of a marginal price λ, because both
utilities then give `clip(square·u² + linear·u − offset, 0, most)` (eq. 17).
"""

from dataclasses import astuple, dataclass, fields
from typing import Any, NamedTuple

import numpy as np

from shared.arrays import FloatArray, IntArray

# These floors make demand continuous where a weight or a price is zero. They are ordered so
# that an appliance of zero weight runs at negative prices only.
LEAST_WEIGHT = 1e-60
LEAST_PRICE = 1e-30
MOST_APPETITE = 1e50  # at a negative price: everything runs flat out
LEAST_APPETITE = 1e-20  # nothing elastic runs

INDEX = np.uint32  # unsigned, which spares compiled code a test for a negative index


class PackedHomes(NamedTuple):
    """Many homes, packed. Home `i` owns the appliances from `first[i]` up to `first[i + 1]`."""

    limit: FloatArray  # (homes,), infinite where there is none
    background: FloatArray  # (homes, slots)
    first: IntArray  # (homes + 1, 2): elastic, shiftable
    elastic: FloatArray  # (appliances, 2): most per slot, 1 for a log utility
    curves: FloatArray  # (appliances, 2, slots): weight, offset
    shiftable: FloatArray  # (appliances, 4): energy, most per slot, opening slot, row of shares
    shares: FloatArray  # (distinct windows, slots)


class Candidates(NamedTuple):
    """What all homes share about a batch. A rank is a place in the order of rising price."""

    spread: list[bool]  # (candidates,)
    order: list[list[int]]  # (candidates, ranks): the slot
    tie_end: list[list[int]]  # (candidates, ranks): the first dearer rank
    column: list[list[int]]  # (candidates, slots): where the slot's price is in `appetites`
    appetites: list[list[float]]  # (slots, columns): of each slot's distinct prices
    columns: list[int]  # (slots,): how many of those there are


@dataclass(slots=True)
class Slot:
    room: float = 0.0  # the limit less the background
    appetite: float = 0.0  # at the slot's price
    wanted: float = 0.0  # elastic demand at that price
    shifted: float = 0.0  # shiftable load placed here
    usable: float = 0.0  # what the appliances of the part could draw here
    offer: float = 0.0  # what the slot will take from them
    part: int = 0
    reached: bool = False


@dataclass(slots=True)
class Job:
    """A shiftable appliance."""

    energy: float = 0.0
    opening: int = 0
    owed: float = 0.0  # energy not yet fixed in a slot
    unrouted: float = 0.0
    part: int = 0
    reached: bool = False
    via_slot: int = 0
    via_job: int = 0


@dataclass(slots=True)
class Curve:
    """An elastic appliance in one slot."""

    square: float = 0.0
    linear: float = 0.0
    offset: float = 0.0
    most: float = 0.0


class Work(NamedTuple):
    """Room for one home at a time."""

    slots: list[Slot]
    jobs: list[Job]
    curves: list[list[Curve]]  # (slots, elastic appliances)
    most: list[list[float]]  # (jobs, slots)
    drawn: list[list[float]]  # (jobs, slots)
    spare: list[list[float]]  # (jobs, slots): scratch for sharing ties
    listed: list[int]  # the slots of the part being solved, cheapest first
    members: list[int]  # its jobs
    queue: list[int]


def new_work(slots: int, elastic: int, shiftable: int) -> Work:
    """Room for homes with up to so many appliances."""
    jobs = max(shiftable, 1)
    most, drawn, spare = ([[0.0] * slots for _ in range(jobs)] for _ in range(3))
    return Work(
        [Slot() for _ in range(slots)],
        [Job() for _ in range(jobs)],
        [[Curve() for _ in range(max(elastic, 1))] for _ in range(slots)],
        most,
        drawn,
        spare,
        [0] * slots,
        [0] * jobs,
        [0] * jobs,
    )


def as_arrays(work: Work) -> Work:
    """The same room for compiled code."""
    arrays: list[Any] = []
    for table in map(np.array, work):
        if table.dtype == object:
            record = np.dtype([(f.name, f.type) for f in fields(table.flat[0])], align=True)
            table = np.full(table.shape, np.array(astuple(table.flat[0]), dtype=record))
        elif table.dtype.kind == "i":
            table = table.astype(INDEX)
        arrays.append(table)
    return Work(*arrays)
