"""LDLᵀ for a symmetric band matrix.

Row `i` starts at `i·(reach + 1)` with its diagonal, and goes on with the `reach` entries to the
right of it. Factorising leaves 1/D in place of the diagonal, and Lᵀ in place of the rest.
"""

from meter_agent.solver.general.lanes import Table, at, at_every, each, larger

LEAST_PIVOT = 1e-15  # stands in for zero in a row that has no free variable


def factorise_band(band: Table, rows: int, reach: int) -> None:
    width = reach + 1
    for row in range(rows):
        first, count = row * width, min(reach, rows - 1 - row)
        inverse = 1.0 / larger(band[first], LEAST_PIVOT)
        band[first] = inverse
        for below in range(1, count + 1):
            ratio = band[first + below] * inverse
            for i in each(count + 1 - below):
                band[at(first + below * width, i)] -= ratio * band[at(first + below, i)]
            band[first + below] = ratio


def sweep_down(band: Table, rows: int, reach: int, vector: Table, start: int) -> None:
    """Multiply the vector that begins at `start` by L⁻¹."""
    for row in range(rows - 1):
        known = vector[start + row]
        for i in each(min(reach, rows - 1 - row)):
            vector[at(start + row + 1, i)] -= band[at(row * (reach + 1) + 1, i)] * known


def sweep_up(band: Table, rows: int, reach: int, vector: Table) -> None:
    """Multiply a vector by (DLᵀ)⁻¹."""
    for i in each(rows):
        vector[at(0, i)] *= band[at_every(reach + 1, 0, i)]
    for row in range(rows - 1, 0, -1):
        known, count = vector[row], min(reach, row)
        for i in each(count):
            column = at_every(reach, (row - count) * (reach + 1) + count, i)
            vector[at(row - count, i)] -= band[column] * known
