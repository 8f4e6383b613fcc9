"""What a latency benchmark leaves behind. docs/guides/benchmarks.md describes it."""

import operator
import statistics
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any, Literal, Self, get_args

import msgspec
import numpy as np
from msgspec.structs import astuple

from experiments.report.sheets import write_csv
from shared.errors import InputError
from shared.mqtt.emulation import Network
from shared.storage.documents import read_document
from shared.storage.files import write_atomically

FORMAT, KIND = 1, "latency"
JSON_FILE, CSV_FILE, PAGE_FILE = "latency.json", "latency.csv", "latency.html"

CheckStatus = Literal["matched", "shared", "unchecked", "failed"]  # from best to worst
_Milliseconds = Annotated[float, msgspec.Meta(ge=0, le=1e12)]


class Times(msgspec.Struct, frozen=True):
    """Round trips from a broadcast to each reply, and the median time to a round's last reply."""

    replies: int
    p50_ms: _Milliseconds
    p95_ms: _Milliseconds
    p99_ms: _Milliseconds
    worst_ms: _Milliseconds
    round_ms: _Milliseconds

    @classmethod
    def of(cls, round_trips_ms: Sequence[float], rounds_ms: Sequence[float]) -> Self:
        percentiles = np.percentile(round_trips_ms or [0.0], [50, 95, 99, 100]).tolist()
        values = [*percentiles, statistics.median(rounds_ms)]
        return cls(len(round_trips_ms), *(round(value, 3) for value in values))


FIGURES = Times.__struct_fields__[1:]


class TimedSeries(msgspec.Struct, frozen=True):
    """All timed rounds pooled, and each repeat by itself."""

    all: Times
    repeats: Annotated[list[Times], msgspec.Meta(min_length=1)]

    def spread(self, figure: str) -> tuple[float, float]:
        values = [getattr(times, figure) for times in self.repeats]
        return min(values), max(values)


class Split(msgspec.Struct, frozen=True):
    """The mean round, in three parts that add up to it."""

    solving_ms: float
    transport_ms: float
    retailer_ms: float


class RoundTraffic(msgspec.Struct, frozen=True):
    """What the mean round moves. Payloads count once; the wire counts each connection's bytes."""

    messages: float
    payload_bytes: int
    mqtt_bytes: int
    tcp_bytes: int | None


class Counts(msgspec.Struct, frozen=True):
    """Messages into the broker and out of it, payload bytes into it, and messages dropped."""

    published: int
    delivered: int
    payload_bytes: int
    dropped: int = 0

    def __add__(self, other: "Counts") -> "Counts":
        return Counts(*map(operator.add, astuple(self), astuple(other)))

    def __sub__(self, earlier: "Counts") -> "Counts":
        return Counts(*map(operator.sub, astuple(self), astuple(earlier)))


class Check(msgspec.Struct, frozen=True):
    status: CheckStatus
    text: str
    ours: Counts
    broker: Counts | None
    cuts: int

    def __add__(self, other: "Check") -> "Check":
        """The counts of both, with the worse verdict."""
        worse = max(self, other, key=lambda check: get_args(CheckStatus).index(check.status))
        broker = self.broker + other.broker if self.broker and other.broker else None
        return Check(
            worse.status, worse.text, self.ours + other.ours, broker, self.cuts + other.cuts
        )


class Setting(msgspec.Struct, frozen=True, order=True):
    meters: int
    batch: int
    qos: int
    tls: bool

    def __str__(self) -> str:
        meters = f"{self.meters:,} meter{'s' * (self.meters != 1)}"
        return f"{meters}, batch {self.batch}, QoS {self.qos}{', TLS' * self.tls}"


class Point(msgspec.Struct, frozen=True):
    """One setting, measured. Its `check` covers every batch size that the same meters answered."""

    setting: Setting
    connections: int
    round_trip: TimedSeries
    floor: TimedSeries | None
    split: Split
    per_round: RoundTraffic
    check: Check


class Report(msgspec.Struct, frozen=True, kw_only=True):
    format: int = FORMAT
    kind: str = KIND
    measured_at: str
    command: str
    machine: dict[str, Any]
    broker: str
    deployed: bool
    scenario: str
    slots: int
    network: Network | None
    seed: int
    warmup: int
    rounds: int
    repeats: int
    points: list[Point]
    notes: list[str]
    failure: str | None

    def json(self) -> bytes:
        return msgspec.json.format(msgspec.json.encode(self), indent=1) + b"\n"

    def save(self, folder: Path) -> None:
        write_atomically(folder / JSON_FILE, self.json())
        rows = [_flat(point) for point in self.points]
        header = list(rows[0]) if rows else list(Setting.__struct_fields__)
        write_csv(folder / CSV_FILE, header, [list(row.values()) for row in rows])


def _flat(point: Point) -> dict[str, object]:
    asdict = msgspec.structs.asdict
    row: dict[str, object] = asdict(point.setting) | {"tls": int(point.setting.tls)}
    row |= {"connections": point.connections, "replies": point.round_trip.all.replies}
    for prefix, series in (("", point.round_trip), ("floor_", point.floor)):
        for figure in FIGURES:
            values = (getattr(series.all, figure), *series.spread(figure)) if series else [None] * 3
            names = [f"{prefix}{figure[:-3]}{end}_ms" for end in ("", "_low", "_high")]
            row |= zip(names, values, strict=True)
    return row | asdict(point.split) | asdict(point.per_round) | {"check": point.check.status}


def load_report(path: Path) -> Report:
    """Read a `latency.json`, given the file or its folder."""
    path = path / JSON_FILE if path.is_dir() else path
    document = read_document(path) if path.suffix.lower() == ".json" else {}
    if document.get("kind") != KIND:
        raise InputError(f"{path}: is not a {JSON_FILE}; `peakshave bench latency` writes one")
    if document.get("format") != FORMAT:
        raise InputError(
            f"{path}: is not of format {FORMAT}; if a later peakshave wrote it, upgrade"
        )
    try:
        return msgspec.convert(document, Report)
    except (msgspec.ValidationError, InputError) as error:
        raise InputError(f"{path}: is damaged: {error}") from None
