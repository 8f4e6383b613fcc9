"""The parts of an iteration of `interior_point`. Each makes one pass over the variables.

Values are changed in place where they can be, which spares NumPy a new array and a copy.
"""

from meter_agent.model.program import GRID, LOG, NO_ROW, OPEN_GRID, PLACED, Program
from meter_agent.solver.general.lanes import (
    Index,
    Lanes,
    add_up,
    any_positive,
    at,
    common,
    each,
    if_less,
    larger,
    largest,
    read,
    smaller,
    smallest,
    square_root,
)
from meter_agent.solver.general.layout import (
    LATENESS,
    PER_MONEY,
    SLOPE,
    Equations,
    Iterate,
    Question,
)

_DAMPING = 1e-8  # a curvature that bounds `ease`, and so the rounding in the normal equations
_LEAST_WORTH_KEPT = 0.1
_TINY = 1e-200


def linearise(
    program: Program,
    question: Question,
    lane: int,
    point: Iterate,
    system: Equations,
    length: Lanes,
    dual_length: Lanes,
) -> Lanes:
    """Take the last step, and set up the predictor's equations. Returns the products' sum."""
    per_money = read(question.settings, PER_MONEY, lane)
    slope = read(question.settings, SLOPE, lane)
    lateness = read(question.settings, LATENESS, lane)
    breaks_ties = any_positive(lateness)  # else it would only add zeros
    products = zero = slope * 0.0
    multiplier, side, diagonal = system.multiplier, system.side, system.diagonal
    cells, slots = len(program.targets), program.slots
    for i in each(cells):
        cell = at(0, i)
        multiplier[cell] += dual_length * side[cell]
        side[cell], diagonal[cell] = system.target[cell], zero
    side[cells] = diagonal[cells] = zero
    for i in each(cells - slots):
        system.link[at(slots, i)] = zero
    for i in each(program.stores * slots):
        system.link[at(cells + slots, i)] = zero

    for block in program.blocks:
        sort, other_row = block["sort"], block["other_row"]
        start, first_row, link = block["start"], block["row"], block["link"]
        cost = per_money * block["wear"] + block["penalty"]
        for i in each(0 if sort == PLACED else block["count"]):
            j, row = at(start, i), at(first_row, i)
            moved = length * point.drive[j]
            x = point.x[j]
            x += moved
            point.x[j] = x
            if sort in (GRID, OPEN_GRID):
                gradient = read(question.grid_costs, j, lane) - multiplier[row]
            elif breaks_ties:
                gradient = common(program.lateness, j) * lateness + cost - multiplier[row]
            else:
                gradient = cost - multiplier[row]
            if sort == OPEN_GRID:
                bend = slope * common(program.weight, j)
                gradient += bend * x
                ease = 1.0 / (bend + _DAMPING)
            else:
                per_below, per_above = point.per_below[j], point.per_above[j]
                dual_below, dual_above = point.dual_below[j], point.dual_above[j]
                per_below /= 1.0 + moved * per_below
                per_above /= 1.0 - moved * per_above
                dual_below += dual_length * point.step_below[j]
                dual_above += dual_length * point.step_above[j]
                point.per_below[j], point.per_above[j] = per_below, per_above
                point.dual_below[j], point.dual_above[j] = dual_below, dual_above
                products = add_up(products, dual_below / per_below + dual_above / per_above)
                curvature = dual_below * per_below
                curvature += dual_above * per_above
                curvature += _DAMPING
                if sort == GRID:
                    bend = slope * common(program.weight, j)
                    gradient += bend * x
                    curvature += bend
                elif sort >= LOG:
                    per_amount = 1.0 / (common(program.offset, j) + x)
                    true_worth = common(program.weight, j) * per_money * per_amount
                    if sort != LOG:
                        true_worth *= per_amount
                        per_amount += per_amount
                    gradient -= true_worth
                    curvature += _worth(point, j, length, true_worth, per_amount) * per_amount
                ease = point.ease[j]
                ease /= ease * curvature + _TINY  # 1 / curvature, but zero stays zero

            if other_row == NO_ROW:
                wished = x - ease * gradient
            else:
                gain, other = common(program.gain, j), at(other_row, i)
                gradient -= gain * multiplier[other]
                wished, linked = x - ease * gradient, gain * ease
                side[other] -= gain * wished
                diagonal[other] += gain * linked
                system.link[at(link, i)] += linked
            side[row] -= wished
            diagonal[row] += ease
            point.drive[j], point.ease[j] = gradient, ease
    return products


def _worth(point: Iterate, j: Index, length: Lanes, true_worth: Lanes, fall: Lanes) -> Lanes:
    """Step `worth`, which starts from zero, and set up its next step towards the true one."""
    old = point.worth[j]
    worth = old + length * (point.step_worth[j] - old * point.worth_fall[j] * point.drive[j])
    worth = larger(worth, _LEAST_WORTH_KEPT * smaller(old, true_worth))
    worth = if_less(length * 0.0, old, worth, true_worth)
    point.worth[j], point.step_worth[j], point.worth_fall[j] = worth, true_worth - worth, fall
    return worth


