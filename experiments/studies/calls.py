"""The Python call that repeats a result, as its page shows it."""

import os
from collections.abc import Mapping, Sequence


def call_text(
    function: str, scenario: object, arguments: Sequence[object], options: Mapping[str, object]
) -> str:
    """A scenario that has no file stands as `scenario`, and a user's class as its name."""
    words = [repr(os.fspath(scenario)) if isinstance(scenario, str | os.PathLike) else "scenario"]
    words += map(repr, arguments)
    for key, value in options.items():
        text = "responders" if key == "responders" else getattr(value, "__name__", None)
        words.append(f"{key}={text or repr(value)}")
    return f"peakshave.{function}({', '.join(words)})"
