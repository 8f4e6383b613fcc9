"""Making a program's choices from its relaxed solution, for all candidates at once.

Arrays have a row per slot or variable and a column per candidate.
"""

import numpy as np

from meter_agent.model.program import Flow, OffOrAtLeast, OneRun, OneWay
from meter_agent.solver.general.layout import LATENESS, SLOPE, Solution
from meter_agent.solver.general.relaxation import Relaxation
from shared.arrays import BoolArray, FloatArray

_ROUNDING_KWH = 1e-8
_NO_ROOM = 1e6  # a cost, or a rank, beyond any real one
_NEARLY = 0.02  # of a least power: a rough solution may miss it by so much
_BOTH_WAYS_KWH = 1e-6

# How much of a run's excess over the sun's surplus is priced as drawn from the grid. Other devices
# would make way for the rest. Found by comparing with enumeration.
_DRAWN_SHARE, _DRAWN_SHARE_WITH_BATTERY = 0.9, 0.1


class Placing:
    """Places runs and on-times one after another, each seeing the load of those before it."""

    def __init__(self, relaxation: Relaxation) -> None:
        self._relaxation, self._problem = relaxation, relaxation.problem
        relaxation.open_bounds()
        program, lanes = self._problem.program, relaxation.settings.shape[1]
        self._bend = program.weight[: program.slots, None] * relaxation.settings[SLOPE]
        self._headroom = self._problem.headroom_kwh
        if self._headroom is not None:
            self._headroom = self._headroom[:, None].repeat(lanes, axis=1)

    def place(self, choices: list[OneRun | OffOrAtLeast], relaxed: Solution) -> None:
        moved = np.zeros_like(self._bend)  # how far the choices so far change the load
        for choice in choices:
            flow = choice.flow
            if isinstance(choice, OneRun):
                lower = upper = likely = self._best_run(choice, relaxed, moved)
            else:
                lower, upper = self._on_times(choice, relaxed, moved)
                likely = np.minimum(np.maximum(relaxed.kwh[flow.variables], lower), upper)
            self._relaxation.lower[flow.variables] = lower
            self._relaxation.upper[flow.variables] = upper
            moved[flow.span.slots] += likely - relaxed.kwh[flow.variables]
            if self._headroom is not None:
                self._headroom[flow.span.slots] -= lower

    def _best_run(self, choice: OneRun, relaxed: Solution, moved: FloatArray) -> FloatArray:
        """The run that costs least at the marginal prices that the home has without it."""
        flow, places, kwh = choice.flow, choice.places, choice.kwh[:, None]
        slots, relaxation = flow.span.slots, self._relaxation
        marginal = self._bend[slots] * moved[slots] - relaxed.multipliers[slots]
        lateness = self._problem.program.lateness[flow.variables, None]
        costs = (marginal + lateness * relaxation.settings[LATENESS])[places] * kwh
        if self._problem.solar is not None or self._problem.has_battery:
            costs += self._past_the_surplus(choice, relaxed, moved)
        totals = costs.sum(axis=1).round(10)
        fits = np.ones(totals.shape[1], dtype=np.bool_)
        if self._headroom is not None:
            blocked = (kwh > self._headroom[slots][places] + _ROUNDING_KWH).any(axis=1)
            totals += _NO_ROOM * blocked
            # A soft program goes without such a run. A hard one keeps it, and has no solution.
            fits &= ~(blocked.all(axis=0) & self._problem.soft)
        run = np.zeros(marginal.shape)
        run[places[totals.argmin(axis=0)].T, np.arange(run.shape[1])] = kwh * fits
        return run

    def _past_the_surplus(self, choice: OneRun, relaxed: Solution, moved: FloatArray) -> FloatArray:
        """A marginal price under the grid's holds only as far as the home has energy to spare."""
        problem, slots = self._problem, choice.flow.span.slots
        load = problem.load_kwh(relaxed.kwh)
        spare = -load
        if (solar := problem.solar) is not None:
            unused = relaxed.kwh[solar.variables] - problem.program.lower[solar.variables, None]
            spare[solar.span.slots] += unused
        grid = self._bend[slots] * np.maximum(load[slots], 0) - self._relaxation.grid_costs[slots]
        dearer = np.maximum(grid + relaxed.multipliers[slots], 0)
        excess = choice.kwh[:, None] - np.maximum((spare - moved)[slots], 0)[choice.places]
        share = _DRAWN_SHARE_WITH_BATTERY if problem.has_battery else _DRAWN_SHARE
        return np.asarray(share * dearer[choice.places] * np.maximum(excess, 0))

    def _on_times(
        self, choice: OffOrAtLeast, relaxed: Solution, moved: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """Gather the small amounts into the fullest slots, and leave the next for a remainder."""
        flow, least = choice.flow, choice.least_kwh[:, None]
        slots, kwh = flow.span.slots, relaxed.kwh[flow.variables]
        most = self._problem.program.upper[flow.variables, None]
        # Rounded, so that among equals the earliest wins and the on-times stay together.
        fullness = (kwh - moved[slots] * (kwh < least)) / least
        merit = fullness.round(3) + 1e-5 * relaxed.multipliers[slots].round(3)
        room = most.repeat(kwh.shape[1], axis=1)
        if self._headroom is not None:
            room = np.minimum(room, np.maximum(self._headroom[slots], 0))
        blocked = room < least - _ROUNDING_KWH

        order, lanes = (
            (_NO_ROOM * blocked - merit).argsort(0, kind="stable"),
            np.arange(kwh.shape[1]),
        )
        floors = choice.least_kwh[order].cumsum(axis=0)
        gathered = np.minimum(kwh, least).sum(axis=0) + _NEARLY * least.max()
        wanted = floors <= gathered
        needed = room[order, lanes].cumsum(axis=0) < choice.energy_kwh - _ROUNDING_KWH
        on = np.empty_like(blocked)
        on[order, lanes] = (wanted | needed) & (floors <= choice.energy_kwh + _ROUNDING_KWH)
        on &= ~blocked

        missing = choice.energy_kwh - (room * on).sum(axis=0)
        too_small = room < missing - _ROUNDING_KWH
        allowed = on.copy()
        allowed[(merit - _NO_ROOM * (2 * on + too_small)).argmax(axis=0), lanes] = True
        return least * on, most * allowed


def goes_both_ways(choice: OneWay, kwh: FloatArray) -> BoolArray:
    """For each slot and candidate. It pays where a marginal price is negative."""
    inward, outward = kwh[choice.inward.variables], -kwh[choice.outward.variables]
    return np.asarray(np.minimum(inward, outward) > _BOTH_WAYS_KWH)


def choose_ways(
    choice: OneWay, relaxation: Relaxation, relaxed: Solution, slots: BoolArray, *, by_turns: bool
) -> None:
    """Close one way in each of these slots.

    Keeping the stronger way is always feasible. Taking turns, as often as the relaxed solution goes
    each way, earns more.
    """
    inward, outward = relaxed.kwh[choice.inward.variables], -relaxed.kwh[choice.outward.variables]
    goes_out = outward > inward
    if by_turns:
        both = goes_both_ways(choice, relaxed.kwh)
        turns = np.floor((both * outward / (inward + outward + _ROUNDING_KWH)).cumsum(axis=0) + 0.5)
        goes_out = np.where(both, np.diff(turns, axis=0, prepend=0) > 0, goes_out)
    relaxation.open_bounds()
    _close(relaxation, choice.inward, slots & goes_out)
    _close(relaxation, choice.outward, slots & ~goes_out)


def _close(relaxation: Relaxation, flow: Flow, where: BoolArray) -> None:
    relaxation.lower[flow.variables][where] = relaxation.upper[flow.variables][where] = 0.0
