"""However a table is saved, it reads the same; past a limit it is refused."""

import datetime as dt
import gzip
import json
import zipfile

import pytest
import xlsxwriter
from pytest import approx

from experiments.readers.formats import delimited
from shared.errors import InputError
from tests.experiments.readers.samples import on, only, read, slots, table

DAY = "2024-05-15"
SLOTS = slots(DAY)
KWH = [slot.kwh for slot in on(DAY, SLOTS)]
PLAIN = table("Zähler,Start,Energy (kWh)", lambda s: f"Süd,{s.start:%F %R},{s.kwh}", SLOTS)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (PLAIN.replace("\n", "\r\n"), "utf-8-sig"),
        (PLAIN.replace(",", "\t"), "utf-16"),
        (PLAIN.replace("\n", "\r"), "cp1252"),
        ("sep=;\n" + PLAIN.replace(",", ";").replace(".", ","), "utf-8"),
        ("Export\nFrom,2024-05-14\nTo,2024-05-16\n\n" + PLAIN + ",,\nTotal,,31.2", "utf-8"),
        (PLAIN.replace("\n", "\n\n").replace(",", ", "), "utf-8"),
        (PLAIN.replace("Süd,2024-05-15 07", "SÜD ,2024-05-15 07"), "utf-8"),
    ],
    ids=range(7),
)
def test_ways_of_saving_text(text, encoding, saved):
    day = read(saved(text, encoding=encoding), DAY)
    assert (list(day.series), only(day)) == (["Süd"], KWH)


def test_a_named_encoding(saved):
    path = saved(PLAIN.replace("Süd", "Юг").replace("Zähler", "Meter"), encoding="cp1251")
    assert "--encoding" in read(path, DAY).assumed[0]
    assert list(read(path, DAY, encoding="cp1251").series) == ["Юг"]


def test_compressed_text(tmp_path):
    (tmp_path / "a.gz").write_bytes(gzip.compress(PLAIN.encode()))
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("a.csv", PLAIN)
    assert only(read(tmp_path / "a.gz", DAY)) == only(read(tmp_path / "a.zip", DAY)) == KWH


def test_pieces_may_end_inside_a_letter_a_line_end_or_a_quoted_cell(saved, monkeypatch):
    monkeypatch.setattr(delimited, "PIECE_BYTES", 701)
    text = PLAIN.replace("Süd", '"Süd\nHof"').replace("\n", "\r\n")
    assert only(read(saved(text, encoding="utf-16"), DAY)) == KWH
    broken = PLAIN.replace("2024-05-15 23:00,", "2024-05-15 23:00,x")
    with pytest.raises(InputError, match='line 49 has "x0'):
        read(saved(broken), DAY)


@pytest.mark.parametrize("from_1904", [False, True])
def test_a_workbook_with_real_dates_and_times(from_1904, tmp_path):
    with xlsxwriter.Workbook(tmp_path / "a.xlsx", {"date_1904": from_1904}) as book:
        book.add_worksheet("About").write(0, 0, "An export")
        as_date, as_time = (book.add_format({"num_format": f}) for f in ("dd/mm/yy", "hh:mm"))
        for name, scale in (("Flat", 1000), ("Garage", 10)):
            sheet = book.add_worksheet(name)
            sheet.write_row(2, 1, ["Date", "Time", "Power (W)"])
            for row, slot in enumerate(SLOTS, 3):
                sheet.write_datetime(row, 1, slot.start.date(), as_date)
                sheet.write_datetime(row, 2, slot.start.time(), as_time)
                sheet.write(row, 3, slot.kwh * scale)
    with pytest.raises(InputError, match='"Flat", "Garage"; give --sheet'):
        read(tmp_path / "a.xlsx", DAY)
    assert only(read(tmp_path / "a.xlsx", DAY, sheet="flat")) == approx(KWH)


