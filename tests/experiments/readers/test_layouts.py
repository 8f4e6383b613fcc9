"""Each kind of layout gives back the values written into it, also when the clocks change."""

import itertools
import json

import pytest
from pytest import approx

from tests.experiments.readers.samples import comma, on, only, read, slots, table

DAYS = ["2024-03-31", "2024-10-27"]


def by_day(found):
    return [list(day) for _, day in itertools.groupby(found, lambda s: s.start.date())]


def both_ways(s):
    at = f"{s.end:%d-%m-%Y %H:%M}"
    return (
        f"77,0.5,Active Export Interval (kW),{at}\n77,{s.kwh * 2},Active Import Interval (kW),{at}"
    )


def tariff_rows(s):
    when = f"{s.start:%d/%m/%Y;%H:%M:%S};{s.end:%d/%m/%Y;%H:%M:%S}"
    tariff = "Dag" if 7 <= s.start.hour < 22 else "Nacht"
    return (
        f'{when};="541";Afname {tariff};{comma(s.kwh)};kWh;Uitgelezen\n'
        f'{when};="541";Injectie {tariff};0,300;kWh;Uitgelezen'
    )


def registers(found):
    low, high, lines = 8354.0, 4651.0, ["time,Import T1 kWh,Import T2 kWh,Export T1 kWh,L1 max W"]
    for s in found:
        lines.append(f"{s.start:%Y-%m-%d %H:%M},{low:.3f},{high:.3f},12.5,900")
        low, high = (low + s.kwh, high) if s.start.hour < 7 else (low, high + s.kwh)
    return "\n".join(lines)


READINGS = {
    "value first, with offsets": (
        30,
        "Consumption (kWh), Estimated Cost Inc. Tax (p), Start, End",
        lambda s: f"{s.kwh}, 3.5, {s.start.isoformat()}, {s.end.isoformat()}",
    ),
    "tariff and direction in one label": (
        15,
        "Van (datum);Van (tijdstip);Tot (datum);Tot (tijdstip);EAN;Register;Volume;Eenheid;Status",
        tariff_rows,
    ),
    "mean watts at unnamed ends, under two title rows": (
        30,
        "Point;Debut;Fin;Unite\n1234567890123;01/01/2024;31/12/2024;W\nMoment;Valeur",
        lambda s: f"{s.end.isoformat()};{round(s.kwh * 2000)}",
    ),
    "account details, and ends a minute short": (
        15,
        'Name,A HOME\nAddress,"1 Main St, Town"\nAccount Number,1234567890\n\n'
        "TYPE,DATE,START TIME,END TIME,USAGE,UNITS,COST,NOTES",
        lambda s: (
            f"Electric usage,{s.start:%Y-%m-%d,%H:%M,%H}:{s.start.minute + 14},{s.kwh},kWh,$0.15,"
        ),
    ),
    "a date of revision beside the date of use": (
        15,
        "ESIID,USAGE_DATE,REVISION_DATE,USAGE_START_TIME,USAGE_END_TIME,USAGE_KWH,DIRECTION",
        lambda s: "\n".join(
            f"'104,{s.start:%m/%d/%Y},12/{s.start:%d}/2024 07:40:29, {s.start:%H:%M}, "
            f"{s.end:%H:%M},{kwh},{direction}"
            for kwh, direction in [(s.kwh, "Consumption"), (0.7, "Surplus Generation")]
        ),
    ),
    "hours counted from one": (
        60,
        "CUPS;Fecha;Hora;AE_kWh;AS_KWh;AE_AUTOCONS_kWh;REAL/ESTIMADO",
        lambda s: f"ES01AB;{s.start:%d/%m/%Y};{s.number};{comma(s.kwh)};0,2;0,1;R",
    ),
    "hours ending, as times up to 25:00": (
        60,
        "cups;fecha;hora;consumo_kWh;metodoObtencion",
        lambda s: f"ES01AB;{s.start:%Y/%m/%d};{s.number:02d}:00;{comma(s.kwh)};Real",
    ),
    "UTC with a column of units": (
        15,
        "Mittauspisteen tunnus;Tuotteen tyyppi;Resoluutio;Yksikkö;Lukeman tyyppi;Alkuaika;Määrä",
        lambda s: f"6430;8716867000030;PT15M;kWh;BN01;{s.utc:%Y-%m-%dT%H:%M:%SZ};{comma(s.kwh)}",
    ),
    "from and to as times of day": (
        15,
        "Datum;Zeit von;Zeit bis;AT001 - Verbrauch [kWh];;",
        lambda s: f"{s.start:%d.%m.%Y;%H:%M:%S};{s.end:%H:%M:%S};{comma(s.kwh)};;",
    ),
    "kilowatts at ends that ignore the change of clocks": (
        15,
        "Data;Hora;Consumo registado (kW);Injeção registada (kW);Estado",
        lambda s: f"{s.clock_end:%Y/%m/%d;%H:%M};{comma(s.kwh * 4)};1,5;Real",
    ),
    "ends from 00:30 to 00:00 under one date": (
        30,
        "Date,Time,Energy (Wh)",
        lambda s: f"{s.start:%d %b %Y},{s.clock_end:%H:%M},{round(s.kwh * 1000)}",
    ),
    "a twelve-hour clock": (
        60,
        "Meter Number\tDate\tStart Time\tDuration\tConsumption (kWh)\tGeneration (kWh)\tNet (kWh)",
        lambda s: (
            f"05\t{s.start:%m/%d/%y}\t{s.start:%I:%M %p}\t60\t{s.kwh}\t0.1\t{s.kwh - 0.1:.3f}"
        ),
    ),
    "a range in one cell": (
        60,
        "Period|Usage",
        lambda s: f"{s.start:%Y-%m-%d %H:%M:%S} to {s.end:%Y-%m-%d %H:%M:%S}|{s.kwh} kWh",
    ),
    "a row of units, and an index": (
        30,
        ",timestamp (UTC),import,export\n,,kWh,kWh",
        lambda s: f"{s.number},{s.utc:%Y-%m-%d %H:%M},{s.kwh},0.25",
    ),
    "a column for each part of the time": (
        30,
        "Year,Month,Day,Hour,Minute,kWh",
        lambda s: f"{s.start:%Y,%m,%d,%H,%M},{s.kwh}",
    ),
    "a date on each day's first row, and times with dots": (
        60,
        "Dato;Tid;kWh",
        lambda s: f"{s.start:%d.%m.%Y}" * (s.number == 1) + f";{s.start:%H.%M};{comma(s.kwh)}",
    ),
    "seconds since 1970, a little late": (
        15,
        "time,power_w,voltage",
        lambda s: f"{int(s.utc.timestamp()) + s.number % 4},{s.kwh * 4000},231.5",
    ),
}

