import datetime as dt

import pytest

from experiments.scenarios.loading import load_scenario
from experiments.studies.sweep.page import mean_table, sweep_page
from experiments.studies.sweep.running import SweepRun
from experiments.studies.sweep.trials import Sweep, Variation
from retailer_agent.negotiation import SearchOptions
from shared.errors import InputError
from tests.experiments.report.runs import Parsed

SEARCH = SearchOptions("sapc", seed=7, batch=4, max_rounds=2)


def sweep(*texts, source="neighbourhood", seeds=2, meters=2):
    return Sweep(source, [Variation.parse(text) for text in texts], seeds, SEARCH, meters)


def test_values_get_the_types_that_a_scenario_file_would_give():
    parsed = Variation.parse(" a.b = 2, .5,1e-4,spread,2026-03-29,none,Europe/London")
    expected = (2, 0.5, 1e-4, "spread", dt.date(2026, 3, 29), None, "Europe/London")
    assert parsed == Variation("a.b", expected)


@pytest.mark.parametrize(
    ("texts", "message"),
    [
        (["generate.car_share"], "give a key and its values"),
        (["generate.car_share=0,,1"], "give a key and its values"),
        (["generate.car_share=0,0.0"], "given twice"),
        (["generate.car_share=0", "generate.car_share=1"], "set twice"),
        (["generate.meters=5"], "set twice"),
        (["generate.car_shar=0"], "car_share"),
        (["generate.car_share=0,2"], "with generate.car_share = 2: "),
        ([f"{key}={','.join(map(str, range(50)))}" for key in "abc"], "250,000 runs"),
    ],
)
def test_a_bad_sweep_is_refused_before_any_run(texts, message):
    with pytest.raises(InputError, match=message):
        sweep(*texts).trials()


def test_each_repeat_has_new_homes_and_a_new_search_unless_the_homes_seed_is_varied():
    def seeds(*texts):
        return [(t.search.seed, t.overrides["generate.seed"]) for t in sweep(*texts).trials()]

    first = load_scenario("neighbourhood").households.model.seed
    assert seeds("retailer.ties=spread,earliest") == [(7, first), (8, first + 1)] * 2
    assert seeds("generate.seed=40") == [(7, 40), (8, 40)]


def test_words_can_run_along_the_charts_of_a_sweep_that_ended_early(tmp_path):
    plan = sweep("retailer.ties=spread,earliest", source="paper-example-1", meters=None)
    (run := SweepRun(plan)).finish(jobs=1)
    rows = run.rows[:3]
    sweep_page(plan, rows, load_scenario(plan.source), "").save(tmp_path / "page.html")
    page = Parsed(tmp_path / "page.html")
    assert "ended after 3 of 4 runs" in page.text
    assert page.text.count("spread earliest") == len(page.figures) == 4
    mean_profit = (rows[0].outcome.final.profit + rows[1].outcome.final.profit) / 2
    assert mean_table(plan, rows)[1][5] == f"{mean_profit:,.2f}"
