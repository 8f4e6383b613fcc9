import json
import shutil

import pytest

from experiments.report import run_page, tables
from experiments.report.folder import redraw, write_results
from retailer_agent.result import load_result
from shared.errors import InputError
from tests.experiments.report.runs import WHOLESALE, Parsed, cheap_nights, column, negotiated, table

STORED = ("result.json", "latencies.npz", "report.json")


@pytest.fixture(scope="module")
def scenario():
    return cheap_nights(assumptions=["Every home has a car."])


@pytest.fixture(scope="module")
def written(scenario, tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    record = negotiated(scenario, transport="mqtt")
    assert write_results(folder, record, scenario, command="peakshave run street.toml")
    return folder


@pytest.fixture(scope="module")
def other(scenario):
    return negotiated(scenario, seed=5, rounds=3)


@pytest.fixture
def folder(written, tmp_path):
    return shutil.copytree(written, tmp_path / "copy")


def test_the_page_has_every_figure_and_says_how_to_repeat_the_run(written):
    page, result = Parsed(written / "report.html"), load_result(written)
    assert " ".join(page.figures) == (
        "load prices stress load-baseline load-negotiated bills payoffs home-baseline"
        " home-negotiated profit temperature time latency"
    )
    assert len(set(page.ids)) == len(page.ids)
    assert f"goes from {result.baseline.profit:.2f} to {result.profit:.2f} GBP" in page.text
    assert f"Demand replies {3 * result.rounds} " in page.text
    assert "Assumed, not measured Every home has a car. Full compliance" in page.text
    payoffs = (
        column(written / "households.csv", f"{day}_payoff") for day in ("baseline", "negotiated")
    )
    changes = [new - old for old, new in zip(*payoffs, strict=True)]
    assert f"Better off {sum(change > 0 for change in changes)} " in page.text
    assert f"Worse off {sum(change < 0 for change in changes)} " in page.text
    assert "peakshave run street.toml" in page.text


def test_the_csv_files_agree_with_the_result(written):
    result = load_result(written)
    assert column(written / "prices.csv", "price") == result.prices
    assert column(written / "prices.csv", "wholesale") == WHOLESALE
    for day, total_kwh in (("negotiated", result), ("baseline", result.baseline)):
        assert column(written / "loads.csv", f"{day}_kwh") == total_kwh.demand_kwh
        kinds = ("background", "elastic", "shiftable")
        parts = [column(written / "loads.csv", f"{day}_{kind}_kwh") for kind in kinds]
        summed = [sum(slot) for slot in zip(*parts, strict=True)]
        assert summed == pytest.approx(total_kwh.demand_kwh, abs=1e-5)
    assert column(written / "rounds.csv", "best_profit")[-1] == result.profit
    replies = table(written / "latencies.csv")
    assert sorted(row["meter"] for row in replies) == sorted("abc" * result.rounds)
    bills = column(written / "households.csv", "negotiated_bill")
    assert sum(bills) == pytest.approx(result.revenue, abs=1e-4)


def test_what_is_stored_gives_the_same_files_again(written, folder):
    for path in folder.iterdir():
        if path.name not in STORED:
            path.unlink()
    redraw(folder)
    again = {path.name: path.read_bytes() for path in folder.iterdir()}
    assert again == {path.name: path.read_bytes() for path in written.iterdir()}


def test_a_csv_file_outlives_the_stored_file_that_it_came_from(written, folder):
    for name in STORED[1:]:
        (folder / name).unlink()
    redraw(folder)
    for name in ("latencies.csv", "households.csv"):
        assert (folder / name).read_bytes() == (written / name).read_bytes()


def test_a_retailers_run_leaves_nothing_of_an_earlier_run_but_the_users_files(folder, other):
    (folder / "figures").mkdir()
    for name in ("figures/bills.png", "figures/home-2-store-1.pdf", "figures/mine.png"):
        (folder / name).write_text("old")
    (folder / "prices.csv").write_text("time,price\n")
    page = Parsed(write_results(folder, other))
    assert page.figures == ["load", "prices", "profit", "temperature", "time"]
    assert "Every home has a car" not in page.text
    assert not (folder / "households.csv").exists()
    assert [path.name for path in (folder / "figures").iterdir()] == ["mine.png"]
    assert (folder / "prices.csv").read_text() == "time,price\n"


def test_files_of_another_run_are_not_mixed_in(folder, other, tmp_path, capsys):
    other.save(tmp_path)
    shutil.copy(tmp_path / "result.json", folder)
    page = Parsed(redraw(folder))
    assert "bills" not in page.figures
    assert table(folder / "latencies.csv") == []
    assert not (folder / "households.csv").exists()
    assert capsys.readouterr().err.count("belongs to another run") == 2


def test_a_failure_to_draw_keeps_the_result_and_no_old_report(folder, other, monkeypatch, capsys):
    monkeypatch.setattr(run_page, "run_page", lambda *_: 1 / 0)
    assert write_results(folder, other) is None
    assert load_result(folder) == other.result
    assert not (folder / "report.html").exists()
    assert "ZeroDivisionError" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda stored: stored.update(format=2), "upgrade peakshave"),
        (lambda stored: stored.pop("negotiation"), "is damaged"),
        (lambda stored: stored["households"]["ids"].pop(), "each home needs"),
        (lambda stored: stored["households"]["loads"][0]["baseline_kwh"].pop(), "its 12 slots"),
        (lambda stored: stored["stress"]["tick_noise"]["demand_kwh"].pop(), "its 12 slots"),
        (lambda stored: stored["households"].update(load_kwh="AAAA"), "its 12 slots"),
    ],
)
def test_a_damaged_context_is_refused_by_name(folder, damage, message):
    stored = json.loads((folder / "report.json").read_text())
    damage(stored)
    (folder / "report.json").write_text(json.dumps(stored))
    with pytest.raises(InputError, match=rf"report\.json: .*{message}"):
        redraw(folder)


def test_too_many_replies_for_a_spreadsheet_are_sampled_from_first_to_last(folder, monkeypatch):
    monkeypatch.setattr(tables, "MOST_LATENCY_ROWS", 5)
    redraw(folder)
    rounds = column(folder / "latencies.csv", "round")
    assert (len(rounds), rounds[0], rounds[-1]) == (5, 1, load_result(folder).rounds)
