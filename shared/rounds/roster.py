"""Which meters are online, which take part in the negotiation, and which were lost. No I/O."""

from collections.abc import Collection, Iterable, Mapping

from shared.protocol.messages import Status
from shared.rounds.contracts import Contract

_FEW_HOMES = 10


class Roster:
    """`trusted` members are the asker's own, so their replies are held to no limit or check."""

    def __init__(self, *, heed_wills: bool = True) -> None:
        self._heed_wills = heed_wills
        self.expected: frozenset[str] | None = None
        self.expected_homes: int | None = None
        self.contracts: Mapping[str, Contract] = {}
        self.trusted: frozenset[str] = frozenset()
        self.statuses: dict[str, Status] = {}
        self.members: set[str] = set()
        self.lost: dict[str, str] = {}
        self.awaited: set[str] = set()  # offline at the start, and missing unless they join
        # The most homes that each concentrator has claimed; its will cannot say.
        self._claims: dict[str, int] = {}
        self._single_homes = 0  # among the members at the start

    def expect(self, uids: Iterable[str]) -> None:
        """From now on no other meter is taken in, and an absent one counts as missing."""
        self.expected = frozenset(uids)
        for stranger in self.statuses.keys() - self.expected:
            del self.statuses[stranger]

    def note(self, uid: str, status: Status | None) -> None:
        """Record a meter's latest status; None forgets the meter."""
        if status is None:
            self.statuses.pop(uid, None)
        elif self.expected is None or uid in self.expected:
            self.statuses[uid] = status
            if status.homes > self._claims.get(uid, 1):
                self._claims[uid] = status.homes

    def believed_homes(self, uid: str, claim: int) -> int:
        """How many homes a member counts for in this negotiation, when it says `claim`."""
        return self._believed(uid, claim, self._single_homes)

    def _believed(self, uid: str, claim: int, single_homes: int) -> int:
        """Without contracts, a claim must fit the expected homes that do not speak for themselves.

        Other claims are left out of that, or a false one could discredit a true one.
        """
        if claim <= 1:
            return claim
        if self.contracts:
            return min(claim, self.contracts.get(uid, Contract()).homes)
        if self.expected_homes is None:
            return claim
        return claim if claim <= _grown(self.expected_homes - single_homes) else 1

    def believed_total(self, homes: int) -> int:
        """Claims that pass one by one must not add up to a total that our own asker refuses."""
        if self.contracts or self.expected_homes is None:
            return homes
        return min(homes, max(_grown(self.expected_homes), len(self.statuses)))

    def behind(self) -> dict[str, int]:
        """The most homes that each concentrator has stood for."""
        return {uid: self.believed_homes(uid, claim) for uid, claim in self._claims.items()}

    def is_online(self, uid: str) -> bool:
        status = self.statuses.get(uid)
        return status is not None and not self.is_offline(uid)

    def is_offline(self, uid: str) -> bool:
        """Known to be gone. After a broker's restart a meter is for a while neither."""
        status = self.statuses.get(uid)
        if status is None or not self._heed_wills:
            return False
        carrier = self.statuses.get(status.via or uid, status)
        return not (status.online and carrier.online)

    def online(self) -> set[str]:
        return set(filter(self.is_online, self.statuses))

    def compact(self) -> set[str]:
        """Those that listen for packed rounds only."""
        return {uid for uid, status in self.statuses.items() if status.compact}

    def online_homes(self) -> int:
        claims = {uid: self.statuses[uid].homes for uid in self.online()}
        single_homes = list(claims.values()).count(1)
        believed = (self._believed(uid, claim, single_homes) for uid, claim in claims.items())
        return self.believed_total(sum(believed))

    def begin(self) -> None:
        """Start a negotiation with everyone who is online; the lost get a new chance."""
        self.members, self.lost, self.awaited = self.online(), {}, set()
        self._claims = {uid: s.homes for uid, s in self.statuses.items() if s.homes > 1}
        self._single_homes = sum(self.statuses[uid].homes == 1 for uid in self.members)

    def newcomers(self) -> set[str]:
        return set(filter(self.is_online, self.statuses.keys() - self.members - self.lost.keys()))

    def set_aside(self, uid: str, reason: str) -> None:
        self.members.discard(uid)
        homes = self.believed_homes(uid, self._claims.get(uid, 1))
        self.lost[uid] = f"{reason}; it stood for {homes:,} homes" if homes > 1 else reason

    def missing(self) -> dict[str, str]:
        """Each meter that the totals should cover and do not, with the reason."""
        absent = (self.expected or frozenset()) - self.members
        others = dict.fromkeys(self.awaited - self.members, "offline from the start")
        others |= dict.fromkeys(absent, "never came online")
        # Those set aside stand first, since long lists are cut short.
        return self.lost | {uid: why for uid, why in others.items() if uid not in self.lost}


def _grown(homes: int) -> int:
    """Twice as many, or a few more: one new home must not discredit a whole concentrator."""
    return max(homes, 0) + max(homes, _FEW_HOMES)


def some_of(ids: Collection[str], most: int = 8) -> str:
    """Name meters in a message without filling the screen."""
    shown = ", ".join(sorted(ids)[:most])
    return f"{shown} and {len(ids) - most} more" if len(ids) > most else shown
