"""A number or statement of the paper beside ours, and the rules that judge it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from experiments.report.numbers import number
from experiments.report.page import Badge, Block, Table

RULES = (
    "A number that depends on the random homes is reproduced if it lies in the 95% prediction"
    " interval of our draws, since the paper made one draw of its own. Ours is given as mean ±"
    " standard deviation.",
    "A number that does not is reproduced if it is equal to ours.",
    "A statement is reproduced if it holds in every draw.",
)


@dataclass(frozen=True)
class Claim:
    what: str
    paper: str
    ours: str
    reproduced: bool
    reason: str

    @property
    def verdict(self) -> str:
        return "Reproduced" if self.reproduced else "Not reproduced"


@dataclass(frozen=True)
class Part:
    """A section of the page, with the claims that it judges and what they come to."""

    title: str
    blocks: Sequence[Block]
    claims: Sequence[Claim] = ()
    gist: str = ""
    failure: str = ""  # why it could not be run

    def table(self) -> Table:
        rows: list[list[str | Badge]] = [
            [c.what, c.paper, c.ours, Badge(c.verdict, "good" if c.reproduced else "bad"), c.reason]
            for c in self.claims
        ]
        return Table(["", "Paper", "Ours", "Verdict", "Reason"], rows, text_columns=[3, 4])


def drawn(what: str, paper: float, draws: Sequence[float], decimals: int, cause: str) -> Claim:
    """Judge a number printed to `decimals`. `cause` is added to the reason if it fails."""
    mean, deviation = float(np.mean(draws)), float(np.std(draws, ddof=1))
    reach = stdtrit(len(draws) - 1, 0.975) * deviation * math.sqrt(1 + 1 / len(draws))
    inside = bool(abs(paper - mean) <= reach + 0.5 * 10.0**-decimals)
    low, high = (number(mean + side * reach, decimals) for side in (-1, 1))
    place = f"{'Inside' if inside else 'Outside'} {low} to {high}."
    if low == high:
        place = f"Every draw gives {low}."
    reason = place if inside else f"{place} {cause}"
    ours = f"{number(mean, decimals)}\u00a0±\u00a0{number(deviation, decimals)}"
    return Claim(what, number(paper, decimals), ours, inside, reason)


def stated(what: str, holds: Sequence[bool], evidence: str) -> Claim:
    ours = f"In {sum(holds)} of {len(holds)} draws"
    return Claim(what, "Yes", ours, all(holds), evidence)
