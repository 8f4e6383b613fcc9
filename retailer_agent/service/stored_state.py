"""The retailer's memory: the one final of each recent day, and how long negotiating took."""

import datetime as dt
from pathlib import Path

import msgspec
import structlog

from shared.errors import InputError, StorageError
from shared.horizon import Horizon
from shared.protocol.messages import Final, MalformedMessage, decode
from shared.resampling import resample_mean
from shared.storage.state import StateFile

log = structlog.get_logger()

DAYS_KEPT = 7


class Pace(msgspec.Struct, frozen=True):
    """The rounds that a whole negotiation may need, and the mean time that one of them took."""

    rounds: int
    round_s: float


class RetailerState(msgspec.Struct, frozen=True):
    """Days up to `forgotten` may have had finals that are no longer kept."""

    finals: dict[dt.date, Final]
    paces: list[Pace]
    forgotten: dt.date | None = None


def retailer_state_file(folder: Path) -> StateFile[RetailerState]:
    return StateFile(folder, "retailer", RetailerState)


class StoredFinals:
    """A final may be published once `commit` or `adopt` has returned. Lock `folder` first."""

    def __init__(self, folder: Path) -> None:
        self._file = retailer_state_file(folder)
        self._state = self._file.recover() or RetailerState({}, [])
        self.stored = True

    def __len__(self) -> int:
        return len(self._state.finals)

    @property
    def need_s(self) -> float | None:
        """The longest of the recent negotiations, by Section IV-B: rounds × (T_t + T_c)."""
        return max((pace.rounds * pace.round_s for pace in self._state.paces), default=None)

    def final_for(self, day: dt.date) -> Final | None:
        return self._state.finals.get(day)

    def latest(self, through: dt.date) -> Final | None:
        days = [day for day in self._state.finals if day <= through]
        return self._state.finals[max(days)] if days else None

    def has_forgotten(self, day: dt.date) -> bool:
        return self._state.forgotten is not None and day <= self._state.forgotten

    def prices_before(self, horizon: Horizon) -> list[float] | None:
        """The last prices before that day, on its slots: where Algorithm 2 starts."""
        previous = self.latest(day_of(horizon) - dt.timedelta(days=1))
        if previous is None:
            return None
        return list(resample_mean(previous.prices, previous.horizon, horizon).tolist())

    def commit(self, final: Final, pace: Pace | None = None) -> Final:
        """Store `final`, unless its day has one, and return the one that holds."""
        if (earlier := self.final_for(day_of(final.horizon))) is not None:
            return earlier
        state = self._with(final, pace)
        self.stored = False
        try:
            self._file.save(state)
        except StorageError as error:
            raise StorageError(f"{error}; new prices are not published until stored") from None
        self._state, self.stored = state, True
        return final

    def adopt(self, payload: bytes, horizons: list[Horizon], source: str) -> None:
        """Keep a final for one of `horizons` that was found to have been published already."""
        try:
            final = decode(payload, Final)
        except MalformedMessage:
            return
        if final.horizon not in horizons:
            return
        day = day_of(final.horizon)
        ours = self.final_for(day)
        if ours is None:
            log.warning(f"{source} holds final prices for {day}, and the state did not; they stand")
            self._state = self._with(final, None)
            self.save()
        elif ours != final:
            log.error(f"{source} holds other final prices for {day}; is a second retailer running?")

    def save(self) -> None:
        """Write both copies again, which mends a damaged one. A failure loses nothing."""
        try:
            self._file.save(self._state)
        except StorageError as error:
            log.error(str(error))
            self.stored = False
        else:
            self.stored = True

    def _with(self, final: Final, pace: Pace | None) -> RetailerState:
        finals, forgotten = dict(self._state.finals), self._state.forgotten
        for day in sorted(finals)[: 1 - DAYS_KEPT]:
            del finals[day]
            forgotten = max(day, forgotten or day)
        paces = [*self._state.paces, *([pace] if pace else [])][-DAYS_KEPT:]
        return RetailerState(finals | {day_of(final.horizon): final}, paces, forgotten)


def day_of(horizon: Horizon) -> dt.date:
    if horizon.date is None:
        raise InputError(
            "--state-dir keeps one final for each date, and the horizon has none;"
            " give it date and timezone, add --daily, or leave --state-dir out"
        )
    return horizon.date
