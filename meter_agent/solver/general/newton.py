"""The parts of an iteration of `interior_point`. Each makes one pass over the variables."""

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


def linearise(
    program: Program,
    question: Question,
    lane: int,
    point: Iterate,
    system: Equations,
    length: Lanes,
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
        multiplier[cell] += length * side[cell]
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
                below, above = 1.0 / point.per_below[j] + moved, 1.0 / point.per_above[j] - moved
                dual_below, dual_above = point.dual_below[j], point.dual_above[j]
                dual_below += length * point.step_below[j]
                dual_above += length * point.step_above[j]
                point.dual_below[j], point.dual_above[j] = dual_below, dual_above
                products = add_up(products, below * dual_below + above * dual_above)
                per_below, per_above = 1.0 / below, 1.0 / above
                point.per_below[j], point.per_above[j] = per_below, per_above
                curvature = dual_below * per_below + dual_above * per_above + _DAMPING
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
                ease = _is_free(point.ease[j]) / curvature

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


def predict(
    program: Program, point: Iterate, system: Equations, zero: Lanes
) -> tuple[Lanes, Lanes]:
    """The predictor's longest step, and the sum of its second-order terms.

    Those terms are left in `step_below` and `step_above`.
    """
    overshoot = highest = lowest = zero
    for block in program.blocks:
        start, row, other_row = block["start"], block["row"], block["other_row"]
        for i in each(0 if block["sort"] in (PLACED, OPEN_GRID) else block["count"]):
            j = at(start, i)
            push = system.side[at(row, i)] - point.drive[j]
            if other_row != NO_ROW:
                push += common(program.gain, j) * system.side[at(other_row, i)]
            rise = point.ease[j] * push
            fall = -rise
            # Rooms grow by these shares, and their duals shrink by 1 + as much.
            below, above = rise * point.per_below[j], fall * point.per_above[j]
            highest = largest(highest, larger(below, above))
            lowest = smallest(lowest, smaller(below, above))
            error_below = fall * point.dual_below[j] * (1.0 + below)
            error_above = rise * point.dual_above[j] * (1.0 + above)
            point.step_below[j], point.step_above[j] = error_below, error_above
            overshoot = add_up(overshoot, error_below + error_above)
    return 1.0 / larger(1.0 + highest, -lowest), overshoot


def aim(program: Program, point: Iterate, system: Equations, target: Lanes, trust: Lanes) -> None:
    """Set up the corrector's right-hand side. `trust` weighs the second-order terms.

    The duals that would meet the target are left in `step_below` and `step_above`.
    """
    side = system.side
    for i in each(len(program.targets)):
        side[at(0, i)] = system.target[at(0, i)]
    for block in program.blocks:
        sort, start, row, other_row = (
            block["sort"],
            block["start"],
            block["row"],
            block["other_row"],
        )
        for i in each(0 if sort == PLACED else block["count"]):
            j = at(start, i)
            gradient = point.drive[j]
            if sort != OPEN_GRID:
                below = (target - trust * point.step_below[j]) * point.per_below[j]
                above = (target - trust * point.step_above[j]) * point.per_above[j]
                gradient += above - below
                point.step_below[j], point.step_above[j], point.drive[j] = below, above, gradient
            wished = point.x[j] - point.ease[j] * gradient
            if other_row != NO_ROW:
                side[at(other_row, i)] -= common(program.gain, j) * wished
            side[at(row, i)] -= wished


def correct(program: Program, point: Iterate, system: Equations, zero: Lanes) -> Lanes:
    """Set the steps. Returns the greatest share of a room or a dual that a whole step takes."""
    lowest = zero
    for block in program.blocks:
        sort, start, row, other_row = (
            block["sort"],
            block["start"],
            block["row"],
            block["other_row"],
        )
        for i in each(0 if sort == PLACED else block["count"]):
            j = at(start, i)
            push = system.side[at(row, i)] - point.drive[j]
            if other_row != NO_ROW:
                push += common(program.gain, j) * system.side[at(other_row, i)]
            rise = point.ease[j] * push
            point.drive[j] = rise
            if sort != OPEN_GRID:
                below, above = rise * point.per_below[j], -rise * point.per_above[j]
                dual_below, dual_above = point.dual_below[j], point.dual_above[j]
                step_below = point.step_below[j] - dual_below * (1.0 + below)
                step_above = point.step_above[j] - dual_above * (1.0 + above)
                point.step_below[j], point.step_above[j] = step_below, step_above
                duals = smaller(step_below / dual_below, step_above / dual_above)
                lowest = smallest(lowest, smaller(smaller(below, above), duals))
    return -lowest


def residual(
    program: Program, scale_kwh: float, point: Iterate, system: Equations, zero: Lanes
) -> Lanes:
    """The worst error in a row, or in a variable's balance of prices."""
    missing, slots, worst = system.ratio, program.slots, zero  # not in use until `factorise`
    for i in each(len(program.targets)):
        missing[at(0, i)] = system.target[at(0, i)]
    missing[len(program.targets)] = zero
    for block in program.blocks:
        sort, start, row, other_row = (
            block["sort"],
            block["start"],
            block["row"],
            block["other_row"],
        )
        for i in each(0 if sort == PLACED else block["count"]):
            j = at(start, i)
            if other_row != NO_ROW:
                missing[at(other_row, i)] -= common(program.gain, j) * point.x[j]
            missing[at(row, i)] -= point.x[j]
            error = point.drive[j]
            if sort != OPEN_GRID:
                below, above = point.dual_below[j], point.dual_above[j]
                size = 1.0 + below + above + _size(system.multiplier[at(row, i)])
                error = (error - below + above) * _is_free(point.ease[j]) / size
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


def _is_free(ease: Lanes) -> Lanes:
    """1 or 0."""
    return smaller(ease * 1e200, 1.0)


def _size(value: Lanes) -> Lanes:
    return larger(value, -value)