PRICES = {
    "a range, in a zone of its own": (
        15,
        '"MTU (UTC)","Area","Day-ahead Price (EUR/MWh)","Intraday Price (EUR/MWh)"',
        lambda s: (
            f'"{s.utc:%d/%m/%Y %H:%M:%S} - {s.utc:%d/%m/%Y %H}:{s.utc.minute + 14}:59",'
            f'"BZN|X","{s.price}",""'
        ),
        {},
    ),
    "areas across, under a title": (
        60,
        "Spot prices in EUR/MWh;;;\nLast updated 31-12-2024;;;\n;Hours;SYS;SE1",
        lambda s: f"{s.start:%d-%m-%Y;%H}\xa0-\xa0{s.clock_end:%H};{comma(s.price)};1,5",
        {"column": "sys"},
    ),
    "areas down, in two currencies": (
        60,
        "HourUTC;HourDK;PriceArea;SpotPriceDKK;SpotPriceEUR",
        lambda s: "\n".join(
            f"{s.utc:%Y-%m-%d %H:%M};{s.start:%Y-%m-%d %H:%M};{area};7,45;{comma(price)}"
            for area, price in [("DK1", 3.5), ("DK2", s.price)]
        ),
        {"column": "DK2 EUR", "unit": "EUR/MWh"},
    ),
    "seconds since 1970 beside local time": (
        60,
        '"Ajatempel (UTC)";"Kuupäev (Eesti aeg)";"NPS Eesti"',
        lambda s: f'"{int(s.utc.timestamp())}";"{s.start:%d.%m.%Y %H:%M}";"{comma(s.price)}"',
        {"unit": "EUR/MWh"},
    ),
    "year, month, day and hour, with no header": (
        60,
        "MARGINAL;",
        lambda s: f"{s.start:%Y;%m;%d};{s.number};50.5;{s.price};",
        {"column": "column 6", "unit": "EUR/MWh"},
    ),
    "settlement periods": (
        30,
        "Settlement Date,Settlement Period,Price (£/MWh),Volume (MWh)",
        lambda s: f"{s.start:%d %B %Y},{s.number},{s.price},812.5",
        {},
    ),
    "hours ending on the clock, with a flag": (
        60,
        "Delivery Date,Hour Ending,Repeated Hour Flag,Settlement Point,Price $/MWh",
        lambda s: f"{s.start:%m/%d/%Y},{s.start.hour + 1}:00,{'NY'[s.start.fold]},HUB,{s.price}",
        {},
    ),
    "hours and their quarters": (
        15,
        "Delivery Date,Delivery Hour,Delivery Interval,Price $/MWh",
        lambda s: f"{s.start:%m/%d/%Y},{s.start.hour + 1},{s.start.minute // 15 + 1},{s.price}",
        {},
    ),
    "hours from zero": (
        60,
        "date,hour,price_eur_mwh",
        lambda s: f"{s.start:%Y%m%d},{s.start.hour},{s.price}",
        {},
    ),
    "five minutes at their ends, beside demand": (
        5,
        "REGION,SETTLEMENTDATE,TOTALDEMAND,RRP,PERIODTYPE",
        lambda s: f"R1,{s.end:%Y/%m/%d %H:%M:%S},7012.5,{s.price},TRADE",
        {"unit": "AUD/MWh", "file_timezone": "Europe/Berlin"},
    ),
    "pence": (
        30,
        "Period from,Period to,Import price (p/kWh),Export price (p/kWh)",
        lambda s: f"{s.start:%d/%m/%Y %H:%M},{s.end:%d/%m/%Y %H:%M},{s.price / 10:.3f},4.1",
        {"column": "import"},
    ),
}


