"""What a household tells its meter on `meters/<uid>/tell/<device>`. No I/O.

See docs/guides/home-control.md.
"""

import datetime as dt
import re
from typing import Annotated

import msgspec
from msgspec.structs import replace

from meter_agent.home.stays import ONE_DAY, DatedStay, HomeState, clock_time
from meter_agent.home.topic_levels import topic_names
from meter_agent.model.appliances import Battery, Cycle, Shiftable, Thermal
from meter_agent.model.household import Household
from shared.errors import InputError
from shared.horizon import Horizon, time_zone
from shared.schema import parse_table, quoted, suggestion

_MOST_BYTES = 1024
_CLOCK = re.compile(r"([01]?\d|2[0-3]|24(?=:00)):([0-5]\d)(?::00)?", re.ASCII)
# A thermometer that is further than this outside the band is broken, or reads in °F.
_PLAUSIBLE_K = 25.0
_PLAUSIBLE_COLD_C = 0.0  # but a tank or a house may always have cooled to this


class _NeedInput(msgspec.Struct):
    energy_kwh: Annotated[float, msgspec.Meta(ge=0)] | None = None
    by: str | None = None


class _BatteryInput(msgspec.Struct):
    stored_kwh: Annotated[float, msgspec.Meta(ge=0)] | None = None
    percent: Annotated[float, msgspec.Meta(ge=0, le=100)] | None = None


class _TemperatureInput(msgspec.Struct):
    temperature_c: float


def heard(home: Household, state: HomeState, level: str, payload: bytes) -> HomeState:
    """`state` after a message for the device at this topic level, or an InputError."""
    listening: tuple[Shiftable | Cycle | Battery | Thermal, ...]
    listening = (*home.shiftable, *home.cycle, *home.battery, *home.thermal)
    levels = topic_names(device.name for device in home.devices)
    devices = {levels[device.name]: device for device in listening}
    if level not in devices:
        cure = suggestion(level, devices) if devices else "this home has none"
        raise InputError(f"no appliance or store takes input as {quoted(level)}; {cure}")
    device = devices[level]
    place = quoted(device.name)
    raw = _decoded(payload, place)
    if isinstance(device, Battery):
        value = _stored_kwh(device, parse_table(raw, _BatteryInput, place), place)
    elif isinstance(device, Thermal):
        value = _temperature_c(device, parse_table(raw, _TemperatureInput, place), place)
    else:
        need = parse_table(raw, _NeedInput, place)
        return state.with_told(_told_stay(device, need, state, home.horizon, place))
    return replace(state, levels=state.levels | {device.name: value})


def plausible_c(store: Thermal) -> tuple[float, float]:
    coldest = min(float(store.min_c.min()) - _PLAUSIBLE_K, _PLAUSIBLE_COLD_C)
    return coldest, float(store.max_c.max()) + _PLAUSIBLE_K


def _decoded(payload: bytes, place: str) -> object:
    try:
        raw = msgspec.json.decode(payload[:_MOST_BYTES])
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
        raw = None
    if not isinstance(raw, dict):
        raise InputError(
            f"{place}: {quoted(payload[:40].decode(errors='replace'))} is not a JSON object;"
            ' send one such as {"energy_kwh": 20, "by": "07:00"}, {"percent": 40} or'
            ' {"temperature_c": 19.5}'
        )
    return raw


def _stored_kwh(battery: Battery, told: _BatteryInput, place: str) -> float:
    if told.percent is not None and told.stored_kwh is None:
        return battery.capacity_kwh * told.percent / 100
    if told.stored_kwh is None or told.percent is not None:
        raise InputError(f"{place}: give either stored_kwh or percent")
    if told.stored_kwh > battery.capacity_kwh:
        raise InputError(
            f"{place}: stored_kwh is {told.stored_kwh:g}, but it holds {battery.capacity_kwh:g};"
            " for a share, send percent"
        )
    return told.stored_kwh


def _temperature_c(store: Thermal, told: _TemperatureInput, place: str) -> float:
    coldest, hottest = plausible_c(store)
    if not coldest <= told.temperature_c <= hottest:
        raise InputError(
            f"{place}: temperature_c is {told.temperature_c:g}, which is not plausible;"
            f" give {coldest:g} to {hottest:g}, in °C"
        )
    return told.temperature_c


def _told_stay(
    device: Shiftable | Cycle, need: _NeedInput, state: HomeState, day: Horizon, place: str
) -> DatedStay:
    """What is left out stays as in the stay under way, or else as the household file has it."""
    now, known = state.at, state.next_stay(device.name)
    if known is not None and known.is_running:
        raise InputError(f"{place}: is running, and a cycle is not broken off; tell it afterwards")
    if need.by is not None:
        end = _deadline(need.by, now, day, place)
    else:
        end = known.end if known else _next_time(device.window.end_minute, now, day)
    energy_kwh = device.energy_kwh
    if isinstance(device, Cycle):
        if need.energy_kwh not in (None, 0, energy_kwh):
            raise InputError(f"{place}: a run takes {energy_kwh:g} kWh; give that, or 0 for no run")
    elif known is not None and known.start <= now:
        energy_kwh = known.owed_kwh
    if need.energy_kwh is not None:
        energy_kwh = need.energy_kwh
    if energy_kwh > 24 * device.max_kw:
        raise InputError(
            f"{place}: energy_kwh is {energy_kwh:g}, which takes over a day at {device.max_kw:g}"
            " kW; give what it still needs, in kWh"
        )
    stay = DatedStay.of(device, now, min(end, now + ONE_DAY))
    return replace(stay, energy_kwh=energy_kwh, told=True)


def _deadline(text: str, now: dt.datetime, day: Horizon, place: str) -> dt.datetime:
    assert day.timezone is not None
    if clock := _CLOCK.fullmatch(text.strip()):
        return _next_time(60 * int(clock[1]) + int(clock[2]), now, day)
    try:
        given = dt.datetime.fromisoformat(text)
        by = given.replace(tzinfo=given.tzinfo or time_zone(day.timezone)).astimezone(dt.UTC)
    except (ValueError, OverflowError):
        raise InputError(
            f'{place}: by is {quoted(text)}; give a time such as "07:00" or "2026-01-15T07:00Z"'
        ) from None
    if not now < by <= now + ONE_DAY:
        raise InputError(f"{place}: by is {quoted(text)}; give a time in the next 24 hours")
    return by


def _next_time(minute: int, now: dt.datetime, day: Horizon) -> dt.datetime:
    assert day.date is not None and day.timezone is not None
    today, tomorrow = (
        clock_time(date, day.timezone, minute, is_end=True)
        for date in (day.date, day.date + ONE_DAY)
    )
    return today if today > now else tomorrow
