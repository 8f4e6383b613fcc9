import msgspec
import numpy as np
import polars as pl
import pytest

from shared.errors import InputError
from shared.schema import parse_table, per_slot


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
