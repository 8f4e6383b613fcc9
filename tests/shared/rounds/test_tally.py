import json
import random

import numpy as np
import pytest

from shared.horizon import Horizon
from shared.protocol.batch import Batch
from shared.protocol.messages import Tentative
from shared.rounds.tally import Ignored, Tally
from tests.shared.rounds.members import roster_with

TENTATIVE = Tentative.of("n1", 3, Horizon(2, 30), Batch(np.ones((2, 2)), ("spread", "earliest")))


def reply(uid="a", **changes):
    fields = {"version": 1, "negotiation": "n1", "round": 3, "meter": uid}
    return json.dumps(fields | {"demand_mwh": [[1, 2], [3, 4]]} | changes).encode()


def tally_of(*members):
    return Tally(TENTATIVE, roster_with(*members), max_meter_kw=10)


def test_total_and_coverage_do_not_depend_on_arrival_order():
    rng = random.Random(1)
    replies = {f"m{n}": [[rng.randrange(5_000_000)] * 2] * 2 for n in range(30)}
    seen = set()
    for _ in range(3):
        tally = tally_of(*replies)
        for uid in rng.sample(list(replies), len(replies)):
            tally.add(uid, reply(uid, demand_mwh=replies[uid]))
        assert (
            tally.totals.demand_milliwh.tolist() == np.sum(list(replies.values()), axis=0).tolist()
        )
        assert (tally.homes, tally.waiting) == (30, set())
        seen.add(tally.coverage())
    assert len(seen) == 1


@pytest.mark.parametrize(
    ("payload", "kind"),
    [
        (b"", "malformed"),
        (b"\xff{", "malformed"),
        (reply(version=2), "malformed"),
        (reply(meter="b"), "malformed"),
        (reply(demand_mwh=[[1, 2]]), "malformed"),
        (reply(demand_mwh=[[1], [2, 3, 4]]), "malformed"),
        (reply(demand_mwh=[[1.5, 2], [3, 4]]), "malformed"),
        (reply(demand_mwh=[[float("nan"), 2], [3, 4]]), "malformed"),
        (reply(padding="x" * 2**20), "malformed"),
        (reply(demand_mwh=[[-5_000_001, 2], [3, 4]]), "implausible"),
        (reply(demand_mwh=[[5_000_001, 2], [3, 4]]), "implausible"),
        (reply(demand_mwh=[[2**63 + 1, 2], [3, 4]]), "implausible"),
        (reply(round=2), "late"),
        (reply(negotiation="n0"), "late"),
        (reply(error="wrong horizon"), "refused"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_reply_changes_nothing_and_a_good_one_may_follow(payload, kind):
    tally = tally_of("a")
    with pytest.raises(Ignored) as ignored:
        tally.add("a", payload)
    assert ignored.value.kind == kind
    tally.add("a", reply())
    assert tally.totals.demand_milliwh.tolist() == [[1, 2], [3, 4]]


def test_a_duplicate_and_a_stranger_are_not_added():
    tally = tally_of("a", "b")
    tally.add("a", reply())
    for uid, kind in (("a", "duplicate"), ("z", "unknown")):
        with pytest.raises(Ignored) as ignored:
            tally.add(uid, reply(uid))
        assert ignored.value.kind == kind
    assert (tally.totals.demand_milliwh.sum(), tally.waiting) == (10, {"b"})


def test_coverage_changes_with_the_homes_behind_a_concentrator():
    def coverage(**changes):
        tally = tally_of("a")
        tally.add("a", reply(homes=5, **changes))
        return tally.coverage()

    assert coverage(coverage="x") == coverage(coverage="x") != coverage(coverage="y")


def test_a_meters_own_words_cannot_steer_a_terminal():
    tally = tally_of("a")
    with pytest.raises(Ignored):
        tally.add("a", reply(error="\x1b[2Jbroken\n"))
    assert tally.faults == {"a": "cannot answer: ?[2Jbroken?"}