def test_a_workbook_with_a_stray_far_cell_is_refused_before_it_is_loaded(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "a.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write("A1", "time")
        sheet.write("XFD4000", 1)
    with pytest.raises(InputError, match="over the limits for a workbook"):
        read(tmp_path / "a.xlsx", DAY)


def test_charging_sessions(saved):
    path = saved(
        "session;user;Start_plugin;End_plugout;El_kWh;Duration_hours\n"
        "1;a;26.10.2024 23:50;27.10.2024 06:00;9,5;7,2\n"
        "2;b;27.10.2024 01:30;27.10.2024 07:15;12,25;6,75\n"
        "3;a;27.10.2024 17:04;NA;3,5;NA\n"
        "4;c;27.10.2024 18:41;28.10.2024 07:02;NA;12,3\n"
    )
    day = read(path, "2024-10-27")
    assert (day.kind, only(day)) == ("sessions", [12.25, 3.5])
    assert day.gaps == {"line 4": "has no end", "line 5": "has no energy"}
    stay = day.sessions[0].end.astimezone(dt.UTC) - day.sessions[0].start.astimezone(dt.UTC)
    assert stay == dt.timedelta(hours=6.75)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("home,tariff,count\nA1,Std,24158\nA2,ToU,35469\n", 'no.* date.*"home", "tariff"'),
        ("date,kWh\n2024-05-14,3.2\n2024-05-15,4.2\n", "no column has times of day"),
        ("<?xml version='1.0'?><feed/>", 'is XML of the type "feed"'),
        ('{"data": [{"time": 1},\n]}', "line [12].*not valid JSON"),
        (json.dumps([[[[{"a": 1}]]]]).replace("[[", "[" * 20).replace("]]", "]" * 20), "32 levels"),
        ("[" * 100_000, "32 levels"),
        ("a," * 60_000, "over the limit of 50,000"),
        ("a" * 9_000_000, "line over the limit of 4 MiB"),
    ],
    ids=range(9),
)
def test_what_cannot_be_read_says_why(text, message, saved):
    with pytest.raises(InputError, match=f"data.csv: .*{message}"):
        read(saved(text), DAY)


@pytest.mark.parametrize(
    ("opening", "name"),
    [
        (b"%PDF-1.7\n", "a PDF document"),
        (b"SQLite format 3\0", "an SQLite database"),
        (b"\x89HDF\r\n\x1a\n", "an HDF5 file"),
        (b"ARROW1\0\0", "an Arrow or Feather file"),
        (b"\xfd7zXZ\0", "an xz archive; unpack it"),
        (gzip.compress(b"%PDF-1.7\n"), "a PDF document"),
        (b"\xef\xbb\xbf<!DOCTYPE html><html>", "an HTML page"),
        (b"UNA:+.? 'UNB+UNOC:3", "an EDIFACT message"),
        (b"100,NEM13,200401101030,A,B\n250,", "NEM13"),
        (b"\1\0\0\0" * 50, 'a binary file of the type ".csv"'),
    ],
    ids=range(10),
)
def test_another_format_is_refused_by_its_name(opening, name, tmp_path):
    (tmp_path / "a.csv").write_bytes(opening)
    with pytest.raises(InputError, match=f"a.csv: is {name}"):
        read(tmp_path / "a.csv", DAY)


@pytest.mark.parametrize(
    "titles",
    [
        "Start Date,05/14/2024\nEnd Date,05/16/2024\n,,,,",
        "From,05/14/2024,To,05/16/2024",
        "Report to,the customer",
        "Until today,Spare,,Main,",
    ],
)
def test_a_title_never_turns_starts_into_ends(titles, saved):
    header = f"{titles}\nTime,Usage,Units,Usage,Units"
    text = table(header, lambda s: f"{s.start:%m/%d/%Y %R},-,-,{s.kwh},kWh", SLOTS)
    assert only(read(saved(text), DAY)) == KWH


def test_a_title_is_not_the_header_of_a_table_without_one(saved):
    text = table("End Date,05/16/2024", lambda s: f"{s.start:%F %R},{s.kwh}", SLOTS)
    assert only(read(saved(text), DAY, unit="kWh")) == KWH
