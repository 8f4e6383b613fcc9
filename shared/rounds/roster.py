"""Which meters are online, which take part in the negotiation, and which were lost. No I/O."""

from collections.abc import Collection, Iterable

from shared.protocol.messages import Status


class Roster:
    def __init__(self, *, heed_wills: bool = True) -> None:
        self._heed_wills = heed_wills
        self.expected: frozenset[str] | None = None
        self.statuses: dict[str, Status] = {}
        self.members: set[str] = set()
        self.lost: dict[str, str] = {}
        self.awaited: set[str] = set()  # offline at the start, and missing unless they join
        # The most homes that each concentrator has stood for; its will cannot say.
        self.behind: dict[str, int] = {}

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
            if status.homes > self.behind.get(uid, 1):
                self.behind[uid] = status.homes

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

    def online_homes(self) -> int:
        return sum(self.statuses[uid].homes for uid in self.online())

    def begin(self) -> None:
        """Start a negotiation with everyone who is online; the lost get a new chance."""
        self.members, self.lost, self.awaited = self.online(), {}, set()
        self.behind = {uid: s.homes for uid, s in self.statuses.items() if s.homes > 1}

    def newcomers(self) -> set[str]:
        return set(filter(self.is_online, self.statuses.keys() - self.members - self.lost.keys()))

    def set_aside(self, uid: str, reason: str) -> None:
        self.members.discard(uid)
        homes = self.behind.get(uid)
        self.lost[uid] = f"{reason}; it stood for {homes:,} homes" if homes else reason

    def missing(self) -> dict[str, str]:
        """Each meter that the totals should cover and do not, with the reason."""
        absent = (self.expected or frozenset()) - self.members
        offline = dict.fromkeys(self.awaited - self.members, "offline from the start")
        return offline | dict.fromkeys(absent, "never came online") | self.lost


def some_of(ids: Collection[str], most: int = 8) -> str:
    """Name meters in a message without filling the screen."""
    shown = ", ".join(sorted(ids)[:most])
    return f"{shown} and {len(ids) - most} more" if len(ids) > most else shown
