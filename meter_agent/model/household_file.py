"""The scenario file of a deployed meter, read without the machinery for experiments."""

from collections.abc import Sequence
from pathlib import Path

from meter_agent.model.household import Household, parse_households
from shared.errors import InputError
from shared.horizon import parse_horizon
from shared.schema import quoted, suggestion
from shared.storage.documents import read_document

_NEEDED = {"horizon", "households"}
_UNUSED = {"format", "assumptions", "retailer"}


def read_plain_households(source: str, *, best_effort: bool = False) -> list[Household] | None:
    """The households that a file lists, or None if it takes the full scenario reader."""
    if not Path(source).suffix:
        return None
    document = read_document(Path(source))
    if document.keys() - _UNUSED != _NEEDED or repr(document.get("format", 1)) != "1":
        return None
    horizon = parse_horizon(document["horizon"], source)
    homes = parse_households(document["households"], horizon, source, best_effort=best_effort)
    # A habit that names no price takes it from the scenario's retailer.
    unpriced = any(home.controller == "habit" and home.habit_price is None for home in homes)
    return None if unpriced else homes


def chosen(households: Sequence[Household], ids: Sequence[str], source: str) -> Sequence[Household]:
    """The households with these ids, or all of them if there are no ids."""
    if not ids:
        return households
    # A generated population knows its ids without making its homes.
    known = getattr(households, "ids", None) or [household.id for household in households]
    numbers = {uid: number for number, uid in enumerate(known)}
    for uid in ids:
        if uid not in numbers:
            cure = suggestion(uid, known) if len(known) <= 8 else f"ids are like {quoted(known[0])}"
            raise InputError(f"{source}: has no household {quoted(uid)} for --id; {cure}")
    return [households[number] for number in sorted({numbers[uid] for uid in ids})]
