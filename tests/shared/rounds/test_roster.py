import pytest

from shared.protocol.messages import Status
from shared.rounds.roster import Roster, some_of


def roster_of(*statuses):
    roster = Roster()
    for status in statuses:
        roster.note(status.meter, status)
    return roster


def test_meters_on_a_shared_connection_go_offline_with_its_will():
    roster = roster_of(Status(1, "a", True), Status(1, "b", True, via="a"), Status(1, "c", True))
    assert roster.online() == {"a", "b", "c"}
    roster.note("a", Status(1, "a", False))
    assert roster.online() == {"c"}


def test_a_lost_meter_waits_for_the_next_negotiation():
    roster = roster_of(Status(1, "a", True), Status(1, "b", True))
    roster.begin()
    roster.set_aside("a", "silent")
    roster.note("c", Status(1, "c", True))
    assert (roster.newcomers(), roster.missing()) == ({"c"}, {"a": "silent"})
    roster.begin()
    assert (roster.members, roster.missing()) == ({"a", "b", "c"}, {})


def test_with_expected_ids_strangers_are_left_out_and_absentees_named():
    roster = roster_of(Status(1, "a", True), Status(1, "stranger", True))
    roster.expect(["a", "b"])
    roster.note("another", Status(1, "another", True))
    roster.begin()
    assert (roster.members, roster.missing()) == ({"a"}, {"b": "never came online"})


@pytest.mark.parametrize(
    ("singles", "claims", "believed"),
    [
        (0, [20], [20]),
        (1, [23], [23]),
        (0, [41], [1]),
        (0, [10, 10, 10**6], [10, 10, 1]),
        (19, [20], [1]),
        (20, [10, 11], [10, 1]),
    ],
)
def test_a_claim_must_fit_the_homes_that_do_not_speak_for_themselves(singles, claims, believed):
    everyone = [*claims, *[1] * singles]
    roster = roster_of(*(Status(1, str(n), True, homes) for n, homes in enumerate(everyone)))
    roster.expected_homes = 20
    assert roster.online_homes() == singles + sum(believed)
    roster.begin()
    for n in range(len(claims), len(everyone)):  # those that leave make no room for it
        roster.note(str(n), None)
    assert [roster.believed_homes(str(n), claim) for n, claim in enumerate(claims)] == believed


def test_a_long_list_of_ids_is_cut_short():
    assert some_of("edcba", most=2) == "a, b and 3 more"
