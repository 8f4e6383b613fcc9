import numpy as np
import pytest

import peakshave as api
from experiments.report.stress import CASES
from experiments.studies.compare.running import compare
from meter_agent.solver.schedule import schedules
from retailer_agent.search.options import SearchOptions
from tests.browser import DESKTOP, PHONE, browser, needs_chromium
from tests.experiments.report.runs import HOSTILE, Parsed, home, street, sunny_street, table

QUICK = SearchOptions("sapc", batch=8, max_rounds=4)
NIGHTS = [0.1] * 3 + [0.2] * 9


@pytest.fixture(scope="module")
def scenario():
    return sunny_street()


@pytest.fixture(scope="module")
def compared(scenario):
    return compare(scenario, {"nights": NIGHTS, HOSTILE: 0.5}, options=QUICK)


def test_the_baseline_and_the_negotiated_tariff_are_those_of_a_run(scenario, compared):
    result = api.run(scenario, transport="direct", search="sapc", batch=8, max_rounds=4)
    for name, day in (("baseline", result.baseline), ("negotiated", result)):
        tariff = compared.tariffs[name]
        assert (tariff.prices, tariff.profit, tariff.peak_kw) == (
            day.prices,
            day.profit,
            day.peak_kw,
        )


def test_a_users_tariff_takes_the_scenarios_slope_and_export_price(scenario, compared):
    days = schedules(scenario.households, NIGHTS, "spread", export_price=0.06, price_slope=0.01)
    mine = compared.tariffs["nights"]
    assert mine.slope_revenue > 0
    assert mine.revenue == pytest.approx(sum(day.bill for day in days), abs=1e-3)


def test_the_rivals_are_neutral_on_the_homes_own_baseline_loads(scenario, compared):
    baseline = compared.tariffs["baseline"]
    days = schedules(scenario.households, 0.2, "earliest", export_price=0.06)
    loads = np.array([d.load_kwh for d in days])
    for name in ("two-rate", "spot"):
        prices = np.array(compared.tariffs[name].prices)
        paid = prices * np.maximum(loads, 0) - np.minimum(prices, 0.06) * np.maximum(-loads, 0)
        saving = baseline.revenue - (paid + 0.01 * loads**2 / 4).sum()
        assert compared.tariffs[name].saving == pytest.approx(saving, abs=1e-3)
        assert compared.tariffs[name].revenue_neutral


def test_a_tariff_that_breaks_the_terms_is_warned_of(compared):
    about_it = " ".join(text for text in compared.warnings if HOSTILE in text)
    assert "outside the scenario’s bounds" in about_it
    assert "is not revenue neutral" in about_it


def test_its_name_stays_text_in_the_page_and_the_csv_files(compared, tmp_path):
    page = Parsed(compared.save(tmp_path, command=HOSTILE))
    assert not page.tags & {"script", "img"}
    assert page.figures == ["load", "prices"]
    rows = table(tmp_path / "compare.csv")
    assert rows[2]["tariff"] == f"'{HOSTILE}"
    assert [float(row["peak_kw"]) for row in rows] == compared.table()["peak_kw"].to_list()
    assert f"'{HOSTILE}_price" in table(tmp_path / "compare-slots.csv")[0]


@needs_chromium
def test_chromium_shows_the_page_with_nothing_cut_off(compared, tmp_path):
    path = compared.save(tmp_path)
    with browser() as tab:
        for width in (PHONE, DESKTOP):
            tab.open(path, width)
            assert tab.problems() == []


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(
    "scenario",
    [
        pytest.param(street(wholesale=0, ties="earliest"), id="no wholesale and no neutrality"),
        pytest.param(street(homes=[{"id": "idle"}], horizon={"slots": 1}), id="one empty slot"),
        pytest.param(street(price_min=0.2, price_max=0.2), id="one price"),
        pytest.param(
            street(price_min=-0.3, price_max=-0.1, revenue_neutral_to=-0.2), id="negative"
        ),
        pytest.param(street(revenue_neutral_to=0.05, price_slope=0.01), id="none can be neutral"),
        pytest.param(street(limit_kw=0.1, price_tick=1e-9), id="impossible limit and fine ticks"),
    ],
)
def test_odd_scenarios_are_compared(scenario, tmp_path):
    compared = compare(scenario, options=QUICK)
    *priced, control = compared.as_json()["tariffs"].values()
    assert all(list(tariff["stress"]) == list(CASES) for tariff in priced)
    if not scenario.market.limit_kw:
        assert control["cost"] <= priced[0]["cost"] + 1e-5
    assert "nan" not in f"{compared} {Parsed(compared.save(tmp_path)).text}".split()


def test_a_sample_is_scaled_up_to_all_the_homes():
    scenario = street(homes=[home(f"h{n}") for n in range(6)], revenue_neutral_to=0.2)
    whole, sampled = (compare(scenario, options=QUICK, most_homes=most) for most in (6, 2))
    assert "6 homes, scaled up from 2" in str(sampled)
    for name, tariff in whole.tariffs.items():
        assert sampled.tariffs[name].cost == pytest.approx(tariff.cost, rel=1e-3)
