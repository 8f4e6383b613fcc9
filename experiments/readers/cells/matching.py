"""Matching what a user typed to the file's own names: leniently, but never by a guess."""

from collections.abc import Callable, Sequence

from experiments.readers.cells.words import clean, fold, listed
from experiments.readers.options import Request
from shared.schema import quoted


def _squeezed(text: str) -> str:
    return fold(text).replace(" ", "")


def same_name(wanted: str, names: Sequence[Sequence[str]]) -> list[int]:
    """The things, each known by several names, of which one is `wanted` but for its spelling."""
    forms: tuple[Callable[[str], str], ...] = (clean, fold, _squeezed)
    for form in forms:
        if hits := [i for i, known in enumerate(names) if form(wanted) in map(form, known)]:
            return hits if form(wanted) else []
    return []


def similar_name(
    wanted: str, names: Sequence[Sequence[str]], request: Request, option: str = "column"
) -> list[int]:
    """The one thing whose names have all the words of `wanted`, or else have it inside them."""
    tokens = set(fold(wanted).split())
    hits = [i for i, known in enumerate(names) if tokens <= set(fold(" ".join(known)).split())]
    # "Home 1" is not "Home 12", so a name that ends in a digit must match as a whole word.
    if not hits and not wanted[-1:].isdigit():
        part = _squeezed(wanted)
        hits = [i for i, known in enumerate(names) if any(part in _squeezed(n) for n in known)]
    if tokens and len(hits) > 1:
        raise request.error(
            f"{quoted(wanted)} fits {listed(names[hit][0] for hit in hits)}; give one in full, as"
            f" {request.option(option, names[hits[0]][0])}"
        )
    return hits if tokens else []


def give_one_of(names: Sequence[str], request: Request, option: str = "column") -> str:
    """The cure for a choice that is open, with one of the file's own names as its example."""
    return f"give {request.option(option, names[0])}" + " or another" * (len(names) > 1)