def records(found, record):
    return [record(slot) for slot in found]


JSON_PRICES = {
    "milliseconds": lambda found: {
        "data": records(
            found,
            lambda s: {
                "start_timestamp": int(s.utc.timestamp() * 1000),
                "end_timestamp": int(s.end.timestamp() * 1000),
                "marketprice": s.price,
                "unit": "Eur/MWh",
            },
        )
    },
    "parallel lists": lambda found: {
        "unix_seconds": [int(s.utc.timestamp()) for s in found],
        "price": [s.price for s in found],
        "unit": "EUR / MWh",
    },
    "keyed by time": lambda found: {
        "unit": "ct/kWh",
        "prices": {s.start.isoformat(): round(s.price / 10, 3) for s in found},
    },
    "pairs": lambda found: {
        "meta": {"unit": "EUR/MWh"},
        "series": [[int(s.utc.timestamp() * 1000), s.price] for s in found],
    },
    "nested, a list for each day": lambda found: {
        "data": {
            name: records(
                day, lambda s: {"startsAt": s.start.isoformat(), "price": {"EUR_per_MWh": s.price}}
            )
            for name, day in zip(["yesterday", "today", "tomorrow"], by_day(found), strict=True)
        }
    },
    "columns and rows": lambda found: {
        "columns": ["time", "Price [EUR/MWh]"],
        "data": [[s.start.isoformat(), s.price] for s in found],
    },
}


@pytest.mark.parametrize("date", DAYS)
@pytest.mark.parametrize("name", READINGS)
def test_readings(name, date, saved):
    minutes, header, row = READINGS[name]
    found = slots(date, minutes=minutes)
    day = read(saved(table(header, row, found)), date)
    assert (day.kind, day.unit, day.horizon.slot_minutes) == ("readings", "kWh", minutes)
    assert only(day) == approx([slot.kwh for slot in on(date, found)])


@pytest.mark.parametrize("date", DAYS)
@pytest.mark.parametrize("name", PRICES)
def test_prices(name, date, saved):
    minutes, header, row, options = PRICES[name]
    found = slots(date, minutes=minutes)
    day = read(saved(table(header, row, found)), date, **options)
    assert (day.kind, day.horizon.slot_minutes) == ("prices", minutes)
    assert only(day) == approx([slot.price / 1000 for slot in on(date, found)])


@pytest.mark.parametrize("name", JSON_PRICES)
def test_json_prices(name, saved):
    found = slots("2024-10-27")
    day = read(saved(json.dumps(JSON_PRICES[name](found)), "prices.json"), "2024-10-27")
    assert day.unit == "EUR/kWh"
    assert only(day) == approx([slot.price / 1000 for slot in on("2024-10-27", found)])


@pytest.mark.parametrize("date", DAYS)
def test_newest_first_keeps_the_repeated_hour_in_order(date, saved):
    found = slots(date, minutes=30)
    text = table("MPRN,Read Value,Read Type,Read Date and End Time", both_ways, found[::-1])
    assert only(read(saved(text), date)) == approx([slot.kwh for slot in on(date, found)])


@pytest.mark.parametrize("date", DAYS)
def test_running_totals_of_two_tariffs_are_one_home(date, saved):
    found = slots(date, minutes=15)
    day = read(saved(registers(found)), date)
    assert list(day.series) == ["Import T1 kWh", "Import T2 kWh"]
    assert {owner.home for owner in day.owners.values()} == {None}
    assert sum(day.series.values()).tolist() == approx([slot.kwh for slot in on(date, found)])


