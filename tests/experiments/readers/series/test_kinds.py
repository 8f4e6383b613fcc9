"""A file is not taken for another kind of data on a guess."""

import json

import pytest
from pytest import approx

from shared.errors import InputError
from tests.experiments.readers.samples import on, only, read, slots, table

DAY = "2024-05-15"
SLOTS = slots(DAY)
KWH = [slot.kwh for slot in on(DAY, SLOTS)]
PRICES = [slot.price / 1000 for slot in on(DAY, SLOTS)]


def test_megawatts_labelled_as_prices_are_prices_without_their_parts(saved):
    found = slots(DAY, "America/Los_Angeles")
    text = table("time,TYPE,MW", lambda s: f"{s.start},MCC,1.5\n{s.start},LMP,{s.price}", found)
    day = read(saved(text), DAY, "America/Los_Angeles")
    assert (day.unit, only(day)) == ("USD/kWh", approx(PRICES))


def test_bare_megawatts_need_their_kind(saved):
    path = saved(table("time,MW", lambda s: f"{s.start},{s.kwh}", SLOTS))
    with pytest.raises(InputError, match="--kind readings"):
        read(path, DAY)
    assert only(read(path, DAY, kind="readings")) == approx([1000 * kwh for kwh in KWH])


@pytest.mark.parametrize("header", ["time,North Volume (MWh)", "Elspot Volumes in MWh\ntime,North"])
@pytest.mark.parametrize("unit", [None, "EUR/MWh"])
def test_volumes_are_not_prices(header, unit, saved):
    path = saved(table(header, lambda s: f"{s.start},{s.price + 900}", SLOTS))
    with pytest.raises(InputError, match=r"holds (volumes|readings)"):
        read(path, DAY, kind="prices", column="North", unit=unit)


def test_a_markets_kilowatt_hours_do_not_make_readings_of_its_prices(saved):
    found = slots(DAY, "Asia/Tokyo", 30)
    header = "受渡日,時刻コード,約定総量(kWh),価格(円/kWh)"
    text = table(header, lambda s: f"{s.start:%Y/%m/%d},{s.number},19452654,{s.kwh}", found)
    path = saved(text, encoding="cp932")
    with pytest.raises(InputError, match="--encoding cp932"):
        read(path, DAY, "Asia/Tokyo")
    day = read(path, DAY, "Asia/Tokyo", encoding="cp932")
    assert (day.unit, only(day)) == ("JPY/kWh", [slot.kwh for slot in on(DAY, found)])


def test_daily_totals_of_numbered_homes_are_not_hours(saved):
    text = table("date,customer,kWh", lambda s: f"{s.start:%F},{s.number},{s.kwh}", SLOTS)
    with pytest.raises(InputError, match="no column has times of day"):
        read(saved(text), DAY)


@pytest.mark.parametrize("other", ["", "Connection"])
def test_rows_back_to_back_are_not_sessions(other, saved):
    header = f"From,To,Price,Usage kWh,{other}"
    text = table(header, lambda s: f"{s.start},{s.end},0.2,{s.kwh},", SLOTS)
    assert only(read(saved(text), DAY)) == KWH


def test_the_kind_overrules_the_guess(saved):
    text = table("Start,End,kWh", lambda s: f"{s.start},{s.end},{s.kwh}", SLOTS)
    assert [one.energy_kwh for one in read(saved(text), DAY, kind="sessions").sessions] == KWH


def test_a_label_of_the_hour_is_no_area_and_the_present_price_no_column(saved):
    def record(s):
        return {"startsAt": s.start.isoformat(), "total": s.kwh, "level": "AB"[s.kwh > 0.4]}

    prices = {"current": record(SLOTS[3]), "days": [*map(record, SLOTS)]}
    day = read(saved(json.dumps({"home": {"priceInfo": prices}})), DAY, unit="EUR/kWh")
    assert only(day) == KWH


def test_a_second_register_in_one_home_of_many_is_a_series_but_one_stray_row_is_not(saved):
    text = table("home,time,type,kWh", lambda s: f"h0,{s.start},CL,0.1", SLOTS)
    text += "".join(f"h{n},{s.start},GC,{s.kwh}\n" for n in range(30) for s in SLOTS)
    assert len(read(saved(text), DAY).series) == 31
    text = table("time,level,EUR/MWh", lambda s: f"{s.start},{'AB'[s.kwh > 0.4]},{s.price}", SLOTS)
    assert only(read(saved(f"{text}{SLOTS[0].start},C,1"), DAY)) == approx(PRICES)


def test_a_name_or_a_rating_in_a_title_is_no_unit(saved):
    header = "Name,MJ Smith\nSubscribed,9 kVA\n\ntime,Usage,Status"
    assert only(read(saved(table(header, lambda s: f"{s.start},{s.kwh},ok", SLOTS)), DAY)) == KWH


@pytest.mark.parametrize(
    ("name", "unit", "per_kwh"),
    [
        ("USEP (SGD/MWh)", None, "SGD/kWh"),
        ("Fiyat (TL/MWh)", "TRY/MWh", "TRY/kWh"),
        ("Price (EUR/MW)", "EUR/MWh", "EUR/kWh"),
    ],
)
def test_prices_in_any_money_are_not_passed_over_for_the_markets_load(name, unit, per_kwh, saved):
    path = saved(table(f"time,{name},Demand (MW)", lambda s: f"{s.start},{s.price},6000", SLOTS))
    day = read(path, DAY, unit=unit)
    assert (day.unit, only(day)) == (per_kwh, approx(PRICES))
    if unit:
        with pytest.raises(InputError, match=r"give --unit \w+/MWh"):
            read(path, DAY)
