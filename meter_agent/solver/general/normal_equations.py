"""Solving for the step of the rows' multipliers, in time that grows linearly with the slots.

Balances touch no other balance, so they are eliminated first, all at once. That leaves the stores'
rows, which in the order of time form a band as wide as there are stores. The few totals border the
band, and are solved last as a small dense corner.
"""

from meter_agent.solver.general.band import LEAST_PIVOT, factorise_band, sweep_down, sweep_up
from meter_agent.solver.general.lanes import Lanes, add_up, at, at_every, each
from meter_agent.solver.general.layout import Equations

# Elimination subtracts nearly equal numbers. This keeps rounding from making a pivot negative.
_PADDING = 1 + 4e-15

Shape = tuple[int, int, int, int]  # slots, the stores' slots, stores, totals


def factorise(system: Equations, shape: Shape, zero: Lanes) -> None:
    """Factorise, and take in the first right-hand side on the way."""
    slots, store_slots, stores, totals = shape
    diagonal, link, ratio = system.diagonal, system.link, system.ratio
    band, border, corner = system.band, system.border, system.corner
    groups, chain, width = 1 + stores + totals, stores * store_slots, stores + 1

    for i in each(slots):
        ratio[at(0, i)] = 1.0 / (diagonal[at(0, i)] * _PADDING + LEAST_PIVOT)
    for group in range(1, groups):
        for i in each(slots):
            ratio[at(group * slots, i)] = link[at(group * slots, i)] * ratio[at(0, i)]

    for i in each(chain * width):
        band[at(0, i)] = zero
    for store in range(stores):
        own = (1 + store) * slots
        for other in range(store, stores + totals):
            for i in each(store_slots):
                entry = -(ratio[at(own, i)] * link[at((1 + other) * slots, i)])
                if other < stores:
                    band[at_every(stores * width, store * width + other - store, i)] = entry
                else:
                    border[at_every(stores, (1 + other - stores) * chain + store, i)] = entry
        for i in each(store_slots):
            band[at_every(stores * width, store * width, i)] += diagonal[at(own, i)] * _PADDING
            onward = link[at(groups * slots + own, i)]
            band[at_every(stores * width, store * width + stores, i)] = onward
    factorise_band(band, chain, stores)
    _sweep_side(system, shape, 1 + totals)

    for total in range(totals):
        own = (1 + stores + total) * slots
        for other in range(total + 1):
            entry = zero
            for i in each(slots):
                term = -(ratio[at(own, i)] * link[at((1 + stores + other) * slots, i)])
                if other == total:
                    term += diagonal[at(own, i)] * _PADDING
                entry = add_up(entry, term)
            corner[other * totals + total - other] = entry - _through_band(
                system, chain, width, 1 + total, 1 + other, zero
            )
    factorise_band(corner, totals, totals - 1)


def take_side(system: Equations, shape: Shape) -> None:
    """Take in another right-hand side."""
    _sweep_side(system, shape, 1)


def solve_factorised(system: Equations, shape: Shape, zero: Lanes) -> None:
    """Turn `side` into the multipliers' step. A total's step goes into each of its cells."""
    slots, store_slots, stores, totals = shape
    side, ratio, border, corner_side = system.side, system.ratio, system.border, system.corner_side
    chain = stores * store_slots

    for total in range(totals):
        entry = zero
        for i in each(slots):
            cell = at((1 + stores + total) * slots, i)
            entry = add_up(entry, side[cell] - ratio[cell] * side[at(0, i)])
        corner_side[total] = entry - _through_band(system, chain, stores + 1, 1 + total, 0, zero)
    sweep_down(system.corner, totals, totals - 1, corner_side, 1)

    sweep_up(system.corner, totals, totals - 1, corner_side)
    for total in range(totals):
        known = corner_side[total]
        for i in each(chain):
            border[at(0, i)] -= border[at((1 + total) * chain, i)] * known
        for i in each(slots):
            side[at((1 + stores + total) * slots, i)] = known
    sweep_up(system.band, chain, stores, border)
    for store in range(stores):
        for i in each(store_slots):
            side[at((1 + store) * slots, i)] = border[at_every(stores, store, i)]
    for i in each(slots):
        side[at(0, i)] *= ratio[at(0, i)]
    for group in range(1, 1 + stores + totals):
        for i in each(slots):
            side[at(0, i)] -= ratio[at(group * slots, i)] * side[at(group * slots, i)]


def _sweep_side(system: Equations, shape: Shape, vectors: int) -> None:
    """Reduce `side` to the stores' rows, and sweep it down with the border's next vectors."""
    slots, store_slots, stores, _ = shape
    side, ratio, border = system.side, system.ratio, system.border
    for store in range(stores):
        for i in each(store_slots):
            cell = at((1 + store) * slots, i)
            border[at_every(stores, store, i)] = side[cell] - ratio[cell] * side[at(0, i)]
    sweep_down(system.band, stores * store_slots, stores, border, vectors)


def _through_band(
    system: Equations, chain: int, width: int, left: int, right: int, zero: Lanes
) -> Lanes:
    """The product of two of the border's vectors, weighted by the band's inverse pivots."""
    total = zero
    for i in each(chain):
        both = system.border[at(left * chain, i)] * system.border[at(right * chain, i)]
        total = add_up(total, both * system.band[at_every(width, 0, i)])
    return total
