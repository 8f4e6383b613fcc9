"""Lists of charging sessions, however they give each one's end and energy."""

import datetime as dt

import pytest
from pytest import approx

from experiments.readers.cells.durations import duration_s
from shared.errors import InputError
from tests.experiments.readers.samples import on, only, read, slots, table

DAY = "2024-05-15"
FIRST = dt.datetime.fromisoformat("2024-05-14 00:07")
STAYS = [
    (FIRST + dt.timedelta(minutes=170 * i + i * i % 53), 35 + 431 * i % 1700, 2.25 + i)
    for i in range(24)
]


def listing(header, row):
    lines = [header]
    for start, minutes, kwh in STAYS:
        stay = dt.timedelta(minutes=minutes)
        times = {"s": start, "e": start + stay, "half": start + stay / 2}
        sizes = {"min": minutes, "h": minutes // 60, "m": minutes % 60}
        lines.append(row.format(**times, **sizes, kwh=kwh, total=500 + kwh))
    return "\n".join(lines)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Date,Start time,Duration (min),kWh", "{s:%F},{s:%R},{min},{kwh}"),
        ("Start,Charging time,Total duration,kWh", "{s},0:10:00,{h}:{m:02}:00,{kwh}"),
        ("Start;Dauer;Energie (kWh)", "{s:%d.%m.%Y %R};{h}h {m}min;{kwh}"),
        ("End,Duration (min),kWh", "{e},{min},{kwh}"),
        ("Start,End,kWh", "{s:%m/%d/%Y %R},{e:%m/%d/%Y %R},{kwh}"),
        ("Created,Finished,Energy (kWh),Price", "{s},{e},{kwh},3.1"),
        ("requestedDeparture,connectionTime,disconnectTime,kWh", "{half},{s},{e},{kwh}"),
        ("Start,Charging end,Unplugged,kWh", "{s},{half},{e},{kwh}"),
        ("arrival,departure,battery_capacity_kwh,energy_kwh", "{s},{e},60,{kwh}"),
        ("Start,End,Meter start (kWh),Meter stop (kWh)", "{s},{e},500,{total}"),
        ("Start,End,Meter start (kWh),Meter stop (kWh),kWh", "{s},{e},500,600,{kwh}"),
    ],
)
def test_each_session_has_its_start_end_and_energy(saved, header, row):
    day = read(saved(listing(header, row)), DAY)
    found = [
        (s.start.replace(tzinfo=None), (s.end - s.start).total_seconds() / 60, s.energy_kwh)
        for s in day.sessions
    ]
    assert found == [stay for stay in STAYS if stay[0].day == 15]


def test_a_duration_with_no_unit_is_not_guessed(saved):
    with pytest.raises(InputError, match='"Duration" has no unit'):
        read(saved(listing("Start,Duration,kWh", "{s},{min},{kwh}")), DAY)


def test_a_duration_with_a_comma_is_not_guessed(saved):
    path = saved(listing("Start,Duration (min),kWh", '{s},"{min:,}",{kwh}'))
    with pytest.raises(InputError, match="--decimal point"):
        read(path, DAY)
    stays = [s.end - s.start for s in read(path, DAY, decimal="point").sessions]
    assert stays == [dt.timedelta(minutes=m) for start, m, _ in STAYS if start.day == 15]


def test_minutes_of_charging_in_each_interval_do_not_make_sessions(saved):
    found = slots(DAY)
    text = table(
        "Time,Charging time (min),kWh", lambda s: f"{s.start},{60 * s.kwh:.0f},{s.kwh}", found
    )
    assert only(read(saved(text), DAY)) == approx([slot.kwh for slot in on(DAY, found)])


@pytest.mark.parametrize(
    ("cell", "header", "seconds"),
    [
        ("PT1H5M", "", 3900),
        ("1 days 02:00:00", "", 93_600),
        ("1,5", "duration_hours", 5400),
        ("05:30", "Duration (mm:ss)", 330),
        ("05:30", "Duration (hh:mm:ss)", 19_800),
        ("1900-01-01 02:00:00", "", 93_600),
        ("3 weeks", "", 0),
        ("NA", "", 0),
    ],
)
def test_spellings_of_a_duration(cell, header, seconds):
    assert duration_s(cell, header) == seconds
