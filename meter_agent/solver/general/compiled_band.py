"""What compiled code runs in place of each function of `band`."""

from meter_agent.solver.general.band import LEAST_PIVOT
from meter_agent.solver.general.lanes import Table, larger


def factorise_band(band: Table, rows: int, reach: int) -> None:
    width = reach + 1
    for row in range(rows):
        first, count = row * width, min(reach, rows - 1 - row)
        inverse = 1.0 / larger(band[first], LEAST_PIVOT)
        band[first] = inverse
        for below in range(1, count + 1):
            ratio = band[first + below] * inverse
            for entry in range(count + 1 - below):
                band[first + below * width + entry] -= ratio * band[first + below + entry]
            band[first + below] = ratio


def sweep_down(band: Table, rows: int, reach: int, vectors: Table, count: int) -> None:
    for row in range(rows - 1):
        for place in range(row, count * rows, rows):
            known = vectors[place]
            for below in range(1, min(reach, rows - 1 - row) + 1):
                vectors[place + below] -= band[row * (reach + 1) + below] * known


def sweep_up(band: Table, rows: int, reach: int, vector: Table) -> None:
    for row in range(rows):
        vector[row] *= band[row * (reach + 1)]
    for row in range(rows - 1, 0, -1):
        known = vector[row]
        for above in range(1, min(reach, row) + 1):
            vector[row - above] -= band[(row - above) * (reach + 1) + above] * known
