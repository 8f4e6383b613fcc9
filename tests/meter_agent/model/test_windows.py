import datetime as dt

import pytest

from meter_agent.model.windows import Window, parse_window
from shared.errors import InputError
from shared.horizon import Horizon
from tests.meter_agent.homes import DAY


@pytest.mark.parametrize(
    "raw",
    [
        ["22:00", "06:00"],
        [" 22:00:00", "6:00"],
        ["10pm", "6 A.M."],
        ["22.00", "6h"],
        [22, 6],
        [dt.time(22), dt.time(6)],
        "22-6",
        "22:00 – 06:00",
        "10 PM to 6 AM",
    ],
)
def test_spellings_of_one_window(raw):
    assert parse_window(raw, DAY, "here") == Window(22 * 60, 6 * 60)


def test_twelve_am_is_midnight_and_twelve_pm_is_noon():
    assert parse_window("12am-12:30pm", DAY, "here") == Window(0, 750)


@pytest.mark.parametrize(
    ("raw", "cure"),
    [
        (["07:00", "07:00"], r'whole day write \["00:00", "24:00"\]'),
        (["24:00", "07:00"], 'write "00:00"'),
        (["22:00", "30:00"], "from 00:00 to 24:00"),
        (["22:60", "06:00"], "not a time"),
        (["13pm", "6am"], "not a time"),
        (["0015", "0600"], "not a time"),
        ([6.30, 9], "not a time"),
        ([True, 9], "not a time"),
        ([dt.time(6, 0, 30), 9], "not a time"),
        ("1-5pm", "one end only"),
        ("10pm", "a start and an end"),
        (["1", "2", "3"], "a start and an end"),
    ],
)
def test_a_doubtful_window_is_refused_with_the_spelling(raw, cure):
    with pytest.raises(InputError, match=cure):
        parse_window(raw, DAY, "here")


@pytest.mark.parametrize(
    ("raw", "shares", "opening"),
    [
        ("00:30-02:15", [0.5, 1, 0.25, 0], 0),
        ("02:30-01:00", [1, 0, 0.5, 1], 2),
        ("01:45-01:15", [1, 0.5, 1, 1], 1),
        ("03:00-00:00", [0, 0, 0, 1], 3),
        ("02:00-24:00", [0, 0, 1, 1], 0),
        ("18:00-02:00", [1, 1, 0, 0], 0),
    ],
)
def test_shares_on_a_short_horizon(raw, shares, opening):
    horizon = Horizon(4, 60)
    window = parse_window(raw, horizon, "here")
    assert window.shares(horizon).tolist() == shares
    assert window.opening_slot(horizon) == opening


def test_a_long_horizon_has_late_times_and_does_not_repeat():
    horizon = Horizon(4, 720)
    assert parse_window("12:00-30:00", horizon, "here").shares(horizon).tolist() == [0, 1, 0.5, 0]


@pytest.mark.parametrize(("date", "hours"), [(dt.date(2026, 3, 29), 7), (dt.date(2026, 10, 25), 9)])
def test_a_window_follows_the_clock_when_it_changes(date, hours):
    horizon = Horizon.of_day(date, "Europe/London", 30)
    window = Window(22 * 60, 6 * 60)
    assert window.shares(horizon).sum() / 2 == hours
    assert horizon.labels()[window.opening_slot(horizon)] == "22:00"
