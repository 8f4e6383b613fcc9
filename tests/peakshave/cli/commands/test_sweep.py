import peakshave as api
from tests.experiments.report.runs import Parsed, table
from tests.processes import peakshave


def test_parallel_runs_give_a_tidy_table_of_what_single_runs_give(tmp_path):
    varied = ("--vary", "generate.car_share=0,1", "--vary", "retailer.ties=earliest,spread")
    small = ("--meters", 2, "--search", "sapc", "--batch", 4, "--max-rounds", 3)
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
