"""The MQTT topics, and the ids that may stand in them."""

import re
from dataclasses import dataclass

from shared.errors import InputError
from shared.schema import quoted

MAX_ID_LENGTH = 64
_ID = re.compile(rf"\w[\w.@=-]{{0,{MAX_ID_LENGTH - 1}}}")
_ID_RULE = (
    f"use up to {MAX_ID_LENGTH} letters, digits and the signs _ - . @ =,"
    " starting with a letter or digit"
)


def is_safe_id(uid: str) -> bool:
    """Whether `uid` stays plain text in a topic, an ACL, a password file and a file name."""
    return _ID.fullmatch(uid) is not None


def check_id(uid: str, place: str) -> str:
    if not is_safe_id(uid):
        raise InputError(f"{place}: id {quoted(uid)} is not safe in an MQTT topic; {_ID_RULE}")
    return uid


@dataclass(frozen=True)
class Topics:
    """One grid's topics. A prefix such as `north` or `grids/north` lets grids share a broker."""

    prefix: str = ""

    def __post_init__(self) -> None:
        if self.prefix and not all(map(is_safe_id, self.prefix.split("/"))):
            raise InputError(
                f"prefix {quoted(self.prefix)} is not safe in an MQTT topic;"
                f" between slashes, {_ID_RULE}"
            )

    def under(self, topic: str) -> str:
        return f"{self.prefix}/{topic}" if self.prefix else topic

    @property
    def tentative(self) -> str:
        return self.under("prices/tentative")

    @property
    def compact(self) -> str:
        return self.under("prices/compact")

    @property
    def progress(self) -> str:
        return self.under("prices/progress")

    @property
    def final(self) -> str:
        return self.under("prices/final")

    def demand(self, uid: str = "+") -> str:
        return self.under(f"demand/{uid}")

    def status(self, uid: str = "+") -> str:
        return self.under(f"status/{uid}")

    def meter(self, uid: str, leaf: str = "#") -> str:
        """A topic for the home's own equipment, such as set points. The retailer reads none."""
        return self.under(f"meters/{uid}/{leaf}")
