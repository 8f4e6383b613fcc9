"""Single cells: dates, numbers and units."""

import datetime as dt

import pytest

from experiments.readers.cells.numbers import parse_number
from experiments.readers.cells.stamps import date_of, parse_stamp
from experiments.readers.cells.units import find_unit


@pytest.mark.parametrize(
    ("text", "offset_hours"),
    [
        ("2024-03-17 18:30:00.0000000", None),
        ("2024-03-17T18:30Z", 0),
        ("2024-03-17 18:30:00-05:00", -5),
        ("2024-03-17T18:30:00+0530", 5.5),
        ("17.03.2024 18:30 (CET)", 1),
        ("17.3.2024 klo 18.30", None),
        ("17/03/24 6:30 p.m.", None),
        ("17-Mar-2024 18:30", None),
        ("17. März 2024, 18:30 Uhr", None),
        ("17 mars 2024 à 18h30", None),
        ("Sun, 17 Mar 2024 18:30:00 GMT", 0),
        ("March 17th, 2024 6:30 PM", None),
        ("18:30 17/03/2024", None),
        ("2024年3月17日 18:30", None),
        ("2024-03-17 18:29:59.999", None),
        ("2024-03-17 18:30-19:00", None),
        ("202403171830", None),
        ("1710700200", 0),
        ("1710700200000", 0),
        ("45368.7708333", None),
    ],
)
def test_spellings_of_one_moment(text, offset_hours):
    stamp = parse_stamp(text)
    assert date_of(stamp.day_number("dmy")) == dt.date(2024, 3, 17)
    assert stamp.clock.seconds == 18.5 * 3600
    assert stamp.clock.offset_s == (None if offset_hours is None else offset_hours * 3600)


@pytest.mark.parametrize("text", ["2024-02-30", "13/13/2024", "2024-03-17 18:61", "Total", "3.141"])
def test_what_is_no_moment(text):
    assert parse_stamp(text) is None


@pytest.mark.parametrize(
    ("text", "value"),
    [
        (" 0,148 ", 0.148),
        ("1.234,5", 1234.5),
        ("1,234.5", 1234.5),
        ("1\u202f234,5", 1234.5),
        ("1'234.5", 1234.5),
        ("1,234,567", 1234567),
        ("−2.5", -2.5),
        ("(2.5)", -2.5),
        ("2,5-", -2.5),
        ("3.3E-02", 0.033),
        ("-$0.15", -0.15),
        (".5 kWh", 0.5),
    ],
)
def test_spellings_of_numbers(text, value):
    assert parse_number(text)[:2] == (value, value)


@pytest.mark.parametrize("text", ["", "-", "NaN", "inf", "about 3", "3 or so", "1.2.3", "#DIV/0!"])
def test_what_is_no_number(text):
    assert parse_number(text) is None


@pytest.mark.parametrize(
    ("text", "measure", "scale", "currency"),
    [
        ("KWH/hh (per half hour)", "energy", 1, ""),
        ("Consumption k Wh", "energy", 1, ""),
        ("energyWh", "energy", 0.001, ""),
        ("Real energy in kilowatt-hours", "energy", 1, ""),
        ("Verbrauch / kWh", "energy", 1, ""),
        ("Verbrauchskosten/kWh", "other", 1, ""),
        ("MXN/MWh", "price", 0.001, "MXN"),
        ("power_w", "power", 0.001, ""),
        ("Load [MW]", "power", 1000, ""),
        ("Eur/MWh", "price", 0.001, "EUR"),
        ("SEK_per_kWh", "price", 1, "SEK"),
        ("Rate (p/kWh)", "price", 0.01, "GBP"),
        ("Preis in ct/kWh", "price", 0.01, "EUR"),
        ("öre/kWh", "price", 0.01, "kr"),
        ("Reactive (kVArh)", "other", 1, ""),
        ("gCO2/kWh", "other", 1, ""),
        ("Cost (EUR)", "money", 1, ""),
    ],
)
def test_units(text, measure, scale, currency):
    unit = find_unit(text)
    assert (unit.measure, unit.scale, unit.currency) == (measure, scale, currency)
