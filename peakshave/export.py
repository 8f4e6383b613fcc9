"""The final prices in a results folder, placed on a real day for handing over."""

import datetime as dt
from pathlib import Path

from retailer_agent.result import FINAL_FILE, RESULT_FILE, load_result
from shared.errors import InputError
from shared.horizon import DAY_MINUTES, Horizon, time_zone
from shared.protocol.messages import MAX_PAYLOAD_BYTES, Final, MalformedMessage, decode
from shared.protocol.price_formats import DayPrices
from shared.storage.files import read_text

_DAY_FOLDERS = "[0-9][0-9][0-9][0-9]-[0-9][0-9]-[0-9][0-9]"


def read_tariff(
    path: Path, date: dt.date | None, timezone: str | None
) -> tuple[DayPrices, list[str]]:
    """A run's prices on a horizon with a start, and notes of what had to be assumed.

    In a folder of days, as `--daily` writes, `date` picks one, and the default is the newest.
    """
    notes: list[str] = []
    if _holds_no_run(path) and (days := sorted(path.glob(_DAY_FOLDERS))):
        if date is not None and path / date.isoformat() not in days:
            raise InputError(
                f"{path}: has no day {date}; give a --date from {days[0].name} to {days[-1].name}"
            )
        path = days[-1] if date is None else path / date.isoformat()
        notes.append(f"exporting {path}")
    tariff, issued_at = _read(path, notes)
    horizon = tariff.horizon
    if horizon.start is not None:
        if date not in (None, horizon.date) or timezone not in (None, horizon.timezone):
            raise InputError(
                f"{path}: its prices are for {horizon.date} in {horizon.timezone};"
                " leave --date and --timezone out"
            )
        return tariff, notes
    zone = timezone or "UTC"
    day = date or issued_at.astimezone(time_zone(zone)).date() + dt.timedelta(days=1)
    if date is None or timezone is None:
        notes.append(
            f"the run has no date, so its prices start at 00:00 on {day} in {zone};"
            " --date and --timezone change that"
        )
    return _placed(tariff, day, zone, notes), notes


def _holds_no_run(path: Path) -> bool:
    return path.is_dir() and not any((path / name).exists() for name in (RESULT_FILE, FINAL_FILE))


def _read(path: Path, notes: list[str]) -> tuple[DayPrices, dt.datetime]:
    if not path.exists() or _holds_no_run(path):
        raise InputError(f"{path}: holds no {RESULT_FILE}; name the folder that a run wrote")
    if path.is_dir() and not (path / RESULT_FILE).exists():
        path /= FINAL_FILE
    if path.name != FINAL_FILE:
        result = load_result(path)
        try:
            issued_at = dt.datetime.fromisoformat(result.issued_at)
        except ValueError:
            raise InputError(f"{path}: is damaged: issued_at is not a time") from None
        return DayPrices(result.horizon, result.prices, result.market.currency), issued_at
    try:
        final = decode(read_text(path, max_bytes=MAX_PAYLOAD_BYTES).encode(), Final)
    except MalformedMessage as error:
        raise InputError(f"{path}: is damaged: {error}") from None
    if final.fallback is not None:
        notes.append(f"these prices are a fallback, because {final.fallback}")
    return DayPrices(final.horizon, final.prices, final.currency), final.issued_at


def _placed(tariff: DayPrices, date: dt.date, zone: str, notes: list[str]) -> DayPrices:
    slots, minutes = tariff.horizon.slots, tariff.horizon.slot_minutes
    if slots * minutes != DAY_MINUTES:
        midnight = Horizon.of_day(date, zone, 1).start
        return DayPrices(Horizon(slots, minutes, midnight, zone), tariff.prices, tariff.currency)
    day = Horizon.of_day(date, zone, minutes)
    if day.slots != slots:
        notes.append(f"the clocks change on {date}, so prices follow the local clock")
    prices = [tariff.prices[slot] for slot in tariff.horizon.slots_matching(day)]
    return DayPrices(day, prices, tariff.currency)
