import msgspec
import numpy as np
import polars as pl
import pytest

from shared.errors import InputError
from shared.schema import parse_table, per_slot, plain


class Table(msgspec.Struct):
    share: float
    count: int


def test_numpy_numbers_are_numbers():
    raw = {"share": np.float32(0.1), "count": np.int64(3)}
    assert parse_table(raw, Table, "here") == Table(0.1, 3)


@pytest.mark.parametrize(
    "profile",
    [
        (0.1, 2),
        [np.float64(0.1), np.int8(2)],
        np.array([0.1, 2]),
        np.array([0.1, 2], dtype=np.float32),
        pl.Series([0.1, 2.0]),
    ],
)
def test_any_sequence_is_a_profile(profile):
    assert per_slot(profile, 2, "here").tolist() == [0.1, 2]


@pytest.mark.parametrize(
    ("profile", "message"),
    [
        (np.array([1, np.nan]), "value 2, is nan"),
        (np.ones(3), "has 3 values"),
        (np.ones((2, 2)), "must be a number"),
        (np.True_, "must be a number"),
    ],
)
def test_an_array_is_checked_as_a_list_is(profile, message):
    with pytest.raises(InputError, match=message):
        per_slot(profile, 2, "here")


def test_arrays_of_objects_and_of_days_become_plain():
    homes = np.array([{"kw": np.float32(0.1), "window": (np.str_("a"),)}], dtype=object)
    assert repr(plain(homes)) == "[{'kw': 0.1, 'window': ['a']}]"
    assert repr(plain(np.datetime64("2027-01-13", "ns"))) == "datetime.date(2027, 1, 13)"


@pytest.mark.parametrize(
    ("profile", "message"),
    [
        (np.ma.masked_greater([1.0, 999.0, 1.0], 10), "value 2, is None"),
        (np.ma.masked_greater(np.float32([1, 999, 1]), 10), "value 2, is None"),
        (np.ones((1, 3)), "flat list of 3"),
    ],
)
def test_a_profile_with_a_gap_or_a_second_axis_is_refused(profile, message):
    with pytest.raises(InputError, match=message):
        per_slot(profile, 3, "wholesale")
