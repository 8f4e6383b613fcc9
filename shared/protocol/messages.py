"""The messages of the protocol, as JSON. docs/reference/protocol.md is their specification."""

import datetime as dt
import functools
from typing import Annotated, Literal, Self, TypeVar

import msgspec
import numpy as np

from shared.errors import PeakshaveError
from shared.horizon import Horizon
from shared.protocol.batch import Batch, most_candidates
from shared.protocol.ties import Ties
from shared.schema import MAX_MAGNITUDE

VERSION: Literal[1] = 1
MAX_PAYLOAD_BYTES = 2**20
MAX_HOMES_PER_REPLY = 1_000_000
MOST_FINALS_NAMED = 4

_Name = Annotated[str, msgspec.Meta(min_length=1, max_length=64)]
_Text = Annotated[str, msgspec.Meta(max_length=500)]
_Count = Annotated[int, msgspec.Meta(ge=0, le=2**31 - 1)]
_Homes = Annotated[int, msgspec.Meta(ge=0, le=MAX_HOMES_PER_REPLY)]
_Energy = Annotated[int, msgspec.Meta(ge=0, le=2**56)]
_Price = Annotated[float, msgspec.Meta(ge=-MAX_MAGNITUDE, le=MAX_MAGNITUDE)]
_Slope = Annotated[float, msgspec.Meta(ge=0, le=MAX_MAGNITUDE)]
_Milliseconds = Annotated[float, msgspec.Meta(ge=0, le=1e9)]
_Seconds = Annotated[float, msgspec.Meta(ge=0)]


class MalformedMessage(PeakshaveError):
    """A peer's fault, never ours: it is counted and the message is ignored."""


class Message(msgspec.Struct, frozen=True, omit_defaults=True):
    """Keys that a reader does not know are ignored, so later releases may add some."""

    version: Literal[1]


class Tentative(Message, frozen=True, omit_defaults=True):
    """A round's candidates. A repeat has a higher `attempt` and may name `only` the silent.

    For concentrators: the asker waits `timeout_s` longer, and once `closed` wants no newcomers.
    With `compact`, the asker can read a packed reply.
    """

    negotiation: _Name
    round: _Count
    horizon: Horizon
    prices: list[list[_Price]]
    ties: list[Ties]
    attempt: _Count = 1
    only: frozenset[_Name] | None = None
    timeout_s: _Seconds | None = None
    closed: bool = False
    price_slope: list[_Slope] = []
    export_price: list[_Price] = []
    panel: Annotated[int, msgspec.Meta(ge=1, le=2**31 - 1)] = 1
    compact: bool = False
    no_history: bool = False

    def __post_init__(self) -> None:
        slots = self.horizon.slots
        if not 1 <= len(self.prices) <= most_candidates(slots):
            raise ValueError(f"there must be 1 to {most_candidates(slots)} candidates")
        if len(self.ties) != len(self.prices):
            raise ValueError("ties must have one rule per candidate")
        if any(len(row) != slots for row in self.prices):
            raise ValueError(f"each candidate must have {slots} prices")
        if len(self.price_slope) not in (0, len(self.prices)):
            raise ValueError("price_slope must have one value per candidate")
        if len(self.export_price) not in (0, slots):
            raise ValueError(f"export_price must have {slots} values")

    @classmethod
    def of(cls, negotiation: str, number: int, horizon: Horizon, batch: Batch) -> Self:
        return cls(
            VERSION,
            negotiation,
            number,
            horizon,
            batch.prices.tolist(),
            list(batch.ties),
            price_slope=batch.price_slope.tolist() if batch.has_slope else [],
            export_price=batch.export_price.tolist() if batch.export_price.any() else [],
            panel=batch.panel,
            no_history=batch.no_history,
        )

    def batch(self) -> Batch:
        return Batch(
            np.array(self.prices, dtype=np.float64),
            tuple(self.ties),
            np.array(self.price_slope, dtype=np.float64),
            np.array(self.export_price, dtype=np.float64),
            self.panel,
            self.no_history,
        )


