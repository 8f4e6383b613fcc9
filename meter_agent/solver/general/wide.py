"""Running `interior_point` in NumPy, where a call repays its cost only on many lanes at once.

The slowest lane takes about half as many iterations again as most, so finished lanes are dropped.
"""

import numpy as np

from meter_agent.model.program import Program
from meter_agent.solver.general import interior_point
from meter_agent.solver.general.lanes import aligned, padded
from meter_agent.solver.general.layout import Progress, Question, Solution, table_rows
from shared.arrays import FloatArray, IntArray

_MOST_VALUES = 100_000  # in a table, which bounds a lone meter's memory
_NARROW_AT = 0.8  # of the lanes still running: any sooner, moving them gains little


def solve(program: Program, scale_kwh: float, question: Question, answer: Solution) -> None:
    """Fill in `answer`, with the same bits as compiled code."""
    lanes = question.settings.shape[1]
    parts = min(-(-lanes * len(program.lower) // _MOST_VALUES), lanes // 2)
    for part in range(parts):
        own = slice(part * lanes // parts, (part + 1) * lanes // parts)
        asked = Question(*(array[:, own] for array in question))
        # A lane that has no solution may overflow before it is given up.
        with np.errstate(all="ignore"):
            _solve_part(program, scale_kwh, asked, Solution(*(array[:, own] for array in answer)))


def _solve_part(program: Program, scale_kwh: float, question: Question, answer: Solution) -> None:
    lengths, lanes = table_rows(program), np.arange(question.settings.shape[1])
    scratch = aligned(sum(lengths) * len(lanes)).reshape(-1, len(lanes))
    tables = np.split(scratch, np.cumsum(lengths[:-1]))
    point, system = interior_point.tables(tables)
    progress = interior_point.start(program, scale_kwh, question, 0, point, system)
    question = Question(question.grid_costs, question.settings)  # the rest was for the start
    for left in reversed(range(interior_point.MOST_ITERATIONS)):
        progress = interior_point.advance(program, scale_kwh, question, 0, point, system, progress)
        going = padded(np.flatnonzero(progress.running * left))
        if len(going) > _NARROW_AT * len(lanes):
            continue
        answer.kwh[:, lanes], answer.error[:, lanes] = point.x, progress.error
        answer.multipliers[:, lanes] = system.multiplier[: len(program.targets)]
        if not len(going):
            break
        lanes, question = lanes[going], question.among(going)
        progress = Progress(*(values[going] for values in progress))
        tables = [_narrowed(table, going) for table in tables]
        point, system = interior_point.tables(tables)


def _narrowed(table: FloatArray, lanes: IntArray) -> FloatArray:
    """Some lanes of a table, moved up within its own memory."""
    narrow = table.ravel()[: len(table) * len(lanes)].reshape(-1, len(lanes))
    narrow[...] = table.take(lanes, axis=1)
    return narrow
