import math
import sys

from experiments.bench.solver import measure


def test_every_case_is_measured_beside_clarabel():
    found = measure(homes=10, repeats=1, samples=2)
    assert [bool(m.target) for m in found] == [True, True, False, True]
    assert all(m.value >= 0 and m.baseline_value > 0 for m in found)
    assert "loads differ by at most" in found[-1].note


def test_a_missing_clarabel_is_said_and_not_counted_as_met(monkeypatch):
    monkeypatch.setitem(sys.modules, "clarabel", None)
    speed_up = measure(homes=10, repeats=1)[-1]
    assert math.isnan(speed_up.value)
    assert speed_up.met is None
    assert "not installed" in speed_up.note
