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


def sweep_down(band: Table, rows: int, reach: int, vector: Table, start: int) -> None:
    """Multiply the vector that begins at `start` by L⁻¹."""
    if rows > 1:
        _sweep(vector[start : start + rows], _rows(band, rows, reach)[:, 1:])


def sweep_up(band: Table, rows: int, reach: int, vector: Table) -> None:
    """Multiply a vector by (DLᵀ)⁻¹."""
    if not rows:
        return
    matrix = _rows(band, rows, reach)
    vector[:rows] *= matrix[:, 0]
    columns = np.zeros((rows, reach, matrix.shape[2]))
    for above in range(1, min(reach + 1, rows)):
        columns[above:, above - 1] = matrix[:-above, above]
    _sweep(vector[:rows][::-1], columns[::-1])


def _rows(band: Table, rows: int, reach: int) -> FloatArray:
    return np.reshape(band[: rows * (reach + 1)], (rows, reach + 1, -1))


def _sweep(vector: FloatArray, ratios: FloatArray) -> None:
    """In turn, take each entry times its ratios from the entries that follow it."""
    rows, reach, lanes = ratios.shape
    work = np.zeros((rows + reach, lanes))
    work[:rows] = vector
    following = as_strided(work[1:], ratios.shape, (work.strides[0], *work.strides))
    for known, ratio, target in zip(work, ratios, following, strict=False):
        target -= ratio * known
    vector[:] = work[:rows]
