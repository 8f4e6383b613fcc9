"""Mehrotra's predictor-corrector method for a program, without its choices.

Each bound has a *room*, the distance of x from it, and a *dual*, its price. At the optimum every
product room·dual is zero. The method keeps both positive, and takes Newton steps that drive the
products down together. An iteration, whose parts are in `newton`, is:

1. `linearise`: reduce Newton's equations to the rows' multipliers, and factorise them.
2. `predict`: see how far a step that aims at zero would get.
3. `aim`: ask for the products that this suggests, less the predictor's second-order error.
4. `correct`: find that step. Go most of the way to where a room or a dual would reach zero.

A utility's slope is a variable of its own, `worth`. Newton's method on the slope itself would creep
wherever an offset is small. A variable with equal bounds has no `ease`, and idle rooms of 1.
Each lane stops on its own: from then on its steps have no length.
"""

from meter_agent.model.program import GRID, LOG, NO_ROW, OPEN_GRID, PLACED, Program
from meter_agent.solver.general.lanes import (
    WIDTH,
    Lanes,
    Scratch,
    add_up,
    any_positive,
    at,
    common,
    each,
    if_less,
    larger,
    read,
    smaller,
    table_of,
    write,
)
from meter_agent.solver.general.layout import (
    FIRST_PRODUCT,
    PER_MONEY,
    TOLERANCE,
    Equations,
    Iterate,
    Progress,
    Question,
    Solution,
)
from meter_agent.solver.general.newton import aim, correct, linearise, predict, residual
from meter_agent.solver.general.normal_equations import factorise, solve_factorised, take_side

MOST_ITERATIONS = 80  # 5 to 20 are usual
_RESIDUALS_PER_PRODUCT = 1e3  # how much looser their tolerance is
_HOPELESS_STEP = 1e-7
_UNSOLVED = 1e30

# These took the fewest iterations in trials.
_LEAST_MARGIN, _MOST_MARGIN = 1e-4, 3e-3  # the part of the way to a bound that a step leaves
_MOST_KEPT = 0.1  # the part of the products that a step aims at, however short its predictor
_TRUSTED_REACH = 0.45

# These are multiples of the scale of energy.
_ROOM_NEAR_GUESS = 4e-3  # took the fewest iterations in trials
_NARROWEST = 1e-11  # closer bounds count as equal
_HOPELESS_PRODUCT = 1e12  # the duals of a program with no solution run away


def solve(
    program: Program, scale_kwh: float, question: Question, scratch: Scratch, answer: Solution
) -> None:
    """Fill in `answer`, a group of lanes at a time, for compiled code. NumPy has `wide.solve`.

    `scale_kwh` is a usual energy per slot, to which tolerances refer.
    """
    point, system = tables(scratch)
    for lane in range(0, question.settings.shape[1], WIDTH):
        progress = start(program, scale_kwh, question, lane, point, system)
        for _ in range(MOST_ITERATIONS):
            progress = advance(program, scale_kwh, question, lane, point, system, progress)
            if not any_positive(progress.running):
                break
        for i in range(len(program.lower)):
            write(answer.kwh, i, lane, point.x[i])
        for i in range(len(program.targets)):
            write(answer.multipliers, i, lane, system.multiplier[i])
        write(answer.error, 0, lane, progress.error)


def start(
    program: Program,
    scale_kwh: float,
    question: Question,
    lane: int,
    point: Iterate,
    system: Equations,
) -> Progress:
    zero = read(question.settings, TOLERANCE, lane) * 0.0
    _start_rows(program, question, lane, system, zero)
    _start_variables(program, scale_kwh, question, lane, point, system)
    product = linearise(program, question, lane, point, system, zero, zero) / _pairs(program)
    return Progress(zero + 1.0, zero + _UNSOLVED, product)


def advance(
    program: Program,
    scale_kwh: float,
    question: Question,
    lane: int,
    point: Iterate,
    system: Equations,
    progress: Progress,
) -> Progress:
    """Take one step in the lanes that are running, and see which of them must go on."""
    running, error, product = progress
    tolerance, pairs = read(question.settings, TOLERANCE, lane), _pairs(program)
    zero, enough = tolerance * 0.0, tolerance * scale_kwh
    shape = program.slots, program.store_slots, program.stores, program.totals

    factorise(system, shape, zero)
    solve_factorised(system, shape, zero)
    reach = predict(program, point, system, zero)
    left = 1.0 - reach
    target = larger(smaller(left * left * left, _MOST_KEPT) * product, 0.1 * enough)
    # After a short predictor, its second-order terms say little about the real step.
    aim(program, point, system, target, smaller(reach / _TRUSTED_REACH, 1.0))
    take_side(system, shape)
    solve_factorised(system, shape, zero)
    of_room, of_dual = correct(program, point, system, zero)
    most = 1.0 - smaller(larger(left, _LEAST_MARGIN), _MOST_MARGIN)
    # Duals may step further than x, which saves iterations. The other way round, curved costs
    # leave the prices out of balance, which costs more.
    dual_length = running / larger(of_dual / most, 1.0)
    length = smaller(running / larger(of_room / most, 1.0), dual_length)
    product = linearise(program, question, lane, point, system, length, dual_length) / pairs

    near = if_less(product, enough, running, zero)
    error = if_less(zero, running, zero + _UNSOLVED, error)
    if any_positive(near):
        worst = residual(program, scale_kwh, point, system, zero)
        error = if_less(zero, near, worst / (tolerance * _RESIDUALS_PER_PRODUCT), error)
        running = if_less(error, running, zero, running)
    running = if_less(product, zero + _HOPELESS_PRODUCT * scale_kwh, running, zero)
    running = if_less(zero + _HOPELESS_STEP, length, running, zero)
    return Progress(running, error, product)


