import shutil
from pathlib import Path

import peakshave as api
from experiments.scenarios.loading import scenario_path
from tests.experiments.report.runs import Parsed, table
from tests.processes import peakshave

BRIEF = ("--search", "sapc", "--batch", 4, "--max-rounds", 3)


def test_parallel_runs_give_a_tidy_table_of_what_single_runs_give(tmp_path):
    varied = ("--vary", "generate.car_share=0,1", "--vary", "retailer.ties=earliest,spread")
    small = ("--meters", 2, *BRIEF)
    done = peakshave("sweep", *varied, *small, "--seeds", 2, "--jobs", 2, "--out", tmp_path)
    rows = table(tmp_path / "sweep.csv")
    assert [(r["generate.car_share"], r["retailer.ties"], r["seed"]) for r in rows] == [
        (share, ties, seed) for share in "01" for ties in ("earliest", "spread") for seed in "01"
    ]
    row = rows[5]
    overrides = {"generate.car_share": 1, "retailer.ties": "earliest"}
    overrides["generate.seed"] = int(row["homes_seed"])
    scenario = api.load_scenario("neighbourhood", meters=2, overrides=overrides)
    alone = api.run(scenario, transport="direct", search="sapc", seed=1, batch=4, max_rounds=3)
    assert float(row["profit"]) == round(alone.profit, 6)
    assert float(row["baseline_peak_kw"]) == round(alone.baseline.peak_kw, 6)
    assert float(row["energy_kwh"]) > float(rows[1]["energy_kwh"]) + 4
    assert "ties = spread" in Parsed(tmp_path / "sweep.html").text
    assert done.stdout.startswith("generate.car_share  retailer.ties")


def test_a_bad_value_costs_no_run_and_makes_no_folder(tmp_path):
    done = peakshave("sweep", "--vary", "retailer.price_max=0.4,cheap", cwd=tmp_path, status=2)
    assert "with retailer.price_max = cheap" in done.stderr
    assert list(tmp_path.iterdir()) == []


def test_an_interrupted_sweep_goes_on_from_the_runs_that_still_hold(tmp_path):
    scenario = Path(shutil.copy(scenario_path("paper-example-1"), tmp_path))
    sweep = ["sweep", scenario, "--vary", "retailer.ties=spread,earliest", *BRIEF, "--jobs", 1]
    peakshave(*sweep, "--out", tmp_path)
    whole, journal = (tmp_path / "sweep.csv").read_text(), tmp_path / "finished.jsonl"
    journal.write_bytes(journal.read_bytes()[:-100])  # as a crash in the last run would leave it
    assert "5 of 6 runs are finished" in peakshave(*sweep, "--out", tmp_path).stderr
    assert (tmp_path / "sweep.csv").read_text() == whole
    assert len(journal.read_text().split("\n{")) == 1 + 7

    scenario.write_text(scenario.read_text().replace("[retailer]", "[retailer]\nwholesale = 0.1"))
    assert "finished already" not in peakshave(*sweep, "--out", tmp_path).stderr
    assert (tmp_path / "sweep.csv").read_text() != whole
