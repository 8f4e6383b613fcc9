"""Finding a row's time, and naming it where that fails."""

import datetime as dt
import itertools
import json

import pytest

from shared.errors import InputError
from tests.experiments.readers.samples import on, only, read, slots, table

DAY = "2024-05-15"
SLOTS = slots(DAY)
KWH = [slot.kwh for slot in on(DAY, SLOTS)]
DAYS = [list(day) for _, day in itertools.groupby(SLOTS, lambda s: s.start.date())]


def test_of_several_times_in_a_record_the_user_names_one(saved):
    early = dt.timedelta(hours=12)
    records = [
        {"origin": (s.start - early).isoformat(), "target": s.start.isoformat(), "kWh": s.kwh}
        for s in SLOTS
    ]
    path = saved(json.dumps(records))
    with pytest.raises(InputError, match='"origin", "target"; give --time-column'):
        read(path, DAY)
    assert only(read(path, DAY, time_column="target")) == KWH
    with pytest.raises(InputError, match='no column "when"; it has "list", "origin"'):
        read(path, DAY, time_column="when")


def test_a_named_column_picks_its_list_of_records(saved):
    prices = [{"at": s.start.isoformat(), "price": s.price} for s in SLOTS]
    usage = [{"from": s.start.isoformat(), "kWh": s.kwh} for s in DAYS[1]]
    path = saved(json.dumps({"prices": prices, "usage": usage}))
    assert only(read(path, DAY, column="kWh")) == only(read(path, DAY, time_column="from")) == KWH


@pytest.mark.parametrize(
    ("header", "row", "named"),
    [
        ("date,site,kWh", "{s.start:%F},{s.number},{s.kwh}", "site"),
        ("billed,used,time,kWh", "2024-06-01,{s.start:%F},{s.start:%R},{s.kwh}", "used,time"),
        ("a,b,x,kWh", "1,2,{unix},{s.kwh}", "x"),
        ("updated,start,kWh", "{s.start},{s.end},{s.kwh}", "updated"),
    ],
)
def test_named_columns_overrule_the_guess(header, row, named, saved):
    text = table(header, lambda s: row.format(s=s, unix=int(s.utc.timestamp())), SLOTS)
    assert only(read(saved(text), DAY, time_column=named)) == KWH


def test_an_hour_after_the_date_with_no_minutes(saved):
    text = table("Date (HE),kWh", lambda s: f"{s.start:%m/%d/%Y} {s.number:02},{s.kwh}", SLOTS)
    assert only(read(saved(text), DAY)) == KWH


def test_times_under_a_row_with_their_date(saved):
    blocks = (
        table(
            f"{day[0].start:%d/%m/%Y};;", lambda s: f"{s.end:%T};{1000 * s.kwh:.0f};ok", day[::-1]
        )
        for day in DAYS[::-1]
    )
    text = "Relevés\nDate et heure de relève;Puissance (W);Nature\n" + "".join(blocks)
    assert only(read(saved(text), DAY)) == pytest.approx(KWH)


def test_positions_after_a_periods_start(saved):
    periods = [
        {
            "resolution": "PT1H",
            "timeInterval": {"start": f"{day[0].utc:%FT%TZ}"},
            "Point": [{"position": str(s.number), "kWh": s.kwh} for s in day],
        }
        for day in DAYS
    ]
    assert only(read(saved(json.dumps([{"mRID": "571", "Period": periods}])), DAY)) == KWH
