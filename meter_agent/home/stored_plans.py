"""What a meter keeps on its disk, and what `peakshave status` shows of it.

See docs/guides/home-control.md.
"""

import datetime as dt
import hashlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import msgspec

from meter_agent.home.day_plan import Plan
from meter_agent.home.set_points import Moment
from meter_agent.home.stays import span
from meter_agent.model.household import Household
from shared.protocol.messages import Final
from shared.storage.state import StateFile


class MeterState(msgspec.Struct, frozen=True):
    """The plans were made for the households with this `fingerprint`.

    `ahead` holds the plans for later days while the clock is wrong and stands before them.
    """

    finals: list[Final]
    plans: list[Plan]
    fingerprint: str
    ahead: list[Plan] = []


def meter_state_file(folder: Path) -> StateFile[MeterState]:
    return StateFile(folder, "meter", MeterState)


def fingerprint(households: Sequence[Household]) -> str:
    digest = hashlib.sha256()
    for household in households:
        digest.update(msgspec.json.encode([household.horizon, household.table()]))
    return digest.hexdigest()[:16]


def stored_status(folder: Path, now: dt.datetime) -> dict[str, Any] | None:
    """The finals, set points, plans and problems in a meter's state, or None if there is none."""
    if (state := meter_state_file(folder).read()) is None:
        return None
    moments = [Moment([plan], now) for plan in state.plans]
    return {
        "finals": state.finals,
        "set_points_kw": {
            uid: moment.power_kw(uid)
            for moment in moments
            if moment.slot is not None
            for uid in moment.today.power_kw
        },
        "plans": [_shown(plan) for plan in state.plans],
        "problems": [
            f"{plan.horizon.date}: {uid}, {problem}"
            for plan in state.plans
            if span(plan.horizon)[1] > now
            for uid, course in plan.courses.items()
            for problem in course.problems
        ],
    }


def _shown(plan: Plan) -> dict[str, Any]:
    courses = plan.courses.items()
    return {
        "date": str(plan.horizon.date),
        "basis": plan.basis,
        "power_kw": plan.power_kw,
        "stored_kwh": {uid: course.stored_kwh for uid, course in courses if course.stored_kwh},
        "temperature_c": {uid: c.temperature_c for uid, c in courses if c.temperature_c},
    }
