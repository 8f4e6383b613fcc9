"""LDLᵀ for a symmetric band matrix, in NumPy. `compiled_band` does the same arithmetic in loops.

Row `i` starts at `i·(reach + 1)` with its diagonal, and goes on with the `reach` entries to the
right of it. Factorising leaves 1/D in place of the diagonal, and Lᵀ in place of the rest.

Rows depend on each other, so NumPy must take them one by one, and its cost per call is what
counts. Hence the padded copies, in which every row has whole neighbours, and the sliding windows.
"""

import numpy as np
from numpy.lib.stride_tricks import as_strided

from meter_agent.solver.general.lanes import Table
from shared.arrays import FloatArray

LEAST_PIVOT = 1e-15  # stands in for zero in a row that has no free variable


def factorise_band(band: Table, rows: int, reach: int) -> None:
    if not rows:
        return
    matrix = _rows(band, rows, reach)
    work = np.zeros((rows + reach, max(2 * reach, 1), matrix.shape[2]))
    work[:rows, : reach + 1] = matrix
    row_step, entry_step, lane_step = work.strides
    shape = rows, reach, reach, matrix.shape[2]
    sources = as_strided(work[:, 1:], shape, (row_step, entry_step, entry_step, lane_step))
    targets = as_strided(work[1:], shape, (row_step, row_step, entry_step, lane_step))
    pivots, entries = work[:rows, 0], work[:rows, 1 : reach + 1, None]
    least = np.full(matrix.shape[2], LEAST_PIVOT)
    for pivot, right, source, target in zip(pivots, entries, sources, targets, strict=True):
        np.reciprocal(np.maximum(pivot, least), out=pivot)
        target -= right * pivot * source
    matrix[:, 0] = pivots
    np.multiply(work[:rows, 1 : reach + 1], pivots[:, None], out=matrix[:, 1:])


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
    _sweep(vector[:rows][::-1, None], columns)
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
    for known, ratio, target in zip(work, ratios[:, :, None], following, strict=False):
        target -= ratio * known
    vectors[:] = work[: len(vectors)]
