"""Mehrotra's predictor-corrector method for a program, without its choices.

Each bound has a *room*, the distance of x from it, and a *dual*, its price. At the optimum every
product room·dual is zero. The method keeps both positive, and takes Newton steps that drive the
products down together. An iteration is:

1. `_linearise`: reduce Newton's equations to the rows' multipliers, and factorise them.
2. `_predict`: see how far a step that aims at zero would get.
3. `_aim`: ask for the products that this suggests, less the predictor's second-order error.
4. `_correct`: find that step, and go most of the way to the nearest bound.

A utility's slope is a variable of its own, `worth`. Newton's method on the slope itself would creep
wherever an offset is small. A variable with equal bounds has no `ease`, and idle rooms of 1.
Each lane stops on its own: from then on its steps have no length.
"""

from meter_agent.model.program import GRID, LOG, NO_ROW, Program
from meter_agent.solver.general.lanes import (
    Lanes,
    add_up,
    any_positive,
    at,
    common,
    each,
    if_less,
    lane_groups,
    larger,
    largest,
    read,
    smaller,
    smallest,
    table_of,
    write,
)
from meter_agent.solver.general.layout import (
    LATENESS,
    PER_MONEY,
    SLOPE,
    TOLERANCE,
    Equations,
    Point,
    Question,
    Solution,
)
from meter_agent.solver.general.normal_equations import factorise, solve_factorised
from shared.arrays import FloatArray

_MOST_ITERATIONS = 80
_FIRST_PRODUCT, _PRODUCT_NEAR_GUESS, _MARGIN_NEAR_GUESS = (
    0.2,
    4e-4,
    4e-3,
)  # times the scale of energy
_NARROWEST = 1e-11  # times the scale of energy: closer bounds count as equal
_DAMPING = 1e-8  # a curvature that bounds `ease`, and so the rounding in the normal equations
_RESIDUALS_PER_PRODUCT = 1e3  # how much looser their tolerance is
_LEAST_MARGIN, _MOST_MARGIN = 1e-4, 0.01  # the part of the way to a bound that a step leaves
_HOPELESS_PRODUCT = 1e9  # times the first: the duals of a program with no solution run away
_HOPELESS_STEP = 1e-7
_UNSOLVED = 1e30


def solve(
    program: Program, scale_kwh: float, question: Question, scratch: FloatArray, answer: Solution
) -> None:
    """Fill in `answer`. `scale_kwh` is a usual energy per slot, to which tolerances refer."""
    t = table_of
    point = Point(
        t(scratch, 0), t(scratch, 1), t(scratch, 2), t(scratch, 3), t(scratch, 4), t(scratch, 5),
        t(scratch, 6), t(scratch, 7), t(scratch, 8), t(scratch, 9), t(scratch, 10), t(scratch, 11),
        t(scratch, 12), t(scratch, 13), t(scratch, 14), t(scratch, 15), t(scratch, 25),
    )  # fmt: skip
    system = Equations(
        t(scratch, 16), t(scratch, 17), t(scratch, 18), t(scratch, 19), t(scratch, 20),
        t(scratch, 21), t(scratch, 22), t(scratch, 23), t(scratch, 24),
    )  # fmt: skip
    shape = program.slots, program.store_slots, program.stores, program.totals
    pairs = 2.0 * len(program.lower)

    for lane in lane_groups(question.settings.shape[1]):
        tolerance = read(question.settings, TOLERANCE, lane)
        zero = tolerance * 0.0
        enough, hopeless = tolerance * scale_kwh, zero + _HOPELESS_PRODUCT * scale_kwh
        running, error, length = zero + 1.0, zero + _UNSOLVED, zero
        _start(program, scale_kwh, question, lane, point, system)
        for iteration in range(_MOST_ITERATIONS):
            product = _linearise(program, question, lane, point, system, length) / pairs
            near = if_less(product, enough, running, zero)
            error = if_less(zero, running, zero + _UNSOLVED, error)
            if any_positive(near):
                residual = _residual(program, scale_kwh, point, system, zero)
                error = if_less(zero, near, residual / (tolerance * _RESIDUALS_PER_PRODUCT), error)
                running = if_less(error, running, zero, running)
            running = if_less(product, hopeless, running, zero)
            if iteration > 0:
                running = if_less(zero + _HOPELESS_STEP, length, running, zero)
            if iteration == _MOST_ITERATIONS - 1 or not any_positive(running):
                break

            factorise(system, shape, zero)
            solve_factorised(system, shape, zero)
            reach, overshoot = _predict(program, point, system, zero)
            kept = 1.0 - reach + reach * reach * overshoot / (pairs * product)
            target = larger(kept * kept * kept * product, 0.1 * enough)
            _aim(program, point, system, target, smaller(2.0 * reach, 1.0))
            solve_factorised(system, shape, zero)
            steepest = _correct(program, point, system, zero)
            margin = smaller(larger(kept, _LEAST_MARGIN), _MOST_MARGIN)
            length = running / larger(steepest / (1.0 - margin), 1.0)

        for i in each(len(program.lower)):
            write(answer.kwh, at(0, i), lane, point.x[at(0, i)])
        for i in each(len(program.targets)):
            write(answer.multipliers, at(0, i), lane, system.multiplier[at(0, i)])
        write(answer.error, 0, lane, error)


