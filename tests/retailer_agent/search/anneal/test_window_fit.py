from dataclasses import replace

import numpy as np
import pytest

from retailer_agent.search.anneal.window_fit import WindowFit
from retailer_agent.search.anneal.windows import shiftable_kwh
from shared.horizon import Horizon
from tests.retailer_agent.small_markets import ask_kwh, meters, random_homes


@pytest.mark.parametrize(
    ("ties", "cut_slots"), [("earliest", False), ("spread", False), ("earliest", True)]
)
def test_totals_alone_predict_real_homes_under_unseen_tariffs(ties, cut_slots):
    rng = np.random.default_rng(1)
    homes = random_homes(rng, Horizon(12, 60), 12, wrap=True, cut_slots=cut_slots)
    answer = meters([replace(home, elastic=()) for home in homes])
    seen, unseen = rng.integers(8, size=(2, 100, 12))
    fit = WindowFit(12, ties == "spread")
    fit.improve(seen, ask_kwh(answer, seen * 1.0, ties), 1e-5, rng)
    truth_kwh = ask_kwh(answer, unseen * 1.0, ties)
    assert truth_kwh.std(axis=0).min() > 1
    assert (truth_kwh - shiftable_kwh(fit.windows(), unseen)).std(axis=0).max() < 1e-3


def test_load_that_never_moves_needs_no_windows():
    rng = np.random.default_rng(0)
    fit = WindowFit(6, spread=True)
    fit.improve(rng.integers(8, size=(20, 6)), np.tile(rng.random(6), (20, 1)), 1e-6, rng)
    assert len(fit.units) == 0
