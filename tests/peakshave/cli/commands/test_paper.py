import pytest

from tests.browser import PHONE, browser, needs_chromium
from tests.experiments.report.runs import Parsed, table
from tests.processes import peakshave


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    out = tmp_path_factory.mktemp("paper")
    peakshave("paper", "--seeds", 3, "--meters", 1, "--jobs", 1, "--out", out)
    return out


def test_table_1_stands_beside_our_numbers_with_a_verdict_and_a_reason(folder):
    claims = {row["claim"]: row for row in table(folder / "paper.csv")}
    assert all(row["reason"] for row in claims.values())
    verdicts = {what: (row["paper"], row["verdict"]) for what, row in claims.items()}
    assert verdicts["Flat 1.428: revenue"] == ("5,787.0", "Reproduced")
    assert verdicts["Flat 0.58: revenue"] == ("5,923.6", "Not reproduced")
    assert verdicts["Flat 1.45: cost"] == ("1,097.5", "Reproduced")
    assert verdicts["Flat 1.45: cost, with b as printed"] == ("1,097.5", "Not reproduced")
    assert claims["Best flat price"]["ours"].startswith("1.50")


def test_the_page_has_the_papers_figures_and_ours(folder):
    page = Parsed(folder / "paper.html")
    assert {"fig-3", "algorithm-1", "fig-4", "fig-5", "gap", "peak-charge"} <= set(page.figures)
    assert "Our search 0.00 3 3" in page.text


@needs_chromium
def test_its_wide_tables_fit_a_phone(folder):
    with browser() as tab:
        tab.open(folder / "paper.html", PHONE)
        assert tab.problems() == []
