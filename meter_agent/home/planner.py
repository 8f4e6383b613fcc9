"""A meter's memory: the finals that it holds and its plans, in step with the clock and the disk."""

import datetime as dt
from collections.abc import Sequence
from pathlib import Path

import structlog
from msgspec.structs import replace

from meter_agent.home.course import standing
from meter_agent.home.day_plan import Plan, make_plan, on_day, with_courses
from meter_agent.home.held_prices import HeldFinals
from meter_agent.home.inputs import heard
from meter_agent.home.stays import HomeState, is_whole_day, span, usual_stays
from meter_agent.home.stored_plans import MeterState, fingerprint, meter_state_file
from meter_agent.model.household import Household
from shared.errors import InputError, StorageError
from shared.horizon import DAY_MINUTES, Horizon
from shared.protocol.messages import Final
from shared.runtime.clock import rough_duration
from shared.schema import quoted

log = structlog.get_logger()

# A plan that is this young has led nothing yet, and a day that is this young has lost nothing.
_MOMENT = dt.timedelta(minutes=2)


class Planner:
    """`plans` are today's and, once its prices have come, tomorrow's. Lock `state_dir` first.

    Today's plan is changed only from the present on, and tomorrow's starts where today's ends.
    """

    def __init__(
        self, households: Sequence[Household], timezone: str, state_dir: Path | None
    ) -> None:
        self.households = households
        self._file = None if state_dir is None else meter_state_file(state_dir)
        self._fingerprint = fingerprint(households)
        state = (self._file and self._file.recover()) or MeterState([], [], "")
        self._held = HeldFinals(households[0].horizon, timezone, state.finals)
        self._planned_for = state.fingerprint
        self.plans = [
            plan if plan.courses else with_courses(plan, households)
            for plan in state.plans
            if plan.horizon.slot_minutes == households[0].horizon.slot_minutes
        ]
        self._ahead = state.ahead
        self.storage_problem = ""
        self._stored: MeterState | None = None
        self._tomorrow_follows: Plan | None = None
        self._followed: tuple[Final, Horizon] | None = None
        self._reported: set[tuple[str, str, str]] = set()

    @property
    def finals(self) -> list[Final]:
        return self._held.finals

    def take(self, final: Final, now: dt.datetime) -> bool:
        """Hold `final` for the next `update`, and say whether it is new."""
        try:
            is_new = self._held.take(final, now)
        except InputError as error:
            log.warning("final prices ignored", reason=str(error))
            return False
        if is_new:
            notes = {} if final.fallback is None else {"fallback": quoted(final.fallback)}
            log.info("final prices came", day=str(final.horizon.date or "any"), **notes)
        return is_new

    def edit(self, households: Sequence[Household], source: str) -> None:
        """Follow these households from the next `update`, or raise InputError."""
        old, new = self.households[0].horizon, households[0].horizon
        if _kind_of_day(old) != _kind_of_day(new):
            raise InputError(f"{source}: horizon: other slots take a restart of the meter")
        edited = {household.id: household for household in households}
        ids = [household.id for household in self.households]
        if edited.keys() != set(ids):
            raise InputError(f"{source}: other household ids take a restart of the meter")
        self.households = [edited[uid] for uid in ids]
        self._fingerprint = fingerprint(self.households)

    def tell(self, index: int, level: str, payload: bytes, now: dt.datetime) -> None:
        """Plan a household again from now on what it says of a device, or raise InputError."""
        self.update(now)
        if not self.plans or not is_whole_day(self.plans[0].horizon):
            raise InputError("there is no plan to change until prices for a whole day have come")
        today, tomorrow = self.plans[0], self.plans[1].final if self.plans[1:] else None
        home = on_day(self.households[index], today.horizon)
        state = heard(home, _state_now(home, today, now), level, payload)
        state = state.refitted(home, state.at)  # a shorter told stay gives a usual one back
        self.plans[0] = make_plan(
            [home], today.final, today.horizon, [state], before=today, tomorrow=tomorrow
        )
        self.update(now)

    def homes_on(self, day: Horizon, now: dt.datetime) -> list[Household]:
        """The households as they will be planned if final prices come for `day`."""
        self.update(now)
        homes = [on_day(household, day) for household in self.households]
        states: Sequence[HomeState | None] = [None] * len(homes)
        if before := [plan for plan in self.plans if _leads_into(plan, day)]:
            states = _states_at_midnight(homes, *before)
        elif self.plans and self.plans[0].horizon == day and not self.plans[0].first_made_at:
            openings = [self.plans[0].courses[home.id].opening for home in homes]
            states = [state if state.at == day.start else None for state in openings]
        return list(map(standing, homes, states))

    def update(self, now: dt.datetime) -> None:
        """Bring `plans` up to `now`, and store whatever has changed."""
        if days := self._held.days(now):
            # A Raspberry Pi boots with an old time. What was planned must outlast that.
            if self.plans and not self._ahead and now < span(self.plans[0].horizon)[0]:
                self._ahead = self.plans
            tomorrow = days[1][0] if days[1:] else None
            today = self._today(*days[0], tomorrow, now)
            plans = [today] if tomorrow is None else [today, self._tomorrow(tomorrow, today)]
            if self._ahead and span(self._ahead[0].horizon)[0] <= now:
                self._ahead = []
            self.plans, self._planned_for = plans, self._fingerprint
            self._report(now)
        else:
            self.plans = []
        self.store()

    def store(self) -> None:
        """A failure costs only the next reboot, so the meter carries on and tries again."""
        state = MeterState(list(self.finals), list(self.plans), self._planned_for, self._ahead)
        if self._file is None or state == self._stored:
            return
        try:
            self._file.save(state)
        except StorageError as error:
            if str(error) != self.storage_problem:
                log.error(f"{error}; until then a restart would forget the newest prices")
            self.storage_problem = str(error)
        else:
            self._stored, self.storage_problem = state, ""

    def _today(self, final: Final, day: Horizon, tomorrow: Final | None, now: dt.datetime) -> Plan:
        begun = [plan for plan in self._ahead + self.plans if span(plan.horizon)[0] <= now]
        last = max(begun, key=lambda plan: span(plan.horizon)[0], default=None)
        so_far = last if last is not None and last.horizon == day else None
        if so_far is not None:
            if so_far.basis == "stand-in" and final.horizon.start not in (None, day.start):
                final = so_far.final  # one guess at today's prices is as good as another
            if final == so_far.final and self._planned_for == self._fingerprint:
                return so_far
            made_at = so_far.first_made_at
            if final != so_far.final and made_at is not None and now < made_at + _MOMENT:
                last = None
        if last is None or not is_whole_day(day):
            return replace(make_plan(self.households, final, day), first_made_at=now)
        midnight = span(day)[0]
        at = midnight if so_far is None and now < midnight + _MOMENT else now
        homes = [on_day(household, day) for household in self.households]
        states = [_state_now(home, last, at) for home in homes]
        if so_far is not None:  # a household that has left the file leaves the plan
            so_far = _only(so_far, {home.id for home in homes})
        return make_plan(homes, final, day, states, before=so_far, tomorrow=tomorrow)

    def _tomorrow(self, final: Final, today: Plan) -> Plan:
        day = final.horizon
        if self._tomorrow_follows is today and self.plans[-1].final == final:
            return self.plans[-1]
        self._tomorrow_follows = today
        # A new meter answered for tomorrow with no history, and follows the same day today.
        if today.first_made_at and today.final == final and today.horizon.slots == day.slots:
            return make_plan(self.households, final, day)
        homes = [on_day(household, day) for household in self.households]
        states = _states_at_midnight(homes, today) if _leads_into(today, day) else None
        return make_plan(homes, final, day, states)

    def _report(self, now: dt.datetime) -> None:
        today = self.plans[0]
        if (today.final, today.horizon) != self._followed:
            self._followed = today.final, today.horizon
            age = rough_duration((now - today.final.issued_at).total_seconds())
            tell = log.info if today.basis == "final" else log.warning
            tell("following prices", day=str(today.horizon.date), basis=today.basis, age=age)
        problems = {
            (str(plan.horizon.date), uid, problem)
            for plan in self.plans
            for uid, course in plan.courses.items()
            for problem in course.problems
        }
        for day, uid, problem in sorted(problems - self._reported):
            log.warning("cannot serve the home; doing its best", day=day, meter=uid, cause=problem)
        self._reported = problems


