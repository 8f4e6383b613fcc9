import json
import random

import numpy as np
import pytest
from msgspec.structs import replace

from shared.horizon import Horizon
from shared.protocol.batch import Batch
from shared.protocol.messages import Tentative
from shared.rounds.contracts import Contract
from shared.rounds.tally import Ignored, Tally
from tests.shared.rounds.members import roster_with

TENTATIVE = Tentative.of("n1", 3, Horizon(2, 30), Batch(np.ones((2, 2)), ("spread", "earliest")))
SLOPED = replace(TENTATIVE, price_slope=[0.002, 0.002])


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


def counted(payload, tentative=SLOPED, **roster):
    tally = Tally(tentative, roster_with("a", **roster), max_meter_kw=10)
    try:
        tally.add("a", payload)
    except Ignored as ignored:
        return ignored.kind
    totals = tally.totals
    return tally.homes, totals.export_milliwh[0].tolist(), int(totals.squares_wh2[0])


NET = [[4000, -2000]] * 2


def test_a_single_homes_exports_and_squares_follow_from_its_load_alone():
    claims = {"export_mwh": [[9000, 9000]] * 2, "squares_wh2": [99, 99]}
    assert counted(reply(demand_mwh=NET, **claims)) == (1, [0, 2000], 16 + 4)


def test_a_concentrator_that_sends_only_its_sum_is_read_as_homes_that_are_alike():
    assert counted(reply(demand_mwh=NET, homes=2)) == (2, [0, 2000], 2 * (4 + 1))


@pytest.mark.parametrize(
    "claims",
    [
        {"export_mwh": [[0, 1999]] * 2},
        {"export_mwh": [[10_000_000, 2000]] * 2},
        {"squares_wh2": [-1, 0]},
        {"squares_wh2": [30, 0]},
    ],
)
def test_exports_and_squares_that_no_homes_could_give_are_implausible(claims):
    assert counted(reply(demand_mwh=NET, homes=2, **claims)) == "implausible"


@pytest.mark.parametrize(
    ("kw", "claim", "roster", "homes"),
    [
        (11, 10**6, {"expected_homes": 21}, None),
        (9, 10**6, {"expected_homes": 21}, 1),
        (200, 21, {"expected_homes": 21}, 21),
        (220, 40, {"expected_homes": 21}, None),
        (11, 21, {"contracts": {"b": Contract()}}, None),
        (4.04, 10**6, {"contracts": {"a": Contract(4)}}, 1),
        (-4.3, 1, {"contracts": {"a": Contract(4)}}, None),
        (70, 9, {"contracts": {"a": Contract(70, homes=5)}}, 5),
    ],
)
def test_a_claim_of_homes_widens_the_limit_only_as_far_as_it_is_believed(kw, claim, roster, homes):
    found = counted(reply(demand_mwh=[[round(kw * 5e5)] * 2] * 2, homes=claim), **roster)
    assert found == "implausible" if homes is None else found[0] == homes


def test_a_member_cannot_have_another_reported_missing():
    tally = tally_of("a", "b")
    tally.add("a", reply(lost=["b", "c"], reasons={"c": "silent"}))
    assert tally.lost_behind == {"c": "lost behind a: silent"}
