"""How much shiftable load the slots will take at a common marginal price.

Below its own price a slot takes nothing. Above it, the slot takes the room that its elastic
appliances leave at that marginal price, and at its price anything up to that.
"""

import math

from meter_agent.solver.exact.layout import LEAST_APPETITE, Curve, Work


def curve_demand(curve: Curve, appetite: float) -> float:
    """Eq. 17 for one elastic appliance in one slot."""
    demand = (curve.square * appetite + curve.linear) * appetite - curve.offset
    return min(max(demand, 0.0), curve.most)


def elastic_demand(curves: list[Curve], count: int, appetite: float) -> float:
    total = 0.0
    for e in range(count):
        total += curve_demand(curves[e], appetite)
    return total


def set_offers(work: Work, elastic: int, listed: int, energy: float, tolerance: float) -> None:
    """Give the listed slots the cheapest offers that add up to `energy`."""
    # A slot's offer only grows above its own price, so this rank bounds the marginal one.
    high = listed
    total = 0.0
    tight = False
    for i in range(listed):
        slot = work.slots[work.listed[i]]
        slot.offer = 0.0
        if high == listed:
            slot.offer = min(max(slot.room - slot.shifted - slot.wanted, 0.0), slot.usable)
            if total + slot.offer >= energy:
                slot.offer = energy - total
                high = i
            elif slot.offer < slot.usable:
                tight = True
            total += slot.offer
    if not tight or elastic == 0:
        return

    # The first rank at whose price it and the cheaper slots offer enough.
    bound, low = high, 0
    while low < high:
        middle = high - 1 if high == bound else (low + high) // 2
        appetite = work.slots[work.listed[middle]].appetite
        if _offer_at(work, elastic, middle + 1, appetite)[0] >= energy:
            high = middle
        else:
            low = middle + 1
    for i in range(high, min(bound + 1, listed)):
        work.slots[work.listed[i]].offer = 0.0

    enough = LEAST_APPETITE
    if high < listed:
        marginal = work.slots[work.listed[high]]
        enough = marginal.appetite
        total = _offer_at(work, elastic, high, enough)[0]
        if total <= energy:
            marginal.offer = energy - total
            return

    # The marginal price lies between two slots' prices. The total is piecewise quadratic in the
    # appetite, so solve the current piece exactly, and bisect if that leaves the bracket.
    lacking = appetite = work.slots[work.listed[high - 1]].appetite
    for step in range(200):
        total, square, linear = _offer_at(work, elastic, high, appetite)
        if abs(total - energy) <= tolerance:
            return
        if total > energy:
            enough = appetite
        else:
            lacking = appetite
        target = (square * appetite + linear) * appetite + total - energy
        appetite = 0.0
        if target > 0 and square + linear > 0 and step % 8 < 7:
            appetite = 2 * target / (linear + math.sqrt(linear * linear + 4 * square * target))
        if not enough < appetite < lacking:
            appetite = math.sqrt(enough * lacking)
        if not enough < appetite < lacking:
            break
    _offer_at(work, elastic, high, enough)


def _offer_at(work: Work, elastic: int, count: int, appetite: float) -> tuple[float, float, float]:
    """Set the first `count` offers. Returns their total, and how it falls with `u²` and `u`."""
    total = square = linear = 0.0
    for i in range(count):
        h = work.listed[i]
        slot = work.slots[h]
        room = slot.room - slot.shifted
        slot.offer = slot.usable
        if room - slot.wanted < slot.usable:
            own_square = own_linear = 0.0
            curves = work.curves[h]
            for e in range(elastic):
                curve = curves[e]
                demand = curve_demand(curve, appetite)
                room -= demand
                moving = (demand > 0) & (demand < curve.most)
                own_square += curve.square * moving
                own_linear += curve.linear * moving
            slot.offer = min(max(room, 0.0), slot.usable)
            if 0 < room < slot.usable:
                square += own_square
                linear += own_linear
        total += slot.offer
    return total, square, linear
