import pytest

from experiments.studies.paper import reproduction
from experiments.studies.paper.claims import drawn, stated
from experiments.studies.paper.example1 import example_1
from shared.errors import BrokerError


@pytest.mark.parametrize(
    ("paper", "inside"), [(7.8, True), (7.9, False), (-1.8, True), (-1.9, False)]
)
def test_a_drawn_number_must_lie_in_the_prediction_interval(paper, inside):
    # 3 ± 2.776 × 1.581 × √1.2, with Student's t for four degrees of freedom from a table.
    claim = drawn("x", paper, [1, 2, 3, 4, 5], 1, "Why.")
    assert claim.reproduced is inside
    assert claim.reason == ("Inside −1.8 to 7.8." if inside else "Outside −1.8 to 7.8. Why.")


def test_a_number_with_no_spread_must_agree_to_the_printed_digits():
    assert drawn("x", 1.50, [1.501] * 3, 2, "").reproduced
    assert not drawn("x", 1.49, [1.501] * 3, 2, "").reproduced


def test_one_draw_against_a_statement_fails_it():
    assert stated("x", [True] * 20, "").reproduced
    assert not stated("x", [True] * 19 + [False], "").reproduced


def test_example_1_has_its_known_payoff_and_needs_one_iteration():
    part = example_1()
    assert "payoff of 209.9695" in part.blocks[0]
    assert (part.claims[0].ours, part.claims[0].reproduced) == ("1", False)
    assert [claim.reproduced for claim in part.claims[1:]] == [True, True]


def test_a_failure_of_example_3_is_reported_in_its_place(monkeypatch):
    async def fail(meters, stop):
        raise BrokerError("no broker")

    monkeypatch.setattr(reproduction, "time_negotiation", fail)
    part = reproduction._timed_example(1000)
    assert (part.failure, part.claims) == ("Example 3 is missing: no broker", ())
