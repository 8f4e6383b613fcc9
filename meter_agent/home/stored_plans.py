"""A meter's memory: the finals that it holds and its plans, in step with the clock and the disk."""

import asyncio
import datetime as dt
from collections.abc import Sequence
from pathlib import Path

import structlog

from meter_agent.home.day_plan import MeterState, Plan, fingerprint, make_plan
from meter_agent.home.held_prices import HeldFinals
from meter_agent.model.household import Household
from shared.errors import InputError, StorageError
from shared.horizon import Horizon
from shared.protocol.messages import Final
from shared.runtime.clock import rough_duration
from shared.schema import quoted
from shared.storage.state import StateFile

log = structlog.get_logger()


def meter_state_file(folder: Path) -> StateFile[MeterState]:
    return StateFile(folder, "meter", MeterState)


class Planner:
    """`plans` are today's and, once its prices have come, tomorrow's. Lock `state_dir` first."""

    def __init__(
        self, households: Sequence[Household], timezone: str, state_dir: Path | None
    ) -> None:
        self._households = households
        self._file = None if state_dir is None else meter_state_file(state_dir)
        self._fingerprint = "" if state_dir is None else fingerprint(households)
        state = (self._file and self._file.recover()) or MeterState([], [], "")
        self._held = HeldFinals(households[0].horizon, timezone, state.finals)
        self.plans = state.plans if state.fingerprint == self._fingerprint else []
        self.storage_problem = ""
        self._stored: MeterState | None = None
        self._followed: Plan | None = None

    def take(self, final: Final, now: dt.datetime) -> None:
        try:
            if self._held.take(final, now):
                notes = {} if final.fallback is None else {"fallback": quoted(final.fallback)}
                log.info("final prices came", day=str(final.horizon.date or "any"), **notes)
        except InputError as error:
            log.warning("final prices ignored", reason=str(error))

    async def update(self, now: dt.datetime) -> None:
        """Bring `plans` up to `now`, and store whatever has changed."""
        self.plans = [await self._plan(final, day) for final, day in self._held.days(now)]
        if self.plans and self.plans[0] is not self._followed:
            self._followed = today = self.plans[0]
            age = rough_duration((now - today.final.issued_at).total_seconds())
            tell = log.info if today.basis == "final" else log.warning
            tell("following prices", day=str(today.horizon.date), basis=today.basis, age=age)
        self.store()

    def store(self) -> None:
        """A failure costs only the next reboot, so the meter carries on and tries again."""
        state = MeterState(list(self._held.finals), self.plans, self._fingerprint)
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

    async def _plan(self, final: Final, day: Horizon) -> Plan:
        for plan in self.plans:
            if (plan.final, plan.horizon) == (final, day):
                return plan
        return await asyncio.to_thread(make_plan, self._households, final, day)
