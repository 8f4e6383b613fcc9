"""The final prices in a results folder, placed on a real day for handing over."""

import datetime as dt
import json
from dataclasses import replace
from pathlib import Path

from retailer_agent.result import FINAL_FILE, RESULT_FILE, load_result
from shared.errors import InputError
from shared.horizon import DAY_MINUTES, Horizon, time_zone
from shared.protocol import price_formats
from shared.protocol.messages import MAX_PAYLOAD_BYTES, Final, MalformedMessage, decode
from shared.protocol.price_formats import DayPrices
from shared.schema import quoted
from shared.storage.files import read_text

_DAY_FOLDERS = "[0-9][0-9][0-9][0-9]-[0-9][0-9]-[0-9][0-9]"
_READERS = {"openadr": "OpenADR", "evcc": "evcc", "emhass": "EMHASS"}


def export_prices(
    path: Path, shape: str, *, date: dt.date | None, timezone: str | None, program_id: str
) -> tuple[str, list[str]]:
    """A run's prices in the format `shape`, and lines for the user on what was assumed or lost.

    In a folder of days, as `--daily` writes, `date` picks one, and the default is the newest.
    """
    if not price_formats.PROGRAM_ID.fullmatch(program_id):
        raise InputError(
            f"--program-id is {quoted(program_id)}; use 1 to 128 letters, digits, _ and -"
        )
    notes: list[str] = []
    path = _day_folder(path, date, notes)
    tariff = _dated_tariff(path, date, timezone, notes)
    text = _text(path, tariff, shape, program_id, notes)
    lines = [f"note: {note}" for note in notes]
    if shape == "csv" and tariff.price_slope:
        reader = "a tool that reads only price_per_kwh"
    else:
        reader = _READERS.get(shape, "this format")
    if shape != "evcc-feedin" and (lost := price_formats.lost_terms(tariff, reader)):
        lines.append(f"warning: {lost}")
    return text, lines


def _text(path: Path, tariff: DayPrices, shape: str, program_id: str, notes: list[str]) -> str:
    document: object
    before, after = (_neighbour(path, tariff, days) for days in (-1, 1))
    if shape == "csv":
        return price_formats.csv_table(tariff)
    if shape == "openadr":
        if not price_formats.CURRENCY_CODE.fullmatch(tariff.currency):
            notes.append(f"the currency {quoted(tariff.currency)} is no ISO 4217 code, such as GBP")
        document = price_formats.openadr_event(tariff, program_id)
    elif shape == "emhass":
        if not before:
            notes.append(
                f"EMHASS gives any time before {tariff.horizon.date} that day's first price. Call"
                " it on the day itself, or export a folder of days that has the day before"
            )
        document = price_formats.emhass_forecast([*before, tariff, *after])
    else:
        if not price_formats.fits_evcc(tariff.horizon):
            notes.append("evcc needs multiples of 15 minutes, so these are quarter-hour means")
        if shape == "evcc" and tariff.pays_for_exports:
            notes.append("evcc takes the export price as a second tariff: --format evcc-feedin")
        days = [day for day in before if _is_under_way(day.horizon)] + [tariff]
        days += after if _is_under_way(tariff.horizon) else []
        document = price_formats.evcc_rates(days, feed_in=shape == "evcc-feedin")
    return json.dumps(document, indent=2) + "\n"


def _is_under_way(day: Horizon) -> bool:
    edges = day.edges()
    return edges[0] <= dt.datetime.now(dt.UTC) < edges[-1]


def _day_folder(path: Path, date: dt.date | None, notes: list[str]) -> Path:
    if _holds_no_run(path) and (days := sorted(path.glob(_DAY_FOLDERS))):
        if date is not None and path / date.isoformat() not in days:
            raise InputError(
                f"{path}: has no day {date}; give a --date from {days[0].name} to {days[-1].name}"
            )
        path = days[-1] if date is None else path / date.isoformat()
        notes.append(f"exporting {path}")
    return path


def _neighbour(path: Path, tariff: DayPrices, days: int) -> list[DayPrices]:
    """In a folder of days, the tariff just before (-1) or after (1) this one, if there is one."""
    date, folder = tariff.horizon.date, path.resolve() if path.is_dir() else path.resolve().parent
    if date is None or folder.name != date.isoformat():
        return []
    try:
        other, _ = _read(folder.with_name(str(date + dt.timedelta(days))), [])
        earlier, later = (tariff, other) if days > 0 else (other, tariff)
        return [other] if earlier.horizon.edges()[-1] == later.horizon.start else []
    except InputError:
        return []


def _dated_tariff(
    path: Path, date: dt.date | None, timezone: str | None, notes: list[str]
) -> DayPrices:
    tariff, issued_at = _read(path, notes)
    horizon = tariff.horizon
    if horizon.start is not None:
        if date not in (None, horizon.date) or timezone not in (None, horizon.timezone):
            raise InputError(
                f"{path}: its prices are for {horizon.date} in {horizon.timezone};"
                " leave --date and --timezone out"
            )
        return tariff
    zone = timezone or "UTC"
    day = date or issued_at.astimezone(time_zone(zone)).date() + dt.timedelta(days=1)
    if date is None or timezone is None:
        notes.append(
            f"the run has no date, so its prices start at 00:00 on {day} in {zone};"
            " --date and --timezone change that"
        )
    return _placed(tariff, day, zone, notes)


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
        market = result.market
        terms = (market.export_price, market.price_slope, result.ties)
        return DayPrices(result.horizon, result.prices, market.currency, *terms), issued_at
    try:
        final = decode(read_text(path, max_bytes=MAX_PAYLOAD_BYTES).encode(), Final)
    except MalformedMessage as error:
        raise InputError(f"{path}: is damaged: {error}") from None
    if final.fallback is not None:
        notes.append(f"these prices are a fallback, because {final.fallback}")
    return DayPrices.of(final), final.issued_at


def _placed(tariff: DayPrices, date: dt.date, zone: str, notes: list[str]) -> DayPrices:
    slots, minutes = tariff.horizon.slots, tariff.horizon.slot_minutes
    if slots * minutes != DAY_MINUTES:
        midnight = Horizon.of_day(date, zone, 1).start
        return replace(tariff, horizon=Horizon(slots, minutes, midnight, zone))
    day = Horizon.of_day(date, zone, minutes)
    if day.slots != slots:
        notes.append(f"the clocks change on {date}, so prices follow the local clock")
    return tariff.on(day)
