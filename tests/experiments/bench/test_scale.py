import pytest
from msgspec.structs import replace

from experiments.bench import scale
from experiments.bench.footprint import Footprint
from shared.errors import PeakshaveError


@pytest.fixture(scope="module")
def real():
    flags = ("--search=sapc", "--max-rounds=4", "--panel=2")
    return scale._inside_concentrators("paper-example-2", 20, *flags)


def measure_with(monkeypatch, real, *, shift=0.0):
    """Measure a product whose panel gains 9 in 1 s, where asking everyone gains 10 in 5 s."""

    def run(name, homes, *flags):
        everyone = f"--panel={homes}" in flags
        result = replace(
            real.result,
            scenario=name,
            meters=homes,
            prices=[price + shift * len(flags) for price in real.result.prices],
            profit=real.result.flat_spread.profit + (10 if everyone else 9),
            asked=[] if everyone else real.result.asked,
        )
        return scale.Run(result, Footprint(5 if everyone else 1, 1, 10**9), real.waits_s)

    monkeypatch.setattr(scale, "_run", run)
    return scale.measure()


def test_a_real_run_gives_each_rounds_wait_and_who_was_asked(real):
    assert len(real.waits_s) == real.result.rounds
    assert 0 < sum(real.waits_s) < real.result.seconds < real.whole.seconds
    assert " 2 homes answered" in real.described()


def test_the_panel_stands_beside_asking_everyone(monkeypatch, real):
    time, _, gain = (m for m in measure_with(monkeypatch, real) if "1,000,000" in m.name)
    assert (time.value, time.baseline_value) == (1, 5)
    assert time.baseline_name.endswith("asking everyone")
    assert gain.note == "The panel keeps 90.0%."


def test_prices_that_differ_from_the_flat_ones_fail_the_suite(monkeypatch, real):
    with pytest.raises(PeakshaveError, match="changed the result"):
        measure_with(monkeypatch, real, shift=0.01)


def test_the_suburb_stands_beside_a_million_plain_homes(monkeypatch, real):
    suburb = measure_with(monkeypatch, real)[-1]
    assert suburb.name.startswith("suburb, 100,000 homes")
    assert suburb.baseline_name == "neighbourhood, 1,000,000 homes, asking everyone"
