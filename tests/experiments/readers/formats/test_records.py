"""NEM12 and EIEP13A, whose records have fixed fields and no header."""

import pytest
from pytest import approx

from shared.errors import InputError
from tests.experiments.readers.samples import fed_in, on, only, read, slots, table

DAY, ZONE = "2024-01-15", "Australia/Brisbane"
SLOTS = slots(DAY, ZONE, minutes=30)
KWH = [slot.kwh for slot in on(DAY, SLOTS)]


def channel(values, suffix="E1", unit="KWH", meter="77", date=DAY, null=None):
    lines = [
        f"200,4103,E1B1,{suffix},{suffix},N1,{meter},{unit},{1440 // len(values)},",
        f"300,{date.replace('-', '')},{','.join(map(str, values))},{'V' if null else 'A'},,,,",
    ]
    return "\n".join(lines + ([f"400,{null},N,,"] if null else []))


def nem12(*channels):
    return "\n".join(["100,NEM12,202401200000,A,B", *channels, "900"])


def test_nem12_is_on_standard_time_all_year_whatever_each_days_interval(saved):
    before = [slot.kwh for slot in SLOTS[:48]]
    quarters = [kwh / 2 for kwh in KWH for _ in range(2)]
    text = nem12(channel(before, date="2024-01-14"), channel(quarters))
    day = read(saved(text), DAY, "Australia/Sydney")
    assert only(day) == approx([before[46] / 2] * 2 + [before[47] / 2] * 2 + quarters[:92])


def test_channels_keep_their_own_unit_interval_and_direction(saved):
    text = nem12(
        channel(KWH),
        channel([25] * 96, "E2", "Wh"),
        channel([0.3] * 48, "B1"),
        channel([9] * 48, "K1", "KVARH"),
    )
    day = read(saved(text), DAY, ZONE)
    totals = {name: values.sum() for name, values in day.series.items()}
    assert totals == approx({"E1": sum(KWH), "E2": 2.4})
    assert sum(fed_in(day, "export")) == approx(14.4)


def test_a_meter_replaced_at_noon_gives_one_whole_day(saved):
    old = channel(KWH[:24] + [0] * 24, null="25,48")
    new = channel([0] * 48 + [0.1] * 48, meter="78")
    halves = [kwh / 2 for kwh in KWH[:24] for _ in range(2)]
    assert only(read(saved(nem12(old, new)), DAY, ZONE)) == approx(halves + [0.1] * 48)


@pytest.mark.parametrize(
    ("record", "message"),
    [
        (channel(KWH[:24] + [0] * 24, null="25,48"), "no reading for 24 of 48 slots"),
        (channel(KWH, null="25,49"), "line 4: names intervals"),
        (channel(KWH, "Q1", "kVArh"), "kvarh, so it is .* not electricity"),
    ],
    ids=range(3),
)
def test_what_is_no_reading_is_not_read(record, message, saved):
    with pytest.raises(InputError, match=message):
        read(saved(nem12(record)), DAY, ZONE)


@pytest.mark.parametrize("spelled", [str.upper, str.lower])
def test_new_zealands_records_have_the_day_first_and_injection_apart(spelled, saved):
    def rows(slot):
        times = f"{slot.start:%d/%m/%Y %R}:01,{slot.end:%d/%m/%Y %T}"
        flows = ("X,UN", slot.kwh), ("I,EG", 0.2)
        return "\n".join(f"DET,,01AB,000,,77,{flow},24,{times},RD,{kwh}," for flow, kwh in flows)

    found = slots("2024-08-03", "Pacific/Auckland", around=0)
    opening = "HDR,ICPCONS,1.1,ABCD,ABCD,CUST,20/08/2024,,144,01/08/2024,16/08/2024"
    day = read(saved(spelled(table(opening, rows, found))), "2024-08-03", "Pacific/Auckland")
    assert (only(day), fed_in(day, "export")) == ([slot.kwh for slot in found], [0.2] * 24)