def predict(program: Program, point: Iterate, system: Equations, zero: Lanes) -> Lanes:
    """The predictor's longest step. Its second-order terms go to `step_below` and `step_above`.

    It grows a room by a share s, and shrinks the dual by a share 1 + s. So the product misses its
    aim by a share s·(1 + s), and the greatest miss belongs to whichever first reaches zero.
    """
    miss = zero
    for block in program.blocks:
        start, row, other_row = block["start"], block["row"], block["other_row"]
        for i in each(0 if block["sort"] in (PLACED, OPEN_GRID) else block["count"]):
            j = at(start, i)
            rise = system.side[at(row, i)] - point.drive[j]
            if other_row != NO_ROW:
                rise += common(program.gain, j) * system.side[at(other_row, i)]
            rise *= point.ease[j]
            below, above = rise * point.per_below[j], rise * point.per_above[j]
            below *= below + 1.0
            above *= above - 1.0
            point.step_below[j], point.step_above[j] = below, above
            miss = largest(miss, larger(below, above))
    return 1.0 / (0.5 + square_root(0.25 + miss))


def aim(program: Program, point: Iterate, system: Equations, target: Lanes, trust: Lanes) -> None:
    """Set up the corrector's right-hand side. `trust` weighs the second-order terms.

    The duals that would meet the target are left in `step_below` and `step_above`.
    """
    side = system.side
    for i in each(len(program.targets)):
        side[at(0, i)] = system.target[at(0, i)]
    for block in program.blocks:
        start, row, other_row = block["start"], block["row"], block["other_row"]
        for i in each(0 if block["sort"] == PLACED else block["count"]):
            j = at(start, i)
            gradient = point.drive[j]
            if block["sort"] != OPEN_GRID:
                below, above = point.step_below[j], point.step_above[j]
                below *= trust * point.dual_below[j]
                below += target * point.per_below[j]
                above *= trust * point.dual_above[j]
                above += target * point.per_above[j]
                gradient += above - below
                point.step_below[j], point.step_above[j], point.drive[j] = below, above, gradient
            wished = point.x[j] - point.ease[j] * gradient
            if other_row != NO_ROW:
                side[at(other_row, i)] -= common(program.gain, j) * wished
            side[at(row, i)] -= wished


def correct(
    program: Program, point: Iterate, system: Equations, zero: Lanes
) -> tuple[Lanes, Lanes]:
    """Set the steps. Returns the greatest shares that a whole step takes of a room and a dual."""
    of_room = of_dual = zero
    for block in program.blocks:
        start, row, other_row = block["start"], block["row"], block["other_row"]
        for i in each(0 if block["sort"] == PLACED else block["count"]):
            j = at(start, i)
            rise = system.side[at(row, i)] - point.drive[j]
            if other_row != NO_ROW:
                rise += common(program.gain, j) * system.side[at(other_row, i)]
            rise *= point.ease[j]
            point.drive[j] = rise
            if block["sort"] != OPEN_GRID:
                below, above = rise * point.per_below[j], -rise * point.per_above[j]
                of_room = smallest(of_room, smaller(below, above))
                dual_below, dual_above = point.dual_below[j], point.dual_above[j]
                step_below, step_above = point.step_below[j], point.step_above[j]
                step_below -= dual_below * (1.0 + below)
                step_above -= dual_above * (1.0 + above)
                point.step_below[j], point.step_above[j] = step_below, step_above
                shares = smaller(step_below / dual_below, step_above / dual_above)
                of_dual = smallest(of_dual, shares)
    return -of_room, -of_dual


def residual(
    program: Program, scale_kwh: float, point: Iterate, system: Equations, zero: Lanes
) -> Lanes:
    """The worst error in a row, or in a variable's balance of prices."""
    missing, slots, worst = system.ratio, program.slots, zero  # not in use until `factorise`
    for i in each(len(program.targets)):
        missing[at(0, i)] = system.target[at(0, i)]
    missing[len(program.targets)] = zero
    for block in program.blocks:
        start, row, other_row = block["start"], block["row"], block["other_row"]
        for i in each(0 if block["sort"] == PLACED else block["count"]):
            j = at(start, i)
            if other_row != NO_ROW:
                missing[at(other_row, i)] -= common(program.gain, j) * point.x[j]
            missing[at(row, i)] -= point.x[j]
            error = point.drive[j]
            if block["sort"] != OPEN_GRID:
                below, above = point.dual_below[j], point.dual_above[j]
                size = 1.0 + below + above + _size(system.multiplier[at(row, i)])
                error = (error - below + above) / size * (point.ease[j] / (point.ease[j] + _TINY))
            worst = largest(worst, _size(error))
    worst_kwh = zero
    for i in each((1 + program.stores) * slots):
        worst_kwh = largest(worst_kwh, _size(missing[at(0, i)]))
    for total in range(program.totals):
        kwh = zero
        for i in each(slots):
            kwh = add_up(kwh, missing[at((1 + program.stores + total) * slots, i)] + zero)
        worst_kwh = larger(worst_kwh, _size(kwh))
    return larger(worst, worst_kwh / scale_kwh)


def _size(value: Lanes) -> Lanes:
    return larger(value, -value)