class Demand(Message, frozen=True, omit_defaults=True):
    """A meter's answer to each candidate, or the `error` that keeps it from answering.

    `movable_milliwh` is the most energy that the home may leave to the next day.

    A concentrator answers for several `homes`, names those it `lost` with `reasons` for the first
    of them, and changes `coverage` whenever its earlier sums no longer hold. It adds the parts of
    its `Totals` that a net sum does not show.
    """

    negotiation: _Name
    round: _Count
    meter: _Name
    demand_milliwh: list[list[int]] = msgspec.field(default=[], name="demand_mwh")
    solve_ms: _Milliseconds = 0.0
    queue_ms: _Milliseconds = 0.0
    error: _Text | None = None
    homes: _Homes = 1
    lost: list[_Name] = []
    coverage: _Text = ""
    reasons: dict[_Name, _Text] = {}
    export_milliwh: list[list[int]] = msgspec.field(default=[], name="export_mwh")
    squares_wh2: list[int] = []
    movable_milliwh: _Energy = msgspec.field(default=0, name="movable_mwh")


class Final(Message, frozen=True, omit_defaults=True):
    """The prices that hold. `fallback` says why they were not negotiated, if they were not."""

    negotiation: _Name
    round: _Count
    horizon: Horizon
    prices: list[_Price]
    ties: Ties
    currency: _Text
    issued_at: Annotated[dt.datetime, msgspec.Meta(tz=True)]
    fallback: _Text | None = None
    price_slope: _Slope = 0.0
    export_price: list[_Price] = []

    def __post_init__(self) -> None:
        if len(self.prices) != self.horizon.slots:
            raise ValueError(f"there must be {self.horizon.slots} prices")
        if len(self.export_price) not in (0, self.horizon.slots):
            raise ValueError(f"export_price must have {self.horizon.slots} values")


class Status(Message, frozen=True, omit_defaults=True):
    """Whether a meter is online. `via` names the meter whose will covers a shared connection.

    `finals` has, by date, the negotiation whose final prices the meter follows. With `compact`, it
    listens for packed rounds only.
    """

    meter: _Name
    online: bool
    homes: _Homes = 1
    via: _Name | None = None
    finals: Annotated[dict[_Text, _Name], msgspec.Meta(max_length=MOST_FINALS_NAMED)] = {}
    compact: bool = False


class Bulletin(Message, frozen=True, omit_defaults=True):
    """Where a negotiation stands, for the operator. No meter needs it.

    The prices are the best so far. `history` has each recent round's number, best profit and
    milliseconds, and `reply_ms` the last round's 50th, 95th and 99th percentiles.
    """

    negotiation: _Name
    round: _Count
    expected_rounds: _Count
    horizon: Horizon
    currency: _Text
    issued_at: Annotated[dt.datetime, msgspec.Meta(tz=True)]
    homes: _Count
    restarts: _Count = 0
    finished: bool = False
    prices: list[_Price] = []
    price_slope: _Slope = 0.0
    demand_kwh: list[float] = []
    baseline_kwh: list[float] = []
    limit_kw: list[float] = []
    best_profit: float = 0.0
    round_ms: _Milliseconds = 0.0
    reply_ms: tuple[float, float, float] = (0.0, 0.0, 0.0)
    history: list[tuple[int, float, float]] = []
    missing: dict[str, str] = {}
    missing_count: _Count = 0

    def __post_init__(self) -> None:
        profiles = (self.prices, self.demand_kwh, self.baseline_kwh, self.limit_kw)
        if any(len(profile) not in (0, self.horizon.slots) for profile in profiles):
            raise ValueError(f"each profile must have {self.horizon.slots} values")


_Kind = TypeVar("_Kind", bound=Message)
_decoder = functools.cache(msgspec.json.Decoder)

encode = msgspec.json.Encoder(order="deterministic").encode


def decode(payload: bytes, kind: type[_Kind]) -> _Kind:
    """Read a payload, or raise MalformedMessage and nothing else."""
    if len(payload) > MAX_PAYLOAD_BYTES:
        raise MalformedMessage(f"{len(payload)} bytes is over the limit of {MAX_PAYLOAD_BYTES}")
    try:
        message: _Kind = _decoder(kind).decode(payload)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        raise MalformedMessage(str(error)[:200]) from None
    return message
