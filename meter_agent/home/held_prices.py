"""The final prices that a meter holds, and which of them it follows when. No I/O.

The broker retains only the newest day's, so today's survive tomorrow's only here.
"""

import datetime as dt
from collections.abc import Iterable

from meter_agent.home.stays import span
from meter_agent.model.days import planning_horizon
from shared.errors import InputError
from shared.horizon import DAY_MINUTES, Horizon, time_zone
from shared.protocol.messages import Final

_KEPT_EACH_WAY = 2
_CLOCK_SLACK = dt.timedelta(hours=1)


class HeldFinals:
    """`own` is the households' horizon. An abstract day is followed daily, in `timezone`."""

    def __init__(self, own: Horizon, timezone: str, finals: Iterable[Final] = ()) -> None:
        self._own, self._timezone = own, timezone
        self.finals = [final for final in finals if self._fits(final)]

    def take(self, final: Final, now: dt.datetime) -> bool:
        """Hold `final`, and say whether it is new. An InputError gives the reason for refusing."""
        if final in self.finals:
            return False
        planning_horizon(self._own, final.horizon)
        rivals = [held for held in self.finals if _same_day(held.horizon, final.horizon)]
        for held in rivals:
            # A second schedule would not know what energy the first has already delivered.
            if held.horizon.start is not None and held.horizon.start <= now:
                raise InputError("that day has begun under other final prices")
            # A stamp from the future must not bar every honest successor.
            if final.issued_at < held.issued_at <= now + _CLOCK_SLACK:
                raise InputError("later final prices for that day are held")
        self.finals = [held for held in self.finals if held not in rivals]
        abstract, begun, coming = self._sorted(now)
        self.finals = [*abstract, *begun[-_KEPT_EACH_WAY:], *coming[:_KEPT_EACH_WAY], final]
        return True

    def days(self, now: dt.datetime) -> list[tuple[Final, Horizon]]:
        """The final to follow today with the real day to lay it on, then tomorrow's if held.

        Appliances must run whether or not prices came, so the nearest final stands in.
        """
        abstract, begun, coming = self._sorted(now)
        if begun and now < span(begun[-1].horizon)[1]:
            final, today = begun[-1], begun[-1].horizon
        elif self.finals:
            final = max(abstract + begun[-1:] or coming[:1], key=lambda held: held.issued_at)
            today = _laid_on_today(final.horizon, now, final.horizon.timezone or self._timezone)
        else:
            return []
        tomorrow = [held for held in coming if held.horizon.start == span(today)[1]]
        return [(final, today), *((held, held.horizon) for held in tomorrow)]

    def _sorted(self, now: dt.datetime) -> tuple[list[Final], list[Final], list[Final]]:
        """Those for an abstract day, for days that have begun, and for days to come."""
        abstract = [held for held in self.finals if held.horizon.start is None]
        real = [held for held in self.finals if held.horizon.start is not None]
        real.sort(key=lambda held: span(held.horizon))
        begun = sum(span(held.horizon)[0] <= now for held in real)
        return abstract, real[:begun], real[begun:]

    def _fits(self, final: Final) -> bool:
        try:
            planning_horizon(self._own, final.horizon)
        except InputError:
            return False
        return True


def _same_day(one: Horizon, other: Horizon) -> bool:
    if one.start is None or other.start is None:
        return one.start is other.start
    return one.start < span(other)[1] and other.start < span(one)[1]


def _laid_on_today(horizon: Horizon, now: dt.datetime, timezone: str) -> Horizon:
    today = now.astimezone(time_zone(timezone)).date()
    minutes = Horizon.of_day(today, timezone, 1)
    is_whole_day = horizon.start is not None or horizon.slots * horizon.slot_minutes == DAY_MINUTES
    if is_whole_day and minutes.slots % horizon.slot_minutes == 0:
        return Horizon.of_day(today, timezone, horizon.slot_minutes)
    return Horizon(horizon.slots, horizon.slot_minutes, minutes.start, timezone)
