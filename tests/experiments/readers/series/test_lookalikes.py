"""Columns, tables and times that resemble the ones wanted."""

import datetime as dt
import itertools
import json

import pytest
from pytest import approx

from shared.errors import InputError
from tests.experiments.readers.samples import on, only, read, slots, table

DAY = "2024-05-15"
SLOTS = slots(DAY)
KWH = [slot.kwh for slot in on(DAY, SLOTS)]
PRICES = [slot.price / 1000 for slot in on(DAY, SLOTS)]


def beside(step):
    rows = [
        f"{SLOTS[0].start + index * step:%F %R},9.5,{slot.start:%F %R},{slot.kwh}"
        for index, slot in enumerate(SLOTS)
    ]
    return "\n".join(["from,kWh,from,kWh", *rows])


def test_daily_totals_beside_the_intervals_are_left_out(saved):
    assert only(read(saved(beside(dt.timedelta(days=1))), DAY)) == KWH


def test_daily_totals_do_not_stand_in_for_blank_intervals(saved):
    header, *rows = beside(dt.timedelta(days=1)).splitlines()
    with pytest.raises(InputError):
        read(saved(table(header, lambda row: row.rpartition(",")[0] + ",", rows)), DAY)


def test_tables_side_by_side_must_agree_on_their_times(saved):
    assert len(read(saved(beside(dt.timedelta(hours=1))), DAY).series) == 2
    with pytest.raises(InputError, match="side by side"):
        read(saved(beside(dt.timedelta(minutes=30))), DAY)


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("stamp", ["start", "end"])
def test_a_register_tells_starts_from_ends(stamp, order, saved):
    totals = list(itertools.accumulate((slot.kwh for slot in SLOTS), initial=500))
    rows = [
        f"{getattr(slot, stamp):%F %R},{total:.3f},{slot.kwh}"
        for slot, total in zip(SLOTS, totals[stamp == "end" :], strict=False)
    ]
    text = "\n".join(["time,register kWh,use kWh", *rows[5:-5][::order]])
    assert only(read(saved(text), DAY)) == KWH


def test_a_running_sum_does_not_turn_whole_days_of_starts_into_ends(saved):
    totals = itertools.accumulate(slot.kwh for slot in SLOTS)
    text = table(
        "time,cumulative kWh,use kWh",
        lambda s: f"{s.start:%F %R},{next(totals):.3f},{s.kwh}",
        SLOTS,
    )
    assert only(read(saved(text), DAY)) == KWH


def test_a_share_is_not_the_whole(saved):
    header = "Zeit,Verbrauch (kWh),Restnetzbezug (kWh),Anteil (kWh)"
    text = table(header, lambda s: f"{s.start:%F %R},{s.kwh},0.01,0.01", SLOTS)
    assert only(read(saved(text), DAY)) == KWH


@pytest.mark.parametrize(
    ("drawn", "given"),
    [("Richtung;Bezug", "Richtung;Einspeisung"), ("OBIS;1-1:1.9.0", "OBIS;1-1:2.9.0")],
)
def test_a_title_that_says_export(drawn, given, saved):
    text = table("Nr;Zeit;kWh;Status", lambda s: f"1;{s.start:%F %R};{s.kwh};ok", SLOTS)
    assert only(read(saved(f"{drawn}\n{text}"), DAY)) == KWH
    with pytest.raises(InputError, match="its title says"):
        read(saved(f"{given}\n{text}"), DAY)


@pytest.mark.parametrize("night_kwh", [0, 0.1])
def test_readings_that_stop_at_night_are_remarked_on(night_kwh, saved):
    def row(slot):
        return f"{slot.start:%F %R},{slot.kwh if 7 < slot.start.hour < 18 else night_kwh}"

    assumed = read(saved(table("time,kWh", row, SLOTS)), DAY).assumed
    assert any("solar" in guess for guess in assumed) == (not night_kwh)


@pytest.mark.parametrize(
    ("header", "other"),
    [
        ("value,geoid", 8741),
        ("MW,GROUP", 1),
        ("LMP ($/MWh),Congestion ($/MWh)", 1.25),
    ],
)
def test_codes_and_parts_of_a_price_are_not_prices(header, other, saved):
    text = table(f"time,{header}", lambda s: f"{s.start:%F %R},{s.price},{other}", SLOTS)
    assert only(read(saved(text), DAY, unit="USD/MWh")) == approx(PRICES)


def test_a_row_of_quantities_does_not_replace_the_header(saved):
    header = "Date,Auction North\n,Price (EUR/MWh)"
    text = table(header, lambda s: f"{s.start:%F %R},{s.price}", SLOTS)
    assert only(read(saved(text), DAY, column="Auction North")) == approx(PRICES)


def test_a_market_clock_without_summer_time(saved):
    date, zone, market = "2024-01-15", "Australia/Sydney", dt.timezone(dt.timedelta(hours=10))
    found = slots(date, zone, 30)
    text = table(
        "SETTLEMENTDATE,RRP", lambda s: f"{s.end.astimezone(market):%F %R},{s.price}", found
    )
    day = read(saved(text), date, zone, unit="AUD/MWh")
    assert only(day) == approx([slot.price / 1000 for slot in on(date, found)])


