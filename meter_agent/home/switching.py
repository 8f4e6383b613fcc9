"""When, inside a slot, a device draws the energy that is planned for the slot. No I/O.

If every relay closed at the start of a slot, the grid would see the sum of their ratings, not the
negotiated mean. So each device has a steady phase from 0 to 1, drawn from its name, and closes that
far into the slot. Time that does not fit before the slot's end is taken at its start, and a stub
joins the longer part. Over many homes the load is then level through the slot.

A slot that is planned again keeps its pulses if it keeps its power. Were they laid out anew in the
rest of the slot, frequent inputs would hold a relay always open, or always closed.
"""

from typing import NamedTuple

from meter_agent.home.course import Course
from meter_agent.home.stays import DatedStay
from meter_agent.home.topic_levels import short_digest

_SHORTEST_MINUTES = 1 / 60  # a shorter pulse or pause is the solver's rounding
_LEAST_KW = 1e-3
_STUB_MINUTES = 3.0  # a compressor or a car's contactor should not start for less


class Pulse(NamedTuple):
    """A steady power between two times, in minutes of the day."""

    start: float
    end: float
    kw: float


class Switching(NamedTuple):
    """Two ways to draw the same energy: `steady` at any power, and `relay` at full power."""

    steady: list[Pulse]
    relay: list[Pulse]


def switching(course: Course, uid: str, device: str, max_kw: float, slot: int) -> Switching:
    phase = int(short_digest(f"{uid}/{device}"), 16) / 16**8
    parts: list[tuple[DatedStay | None, list[float]]] = list(course.stays_of(device))
    if device in course.other_kwh:
        parts = [(None, course.other_kwh[device])]
    found = Switching([], [])
    for stay, kwh in parts:
        start, end = course.slot_span(slot, stay)
        if end <= start or 60 * abs(kwh[slot]) < _LEAST_KW * (end - start):
            continue
        if stay is not None and stay.minutes:  # a cycle runs on from the slot before, unbroken
            run = [Pulse(start, min(start + 60 * kwh[slot] / stay.max_kw, end), stay.max_kw)]
            found.steady.extend(run)
            found.relay.extend(run)
            continue
        kw = 60 * kwh[slot] / (end - start)
        start = course.slot_opening(slot, stay)
        steady, kw_minutes = Pulse(start, end, kw), kw * (end - start)
        if stay is not None and steady.kw < stay.min_kw - _LEAST_KW:
            # The one remainder: a car cannot go that low, so it charges for part of the slot.
            minutes = kw_minutes / stay.min_kw
            begin = start + phase * (end - start - minutes)
            steady = Pulse(begin, begin + minutes, stay.min_kw)
        found.steady.append(steady)
        found.relay.extend(_staggered(start, end, kw_minutes / max_kw, max_kw, phase))
    return found


def _staggered(start: float, end: float, minutes: float, kw: float, phase: float) -> list[Pulse]:
    if minutes > end - start - _SHORTEST_MINUTES:
        return [Pulse(start, end, kw)]
    closes = start + phase * (end - start)
    before_end, wrapped = end - closes, closes + minutes - end
    if wrapped > 0 and min(before_end, wrapped) < _STUB_MINUTES:
        closes, wrapped = start if wrapped > before_end else end - minutes, 0.0
    pulses = (Pulse(start, start + wrapped, kw), Pulse(closes, min(closes + minutes, end), kw))
    return [pulse for pulse in pulses if pulse.end - pulse.start >= _SHORTEST_MINUTES]