def _start(
    program: Program,
    scale_kwh: float,
    question: Question,
    lane: int,
    point: Point,
    system: Equations,
) -> None:
    """Guess the multipliers from the prices, and put each x where its products are then equal."""
    per_money = read(question.settings, PER_MONEY, lane)
    lateness = read(question.settings, LATENESS, lane)
    zero = per_money * 0.0
    one, has_guess = zero + 1.0, len(question.guess_kwh) > 0
    product = (_PRODUCT_NEAR_GUESS if has_guess else _FIRST_PRODUCT) * scale_kwh
    multiplier, slots = system.multiplier, program.slots

    mean_cost = zero
    for i in each(slots):
        multiplier[at(0, i)] = read(question.grid_costs, at(0, i), lane)
        mean_cost = add_up(mean_cost, multiplier[at(0, i)] / float(slots))
    for i in each(program.stores * slots + 1):
        multiplier[at(slots, i)] = mean_cost
    for i in each(program.totals * slots + 1):
        multiplier[at((1 + program.stores) * slots, i)] = -mean_cost
    for i in each(len(question.guess_multipliers)):
        multiplier[at(0, i)] = read(question.guess_multipliers, at(0, i), lane)
    for i in each(len(program.targets) + 1):
        system.side[at(0, i)] = zero

    for block in program.blocks:
        for i in each(block["count"]):
            j = at(block["start"], i)
            cost = common(program.lateness, j) * lateness + (
                per_money * block["wear"] + block["penalty"]
            )
            if block["objective"] == GRID:
                cost += read(question.grid_costs, j, lane)
            gradient = cost - multiplier[at(block["row"], i)]
            if block["other_row"] != NO_ROW:
                gradient -= common(program.gain, j) * multiplier[at(block["other_row"], i)]
            if len(question.lower):
                lower, upper = read(question.lower, j, lane), read(question.upper, j, lane)
            else:
                lower, upper = common(program.lower, j) + zero, common(program.upper, j) + zero
            free = if_less(zero + _NARROWEST * scale_kwh, upper - lower, one, zero)
            width = if_less(zero, free, upper - lower, one + one)
            if has_guess:
                guess = read(question.guess_kwh, j, lane)
                up, down, even = guess - lower, upper - guess, _MARGIN_NEAR_GUESS * scale_kwh
            else:
                up, down, even = -gradient * width, gradient * width, product
            up, down = larger(up, 0.0) * free + even, larger(down, 0.0) * free + even
            share = width / (up + down)
            below, above = share * up, share * down
            x = lower + free * below
            point.x[j], point.cost[j], point.free[j] = x, cost, free
            point.room_below[j], point.room_above[j] = below, above
            point.dual_below[j], point.dual_above[j] = product / below, product / above
            point.step_x[j] = point.step_below[j] = point.step_above[j] = zero
            if block["objective"] >= LOG:
                point.worth[j] = point.step_worth[j] = point.fall[j] = zero


def _linearise(
    program: Program, question: Question, lane: int, point: Point, system: Equations, length: Lanes
) -> Lanes:
    """Take the last step, and set up the predictor's equations. Returns the products' sum."""
    per_money = read(question.settings, PER_MONEY, lane)
    slope = read(question.settings, SLOPE, lane)
    products = zero = slope * 0.0
    multiplier, side, diagonal = system.multiplier, system.side, system.diagonal
    cells = len(program.targets)
    for i in each(cells):
        cell = at(0, i)
        multiplier[cell] += length * side[cell]
        side[cell], diagonal[cell] = common(program.targets, cell), zero
    for i in each(cells + (1 + program.stores) * program.slots):
        system.link[at(0, i)] = zero
    side[cells] = diagonal[cells] = zero

    for block in program.blocks:
        objective, other_row = block["objective"], block["other_row"]
        start, first_row, link = block["start"], block["row"], block["link"]
        for i in each(block["count"]):
            j, row = at(start, i), at(first_row, i)
            moved = length * point.step_x[j]
            x, below, above = point.x[j], point.room_below[j], point.room_above[j]
            dual_below, dual_above = point.dual_below[j], point.dual_above[j]
            x += moved
            below += moved
            above -= moved
            dual_below += length * point.step_below[j]
            dual_above += length * point.step_above[j]
            point.x[j], point.room_below[j], point.room_above[j] = x, below, above
            point.dual_below[j], point.dual_above[j] = dual_below, dual_above
            products = add_up(products, below * dual_below + above * dual_above)

            per_below, per_above = 1.0 / below, 1.0 / above
            point.per_below[j], point.per_above[j] = per_below, per_above
            gradient = point.cost[j] - multiplier[row]
            curvature = dual_below * per_below + dual_above * per_above + _DAMPING
            if objective == GRID:
                bend = slope * common(program.weight, j)
                gradient += bend * x
                curvature += bend
            elif objective >= LOG:
                per_amount = 1.0 / (common(program.offset, j) + x)
                true_worth = common(program.weight, j) * per_money * per_amount
                if objective != LOG:
                    true_worth *= per_amount
                    per_amount += per_amount
                old = point.worth[j]
                worth = old + length * (point.step_worth[j] - old * point.fall[j] * point.step_x[j])
                worth = larger(worth, 0.1 * smaller(old, true_worth))
                worth = if_less(zero, old, worth, true_worth)
                point.worth[j], point.step_worth[j] = worth, true_worth - worth
                point.fall[j] = per_amount
                gradient -= true_worth
                curvature += worth * per_amount
            ease = point.free[j] / curvature

            if other_row == NO_ROW:
                aim = x - ease * gradient
            else:
                gain, other = common(program.gain, j), at(other_row, i)
                gradient -= gain * multiplier[other]
                aim, linked = x - ease * gradient, gain * ease
                side[other] -= gain * aim
                diagonal[other] += gain * linked
                system.link[at(link, i)] += linked
            side[row] -= aim
            diagonal[row] += ease
            point.gradient[j], point.ease[j] = gradient, ease
    return products