@pytest.mark.parametrize("date", [DAY, "2024-03-31", "2024-10-27"])
@pytest.mark.parametrize("is_wide", [True, False])
def test_a_date_that_stands_only_in_the_title(date, is_wide, saved):
    found = slots(date, around=0)
    text = table("Hours;Price (EUR/MWh)", lambda s: f"{s.start:%R};{s.price}", found)
    if is_wide:
        numbers, prices = (";".join(str(getattr(s, k)) for s in found) for k in ("number", "price"))
        text = f";{numbers}\nPrice (EUR/MWh);{prices}\n"
    day = read(saved(f"Auction;{date};;\n\n{text}"), date)
    assert only(day) == approx([slot.price / 1000 for slot in found])


def test_json_lines_of_many_homes(saved):
    homes = {name: slots("2024-05-15", seed=len(name)) for name in ("north", "east")}
    lines = [
        json.dumps({"meter_id": name, "interval_end": s.end.isoformat(), "consumption": s.kwh})
        for name, found in homes.items()
        for s in found
    ]
    day = read(saved("\n".join(lines), "homes.jsonl"), "2024-05-15")
    assert day.series["east"].tolist() == [slot.kwh for slot in on("2024-05-15", homes["east"])]


@pytest.mark.parametrize(
    "names", ["+A/17 [kWh],-A/17 [kWh]", "kWh+,kWh-", "kWh Del,kWh Rec", "Imp kWh,Exp kWh"]
)
def test_export_named_by_a_sign_or_in_short_is_left_out(saved, names):
    text = table(f"time,{names}", lambda s: f"{s.start},{s.kwh},0.1", SLOTS)
    assert only(read(saved(text), DAY)) == KWH


def test_a_total_beside_its_tariffs_is_counted_once(saved):
    def row(slot):
        peak = slot.kwh * (slot.start.hour > 16)
        return f"{slot.start},{peak},{slot.kwh - peak},{slot.kwh}"

    assert only(read(saved(table("time,Peak kWh,Off-peak kWh,Usage kWh", row, SLOTS)), DAY)) == KWH


def test_the_sum_of_several_homes_is_not_a_home(saved):
    text = table("time,Ash,Elm,Aggregate", lambda s: f"{s.start},{s.kwh},1,{s.kwh + 1:.3f}", SLOTS)
    assert list(read(saved(text), DAY, unit="kWh").series) == ["Ash", "Elm"]


def test_money_spelled_out_makes_a_price(saved):
    text = table("time,DollarsPerMegawattHour", lambda s: f"{s.start},{s.price}", SLOTS)
    assert only(read(saved(text), DAY)) == approx(PRICES)


def test_a_time_in_the_last_minute_closes_its_interval(saved):
    text = table("time,kWh", lambda s: f"{s.start:%F %H}:59,{s.kwh}", SLOTS)
    assert only(read(saved(text), DAY)) == KWH


@pytest.mark.parametrize("title", ["Subscribed power (kW),9", "Total (MWh),0.03"])
def test_a_figure_in_a_title_does_not_lend_its_unit(title, saved):
    quarters = slots(DAY, minutes=15)
    text = table(f"{title}\n\ntime,Usage,Status", lambda s: f"{s.start},{s.kwh},ok", quarters)
    assert only(read(saved(text), DAY)) == [slot.kwh for slot in on(DAY, quarters)]


def test_hourly_sums_beside_the_quarters_are_counted_once(saved):
    def row(slot):
        cells = [f"{4 * slot.kwh:.3f}", "-", "-", "-"]
        return "\n".join(
            f"{slot.start:%F %H}:{15 * n:02},{cell},{slot.kwh}" for n, cell in enumerate(cells)
        )

    day = read(saved(table("time,kWh,kWh", row, SLOTS)), DAY)
    assert (only(day)[::4], day.gaps) == (KWH, {})


def test_a_register_is_no_spreadsheet_date(saved):
    totals = itertools.accumulate((round(1000 * slot.kwh) for slot in SLOTS), initial=37_000)
    text = table("Energy from grid (Wh),time", lambda s: f"{next(totals)},{s.start:%F %R}", SLOTS)
    assert only(read(saved(text), DAY, values="cumulative")) == approx(KWH)


def test_a_tariffs_id_is_no_home(saved):
    text = table("time,rate id,kWh", lambda s: f"{s.start},{s.start.hour // 8},{s.kwh}", SLOTS)
    assert only(read(saved(text), DAY)) == KWH


def test_a_streets_name_is_no_commodity(saved):
    def row(slot):
        return f"{slot.start},Water Lane,{slot.kwh}\n{slot.start},Solar Way,0.1"

    day = read(saved(table("time,Street,kWh", row, SLOTS)), DAY)
    assert (list(day.series), day.series["Water Lane"].tolist()) == (
        ["Water Lane", "Solar Way"],
        KWH,
    )
