"""Rosters whose members are online and have begun a negotiation."""

from shared.protocol.messages import VERSION, Status
from shared.rounds.roster import Roster


def roster_with(*uids, contracts=None, expected_homes=None):
    roster = Roster()
    roster.contracts, roster.expected_homes = contracts or {}, expected_homes
    for uid in uids:
        roster.note(uid, Status(VERSION, uid, online=True))
    roster.begin()
    return roster
