"""Shiftable appliances when the household's limit binds.

Their load per slot minimises a separable convex cost over the bases of a polymatroid, which the
decomposition algorithm solves exactly. A *part* is a set of jobs and slots tried at one marginal
price. Where its jobs cannot deliver what its slots offer, a minimum cut splits it in two. Each
split parts the jobs, so n jobs need at most 2n − 1 tries.
"""

from meter_agent.solver.exact.flow import route
from meter_agent.solver.exact.greedy import share_tie
from meter_agent.solver.exact.layout import LEAST_APPETITE, Work
from meter_agent.solver.exact.offers import elastic_demand, set_offers


def stays_optimal(
    work: Work, elastic: int, shiftable: int, order: list[int], tolerance: float
) -> bool:
    """Whether elastic load alone should give way, because no job would gain by moving."""
    for h in range(len(order)):
        slot = work.slots[h]
        if slot.shifted == 0 or slot.shifted + slot.wanted <= slot.room + tolerance:
            continue
        # The cheapest slot to which any job running here could move.
        appetite = LEAST_APPETITE
        for a in range(shiftable):
            most, drawn = work.most[a], work.drawn[a]
            if drawn[h] > 0:
                for rank in range(len(order)):
                    other = order[rank]
                    if other != h and drawn[other] < most[other]:
                        appetite = max(appetite, work.slots[other].appetite)
                        break
        if slot.shifted + elastic_demand(work.curves[h], elastic, appetite) > slot.room + tolerance:
            return False
    return True


def decompose(work: Work, elastic: int, shiftable: int, order: list[int], tolerance: float) -> None:
    """Set `drawn` and `shifted` to an optimum."""
    for h in range(len(order)):
        work.slots[h].shifted = 0.0
        work.slots[h].part = 0
    for a in range(shiftable):
        work.jobs[a].owed = work.jobs[a].energy
        work.jobs[a].part = 0

    part, parts = 0, 1
    while part < parts:
        members, energy = 0, 0.0
        for a in range(shiftable):
            if work.jobs[a].part == part:
                work.members[members] = a
                members += 1
                energy += work.jobs[a].owed
        listed = 0
        for rank in range(len(order)):
            h = order[rank]
            usable = 0.0
            for m in range(members):
                usable += work.most[work.members[m]][h]
            work.slots[h].usable = usable
            work.listed[listed] = h
            listed += (work.slots[h].part == part) & (usable > 0)

        set_offers(work, elastic, listed, energy, tolerance / 16)
        short = route(work, members, listed, tolerance)
        # Only rounding can leave every job short, since the offers add up to the energy.
        if short == 0 or short == members:
            part += 1
            continue

        # Jobs left short keep what they gave to slots beyond the cut, and will pay more for the
        # rest. The other jobs give nothing to the slots that those compete for.
        for m in range(members):
            a = work.members[m]
            job, drawn = work.jobs[a], work.drawn[a]
            if job.reached:
                job.part = parts
                for i in range(listed):
                    h = work.listed[i]
                    slot = work.slots[h]
                    if slot.reached:
                        slot.part = parts
                    else:
                        slot.shifted += drawn[h]
                        job.owed = max(job.owed - drawn[h], 0.0)
        parts += 1

    for h in range(len(order)):
        shifted = 0.0
        for a in range(shiftable):
            shifted += work.drawn[a][h]
        work.slots[h].shifted = shifted


def settle_ties(
    work: Work, shiftable: int, order: list[int], tie_end: list[int], spread: bool, tolerance: float
) -> None:
    """Bring an optimum as near to the tie rule as the limit allows.

    Moving load is free among slots of one price, as long as no elastic appliance gives way.
    """
    rank = 0
    while rank < len(order):
        listed, energy = 0, 0.0
        for i in range(rank, tie_end[rank]):
            slot = work.slots[order[i]]
            slot.offer = max(slot.room - slot.wanted, 0.0)
            if slot.shifted <= slot.offer + tolerance:
                work.listed[listed] = order[i]
                listed += 1
                energy += slot.shifted
        rank = tie_end[rank]
        if listed < 2 or energy == 0:
            continue

        # Try the rule itself, for all jobs at once.
        for a in range(shiftable):
            job = work.jobs[a]
            job.owed = 0.0
            for i in range(listed):
                job.owed += work.drawn[a][work.listed[i]]
            most, ideal = work.most[a], work.spare[a]
            share_tie(ideal, most, most, work.listed, 0, listed, job.owed, spread, job.opening)
        fits = True
        for i in range(listed):
            h = work.listed[i]
            shifted = 0.0
            for a in range(shiftable):
                shifted += work.spare[a][h]
            fits &= shifted <= work.slots[h].offer + tolerance

        # Failing that, each job in turn follows it in the room that the others leave.
        for _ in range(1 if fits or shiftable == 1 else 3):
            for a in range(shiftable):
                job, drawn, allowed = work.jobs[a], work.drawn[a], work.spare[a]
                if job.owed == 0:
                    continue
                for i in range(listed):
                    h = work.listed[i]
                    slot = work.slots[h]
                    slot.shifted -= drawn[h]
                    if fits:
                        drawn[h] = allowed[h]
                    else:
                        allowed[h] = min(work.most[a][h], max(slot.offer - slot.shifted, drawn[h]))
                if not fits:
                    share_tie(
                        drawn,
                        work.most[a],
                        allowed,
                        work.listed,
                        0,
                        listed,
                        job.owed,
                        spread,
                        job.opening,
                    )
                for i in range(listed):
                    work.slots[work.listed[i]].shifted += drawn[work.listed[i]]
