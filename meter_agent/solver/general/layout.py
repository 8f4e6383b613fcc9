"""The general solver's data. Money is in multiples of each candidate's own highest price."""

from typing import NamedTuple

import numpy as np

from meter_agent.model.program import Program
from meter_agent.solver.general.lanes import WIDTH, Lanes, Table
from shared.arrays import FloatArray, IntArray

# The rows of `Question.settings`.
PER_MONEY, SLOPE, LATENESS, TOLERANCE, FIRST_PRODUCT = range(5)

NO_ROWS = np.empty((0, WIDTH))


class Question(NamedTuple):
    """What differs between candidates: each array has a column for each."""

    grid_costs: FloatArray  # a row for each variable of the import and of the export
    settings: FloatArray
    lower: FloatArray = NO_ROWS  # a row for each variable, or none to keep the program's bounds
    upper: FloatArray = NO_ROWS
    guess_kwh: FloatArray = NO_ROWS  # a solution to start near
    guess_multipliers: FloatArray = NO_ROWS

    def among(self, lanes: IntArray) -> "Question":
        return Question(*(array.take(lanes, axis=1) if len(array) else array for array in self))


class Solution(NamedTuple):
    """A column for each candidate."""

    kwh: FloatArray  # a row for each variable
    multipliers: FloatArray  # a row for each cell; a balance's is its marginal price, negated
    error: FloatArray  # one row, in multiples of the tolerance


class Iterate(NamedTuple):
    """An iterate, and the step from it. Each table has a row per variable.

    Tables are few and some have two uses, since their size sets both speed and a meter's memory.
    """

    x: Table
    per_below: Table  # 1 / (x − lower)
    per_above: Table
    dual_below: Table
    dual_above: Table
    ease: Table  # how far x moves for a unit of gradient; zero where the bounds are equal
    drive: Table  # the Lagrangian's gradient without the bounds' part, and then the step of x
    step_below: Table  # of the duals
    step_above: Table
    worth: Table  # an elastic appliance's marginal utility, as a variable of its own
    step_worth: Table  # if x stays
    worth_fall: Table  # the share of it that goes with each kWh more


class Equations(NamedTuple):
    """The normal equations. The first six tables have a row per cell of the program's grid."""

    target: Table  # the program's, less what is placed
    multiplier: Table
    side: Table  # the right-hand side, and then the multipliers' step
    diagonal: Table
    link: Table  # with the slot's balance; in a second grid, with the store's next row
    ratio: Table  # link / the balance's diagonal; for a balance, 1 / its diagonal
    band: Table  # the stores' rows, once the balances are eliminated
    border: Table  # their right-hand side, then their link with each total
    corner: Table  # the totals' rows, once the stores are eliminated too
    corner_side: Table


class Progress(NamedTuple):
    """How far each lane has come."""

    running: Lanes  # 1 or 0
    error: Lanes  # in multiples of the tolerance
    product: Lanes  # the mean of room·dual


def table_rows(program: Program) -> list[int]:
    """The length of each table of an `Iterate`, and then of `Equations`."""
    cells, chain = len(program.targets) + 1, program.stores * program.store_slots
    variables, valued = len(program.lower), program.valued
    return [
        *[variables] * (len(Iterate._fields) - 3),
        *[valued] * 3,
        *(cells, cells, cells, cells, cells + (1 + program.stores) * program.slots, cells),
        *((chain + program.stores) * (1 + program.stores), chain * (1 + program.totals)),
        *(2 * program.totals**2, program.totals),
    ]
