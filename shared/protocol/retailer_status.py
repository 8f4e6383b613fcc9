"""What a daily retailer tells the operator about itself. See docs/reference/protocol.md."""

import datetime as dt
from typing import Annotated, Literal

import msgspec

from shared.protocol.messages import Message
from shared.protocol.topics import Topics

REPEAT_S = 10.0
MAX_TEXT = 500

_SILENT_AFTER = dt.timedelta(seconds=6 * REPEAT_S)

_Text = Annotated[str, msgspec.Meta(max_length=MAX_TEXT)]
_Moment = Annotated[dt.datetime, msgspec.Meta(tz=True)]


class RetailerStatus(Message, frozen=True, omit_defaults=True):
    """`day` is the next that lacks prices. `instance` changes at each start of the retailer."""

    instance: _Text
    host: _Text
    state: Literal["waiting", "negotiating", "stopped"]
    issued_at: _Moment
    day: dt.date
    opens_at: _Moment
    due_at: _Moment
    problems: Annotated[tuple[_Text, ...], msgspec.Meta(max_length=8)] = ()

    def is_running(self, now: dt.datetime) -> bool:
        return self.state != "stopped" and now - self.issued_at < _SILENT_AFTER


def retailer_topic(topics: Topics) -> str:
    return topics.under("prices/retailer")
