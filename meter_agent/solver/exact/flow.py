"""Maximum flow from shiftable appliances to slots."""

from meter_agent.solver.exact.layout import Work


def route(work: Work, members: int, listed: int, tolerance: float) -> int:
    """Send each member's `owed` energy to the listed slots, within their offers.

    Sets `drawn` and uses up the offers. Returns the number of jobs marked `reached`: none if
    all the energy went, and otherwise, with the slots so marked, the short side of a minimum cut.
    """
    for m in range(members):
        a = work.members[m]
        most, drawn, left = work.most[a], work.drawn[a], work.jobs[a].owed
        for i in range(listed):
            h = work.listed[i]
            slot = work.slots[h]
            drawn[h] = min(min(most[h], slot.offer), left)
            slot.offer -= drawn[h]
            left -= drawn[h]
        work.jobs[a].unrouted = left

    dust = tolerance / 1024
    while True:
        # Breadth first from the jobs left short, through full slots, to the jobs that fill them.
        reached = 0
        for m in range(members):
            job = work.jobs[work.members[m]]
            job.reached = job.unrouted > tolerance
            job.via_job = -1
            if job.reached:
                work.queue[reached] = work.members[m]
                reached += 1
        if reached == 0:
            return 0
        for i in range(listed):
            work.slots[work.listed[i]].reached = False
        visited = 0
        augmented = False
        while visited < reached and not augmented:
            a = work.queue[visited]
            visited += 1
            most, drawn = work.most[a], work.drawn[a]
            for i in range(listed):
                h = work.listed[i]
                slot = work.slots[h]
                if slot.reached or most[h] - drawn[h] <= dust:
                    continue
                if slot.offer > dust:
                    _augment(work, a, h)
                    augmented = True
                    break
                slot.reached = True
                for m in range(members):
                    b = work.members[m]
                    job = work.jobs[b]
                    if not job.reached and work.drawn[b][h] > dust:
                        job.reached = True
                        job.via_job = a
                        job.via_slot = h
                        work.queue[reached] = b
                        reached += 1
        if not augmented:
            return reached


def _augment(work: Work, last_job: int, last_slot: int) -> None:
    """Push all that fits along the path that ends in `last_slot`."""
    a, h = last_job, last_slot
    amount = min(work.slots[h].offer, work.most[a][h] - work.drawn[a][h])
    while work.jobs[a].via_job >= 0:
        b, h = work.jobs[a].via_job, work.jobs[a].via_slot
        amount = min(amount, min(work.drawn[a][h], work.most[b][h] - work.drawn[b][h]))
        a = b
    amount = min(amount, work.jobs[a].unrouted)
    work.jobs[a].unrouted -= amount

    a, h = last_job, last_slot
    work.slots[h].offer -= amount
    work.drawn[a][h] += amount
    while work.jobs[a].via_job >= 0:
        b, h = work.jobs[a].via_job, work.jobs[a].via_slot
        work.drawn[a][h] -= amount
        work.drawn[b][h] += amount
        a = b
