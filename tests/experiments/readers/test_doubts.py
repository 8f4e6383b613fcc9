"""Nothing is guessed or read as zero: the message names the option, and the option settles it."""

import numpy as np
import pytest
from pytest import approx

from experiments.readers.datafile import DataFile
from experiments.readers.options import Request
from shared.errors import InputError
from tests.experiments.readers.samples import on, only, read, slots, table

DAY = "2024-02-01"
SLOTS = slots(DAY)
KWH = [slot.kwh for slot in on(DAY, SLOTS)]


def running(start_kwh):
    totals = np.cumsum([start_kwh, *(slot.kwh for slot in SLOTS[24:])])
    rows = zip(SLOTS[24:], totals, strict=False)
    return table("start,kWh", lambda row: f"{row[0].start:%F %R},{row[1]:.3f}", rows)


DOUBTS = {
    "--date-order mdy": table(
        "start,kWh", lambda s: f"{s.start:%m/%d/%Y %R},{s.kwh}", on(DAY, SLOTS)
    ),
    "--unit kWh": table("start,value", lambda s: f"{s.start:%F %R},{s.kwh}", SLOTS),
    "--stamps end": table("time,kWh", lambda s: f"{s.end:%F %R},{s.kwh}", SLOTS[:60]),
    "--decimal comma": table(
        "start;Wh",
        lambda s: f"{s.start:%F %R};{round(s.kwh * 1000) if s.start.day == 1 else '1.234'}",
        SLOTS,
    ),
    "--values cumulative": running(0),
}


@pytest.mark.parametrize("option", DOUBTS)
def test_the_option_named_settles_the_doubt(option, saved):
    path, (flag, value) = saved(DOUBTS[option]), option.split()
    with pytest.raises(InputError, match=option):
        read(path, DAY)
    assert only(read(path, DAY, **{flag[2:].replace("-", "_"): value})) == approx(KWH)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("start,load", lambda s: s.kwh),
        ("start,consumption", lambda s: round(1000 * s.kwh)),
        ("start,price", lambda s: s.price),
        ("start,energy,tax", lambda s: f"{s.kwh},0.1"),
    ],
)
def test_no_unit_is_assumed_for_what_may_be_power_watt_hours_or_a_price(header, row, saved):
    with pytest.raises(InputError, match="no unit in the file; give --unit"):
        read(saved(table(header, lambda s: f"{s.start:%F %R},{row(s)}", SLOTS)), DAY)


def test_what_is_assumed_is_said(saved):
    day = read(saved(table("time,usage", lambda s: f"{s.start:%d/%m/%Y %R},{s.kwh}", SLOTS)), DAY)
    assert only(day) == KWH
    assert all(flag in " ".join(day.assumed) for flag in ("--unit", "--stamps", "--file-timezone"))


def test_a_column_is_matched_leniently_but_never_by_a_guess(saved):
    header = "start,Dänemark 1 [€/MWh],Dänemark 2 [€/MWh],Österreich [€/MWh]"
    path = saved(table(header, lambda s: f"{s.start:%F %R},1,2,3", SLOTS))
    for column, price in [("danemark2", 0.002), ("oster", 0.003), ("Dänemark 1 [€/MWh]", 0.001)]:
        assert only(read(path, DAY, column=column)) == [price] * 24
    for column, message in [(None, "3 price columns"), ("dänemark", "fits"), ("NL", "no column")]:
        with pytest.raises(InputError, match=f'{message}.*"Dänemark 1", "Dänemark 2"'):
            read(path, DAY, column=column)


def homes(fault):
    def row(s):
        good = f"{s.start:%F %R},{s.kwh}"
        faulty = fault.format(f"b,{s.start:%F %R}") if s is SLOTS[31] else f"b,{good}"
        return f"a,{good}\n{faulty}"

    return table("home,start,kWh", row, SLOTS)


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("", "no reading for 1 of 24 slots on 2024-02-01, the first at 07:00"),
        ("{},", "line 65 has an empty cell"),
        ("{},#REF!", 'line 65 has "#REF!"'),
        ("{},-999", 'line 65 has "-999"'),
        ("{0},0.1\n{0},0.2", "two values for 07:00, at line 65 and line 66"),
    ],
)
def test_a_home_with_a_fault_is_reported_and_the_others_are_read(fault, message, saved):
    path = saved(homes(fault))
    day = read(path, DAY)
    assert (list(day.series), only(day)) == (["a"], KWH)
    assert message in day.gaps["b"]
    with pytest.raises(InputError, match=message):
        read(path, DAY, column="b")


