"""Changing a scenario's values by dotted key, before it is checked."""

import contextlib
import tomllib
from collections.abc import Mapping

from meter_agent.model.household import parse_households
from retailer_agent.market import PROFILES
from shared.errors import InputError
from shared.horizon import Horizon, parse_horizon
from shared.resampling import resample_mean
from shared.schema import per_slot, quoted
from shared.storage.documents import Document


def parse_override(text: str) -> tuple[str, object]:
    """Read `KEY=VALUE` from a command line."""
    key, equals, word = (part.strip() for part in text.partition("="))
    if not (key and equals and word):
        raise InputError(f"--set {quoted(text)}: write a key and a value, as generate.seed=2")
    return key, typed_value(word)


def typed_value(word: str) -> object:
    """A value as TOML writes it, except that text needs no quotes and `none` removes the key."""
    if word.lower() == "none":
        return None
    with contextlib.suppress(ValueError, RecursionError):
        return tomllib.loads(f"value = {word}")["value"]
    with contextlib.suppress(ValueError):
        return float(word)  # TOML has no ".5"
    return word


def overridden(
    document: Document, overrides: Mapping[str, object], name: str, *, need_households: bool = True
) -> Document:
    """A copy with each value set, or removed by None. Profiles follow a change of horizon."""
    document = in_season(document, name, overrides)
    changed = dict(document)
    for dotted, value in overrides.items():
        _set(changed, str(dotted), value, name)
    if changed.get("horizon") == document.get("horizon"):
        return changed
    new = parse_horizon(changed.get("horizon"), name)
    try:
        old = parse_horizon(document.get("horizon"), name)
    except InputError:
        return changed  # the override mends the horizon, so the profiles are meant for the new one
    if isinstance(retailer := changed.get("retailer"), dict) and "retailer" not in overrides:
        kept = [key for key in PROFILES if f"retailer.{key}" not in overrides]
        changed["retailer"] = retailer | {
            key: _carried_profile(retailer[key], old, new, f"{name}: retailer: {key}")
            for key in kept
            if key in retailer
        }
    if need_households and "households" in changed and "households" not in overrides:
        changed["households"] = _carried_households(changed["households"], old, new, name)
    return changed


def in_season(
    document: Document, name: str, overrides: Mapping[str, object] | None = None
) -> Document:
    """The scenario without its `[summer]` table, whose values replace others in that season."""
    changed = dict(document)
    summer = changed.pop("summer", {})
    if not (isinstance(summer, dict) and all(isinstance(v, dict) for v in summer.values())):
        raise InputError(f"{name}: [summer] must hold keys of other tables, as retailer.wholesale")
    generate = document.get("generate")
    season = generate.get("season") if isinstance(generate, dict) else None
    if (overrides or {}).get("generate.season", season) == "summer":
        for table, values in summer.items():
            for key, value in values.items():
                _set(changed, f"{table}.{key}", value, name)
    return changed


def _set(document: Document, dotted: str, value: object, name: str) -> None:
    *parents, key = dotted.split(".")
    table = document
    for parent in parents:
        inner = table.get(parent)
        if not isinstance(inner, dict):
            raise InputError(
                f"{name}: cannot set {quoted(dotted)}, as there is no [{parent}] table;"
                " add the table or set another key"
            )
        table[parent] = dict(inner)
        table = table[parent]
    table[key] = value
    if value is None:
        del table[key]


def _carried_profile(raw: object, old: Horizon, new: Horizon, place: str) -> object:
    if not isinstance(raw, list) or len(raw) != old.slots:
        return raw
    return resample_mean(per_slot(raw, old.slots, place), old, new).tolist()


def _carried_households(raw: object, old: Horizon, new: Horizon, name: str) -> object:
    """Whether they can be served is judged later, on the new horizon."""
    try:
        homes = parse_households(raw, old, name, best_effort=True)
    except InputError:
        return raw  # they may be written for the new horizon
    return [home.on(new).table() for home in homes]
