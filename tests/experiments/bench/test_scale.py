import pytest
from msgspec.structs import replace

from experiments.bench import scale
from experiments.bench.footprint import Footprint
from shared.errors import PeakshaveError


@pytest.fixture(scope="module")
def real():
    flags = ("--concentrators=2", "--downstream=direct", "--search=sapc", "--max-rounds=2")
    return scale._run("paper-example-2", 4, *flags)


def measure_with(monkeypatch, real, *, power=1.0, city_gb=3.0, shift=0.0):
    """Measure a product whose two rounds cost 1 ms a meter each, after 5 s of search."""

    def run(name, homes, *flags):
        wait_s = (homes / 1000) ** power
        prices = [price + shift * len(flags) for price in real.result.prices]
        result = replace(real.result, meters=homes, seconds=5 + 2 * wait_s, prices=prices)
        whole = Footprint(10 + homes / 1000, 1, round(city_gb * 1e4 * homes))
        return scale.Run(result, whole, [wait_s, wait_s])

    monkeypatch.setattr(scale, "_run", run)
    return scale.measure(scenarios=["any"])


def test_a_real_run_gives_each_rounds_wait(real):
    assert len(real.waits_s) == 2
    assert 0 < sum(real.waits_s) < real.result.seconds < real.whole.seconds


def test_the_projections_follow_the_documented_formulas(monkeypatch, real):
    found = measure_with(monkeypatch, real)
    assert [m.met for m in found] == [True] * 4 + [None] * 4
    assert all(m.name.startswith("projected") for m in found[4:])
    deployed, simulated = found[-2:]
    assert (deployed.value, deployed.baseline_value) == pytest.approx((9, 2005))
    assert simulated.value == pytest.approx(1010)
    assert "30.0 GB" in simulated.note


def test_a_miss_is_called_one(monkeypatch, real):
    found = measure_with(monkeypatch, real, power=1.1, city_gb=4.1)
    assert [m.met for m in found[:4]] == [True, False, True, False]


def test_prices_that_differ_from_the_flat_ones_fail_the_suite(monkeypatch, real):
    with pytest.raises(PeakshaveError, match="changed the result"):
        measure_with(monkeypatch, real, shift=0.01)
