import math
import sys

from experiments.bench.solver import measure


def test_every_case_is_measured_beside_clarabel():
    found = measure(homes=10, repeats=1, samples=4)
    times, losses = found[:8], found[8:]
    assert [bool(m.target) for m in times] == [True, True, False, True, False, True, False, False]
    assert all(m.value >= 0 and m.baseline_value > 0 for m in times)
    assert all("loads differ by at most" in times[index].note for index in (3, 5))
    assert len(losses) == 4
    assert all(-1e-3 < m.value <= m.baseline_value + 1e-9 for m in losses)


def test_a_missing_clarabel_is_said_and_not_counted_as_met(monkeypatch):
    monkeypatch.setitem(sys.modules, "clarabel", None)
    speed_up = measure(homes=10, repeats=1, samples=2)[3]
    assert math.isnan(speed_up.value)
    assert speed_up.met is None
    assert "not installed" in speed_up.note
