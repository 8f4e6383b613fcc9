from dataclasses import replace as with_fields

import numpy as np
import pytest
from msgspec.structs import replace

from experiments.report import run_headline
from experiments.report.folder import write_results
from experiments.report.run_day import _causes
from retailer_agent.negotiation import RoundRecord
from shared.rounds.timing import RoundTiming
from tests.browser import DESKTOP, PHONE, browser, needs_chromium
from tests.experiments.report.runs import HOSTILE, Parsed, home, negotiated, street, table

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")


@pytest.fixture(scope="module")
def record():
    return negotiated(street())


@pytest.fixture(scope="module")
def hostile(tmp_path_factory):
    """A real day of 25 hours over MQTT, with names at their worst and many appliances."""
    crowded = home("a=1", name=HOSTILE, car_kwh=30.0)
    crowded["shiftable"] += [home("", name="W" * 60 + str(n))["shiftable"][0] for n in range(7)]
    scenario = street(
        homes=[crowded, home("b" * 64)],
        horizon={"date": "2026-10-25", "timezone": "Europe/London"},
        name=HOSTILE * 2,
        assumptions=[HOSTILE],
        currency="=$<b>^{$",
    )
    record = negotiated(scenario, rounds=4, transport="mqtt")
    lost = {f"{n}{'m' * 60}": HOSTILE for n in range(60)}
    result = replace(record.result, missing_meters=list(lost), missing_reasons=lost)
    folder = tmp_path_factory.mktemp("hostile")
    return write_results(folder, with_fields(record, result=result), scenario, command=HOSTILE)


def with_days(result, baseline, spread, final):
    """The result of a flat price of 1 with these loads, each given as its first two slots."""
    market = result.market
    old, flat, new = (
        market.accounts(np.ones(12), np.array([*kwh, *[0.0] * 10]))
        for kwh in (baseline, spread, final)
    )
    totals = {name: getattr(new, name) for name in new.__struct_fields__}
    return replace(result, **totals, baseline=old, flat_spread=flat, ties="spread")


def test_spreading_and_prices_are_told_apart(record):
    result = with_days(record.result, (200, 0), (160, 40), (90, 110))
    assert _causes(result).rows[0] == ["Peak", "−20.0%", "−25.0%", "−45.0%"]
    card = run_headline._grid(result)
    assert (card.value, card.tone) == ("Peak down 45.0%", "good")
    assert "from 100 kW at 00:00 to 55.0 kW at 02:00" in card.text
    assert "gives 80.0 kW" in card.text
    assert not any("rose" in warning for warning in run_headline._warnings(result))


def test_a_higher_peak_is_a_warning(record):
    result = with_days(record.result, (100, 100), (100, 100), (50, 150))
    assert run_headline._grid(result).tone == "bad"
    assert next(run_headline._warnings(result)).startswith("The peak rose, from 50.0 to 75.0 kW")


def test_names_stay_text_in_the_page_and_the_csv_files(hostile):
    page = Parsed(hostile)
    assert not page.tags & {"script", "img", "b"}
    assert "=$<b>^{$/kWh" in page.text
    assert f"{HOSTILE} WWW" in page.text  # in a legend
    assert "60 meters dropped out" in page.text
    assert "And 10 more" in page.text
    assert table(hostile.with_name("households.csv"))[0]["household"] == "a=1"
    assert table(hostile.with_name("prices.csv"))[0]["currency"] == "'=$<b>^{$"


def test_a_repeated_hour_has_two_rows_that_can_be_told_apart(hostile):
    starts = [row["start"] for row in table(hostile.with_name("loads.csv"))]
    assert len(starts) == 25
    assert starts[1:3] == ["2026-10-25T01:00:00+01:00", "2026-10-25T01:00:00+00:00"]
    assert "25 hours" in Parsed(hostile).text


@needs_chromium
def test_chromium_shows_it_offline_with_nothing_cut_off(hostile, tmp_path):
    faulty = tmp_path / "faulty.html"
    faulty.write_text('<img src="absent.png"><div style="width:500px">wide</div>')
    with browser() as tab:
        for width in (PHONE, DESKTOP):
            tab.open(hostile, width)
            assert tab.problems() == []
            assert tab.evaluate("document.querySelectorAll('figure svg').length") >= 10
        tab.open(faulty, PHONE)
        assert {"requests", "overflows:", "scrolls"} <= {p.split()[0] for p in tab.problems()}


@pytest.mark.parametrize(
    ("scenario", "said"),
    [
        pytest.param(
            street(homes=[{"id": "idle"}], horizon={"slots": 1}),
            ["1 home · 1 slot", "Peak unchanged", "its flat price stands", "no home is worse off"],
            id="one empty home and one slot",
        ),
        pytest.param(
            street(homes=[home("a")], horizon={"slots": 1440, "slot_minutes": 1}),
            ["1,440 slots of 1 minute", "sent no messages"],
            id="1,440 slots",
        ),
        pytest.param(
            street(price_min=-0.3, price_max=-0.1, revenue_neutral_to=-0.2),
            ["today’s flat price, −0.20", "The retailer Loss down", "profit goes from −"],
            id="negative prices and profit",
        ),
    ],
)
def test_odd_days_are_drawn(scenario, said, tmp_path):
    path = write_results(tmp_path, negotiated(scenario, rounds=2), scenario)
    page = Parsed(path)
    assert [words for words in said if words not in page.text] == []
    assert "home-negotiated" in page.figures
    assert path.stat().st_size < 1_500_000


def test_thousands_of_rounds_make_a_small_page_and_a_full_csv_file(record, tmp_path):
    noise = np.random.default_rng(0).random(20_000).tolist()
    result = replace(
        record.result,
        rounds=len(noise),
        history=[RoundRecord(n, 1, x, 1.0, 1 / n) for n, x in enumerate(noise, 1)],
        timing=[RoundTiming(n, 1, 1, x, x, 1.0) for n, x in enumerate(noise, 1)],
    )
    path = write_results(tmp_path, with_fields(record, result=result))
    assert path.stat().st_size < 150_000
    assert "Retailer: 20.0 s" in Parsed(path).text
    assert len(table(tmp_path / "rounds.csv")) == 20_000
