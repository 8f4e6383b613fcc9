import numpy as np
import pytest

from peakshave import InputError, load_scenario, run
from peakshave.studies import sweep

BRIEF = {"search": "sapc", "batch": 4, "max_rounds": 2}


def test_a_sweep_gives_a_table_of_what_single_runs_give(tmp_path):
    varied = {"retailer.wholesale": np.array([0.0, 0.1])}
    runs = sweep("paper-example-1", varied, seeds=1, out=tmp_path / "new", **BRIEF)
    dearer = load_scenario("paper-example-1", overrides={"retailer.wholesale": 0.1})
    assert runs["retailer.wholesale"].to_list() == [0, 0.1]
    assert runs["profit"][1] == round(run(dearer, transport="direct", **BRIEF).profit, 6)
    assert "peakshave.sweep(" in (tmp_path / "new/sweep.html").read_text()


@pytest.mark.parametrize(
    ("vary", "options", "message"),
    [
        ({"retailer.ties": "spread"}, {}, "give a list"),
        ([], {}, "must be a dict"),
        ({"retailer.ties": ["spread"]}, {"seeds": 0}, "seeds is 0"),
        ({"retailer.ties": ["spread"]}, {"max_round": 2}, "max_rounds"),
        ({"retailer.ties": ["spread"]}, {"jobs": 2, "cluster": "x"}, "leave jobs out"),
    ],
)
def test_a_bad_call_is_refused(vary, options, message):
    with pytest.raises(InputError, match=message):
        sweep("paper-example-1", vary, **options)


def test_a_sweep_takes_a_dict_and_never_resumes_a_search_of_ones_own(tmp_path):
    street = {
        "horizon": {"slots": 2},
        "retailer": {"price_min": 0.1, "price_max": 0.4},
        "households": [{"id": "flat", "background_kwh": np.ones(2)}],
    }
    seeds = []

    class Once:
        def __init__(self, market, seed):
            seeds.append(seed)
            self.left = [[[0.4, 0.4]]]

        def propose(self):
            return self.left.pop() if self.left else None

        def tell(self, prices, demand_kwh, profit):
            pass

    varied = {"retailer.wholesale": np.float32([0.1])}
    for _ in range(2):
        runs = sweep(street, varied, seeds=2, search=Once, out=tmp_path)
    assert seeds == [0, 1, 0, 1]
    assert runs.select("retailer.wholesale", "profit").rows() == [(0.1, 0.6)] * 2
    assert "of the Once search" in (tmp_path / "sweep.html").read_text()
