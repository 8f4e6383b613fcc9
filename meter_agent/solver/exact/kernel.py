"""Solving P1 for a run of homes and a batch of candidates."""

import math

from meter_agent.model.devices.elastic import LEAST_OFFSET
from meter_agent.solver.exact.greedy import fill_cheapest
from meter_agent.solver.exact.layout import (
    LEAST_APPETITE,
    LEAST_WEIGHT,
    Candidates,
    PackedHomes,
    Work,
)
from meter_agent.solver.exact.limit import decompose, settle_ties, stays_optimal
from meter_agent.solver.exact.offers import curve_demand, elastic_demand
from shared.arrays import MILLIWH_PER_KWH, FloatArray, IntArray

_TOLERANCE = 1e-11  # as a share of the limit


def solve(
    homes: PackedHomes,
    start: int,
    stop: int,
    candidates: Candidates,
    work: Work,
    wanted: list[list[float]],
    total_milliwh: IntArray,
    appliance_kwh: FloatArray,
) -> None:
    """Add the demand of homes `start` to `stop` to `total_milliwh`, shaped (candidates, slots).

    `wanted` is scratch in the shape of the appetites. Unless `appliance_kwh` is empty it gets
    the last candidate's schedules: a row for each of the fleet's elastic appliances, then one
    for each shiftable one.
    """
    slots = len(work.slots)
    for home in range(start, stop):
        elastic, shiftable = _unpack(homes, home, work)
        limit = float(homes.limit[home])
        tolerance = _TOLERANCE * limit
        background = homes.background[home]

        for h in range(slots):
            row, appetites, columns = wanted[h], candidates.appetites[h], candidates.columns[h]
            for j in range(columns):
                row[j] = 0.0
            for e in range(elastic):
                # `curve_demand`, spelled out so that the compiler can use vector instructions.
                curve = work.curves[h][e]
                square, linear, offset, most = curve.square, curve.linear, curve.offset, curve.most
                for j in range(columns):
                    demand = (square * appetites[j] + linear) * appetites[j] - offset
                    demand = demand if demand > 0.0 else 0.0
                    row[j] += demand if demand < most else most

        for k in range(len(candidates.spread)):
            order, tie_end = candidates.order[k], candidates.tie_end[k]
            column, spread = candidates.column[k], candidates.spread[k]
            for h in range(slots):
                work.slots[h].shifted = 0.0
            fill_cheapest(work, shiftable, order, tie_end, spread)
            crowded = False
            for h in range(slots):
                slot = work.slots[h]
                slot.wanted = wanted[h][column[h]]
                crowded |= slot.shifted + slot.wanted > slot.room
            if crowded:
                for h in range(slots):
                    work.slots[h].appetite = candidates.appetites[h][column[h]]
                if not stays_optimal(work, elastic, shiftable, order, tolerance):
                    decompose(work, elastic, shiftable, order, tolerance)
                    settle_ties(work, shiftable, order, tie_end, spread, tolerance)
            reply = total_milliwh[k]
            for h in range(slots):
                # Eq. 25: elastic appliances take what they want, or else all the room left.
                slot = work.slots[h]
                load = float(background[h]) + slot.shifted + slot.wanted
                reply[h] += int((load if load < limit else limit) * MILLIWH_PER_KWH + 0.5)

        if len(appliance_kwh):
            column = candidates.column[len(candidates.spread) - 1]
            for h in range(slots):
                appetite = _lemma_2(work, elastic, h, candidates.appetites[h][column[h]])
                for e in range(elastic):
                    demand = curve_demand(work.curves[h][e], appetite)
                    appliance_kwh[homes.first[home, 0] + e, h] = demand
                for a in range(shiftable):
                    index = len(homes.elastic) + homes.first[home, 1] + a
                    appliance_kwh[index, h] = work.drawn[a][h]


def _unpack(homes: PackedHomes, home: int, work: Work) -> tuple[int, int]:
    """Copy a home into `work`. Returns its numbers of elastic and shiftable appliances."""
    slots = len(work.slots)
    for h in range(slots):
        work.slots[h].room = max(float(homes.limit[home] - homes.background[home, h]), 0.0)

    first = int(homes.first[home, 0])
    elastic = int(homes.first[home + 1, 0]) - first
    for e in range(elastic):
        most, is_log = float(homes.elastic[first + e, 0]), homes.elastic[first + e, 1] > 0
        for h in range(slots):
            curve = work.curves[h][e]
            weight = max(float(homes.curves[first + e, 0, h]), LEAST_WEIGHT)
            curve.square = weight if is_log else 0.0
            curve.linear = 0.0 if is_log else math.sqrt(weight)
            curve.offset = max(float(homes.curves[first + e, 1, h]), LEAST_OFFSET)
            curve.most = most

    first = int(homes.first[home, 1])
    shiftable = int(homes.first[home + 1, 1]) - first
    for a in range(shiftable):
        packed = homes.shiftable[first + a]
        work.jobs[a].energy = float(packed[0])
        work.jobs[a].opening = int(packed[2])
        for h in range(slots):
            work.most[a][h] = float(packed[1] * homes.shares[int(packed[3]), h])
    return elastic, shiftable


def _lemma_2(work: Work, elastic: int, h: int, appetite: float) -> float:
    """The appetite at which a slot's elastic appliances fit the room left to them (eq. 38)."""
    slot = work.slots[h]
    if slot.shifted + slot.wanted <= slot.room:
        return appetite
    fitting = LEAST_APPETITE
    for _ in range(64):
        middle = math.sqrt(fitting * appetite)
        if slot.shifted + elastic_demand(work.curves[h], elastic, middle) <= slot.room:
            fitting = middle
        else:
            appetite = middle
    return fitting
