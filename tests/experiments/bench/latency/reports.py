"""Made-up latency reports."""

from experiments.bench.latency.record import (
    Check,
    Counts,
    Point,
    Report,
    RoundTraffic,
    Setting,
    Split,
    TimedSeries,
    Times,
)


def series(*repeats_ms):
    return TimedSeries(
        Times.of(repeats_ms, repeats_ms), [Times.of([ms], [ms]) for ms in repeats_ms]
    )


def point(*repeats_ms, meters=10, batch=1, qos=1, tls=False, floor=True):
    counts = Counts(11, 20, 900)
    return Point(
        Setting(meters, batch, qos, tls),
        meters,
        series(*repeats_ms),
        series(*(ms / 2 for ms in repeats_ms)) if floor else None,
        Split(1, 5, 2),
        RoundTraffic(meters + 1, 900, 2000, None),
        Check("matched", "the counts agree", counts, counts, 0),
    )


def report(*points, **changes):
    values = {
        "measured_at": "2026-01-14T17:02:11+00:00",
        "command": "peakshave bench latency",
        "machine": {"processor": "A", "cores": 2},
        "broker": "mosquitto 2",
        "deployed": False,
        "scenario": "homes",
        "slots": 24,
        "network": None,
        "seed": 0,
        "warmup": 1,
        "rounds": 1,
        "repeats": 3,
        "points": list(points),
        "notes": [],
        "failure": None,
    }
    return Report(**values | changes)
