import sys
from pathlib import Path

from experiments.bench.meter import choose_work, measure
from experiments.scenarios.loading import load_scenario
from meter_agent.solver.fleet import Fleet


def test_the_limit_binds_for_every_candidate_of_one_batch_and_none_of_the_other():
    home, batches = choose_work(load_scenario("paper-example-3"))
    fleet = Fleet([home])
    limit_milliwh = 1e6 * home.limit_kw * home.horizon.slot_hours
    for binds, found in batches.items():
        for batch in found:
            peaks_milliwh = fleet.demand_milliwh(0, fleet.prepare(batch)).max(axis=1)
            assert list(peaks_milliwh >= limit_milliwh - 1) == [binds] * 64


def test_a_real_meter_is_measured_beside_its_baselines(needs_mosquitto):
    rows = measure(repeats=1, python=Path(sys.executable))
    assert [row.unit for row in rows] == ["MB", "s", "ms", "ms", "ms", "MB"]
    assert all(row.value > 0 and row.baseline_value > 0 for row in rows)
    assert all(row.value > row.baseline_value > 5 for row in rows if row.unit == "MB")