@pytest.mark.parametrize("date", DAYS)
def test_a_column_for_each_hour_with_3a_and_3b(date, saved):
    hours = ["1", "2", "3A", "3B", *map(str, range(4, 25))]
    found = slots(date)

    def row(day):
        cells = {
            ("3" + "AB"[s.start.fold] if s.start.hour == 2 else str(s.start.hour + 1)): s.price
            for s in day
        }
        return f"{day[0].start:%d/%m/%Y}," + ",".join(str(cells.get(h, "")) for h in hours) + ",1"

    header = "# Prices in EUR/MWh\nDelivery day," + ",".join(f"Hour {h}" for h in hours) + ",Base"
    day = read(saved(table(header, row, by_day(found)[::-1])), date)
    assert only(day) == approx([slot.price / 1000 for slot in on(date, found)])


@pytest.mark.parametrize(
    "label",
    [
        lambda s: f"{s.start:%H:%M:%S}",
        lambda s: f"{s.end.hour}:{s.end:%M}",
        lambda s: f"{s.start:%H:%M}-{s.end:%H:%M}",
        lambda s: f"hh_{s.number - 1}",
        lambda s: str(s.number),
    ],
)
def test_a_row_for_each_home_register_and_day(label, saved):
    channels = list(itertools.product(["1", "12"], ["GC", "CL", "GG"]))
    found = {key: slots("2024-05-15", minutes=30, seed=i) for i, key in enumerate(channels)}
    lines = [
        "Customer,Capacity,Postcode,Category,date,"
        + ",".join(map(label, by_day(found["1", "GC"])[0]))
    ]
    for (home, channel), series in found.items():
        for day in by_day(series):
            values = ",".join(str(s.kwh) for s in day)
            lines.append(f"{home},3.78,2076,{channel},{day[0].start:%d/%m/%Y},{values}")
    path = saved("\n".join(lines))
    day = read(path, "2024-05-15")
    assert list(day.series) == ["1 GC", "1 CL", "12 GC", "12 CL"]
    assert day.series["12 CL"].tolist() == [s.kwh for s in on("2024-05-15", found["12", "CL"])]
    assert list(read(path, "2024-05-15", column="1").series) == ["1 GC", "1 CL"]
    assert list(read(path, "2024-05-15", column="gc").series) == ["1 GC", "12 GC"]


def test_a_column_for_each_home(saved):
    homes = [slots("2024-10-27", minutes=30, seed=seed) for seed in range(24)]
    header = "time," + ",".join(f"home_{index + 1}" for index in range(24)) + ",Total"
    rows = list(zip(*homes, strict=True))
    text = table(
        header, lambda r: f"{r[0].start:%F %R}," + ",".join(str(s.kwh) for s in r) + ",9.5", rows
    )
    day = read(saved(text), "2024-10-27")
    assert len({owner.home for owner in day.owners.values()}) == len(day.series) == 24
    assert day.series["home_2"].tolist() == [slot.kwh for slot in on("2024-10-27", homes[1])]


def test_many_homes_in_order_of_time(saved):
    found = slots("2024-05-15", around=0)
    rows = itertools.product(found, range(410))
    text = table("time,customer,kWh", lambda r: f"{r[0].start:%F %T},{r[1]},{r[0].kwh}", rows)
    assert only(read(saved(text), "2024-05-15", column="40")) == [slot.kwh for slot in found]


def test_a_tariff_in_blocks(saved):
    blocks = [("00:30", "04:30", 9), ("04:30", "00:30", 30)]
    lines = [
        f"2024-05-{day}T{start}Z,2024-05-{day + (end < start)}T{end}Z,{pence}"
        for day in (14, 15, 16)
        for start, end, pence in blocks
    ]
    day = read(saved("\n".join(["from,to,p/kWh", *lines])), "2024-05-15", "UTC")
    assert only(day) == approx([0.3] + [0.09] * 8 + [0.3] * 39)


def test_a_column_for_each_moment(saved):
    homes = {name: slots("2024-05-15", seed=len(name)) for name in ("north", "east")}
    header = "home," + ",".join(f"{slot.start:%F %R}" for slot in homes["east"])
    text = table(header, lambda n: f"{n}," + ",".join(str(s.kwh) for s in homes[n]), homes)
    day = read(saved(text), "2024-05-15", unit="kWh")
    assert day.series["east"].tolist() == [slot.kwh for slot in on("2024-05-15", homes["east"])]


def test_a_column_for_each_date(saved):
    days = by_day(slots("2024-05-15"))
    header = "Usage in kWh\nTime," + ",".join(f"{day[0].start:%d.%m.%Y}" for day in days)
    rows = list(zip(*days, strict=True))
    text = table(header, lambda r: f"{r[0].start:%R}," + ",".join(str(s.kwh) for s in r), rows)
    assert only(read(saved(text), "2024-05-15")) == [slot.kwh for slot in days[1]]
