"""LDLᵀ for a symmetric band matrix, in NumPy. `compiled_band` does the same arithmetic in loops.

Row `i` starts at `i·(reach + 1)` with its diagonal, and goes on with the `reach` entries to the
right of it. Factorising leaves 1/D in place of the diagonal, and Lᵀ in place of the rest.

Rows depend on each other, so NumPy must take them one by one, and its cost per call is what
counts. A call costs three times as much if it must broadcast or skip, so operands are first copied
into one shape. A band's table has `reach` spare rows, so that every row has whole neighbours.
"""

import numpy as np
from numpy.lib.stride_tricks import as_strided

from meter_agent.solver.general.lanes import Table
from shared.arrays import FloatArray

LEAST_PIVOT = 1e-15  # stands in for zero in a row that has no free variable


def factorise_band(band: Table, rows: int, reach: int) -> None:
    if not rows:
        return
    matrix, width = _rows(band, rows, reach), reach + 1
    # The row in hand, then a zero for the entries after it that it leaves alone.
    own = np.zeros((width + 1, matrix.shape[2]))
    entries, pivot, least = own[:width], own[0], np.full(matrix.shape[2], LEAST_PIVOT)
    below, entry = np.divmod(np.arange(width, reach * width + 1), width)
    sources = np.array([below, 0 * below, np.minimum(below + entry, width)])
    terms, inverse, right = factors = np.empty((*sources.shape, matrix.shape[2]))
    targets = as_strided(band[width:], (rows, *terms.shape), matrix.strides)
    for row, target in zip(matrix, targets, strict=True):
        entries[...] = row
        np.reciprocal(np.maximum(pivot, least), pivot)
        own.take(sources, 0, factors, "clip")
        terms *= inverse
        terms *= right
        target -= terms
    matrix[:, 0] = 1.0 / np.maximum(matrix[:, 0], least)
    for entries in matrix.swapaxes(0, 1)[1:]:
        entries *= matrix[:, 0]


def sweep_down(band: Table, rows: int, reach: int, vectors: Table, count: int) -> None:
    """Multiply so many vectors, which stand one after another, by L⁻¹."""
    if rows > 1:
        by_row = vectors[: count * rows].reshape(count, rows, -1).swapaxes(0, 1)
        _sweep(by_row, _rows(band, rows, reach)[:, 1:])


def sweep_up(band: Table, rows: int, reach: int, vector: Table) -> None:
    """Multiply a vector by (DLᵀ)⁻¹."""
    if not rows:
        return
    matrix = _rows(band, rows, reach)
    vector[:rows] *= matrix[:, 0]
    # The entries above each diagonal, from the last row back, as far as there are `reach` of them.
    row_step, entry_step, lane_step = matrix.strides
    whole = max(rows - reach, 0)
    steps = -row_step, entry_step - row_step, lane_step
    columns = as_strided(matrix[rows - 2 :, 1:], (whole, reach, matrix.shape[2]), steps)
    _sweep(vector[:rows][::-1, None], np.ascontiguousarray(columns))
    for row in range(rows - whole - 1, 0, -1):
        for above in range(1, row + 1):
            vector[row - above] -= matrix[row - above, above] * vector[row]


def _rows(band: Table, rows: int, reach: int) -> FloatArray:
    return np.reshape(band[: rows * (reach + 1)], (rows, reach + 1, -1))


def _sweep(vectors: FloatArray, ratios: FloatArray) -> None:
    """For each row of `ratios`, take that row of `vectors` times them from the rows after it."""
    steps, reach, _ = ratios.shape
    if not reach:
        return
    work = np.zeros((len(vectors) + reach, *vectors.shape[1:]))
    work[: len(vectors)] = vectors
    shape = steps, reach, *vectors.shape[1:]
    following = as_strided(work[1:], shape, (work.strides[0], *work.strides))
    terms = np.empty(shape[1:])
    for known, ratio, target in zip(work, ratios[:, :, None], following, strict=False):
        terms[...] = known
        terms *= ratio
        target -= terms
    vectors[:] = work[: len(vectors)]
