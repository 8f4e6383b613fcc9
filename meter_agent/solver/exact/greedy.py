"""Shiftable appliances with no limit in their way: eq. 18 and the tie rules."""

from meter_agent.solver.exact.layout import Work


def fill_cheapest(
    work: Work, shiftable: int, order: list[int], tie_end: list[int], spread: bool
) -> None:
    """Run each job in the cheapest slots of its window, and add the load to `shifted`."""
    slots = len(order)
    for a in range(shiftable):
        most, drawn, left = work.most[a], work.drawn[a], work.jobs[a].energy
        opening = work.jobs[a].opening
        for h in range(slots):
            drawn[h] = 0.0
        rank = 0
        while rank < slots and left > 0:
            end = tie_end[rank]
            if end == rank + 1:
                h = order[rank]
                drawn[h] = min(most[h], left)
                left -= drawn[h]
                work.slots[h].shifted += drawn[h]
            else:
                left = share_tie(drawn, most, most, order, rank, end, left, spread, opening)
                for i in range(rank, end):
                    work.slots[order[i]].shifted += drawn[order[i]]
            rank = end


def share_tie(
    drawn: list[float],
    most: list[float],
    allowed: list[float],
    slots: list[int],
    start: int,
    end: int,
    energy: float,
    spread: bool,
    opening: int,
) -> float:
    """Share energy among `slots[start:end]`, which are in time order. Returns what is left.

    `most` is the job's own bound in each slot, and `allowed` is that or less.
    """
    total = 0.0
    for i in range(start, end):
        h = slots[i]
        drawn[h] = allowed[h]
        total += allowed[h]
    if total <= energy:
        return energy - total

    if spread:
        # One power throughout. Slots that cannot take it are filled, which raises it for the rest.
        power = 0.0
        while True:
            rest, size = energy, 0.0
            for i in range(start, end):
                h = slots[i]
                full = allowed[h] <= power * most[h]
                rest -= allowed[h] if full else 0.0
                size += 0.0 if full else most[h]
            if size == 0 or rest / size <= power:
                break
            power = rest / size
        for i in range(start, end):
            h = slots[i]
            drawn[h] = min(allowed[h], power * most[h])
        return 0.0

    first = start
    while first < end and slots[first] < opening:
        first += 1
    for i in range(first, first + end - start):
        h = slots[i if i < end else i - end + start]
        drawn[h] = min(allowed[h], energy)
        energy -= drawn[h]
    return 0.0
