import datetime as dt
import itertools

import numpy as np
import pytest

from shared.horizon import Horizon
from shared.resampling import resample_energy, resample_mean

PLAIN, SHORT, LONG = "2026-06-01", "2026-03-29", "2026-10-25"


def day(date, minutes=60):
    return Horizon.of_day(dt.date.fromisoformat(date), "Europe/London", minutes)


@pytest.mark.parametrize("date", [PLAIN, SHORT, LONG])
def test_a_day_keeps_its_energy_and_its_mean_price_in_any_slots(date):
    for old, new in itertools.permutations([day(date, n) for n in (12, 15, 30, 60)], 2):
        values = np.random.default_rng(1).random((3, old.slots))
        assert resample_energy(values, old, new).sum(axis=1) == pytest.approx(values.sum(axis=1))
        assert resample_mean(values, old, new).mean(axis=1) == pytest.approx(values.mean(axis=1))


@pytest.mark.parametrize("date", [PLAIN, SHORT, LONG])
def test_a_spike_stays_at_its_time(date):
    quarters = day(date, 15)
    prices = resample_mean(np.arange(24) == 17, Horizon(24, 60), quarters)
    dear = [label for label, price in zip(quarters.labels(), prices, strict=True) if price]
    assert dear == ["17:00", "17:15", "17:30", "17:45"]
    assert prices.max() == 1


def test_profiles_follow_the_clock_over_a_change():
    hours = np.arange(24)
    assert resample_energy(hours, day(PLAIN), day(SHORT)).tolist() == [0, *range(2, 24)]
    assert resample_energy(hours, day(PLAIN), day(LONG)).tolist() == [0, 1, *range(1, 24)]
    assert resample_mean(np.arange(25), day(LONG), day(PLAIN))[:3].tolist() == [0, 1.5, 3]
    assert resample_mean(np.arange(23), day(SHORT), day(PLAIN))[:3].tolist() == [0, 0.5, 1]


def test_the_two_repeated_hours_stay_apart_on_their_own_day():
    halves = resample_mean(np.arange(25), day(LONG), day(LONG, 30))
    assert halves.tolist() == np.repeat(np.arange(25), 2).tolist()


def test_a_constant_stays_exactly_constant():
    assert set(resample_mean([0.1] * 144, Horizon(144, 10), Horizon(32, 45))) == {0.1}
