"""Choosing the share of homes that have something, so that they keep it from day to day."""

import hashlib
import math
from collections.abc import Iterable


def lot(seed: int, uid: str, thing: str = "") -> float:
    """A home's own random number, from 0 to 1, for one thing. It depends on no other home."""
    digest = hashlib.sha256(f"{seed} {uid} {thing}".strip().encode()).digest()
    return int.from_bytes(digest[:6]) / 2**48


class Owners:
    """The homes with the lowest lots. A larger share only adds owners.

    The first day asked for fixes the highest lot that wins, so on later days a home that is
    missing or new changes nothing for the others.
    """

    def __init__(self) -> None:
        self._limits: dict[tuple[str, float], float] = {}

    def among(self, ids: Iterable[str], share: float, seed: int, thing: str = "") -> list[str]:
        lots = sorted((lot(seed, uid, thing), uid) for uid in ids)
        count = math.floor(share * len(lots) + 0.5)
        first_loser = lots[count][0] if count < len(lots) else 1.0
        limit = self._limits.setdefault((thing, share), first_loser if share else 0.0)
        return [uid for drawn, uid in lots if drawn < limit]
