"""A latency report in words and rows, for the terminal and for the page alike."""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass

from experiments.bench.latency.record import Point, Report, Setting, TimedSeries
from experiments.bench.machine import load_warning
from experiments.bench.suites import machine_text
from experiments.report.numbers import count, number, size
from shared.schema import printable

_WIDTH = 100
SETTING_HEADER = ["Meters", "Batch", "QoS", "TLS"]


@dataclass(frozen=True)
class Rows:
    title: str
    header: list[str]
    rows: list[list[str]]
    note: str = ""

    def text(self) -> str:
        table = [self.header, *self.rows]
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        lines = ["  ".join(map(str.rjust, row, widths)).rstrip() for row in table]
        return "\n".join([self.title, *lines, *textwrap.wrap(self.note, _WIDTH)])


def setting_cells(setting: Setting) -> list[str]:
    return [
        f"{setting.meters:,}",
        str(setting.batch),
        str(setting.qos),
        "on" if setting.tls else "off",
    ]


def spread_text(series: TimedSeries, figure: str) -> str:
    return "–".join(map(number, series.spread(figure)))


def round_trips(report: Report) -> Rows:
    def cells(point: Point) -> list[str]:
        times, floor = point.round_trip.all, point.floor
        return [
            *setting_cells(point.setting),
            number(times.p50_ms),
            spread_text(point.round_trip, "p50_ms"),
            *map(number, (times.p95_ms, times.p99_ms, times.worst_ms)),
            *(map(number, (floor.all.p50_ms, floor.all.p99_ms)) if floor else ["–", "–"]),
        ]

    return Rows(
        "Round trip from a broadcast to a meter's reply, in ms",
        [*SETTING_HEADER, "p50", "Spread", "p95", "p99", "Worst", "Floor p50", "Floor p99"],
        list(map(cells, report.points)),
        f"The spread is the lowest and highest p50 of {count(report.repeats, 'repeat')}. The floor"
        " moves as many bytes with no JSON and no solving.",
    )


def rounds(report: Report) -> Rows:
    def cells(point: Point) -> list[str]:
        split, floor = point.split, point.floor
        return [
            *setting_cells(point.setting),
            number(point.round_trip.all.round_ms),
            spread_text(point.round_trip, "round_ms"),
            number(floor.all.round_ms) if floor else "–",
            *map(number, (split.solving_ms, split.transport_ms, split.retailer_ms)),
        ]

    return Rows(
        "A whole round, until its last reply, in ms",
        [*SETTING_HEADER, "Median", "Spread", "Floor", "Solving", "Transport", "Retailer"],
        list(map(cells, report.points)),
        "Solving, transport and retailer add up to the mean round.",
    )


def traffic(report: Report) -> Rows:
    def cells(point: Point) -> list[str]:
        load = point.per_round
        return [
            *setting_cells(point.setting),
            f"{load.messages:,.10g}",
            *(size(n) if n else "–" for n in (load.payload_bytes, load.mqtt_bytes, load.tcp_bytes)),
            point.check.status,
        ]

    return Rows(
        "Traffic of a round",
        [*SETTING_HEADER, "Messages", "Payload", "As MQTT", "As TCP data", "$SYS check"],
        list(map(cells, report.points)),
        "Messages and payload count each publish once. The other two add up every connection in"
        " both directions, and TCP data includes TLS.",
    )


def checks(report: Report) -> list[str]:
    """Each distinct outcome of the comparison with the broker's counters."""
    outcomes = {(point.check.status, point.check.text): None for point in report.points}
    return [f"$SYS check, {status}: {text}." for status, text in outcomes]


def conditions(report: Report) -> dict[str, str]:
    """What two reports must share for their figures to be about the same thing."""
    return {
        "Broker": report.broker,
        "Meters": "deployed" if report.deployed else "simulated on this machine",
        "Network": f"{report.network}, emulated" if report.network else "not emulated",
        "Scenario": f"{report.scenario}, {count(report.slots, 'slot')}",
        "Method": f"{count(report.warmup, 'round')} of warm-up, then"
        f" {count(report.repeats, 'repeat')} of {count(report.rounds, 'round')}",
    }


def paragraphs(lines: Sequence[str]) -> str:
    """Words from a broker or a file may hold control characters, on which a terminal would act."""
    plain = map(printable, lines)
    return "\n".join(textwrap.fill(line, _WIDTH, subsequent_indent="  ") for line in plain)


def report_text(report: Report) -> str:
    tables = [make(report).text() for make in (round_trips, rounds, traffic) if report.points]
    facts = [f"{name}: {value}" for name, value in conditions(report).items()]
    facts.append(f"Machine: {machine_text(report.machine)}")
    closing = paragraphs([*checks(report), *report.notes, *facts])
    return "\n\n".join(filter(None, [load_warning(report.machine), *tables, closing]))
