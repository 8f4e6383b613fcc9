"""When each day's prices are due, when to begin on them, and what to charge without them."""

import datetime as dt
import secrets
import statistics
from dataclasses import dataclass

import numpy as np

from retailer_agent.market import Market
from shared.errors import InputError
from shared.horizon import Horizon, time_zone
from shared.protocol.messages import VERSION, Final

ONE_DAY = dt.timedelta(days=1)

# Room for a slower day, and for the search to start again when meters are lost.
_SAFETY = 3


@dataclass(frozen=True)
class Timetable:
    """A day's prices are due at `deadline` on the day before; 00:00 is that day's end."""

    deadline: dt.time
    timezone: str
    slot_minutes: int
    least_lead_s: float = 900.0

    def tomorrow(self, now: dt.datetime) -> dt.date:
        return now.astimezone(time_zone(self.timezone)).date() + ONE_DAY

    def horizon(self, day: dt.date) -> Horizon:
        return Horizon.of_day(day, self.timezone, self.slot_minutes)

    def midnight(self, day: dt.date) -> dt.datetime:
        """The instant at which `day` begins."""
        return dt.datetime.combine(day, dt.time(), time_zone(self.timezone)).astimezone(dt.UTC)

    def due(self, day: dt.date) -> dt.datetime:
        if self.deadline == dt.time():
            return self.midnight(day)
        local = dt.datetime.combine(day - ONE_DAY, self.deadline, time_zone(self.timezone))
        # A change of clocks gives some times two readings, and the earlier is never late.
        return min(local.replace(fold=fold).astimezone(dt.UTC) for fold in (0, 1))

    def lead(self, wait_s: float, need_s: float | None) -> dt.timedelta:
        """How long before the deadline to begin, to wait for the meters and then negotiate."""
        return dt.timedelta(seconds=max(self.least_lead_s, wait_s + _SAFETY * (need_s or 0)))

    def check_year(self, now: dt.datetime) -> None:
        """Refuse now the slots that would fail at the next change of clocks."""
        try:
            for days in range(366):
                self.horizon(self.tomorrow(now) + days * ONE_DAY)
        except InputError as error:
            raise InputError(f"--daily: {error}") from None


def fallback_price(terms: Market, previous: list[float] | None) -> float:
    """Today's flat price; failing that the previous day's mean, or the middle of the bounds."""
    if terms.revenue_neutral_to is not None:
        return terms.revenue_neutral_to
    mean = statistics.fmean(previous or (terms.price_min, terms.price_max))
    return float(terms.prices_at(terms.ticks_near(np.array([mean])))[0])


def fallback_final(
    terms: Market, price: float, currency: str, reason: str, now: dt.datetime
) -> Final:
    """A flat price for the day of `terms`. Exports are paid as on any other day."""
    return Final(
        VERSION,
        negotiation=secrets.token_hex(6),
        round=0,
        horizon=terms.horizon,
        prices=[price] * terms.horizon.slots,
        ties="spread",  # `earliest` would start every appliance as its window opens
        currency=currency,
        issued_at=now.replace(microsecond=0),
        fallback=reason,
        export_price=list(terms.export_price) if any(terms.export_price) else [],
    )