def tables(scratch: Scratch) -> tuple[Iterate, Equations]:
    # Spelled out, since compiled code cannot build a tuple in a loop.
    t, s = table_of, scratch
    point = Iterate(
        t(s, 0), t(s, 1), t(s, 2), t(s, 3), t(s, 4), t(s, 5),
        t(s, 6), t(s, 7), t(s, 8), t(s, 9), t(s, 10), t(s, 11),
    )  # fmt: skip
    system = Equations(
        t(s, 12), t(s, 13), t(s, 14), t(s, 15), t(s, 16),
        t(s, 17), t(s, 18), t(s, 19), t(s, 20), t(s, 21),
    )  # fmt: skip
    return point, system


def _pairs(program: Program) -> float:
    """How many products there are, and at least 1."""
    pairs = 0.0
    for block in program.blocks:
        if block["sort"] != PLACED and block["sort"] != OPEN_GRID:
            pairs += 2.0 * block["count"]
    return max(pairs, 1.0)


def _start_rows(
    program: Program, question: Question, lane: int, system: Equations, zero: Lanes
) -> None:
    """Without a guess, energy is worth its slot's price, and the mean price in a store or total."""
    multiplier, slots, cells = system.multiplier, program.slots, len(program.targets)
    mean_cost = zero
    for i in each(slots):
        multiplier[at(0, i)] = read(question.grid_costs, at(0, i), lane)
        mean_cost = add_up(mean_cost, multiplier[at(0, i)] * (1.0 / slots))
    for i in each(program.stores * slots):
        multiplier[at(slots, i)] = mean_cost
    for i in each(program.totals * slots):
        multiplier[at((1 + program.stores) * slots, i)] = -mean_cost
    for i in each(len(question.guess_multipliers)):
        multiplier[at(0, i)] = read(question.guess_multipliers, at(0, i), lane)
    for i in each(cells):
        system.target[at(0, i)], system.side[at(0, i)] = common(program.targets, at(0, i)), zero
    multiplier[cells] = zero  # where the last store's last level goes on to, with no gain


def _start_variables(
    program: Program,
    scale_kwh: float,
    question: Question,
    lane: int,
    point: Iterate,
    system: Equations,
) -> None:
    """Put each x near its guess, or the bound that its cost favours, with all products equal."""
    per_money = read(question.settings, PER_MONEY, lane)
    zero = per_money * 0.0
    one, has_guess = zero + 1.0, len(question.guess_kwh) > 0
    product = read(question.settings, FIRST_PRODUCT, lane) * scale_kwh
    for block in program.blocks:
        sort, start, other_row = block["sort"], block["start"], block["other_row"]
        for i in each(block["count"]):
            j, row = at(start, i), at(block["row"], i)
            if len(question.lower):
                lower, upper = read(question.lower, j, lane), read(question.upper, j, lane)
            else:
                lower, upper = common(program.lower, j) + zero, common(program.upper, j) + zero
            if sort == PLACED:
                point.x[j] = lower
                system.target[row] -= lower
                continue
            point.drive[j] = zero
            if sort == OPEN_GRID:
                point.x[j] = zero
                continue

            free = if_less(zero + _NARROWEST * scale_kwh, upper - lower, one, zero)
            width = if_less(zero, free, upper - lower, one + one)
            if has_guess:
                guess = read(question.guess_kwh, j, lane)
                up, down, least = guess - lower, upper - guess, zero + _ROOM_NEAR_GUESS * scale_kwh
            else:
                if sort == GRID:
                    cost = read(question.grid_costs, j, lane)
                else:
                    cost = per_money * block["wear"] + block["penalty"]
                gradient = cost - system.multiplier[row]
                if other_row != NO_ROW:
                    gradient -= common(program.gain, j) * system.multiplier[at(other_row, i)]
                up, down, least = -gradient * width, gradient * width, product
            up, down = larger(up, 0.0) * free + least, larger(down, 0.0) * free + least
            share = width / (up + down)
            below, above = share * up, share * down
            point.x[j], point.ease[j] = lower + free * below, free
            per_below, per_above = 1.0 / below, 1.0 / above
            point.per_below[j], point.per_above[j] = per_below, per_above
            point.dual_below[j], point.dual_above[j] = product * per_below, product * per_above
            point.step_below[j] = point.step_above[j] = zero
            if sort >= LOG:
                point.worth[j] = point.step_worth[j] = point.worth_fall[j] = zero
