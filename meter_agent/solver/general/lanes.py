"""The few words in which the general solver is written, as NumPy understands them.

A value has a lane for each candidate, and a table has a row of lanes for each index. The loop

    for i in each(count):
        table[at(start, i)] *= 2

runs once here, on all its rows together. Compiled, it runs row by row on a few lanes at a time.
So no pass of such a loop may read what another writes, and a row that was read must not be used
after its table has changed: here it is a view.
"""

from collections.abc import Iterable
from typing import Any, TypeAlias

import numpy as np

from shared.arrays import FloatArray, IntArray

Lanes: TypeAlias = Any
Table: TypeAlias = Any
Index: TypeAlias = Any
Scratch: TypeAlias = Any  # the tables: a list of arrays here, and one array for compiled code

WIDTH = 8  # lanes that compiled code takes at a time: one AVX-512 register


def padded(lanes: IntArray) -> IntArray:
    """The last is repeated to fill its group."""
    return np.concatenate((lanes, lanes[-1:].repeat(-len(lanes) % WIDTH)))


def aligned(size: int) -> FloatArray:
    """Scratch in which no group of lanes straddles two lines of the processor's cache."""
    room = np.empty(size + WIDTH)
    return room[-room.ctypes.data // room.itemsize % WIDTH :][:size]


def each(count: int) -> Iterable[Index]:
    return (count,) if count > 0 else ()


def at(start: int, i: Index) -> Index:
    return slice(start, start + i)


def at_every(step: int, start: int, i: Index) -> Index:
    return slice(start, start + step * i, step)


def table_of(scratch: Scratch, number: int) -> Table:
    return scratch[number]


def read(array: FloatArray, index: Index, first_lane: int) -> Lanes:
    """From an array with a column for each candidate."""
    return array[index]


def write(array: FloatArray, index: Index, first_lane: int, value: Lanes) -> None:
    array[index] = value


def common(array: FloatArray, index: Index) -> Lanes:
    """From an array whose values hold for all candidates."""
    return array[index, None]


def larger(left: Lanes, right: Lanes) -> Lanes:
    return np.maximum(left, right)


def smaller(left: Lanes, right: Lanes) -> Lanes:
    return np.minimum(left, right)


def square_root(value: Lanes) -> Lanes:
    return np.sqrt(value)


def if_less(left: Lanes, right: Lanes, then: Lanes, otherwise: Lanes) -> Lanes:
    return np.where(left < right, then, otherwise)


def any_positive(value: Lanes) -> bool:
    return bool((value > 0).any())


def add_up(total: Lanes, terms: Lanes) -> Lanes:
    """Add a loop's terms to a total, strictly in order. `terms` must be a new array."""
    terms[0] += total
    return np.add.reduce(terms)  # row by row, given two lanes or more


def largest(so_far: Lanes, terms: Lanes) -> Lanes:
    return np.maximum(so_far, np.maximum.reduce(terms))


def smallest(so_far: Lanes, terms: Lanes) -> Lanes:
    return np.minimum(so_far, np.minimum.reduce(terms))