def _predict(program: Program, point: Point, system: Equations, zero: Lanes) -> tuple[Lanes, Lanes]:
    """The predictor's longest step, and the sum of its second-order terms.

    Those terms are left in `step_below` and `step_above`.
    """
    overshoot = highest = lowest = zero
    for block in program.blocks:
        start, row, other_row = block["start"], block["row"], block["other_row"]
        for i in each(block["count"]):
            j = at(start, i)
            push = system.side[at(row, i)] - point.gradient[j]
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


def _aim(program: Program, point: Point, system: Equations, target: Lanes, trust: Lanes) -> None:
    """Set up the corrector's right-hand side. `trust` weighs the second-order terms.

    The duals that would meet the target are left in `step_below` and `step_above`.
    """
    side = system.side
    for i in each(len(program.targets)):
        side[at(0, i)] = common(program.targets, at(0, i))
    for block in program.blocks:
        start, row, other_row = block["start"], block["row"], block["other_row"]
        for i in each(block["count"]):
            j = at(start, i)
            below = (target - trust * point.step_below[j]) * point.per_below[j]
            above = (target - trust * point.step_above[j]) * point.per_above[j]
            gradient = point.gradient[j] - below + above
            point.step_below[j], point.step_above[j], point.gradient[j] = below, above, gradient
            aim = point.x[j] - point.ease[j] * gradient
            if other_row != NO_ROW:
                side[at(other_row, i)] -= common(program.gain, j) * aim
            side[at(row, i)] -= aim


def _correct(program: Program, point: Point, system: Equations, zero: Lanes) -> Lanes:
    """Set the steps. Returns the greatest share of a room or a dual that a whole step takes."""
    lowest = zero
    for block in program.blocks:
        start, row, other_row = block["start"], block["row"], block["other_row"]
        for i in each(block["count"]):
            j = at(start, i)
            push = system.side[at(row, i)] - point.gradient[j]
            if other_row != NO_ROW:
                push += common(program.gain, j) * system.side[at(other_row, i)]
            rise = point.ease[j] * push
            below, above = rise * point.per_below[j], -rise * point.per_above[j]
            dual_below, dual_above = point.dual_below[j], point.dual_above[j]
            step_below = point.step_below[j] - dual_below * (1.0 + below)
            step_above = point.step_above[j] - dual_above * (1.0 + above)
            point.step_x[j], point.step_below[j], point.step_above[j] = rise, step_below, step_above
            duals = smaller(step_below / dual_below, step_above / dual_above)
            lowest = smallest(lowest, smaller(smaller(below, above), duals))
    return -lowest


def _residual(
    program: Program, scale_kwh: float, point: Point, system: Equations, zero: Lanes
) -> Lanes:
    """The worst error in a row, or in a variable's balance of prices."""
    missing, slots, worst = system.ratio, program.slots, zero  # not in use until `factorise`
    for i in each(len(program.targets)):
        missing[at(0, i)] = common(program.targets, at(0, i))
    missing[len(program.targets)] = zero
    for block in program.blocks:
        for i in each(block["count"]):
            j = at(block["start"], i)
            if block["other_row"] != NO_ROW:
                missing[at(block["other_row"], i)] -= common(program.gain, j) * point.x[j]
            missing[at(block["row"], i)] -= point.x[j]
            below, above = point.dual_below[j], point.dual_above[j]
            price = system.multiplier[at(block["row"], i)]
            size = 1.0 + below + above + larger(price, -price)
            error = (point.gradient[j] - below + above) * point.free[j] / size
            worst = largest(worst, larger(error, -error))
    worst_kwh = zero
    for i in each((1 + program.stores) * slots):
        worst_kwh = largest(worst_kwh, larger(missing[at(0, i)], -missing[at(0, i)]))
    for total in range(program.totals):
        kwh = zero
        for i in each(slots):
            kwh = add_up(kwh, missing[at((1 + program.stores + total) * slots, i)] + zero)
        worst_kwh = larger(worst_kwh, larger(kwh, -kwh))
    return larger(worst, worst_kwh / scale_kwh)