def _kind_of_day(horizon: Horizon) -> tuple[int, int]:
    minutes = DAY_MINUTES if horizon.start else horizon.slots * horizon.slot_minutes
    return horizon.slot_minutes, minutes


def _leads_into(plan: Plan, day: Horizon) -> bool:
    return span(plan.horizon)[1] == day.start and is_whole_day(plan.horizon)


def _states_at_midnight(homes: Sequence[Household], before: Plan) -> list[HomeState]:
    midnight = span(before.horizon)[1]
    return [before.courses[home.id].state_at(midnight).at_midnight(home) for home in homes]


def _state_now(home: Household, last: Plan, now: dt.datetime) -> HomeState:
    """After days with no plan, an open stay is owed in full and the stores start afresh."""
    course = last.courses.get(home.id)
    if course is None or span(last.horizon)[1] < span(home.horizon)[0]:
        return HomeState(now, usual_stays(home, since_yesterday=True))
    at = max(now, course.opening.at)  # the clock may have been set back
    return course.state_at(at).refitted(home, at)


def _only(plan: Plan, ids: set[str]) -> Plan:
    return replace(
        plan,
        power_kw={uid: kw for uid, kw in plan.power_kw.items() if uid in ids},
        max_kw={uid: kw for uid, kw in plan.max_kw.items() if uid in ids},
        courses={uid: course for uid, course in plan.courses.items() if uid in ids},
    )
