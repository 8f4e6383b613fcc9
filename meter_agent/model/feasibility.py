"""Refusing a household that no schedule can serve, with the reason and the cure."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from meter_agent.model.appliances import Shiftable
from meter_agent.model.devices.device import ROUNDING
from meter_agent.model.timeline import HomeTimeline
from meter_agent.solver.exact.flow import route
from meter_agent.solver.exact.layout import new_work
from shared.arrays import FloatArray
from shared.errors import InputError
from shared.schema import quoted

if TYPE_CHECKING:
    from meter_agent.model.household import Household


def check_feasible(home: "Household", place: str, *, one_of_many: bool = False) -> None:
    """With `one_of_many`, a check that takes the solver may use its compiled code."""
    timeline = home.timeline
    for device in home.devices:
        if obstacle := device.obstacle(timeline):
            raise InputError(f"{place}, appliance {quoted(device.name)}: {obstacle}")
    if home.limit_kw is None:
        return
    room_kwh = home.limit_kw * timeline.hours * ROUNDING - home.fixed_kwh(timeline)
    if home.solar_kwh is not None:
        room_kwh += timeline.to_come(home.solar_kwh)
    feeds_kwh = sum(device.feeds_kw for device in home.devices) * timeline.hours
    if (room_kwh + feeds_kwh).min() < 0:
        worst = int((room_kwh + feeds_kwh).argmin())
        kwh = home.background_kwh[worst]
        raise InputError(
            f"{place}: background_kwh is {kwh:g} at {timeline.label(worst)}, which is"
            f" {kwh / home.horizon.slot_hours:g} kW and over limit_kw of {home.limit_kw:g};"
            " raise limit_kw or lower background_kwh"
        )
    if (sum(device.needed_kwh(timeline) for device in home.devices) <= room_kwh).all():
        return
    if not feeds_kwh.any():
        _check_shiftable(home.shiftable, room_kwh, timeline, home.limit_kw, place)
    if not home.has_paper_appliances:
        _check_by_planning(home, home.limit_kw, place, one_of_many)


def _check_by_planning(home: "Household", limit_kw: float, place: str, one_of_many: bool) -> None:
    # Imported late, since the solver is built on the model.
    from meter_agent.solver.fleet import can_compile
    from meter_agent.solver.general.dispatcher import Dispatcher

    dispatcher = Dispatcher(home, compiled=one_of_many and can_compile())
    if dispatcher.proven.breach == 0:
        return
    dispatch = dispatcher.problem.dispatch(dispatcher.proven.kwh[:, 0])
    if shortfalls := home.shortfalls(dispatch.device_kwh, dispatch.solar_kwh):
        raise InputError(
            f"{place}: no schedule was found under limit_kw of {limit_kw:g}; at best"
            f" {' and '.join(shortfalls)}; raise limit_kw, widen a window or ask for less"
        )


def _check_shiftable(
    shiftable: Sequence[Shiftable],
    room_kwh: FloatArray,
    timeline: HomeTimeline,
    limit_kw: float,
    place: str,
) -> None:
    needs = [(a, span, kwh) for a in shiftable for span, kwh in a.needs(timeline)]
    work = new_work(timeline.slots, 0, len(needs))
    for index, (slot, room) in enumerate(zip(work.slots, room_kwh.tolist(), strict=True)):
        slot.offer = room
        work.listed[index] = index
    for index, (appliance, span, energy_kwh) in enumerate(needs):
        most_kwh = np.zeros(timeline.slots)
        most_kwh[span.slots] = appliance.max_kw * timeline.horizon.slot_hours * span.shares
        work.most[index][:] = most_kwh.tolist()
        work.jobs[index].owed = energy_kwh
        work.members[index] = index
    route(work, len(needs), timeline.slots, sum(kwh for _, _, kwh in needs) * (ROUNDING - 1))
    crowded = [need for need, job in zip(needs, work.jobs, strict=False) if job.reached]
    if not crowded:
        return
    needed_kwh = sum(kwh for _, _, kwh in crowded)
    fitting_kwh = needed_kwh - sum(job.unrouted for job in work.jobs)
    names = " and ".join(quoted(appliance.name) for appliance, _, _ in crowded)
    who = f"appliance {names}: needs" if len(crowded) == 1 else f"appliances {names}: need"
    raise InputError(
        f"{place}, {who} {needed_kwh:.7g} kWh, but only {fitting_kwh:.7g} kWh fits"
        f" beside the background load under limit_kw of {limit_kw:g};"
        " raise limit_kw, widen a window or lower energy_kwh"
    )
