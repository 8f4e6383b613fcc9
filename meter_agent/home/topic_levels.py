"""The levels of a home's topics, under `meters/<uid>/`."""

import hashlib
import re
from collections import Counter
from collections.abc import Iterable

PRICE, SET_POINT, SCHEDULE, SOLAR, NOTICE = "price", "set_point", "schedule", "solar", "notice"
TELL = "tell"
EVCC, EVCC_FEED_IN, EMHASS = "evcc", "evcc/feedin", "emhass"


def topic_names(names: Iterable[str]) -> dict[str, str]:
    """A topic level for each appliance: its name, as far as that is safe and unique."""
    plain = {name: re.sub(r"[^\w-]+", "_", name) for name in names}
    uses = Counter(plain.values())
    return {
        name: level if uses[level] == 1 or level == name else f"{level}_{short_digest(name)}"
        for name, level in plain.items()
    }


def short_digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:8]
