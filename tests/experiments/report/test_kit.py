import csv

import matplotlib as mpl
import pytest

from experiments.report import numbers, ticks
from experiments.report.chart import Chart
from experiments.report.page import Badge, Bullets, Card, Code, Facts, Notice, Page, Section, Table
from experiments.report.sheets import write_csv
from shared.horizon import Horizon, parse_horizon
from tests.experiments.report.runs import HOSTILE, Parsed


@pytest.mark.parametrize(
    ("shown", "expected"),
    [
        (numbers.number(1234.56), "1,235"),
        (numbers.number(-0.012345), "−0.0123"),
        (numbers.number(-1e-9, 2, signed=True), "0.00"),
        (numbers.number(float("nan")), "–"),
        (numbers.money(0.0015), "0.0015"),
        (numbers.price(0.2), "0.20"),
        (numbers.price(-0.12345), "−0.12345"),
        (numbers.percent_change(-10, -5), "+50.0%"),
        (numbers.percent_change(0, 5), "–"),
        (numbers.duration(0.25), "250 ms"),
        (numbers.size(1_234_567), "1.23 MB"),
    ],
)
def test_numbers_read_plainly(shown, expected):
    assert shown == expected


def test_a_spreadsheet_gets_formulas_as_text_and_numbers_as_numbers(tmp_path):
    texts = ["=A1", "+1", "-x", "@sum", " =A1", "\t=A1", "＝A1"]  # noqa: RUF001
    write_csv(tmp_path / "t.csv", ["=head"], [texts, [-1.5, None, 'a,"b"\nc', "x=1"]])
    with (tmp_path / "t.csv").open(newline="", encoding="utf-8") as file:
        rows = list(csv.reader(file))
    assert rows == [["'=head"], [f"'{t}" for t in texts], ["-1.5", "", 'a,"b"\nc', "x=1"]]


@pytest.mark.filterwarnings("error")
def test_text_stays_text_in_every_block(tmp_path):
    with Chart("c", HOSTILE, x=HOSTILE, y=HOSTILE, note=HOSTILE) as chart:
        chart.axes.plot([1, 2], label=f"_{HOSTILE}")
    table = Table([HOSTILE] * 2, [[HOSTILE, Badge(HOSTILE)]], HOSTILE, HOSTILE)
    lists = [Bullets([HOSTILE]), Facts([(HOSTILE, HOSTILE)], HOSTILE)]
    texts = [HOSTILE, Card(HOSTILE, HOSTILE, HOSTILE), Notice(HOSTILE), Code(HOSTILE)]
    page = Page(HOSTILE, HOSTILE, [Section(HOSTILE, [chart, table, *lists, *texts])])
    page.save(tmp_path / "page.html")
    parsed = Parsed(tmp_path / "page.html")
    assert not parsed.tags & {"script", "img"}
    assert parsed.text.count(HOSTILE) == 4 + 5 + 6 + 4 + 6
    assert chart.export("png").startswith(b"\x89PNG")
    assert chart.export("pdf").startswith(b"%PDF")


def test_the_callers_matplotlib_settings_neither_reach_a_chart_nor_change():
    def svg():
        with Chart("c", "Title") as chart:
            chart.axes.plot([1, 2])
        return chart.svg

    plain = svg()
    with mpl.rc_context({"text.usetex": True, "axes.facecolor": "black"}):
        before = dict(mpl.rcParams.items())
        assert svg() == plain
        assert dict(mpl.rcParams.items()) == before


@pytest.mark.parametrize(
    ("scale", "values", "labels"),
    [
        ("linear", [651.1, 651.3], ["651.10", "651.15", "651.20", "651.25", "651.30"]),
        ("linear", [-2e6, 2e6], ["−2M", "−1M", "0", "1M", "2M"]),
        ("log", [0.01, 100], ["0.01", "0.1", "1", "10", "100"]),
    ],
)
def test_ticks_are_whole_values_with_no_offset_or_exponent(scale, values, labels):
    with Chart("c", "Title") as chart:
        chart.axes.set_yscale(scale)
        chart.axes.plot(values)
    assert [label.get_text() for label in chart.axes.get_yticklabels()] == labels


@pytest.mark.parametrize(("date", "four"), [("2026-10-25", 5), ("2026-03-29", 3)])
def test_clock_ticks_follow_a_change_of_clocks(date, four):
    places, labels = ticks.clock_ticks(
        parse_horizon({"date": date, "timezone": "Europe/London"}, "")
    )
    assert labels == ["00:00", "04:00", "08:00", "12:00", "16:00", "20:00", "24:00"]
    assert places[:3] == [0, four, four + 4]


@pytest.mark.parametrize(("slots", "minutes"), [(1, 1), (1, 1440), (1500, 1), (7, 7), (1500, 1440)])
def test_any_horizon_has_a_few_clock_ticks(slots, minutes):
    places, labels = ticks.clock_ticks(Horizon(slots, minutes))
    assert 2 <= len(places) == len(set(labels)) <= 7