def test_a_repeated_row_counts_once(saved):
    assert read(saved(homes("{0},0.5\n{0},0.5")), DAY).series["b"][7] == 0.5


def test_unpublished_prices_and_absent_days(saved):
    path = saved(
        table("start,EUR/MWh", lambda s: f"{s.start:%F %R},{'-' if s.start.day == 2 else 5}", SLOTS)
    )
    with pytest.raises(InputError, match=r"24 of 24 slots.*not yet published"):
        read(path, "2024-02-02")
    with pytest.raises(InputError, match="its dates run from 2024-01-31 to 2024-02-02"):
        read(path, "2024-03-01")


@pytest.mark.parametrize("date", ["2024-03-31", "2024-10-27"])
def test_a_clock_that_never_changes_is_noticed_on_the_day_that_it_should(date, saved):
    found = slots(date)
    path = saved(table("start,kWh", lambda s: f"{s.utc:%F %R},{s.kwh}", found))
    with pytest.raises(InputError, match="--file-timezone UTC"):
        read(path, date)
    assert only(read(path, date, file_timezone="UTC")) == [slot.kwh for slot in on(date, found)]


@pytest.mark.parametrize(
    ("drawn", "given"), [("IN", "OUT"), ("A+", "A-"), ("1-1:1.29.0", "1-1:2.29.0"), ("Import", "?")]
)
def test_export_is_never_counted(drawn, given, saved):
    def row(s):
        return f"{s.start:%F %R},{drawn},{s.kwh}\n{s.start:%F %R},{given},0.3"

    assert only(read(saved(table("start,type,kWh", row, SLOTS)), DAY)) == KWH


def test_export_under_a_heading_of_its_own(saved):
    drawn = table("Delivered period,Usage (kWh)", lambda s: f"{s.start:%F %R},{s.kwh}", SLOTS)
    given = table("Received period,Usage (kWh)", lambda s: f"{s.start:%F %R},0.3", SLOTS)
    assert only(read(saved(drawn + given), DAY)) == KWH


def test_net_export_draws_nothing_and_a_name_overrules_the_direction(saved):
    text = table("start,Net kWh,Solar kWh", lambda s: f"{s.start:%F %R},{s.kwh - 0.3:.3f},1", SLOTS)
    assert only(read(saved(text), DAY)) == approx([max(kwh - 0.3, 0) for kwh in KWH])
    assert only(read(saved(text), DAY, column="solar")) == [1] * 24


def test_a_register_that_is_reset_leaves_a_gap(saved):
    lines = running(5000).splitlines()
    assert only(read(saved("\n".join(lines)), DAY)) == approx(KWH)
    lines[9] = lines[9].split(",")[0] + ",0"
    with pytest.raises(InputError, match="no reading for 2 of 24 slots"):
        read(saved("\n".join(lines)), DAY)


def test_bare_decimal_commas_are_not_cut_off(saved):
    text = table("start,kWh", lambda s: f"{s.start:%F %R},{s.kwh}", SLOTS)
    with pytest.raises(InputError, match="line 33 has more cells than the header"):
        read(saved(text.replace("2024-02-01 07:00,0.", "2024-02-01 07:00,0,")), DAY)


def test_each_day_keeps_its_own_interval(saved):
    found = SLOTS[:24] + slots(DAY, minutes=15)[96:]
    path = saved(table("start,kW", lambda s: f"{s.start:%F %R},2.0", found))
    assert (only(read(path, "2024-01-31")), only(read(path, DAY))) == ([2] * 24, [0.5] * 96)


def test_missing_rows_do_not_pass_for_a_longer_interval(saved):
    found = [s for s in slots(DAY, minutes=30) if s.start.day != 1 or s.start.minute == 0]
    with pytest.raises(InputError, match="no reading for 24 of 48 slots"):
        read(saved(table("start,kWh", lambda s: f"{s.start:%F %R},{s.kwh}", found)), DAY)


def test_whole_days_of_utc_do_not_pass_for_local_ends(saved):
    text = table("time,EUR/MWh", lambda s: f"{s.end.isoformat()},{s.price}", SLOTS)
    with pytest.raises(InputError, match="--stamps start"):
        read(saved(text), DAY)


