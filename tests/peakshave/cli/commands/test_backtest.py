from tests.experiments.scenarios.from_data.street import write_scenario
from tests.processes import peakshave


def test_a_range_gives_one_summary_and_one_report(tmp_path):
    path, out = write_scenario(tmp_path, sessions={"file": "cars.csv"}), tmp_path / "out"
    quickly = ["--search", "sapc", "--max-rounds", "4"]
    done = peakshave("backtest", path, "--to", "2024-10-29", *quickly, "--out", out)
    assert "3 of 4 days priced" in done.stdout
    assert "2024-10-29  missed" in done.stderr
    assert "--to 2024-10-29 " in (out / "report.html").read_text()
