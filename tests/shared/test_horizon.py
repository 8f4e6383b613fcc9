import datetime as dt
import itertools
import time

import msgspec
import pytest

from shared.errors import InputError
from shared.horizon import Horizon, parse_horizon


def day(date, zone="Europe/London", minutes=60):
    return Horizon.of_day(dt.date.fromisoformat(date), zone, minutes)


@pytest.mark.parametrize("minutes", [15, 30, 60])
@pytest.mark.parametrize(
    ("date", "zone", "hours", "start"),
    [
        ("2026-03-29", "Europe/London", 23, "2026-03-29T00:00:00+00:00"),
        ("2026-10-25", "Europe/London", 25, "2026-10-25T00:00:00+01:00"),
        ("2026-04-05", "Australia/Sydney", 25, "2026-04-05T00:00:00+11:00"),
        ("2026-06-01", "Asia/Kolkata", 24, "2026-06-01T00:00:00+05:30"),
        ("2024-09-08", "America/Santiago", 23, "2024-09-08T01:00:00-03:00"),  # has no midnight
    ],
)
def test_a_real_day_has_its_own_length(date, zone, hours, start, minutes):
    horizon = day(date, zone, minutes)
    assert (horizon.slots * minutes, str(horizon.date)) == (hours * 60, date)
    assert horizon.start.isoformat() == start
    steps = {later - earlier for earlier, later in itertools.pairwise(horizon.edges())}
    assert steps == {dt.timedelta(minutes=minutes)}


def test_the_zone_of_the_host_changes_nothing(monkeypatch):
    expected = day("2026-10-25").edges()
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "Pacific/Auckland")
        time.tzset()
        found = day("2026-10-25").edges()
    time.tzset()
    assert [edge.isoformat() for edge in found] == [edge.isoformat() for edge in expected]


def test_labels_follow_the_clock():
    short, long = day("2026-03-29"), day("2026-10-25")
    assert short.labels()[:3] == ["00:00", "02:00", "03:00"]
    assert long.labels()[:4] == ["00:00", "01:00", "01:00", "02:00"]


def test_a_message_carries_the_start_instant():
    horizon = day("2026-10-25")
    wire = msgspec.json.encode(horizon)
    assert b'"start":"2026-10-25T00:00:00+01:00"' in wire
    assert msgspec.json.decode(wire, type=Horizon).labels() == horizon.labels()


def test_the_usual_number_of_slots_is_allowed_on_a_short_day():
    table = {"slots": 24, "date": "2026-03-29", "timezone": "Europe/London"}
    assert parse_horizon(table, "s.toml").slots == 23


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({}, "give slots, or date and timezone"),
        ({"date": "2026-03-29"}, 'add "timezone"'),
        ({"date": "2026-03-29", "timezone": "london"}, 'did you mean "Europe/London"'),
        ({"date": "2026-03-29", "timezone": "../etc"}, "give an IANA name"),
        ({"date": "2026-03-29", "timezone": "__init__/x"}, "give an IANA name"),
        ({"date": "2026-03-29", "timezone": "UTC", "slot_minutes": 7}, "do not fill"),
        ({"date": "2026-03-29", "timezone": "UTC", "slots": 48}, "leave slots out"),
        ({"date": "0001-01-01", "timezone": "UTC"}, "outside the years"),
    ],
)
def test_a_wrong_horizon_names_the_cure(table, message):
    with pytest.raises(InputError, match=f"s.toml: horizon.*{message}"):
        parse_horizon(table, "s.toml")


def test_a_half_hour_clock_change_is_told_the_slots_that_fit():
    with pytest.raises(InputError, match=r"set slot_minutes to 15 or 30$"):
        day("2027-10-03", "Australia/Lord_Howe")