def test_one_message_asks_for_all_in_the_files_own_currency_and_names(saved):
    header = "Time;SYS price EUR;Kr.sand price EUR"
    text = table(header, lambda s: f"{s.start:%d/%m/%Y %R};1.234;{100 * s.number}", on(DAY, SLOTS))
    path = saved(text)
    for attempt in (lambda: read(path, DAY, "Europe/Oslo"), DataFile(Request(path), "UTC").dates):
        with pytest.raises(InputError) as refusal:
            attempt()
        for part in ("--date-order", "--decimal", "--column 'SYS price EUR'", "--unit EUR/"):
            assert part in str(refusal.value)
    options = {"date_order": "dmy", "decimal": "point", "column": "Kr.sand", "unit": "EUR/MWh"}
    assert only(read(path, DAY, **options))[:2] == [0.1, 0.2]


def test_an_area_that_starts_like_a_currency_is_listed(saved):
    text = table("Time;SYS;Kr.sand", lambda s: f"{s.start:%F %R};{s.price};20.5", SLOTS)
    with pytest.raises(InputError, match=r'"SYS", "Kr\.sand"'):
        read(saved(text), DAY, unit="EUR/MWh")


def test_a_label_of_export_is_read_as_drawn_once_it_is_named(saved):
    path = saved(table("sensor,time,state", lambda s: f"feed_in,{s.start},{900 * s.kwh}", SLOTS))
    with pytest.raises(InputError, match=r"(?s)--column feed_in.*--unit"):
        read(path, DAY)
    day = read(path, DAY, column="feed_in", unit="Wh")
    assert only(day) == approx([0.9 * kwh for kwh in KWH])


@pytest.mark.parametrize("fault", ["", "{},", "{},-"])
def test_the_user_says_what_a_blank_or_a_missing_row_means(fault, saved):
    path = saved(homes(fault))
    for blank, kwh in [("zero", 0), ("previous", KWH[6])]:
        assert only(read(path, DAY, column="b", blank=blank)) == approx([*KWH[:7], kwh, *KWH[8:]])


def test_an_error_cell_and_the_time_after_the_file_are_not_blanks(saved):
    assert list(read(saved(homes("{},#REF!")), DAY, blank="zero").gaps) == ["b"]
    with pytest.raises(InputError, match="no reading for 8 of 24"):
        read(
            saved(table("start,kWh", lambda s: f"{s.start},{s.kwh}", SLOTS[:40])), DAY, blank="zero"
        )


def test_the_header_row_picks_one_of_two_tables_however_far_down(saved):
    first = table("start,kWh", lambda s: f"{s.start:%F %R},0.25", slots(DAY, around=10))
    path = saved(first + table("start,kWh", lambda s: f"{s.start:%F %R},{s.kwh}", SLOTS))
    with pytest.raises(InputError, match=r"two tables.*--header-row 506"):
        read(path, DAY)
    assert only(read(path, DAY, header_row=506)) == KWH
    assert only(read(path, DAY, header_row=1)) == [0.25] * 24
    with pytest.raises(InputError, match="no header with rows below it in row 9,000"):
        read(path, DAY, header_row=9000)


def test_the_header_row_overrules_a_remark_below_it(saved):
    header = "start,kWh\nprovisional,prices in EUR/MWh follow"
    path = saved(table(header, lambda s: f"{s.start:%F %R},{s.kwh}", SLOTS))
    assert only(read(path, DAY, header_row=1)) == KWH


@pytest.mark.parametrize(
    ("header", "row", "options"),
    [
        ("time,Meter", "{s.start},{wh}", {"column": "Meter", "unit": "Wh"}),
        ("time,Export kWh", "{s.start},-{s.kwh}", {"column": "Export"}),
        ("date,hour,kWh", "{s.end:%F},{s.end.hour},{s.kwh}", {"stamps": "end"}),
        ("date,hour ending,kWh", "{s.start:%F},{s.start.hour},{s.kwh}", {"stamps": "start"}),
    ],
)
def test_an_option_overrules_what_a_header_suggests(header, row, options, saved):
    text = table(header, lambda s: row.format(s=s, wh=round(1000 * s.kwh)), SLOTS)
    assert only(read(saved(text), DAY, **options)) == approx(KWH)
