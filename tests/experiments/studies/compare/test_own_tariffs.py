import numpy as np
import pytest

from experiments.studies.compare.own_tariffs import from_options, read_tariffs
from shared.errors import InputError
from tests.experiments.report.runs import cheap_nights, negotiated, street

PRICES = [0.1] * 3 + [0.25] * 9
DAY = {"date": "2027-01-13", "timezone": "Europe/London", "slot_minutes": 120}


def read(value, *reading, horizon=None):
    tariffs = from_options([f"mine={value}"], reading)
    return read_tariffs(tariffs, street(horizon=horizon).market, [])["mine"].tolist()


@pytest.fixture
def published(tmp_path):
    rows = [f"2027-01-13T{hour:02}:00:00Z,{1000 * PRICES[hour // 2]}" for hour in range(24)]
    (tmp_path / "day, ahead.csv").write_text("\n".join(["start,price", *rows]))
    return tmp_path / "day, ahead.csv"


def test_lists_flat_prices_and_arrays_are_taken():
    assert read(", ".join(map(str, PRICES))) == read(PRICES) == PRICES
    assert read("−0.5") == [-0.5] * 12
    assert read_tariffs({"mine": np.array(PRICES)}, street().market, [])["mine"].tolist() == PRICES


@pytest.mark.parametrize(
    ("between", "encoding"), [("\n", "utf-8"), ("\r\n", "utf-16"), (";", "utf-8-sig")]
)
def test_a_file_of_bare_numbers_is_a_list(tmp_path, between, encoding):
    (tmp_path / "mine.txt").write_bytes((between.join(map(str, PRICES)) + between).encode(encoding))
    assert read(tmp_path / "mine.txt") == PRICES


@pytest.mark.parametrize("text", ["0,12\n" * 6, "0,12;" * 6, "1,0.12\n" * 6])
def test_decimal_commas_and_tables_are_not_taken_for_twice_as_many_prices(tmp_path, text):
    (tmp_path / "mine.csv").write_text(text)
    with pytest.raises(InputError, match="decimal point"):
        read(tmp_path / "mine.csv")


@pytest.mark.parametrize("horizon", [None, DAY])
@pytest.mark.parametrize(
    ("header", "row"), [("Price", "{1}"), ("start,price,wholesale", "{0}:00,{1},0.05")]
)
def test_a_table_with_no_dates_has_a_row_for_each_slot(tmp_path, horizon, header, row):
    rows = [row.format(2 * slot, price) for slot, price in enumerate(PRICES)]
    (tmp_path / "mine.csv").write_text("\n".join([header, *rows, ""]))
    assert read(tmp_path / "mine.csv", horizon=horizon) == PRICES


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("price\n" + "0.1\n" * 24, "has 24 prices; give one per slot, 12"),
        ("price\n" + "0,1\n" * 12, 'slot 1 has the row "0,1"'),
        ("end,price\n" + "02:00,0.1\n" * 12, "slot 1 starts at 00:00, but its row has 02:00"),
    ],
)
def test_a_table_that_does_not_match_the_slots_is_refused(tmp_path, text, message):
    (tmp_path / "mine.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read(tmp_path / "mine.csv")


def test_a_price_file_is_read_for_the_scenarios_day_or_a_named_one(published):
    assert read(published, "unit=GBP/MWh", horizon=DAY) == pytest.approx(PRICES)
    named = ("unit=GBP/MWh", "date=2027-01-13", "timezone=Europe/London")
    assert read(published, *named) == pytest.approx(PRICES)


def test_another_day_standing_in_is_listed_among_the_assumptions(published):
    market, assumed = street(horizon=DAY | {"date": "2027-02-01"}).market, []
    table = {"file": str(published), "unit": "GBP/MWh", "date": "2027-01-13"}
    assert read_tariffs({"mine": table}, market, assumed)["mine"] == pytest.approx(PRICES)
    assert "its 2027-01-13 stands for the day priced" in assumed[0]


def test_a_price_file_is_refused_with_the_option_that_mends_it(published):
    with pytest.raises(InputError, match="--read unit="):
        read(published, horizon=DAY)
    with pytest.raises(InputError, match=r"has no date.*--read date="):
        read(published)
    with pytest.raises(InputError, match="is in EUR, but the scenario's currency is GBP"):
        read(published, "unit=EUR/MWh", horizon=DAY)


def test_a_runs_folder_gives_its_prices(tmp_path):
    record = negotiated(cheap_nights(), rounds=3)
    record.save(tmp_path)
    assert read(tmp_path) == record.result.prices


@pytest.mark.parametrize(
    ("texts", "message"),
    [
        (["0.1,0.2"], "write it as night="),
        (["a=0.1,0.2"], 'tariff "a".* 12'),
        (["a=0.1,O.2"], 'value 2 is "O.2"'),
        (["a=" + ",".join(["nan"] * 12)], 'tariff "a"'),
        (["a=" + "0,12;" * 6], "decimal point"),
        (["a=1e300"], 'tariff "a"'),
        (["a=absent.csv"], "absent.csv"),
        (["a=0.1", "a=0.2"], "two tariffs are named"),
        (["spot=0.1"], "a built-in tariff has that name"),
        (["a\x1b=0.1"], "printable"),
    ],
)
def test_a_bad_tariff_is_refused_by_name(texts, message):
    with pytest.raises(InputError, match=message):
        read_tariffs(from_options(texts, []), street().market, [])
