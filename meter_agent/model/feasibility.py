"""Refusing a household that no schedule can serve, with the reason and the cure."""

import math
from collections.abc import Sequence

import numpy as np

from meter_agent.model.appliances import Shiftable
from meter_agent.solver.exact.flow import route
from meter_agent.solver.exact.layout import new_work
from shared.arrays import FloatArray
from shared.errors import InputError
from shared.horizon import Horizon
from shared.schema import quoted

# An exact fit, such as 12 kWh in 100 minutes at 7.2 kW, must survive rounding.
_SLACK = 1 + 1e-9


def check_feasible(
    horizon: Horizon,
    limit_kw: float | None,
    background_kwh: FloatArray,
    shiftable: Sequence[Shiftable],
    place: str,
) -> None:
    for appliance in shiftable:
        _check_window(appliance, horizon, f"{place}, appliance {quoted(appliance.name)}")
    if limit_kw is None:
        return
    limit_kwh = limit_kw * horizon.slot_hours
    worst = int(background_kwh.argmax())
    if background_kwh[worst] > limit_kwh * _SLACK:
        raise InputError(
            f"{place}: background_kwh is {background_kwh[worst]:g} at {horizon.labels()[worst]},"
            f" which is {background_kwh[worst] / horizon.slot_hours:g} kW and over limit_kw of"
            f" {limit_kw:g}; raise limit_kw or lower background_kwh"
        )
    room_kwh = np.maximum(limit_kwh - background_kwh, 0)
    crowded, missing_kwh = _crowded(shiftable, room_kwh, horizon)
    if not crowded:
        return
    needed_kwh = sum(appliance.energy_kwh for appliance in crowded)
    names = " and ".join(quoted(appliance.name) for appliance in crowded)
    who = f"appliance {names}: needs" if len(crowded) == 1 else f"appliances {names}: need"
    raise InputError(
        f"{place}, {who} {needed_kwh:.9g} kWh, but only {needed_kwh - missing_kwh:.9g} kWh fits"
        f" beside the background load under limit_kw of {limit_kw:g};"
        " raise limit_kw, widen a window or lower energy_kwh"
    )


def _check_window(appliance: Shiftable, horizon: Horizon, place: str) -> None:
    open_hours = float(appliance.window.shares(horizon).sum()) * horizon.slot_hours
    if appliance.energy_kwh <= appliance.max_kw * open_hours * _SLACK:
        return
    minutes = 60 * appliance.energy_kwh / appliance.max_kw if appliance.max_kw else math.inf
    if minutes > horizon.slots * horizon.slot_minutes * _SLACK:
        cure = "even the whole day is too short, so raise max_kw"
    elif open_hours == 0:
        cure = "no slot of the horizon is in that window, so move it"
    else:
        cure = f"widen the window to {math.ceil(minutes / _SLACK)} minutes"
    raise InputError(
        f"{place}: {appliance.energy_kwh:g} kWh does not fit in {appliance.window} at"
        f" {appliance.max_kw:g} kW; {cure} or lower energy_kwh"
    )


def _crowded(
    shiftable: Sequence[Shiftable], room_kwh: FloatArray, horizon: Horizon
) -> tuple[list[Shiftable], float]:
    """The appliances that cannot all be served, and the energy that they lack."""
    if sum(appliance.max_kw for appliance in shiftable) * horizon.slot_hours <= room_kwh.min():
        return [], 0.0
    work = new_work(horizon.slots, 0, len(shiftable))
    for index, (slot, room) in enumerate(zip(work.slots, room_kwh.tolist(), strict=True)):
        slot.offer = room
        work.listed[index] = index
    for index, appliance in enumerate(shiftable):
        work.most[index][:] = appliance.most_kwh(horizon).tolist()
        work.jobs[index].owed = appliance.energy_kwh
        work.members[index] = index
    needed_kwh = sum(appliance.energy_kwh for appliance in shiftable)
    route(work, len(shiftable), horizon.slots, needed_kwh * (_SLACK - 1))
    crowded = [a for a, job in zip(shiftable, work.jobs, strict=True) if job.reached]
    return crowded, sum(job.unrouted for job in work.jobs)
