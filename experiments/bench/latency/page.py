"""A latency report as a page of plots."""

import itertools
from collections.abc import Callable, Sequence

import numpy as np

from experiments.bench.latency import tables
from experiments.bench.latency.record import Point, Report, Setting
from experiments.bench.machine import load_warning
from experiments.report import style
from experiments.report.chart import Chart
from experiments.report.numbers import count, duration, size
from experiments.report.page import Block, Bullets, Card, Code, Facts, Notice, Page, Section, Table

_PARTS = (
    ("solving_ms", "Solving", style.GREEN),
    ("transport_ms", "Transport", style.BLUE),
    ("retailer_ms", "Retailer", style.ORANGE),
)


def latency_page(report: Report) -> Page:
    notices: list[Block] = [Notice(f"This run failed: {report.failure}.")] if report.failure else []
    if warning := load_warning(report.machine):
        notices.append(Notice(warning))
    sections = [Section("", notices)]
    if points := report.points:
        by_batch = _grouped(points, lambda setting: setting.batch)
        largest = [p for p in points if p.setting.meters == points[-1].setting.meters]
        splits = [_split(group) for group in _grouped(largest, lambda setting: setting.batch)]
        sections = [
            Section("", [*notices, *_cards(report)]),
            Section("Round trips", [*_curves(by_batch), _table(tables.round_trips(report))]),
            Section("Where a round's time goes", [*splits, _table(tables.rounds(report))]),
            Section("Traffic", [_table(tables.traffic(report))]),
        ]
    machine = [(name.replace("_", " "), str(value)) for name, value in report.machine.items()]
    method: list[Block] = [
        Code(report.command),
        Bullets([*tables.checks(report), *report.notes]),
        Facts(list(tables.conditions(report).items()), "Conditions"),
        Facts(machine, "Machine and versions"),
    ]
    subtitle = f"Measured {report.measured_at[:16].replace('T', ' ')} UTC with {report.broker}"
    if report.network:
        subtitle += f". Emulated network: {report.network}"
    return Page("Latency benchmark", subtitle, [*sections, Section("Method", method)])


def _grouped(points: Sequence[Point], key: Callable[[Setting], object]) -> list[list[Point]]:
    groups: dict[object, list[Point]] = {}
    for point in points:
        groups.setdefault(key(point.setting), []).append(point)
    return list(groups.values())


def _table(rows: tables.Rows) -> Table:
    """The setting becomes one cell, which heads its row on a phone."""
    skip = len(tables.SETTING_HEADER)
    body = [
        [f"{meters} × {batch}, QoS {qos}{', TLS' * (tls == 'on')}", *rest]
        for meters, batch, qos, tls, *rest in rows.rows
    ]
    return Table(["Meters × batch", *rows.header[skip:]], body, rows.title, rows.note)


def _cards(report: Report) -> list[Card]:
    """The heaviest setting, at the retailer's usual QoS and without TLS if those were measured."""
    point = max(
        report.points,
        key=lambda p: (p.setting.meters, p.setting.batch, p.setting.qos == 1, not p.setting.tls),
    )
    times, floor = point.round_trip.all, point.floor
    tail = f"p99 {duration(times.p99_ms / 1000)}, worst {duration(times.worst_ms / 1000)}"
    against = f" A bare one takes {duration(floor.all.round_ms / 1000)}." if floor else ""
    matched = sum(point.check.status == "matched" for point in report.points)
    good = matched == len(report.points) and not report.failure
    return [
        Card("Median round trip", duration(times.p50_ms / 1000), f"{point.setting}; {tail}."),
        Card(
            "A whole round",
            duration(times.round_ms / 1000),
            f"It carries {size(point.per_round.payload_bytes)}.{against}",
        ),
        Card(
            "Counts that match the broker's",
            f"{matched} of {count(len(report.points), 'setting')}",
            "No message was dropped." if good else "The method, below, explains the rest.",
            "good" if good else "bad" if report.failure else "",
        ),
    ]


def _name(setting: Setting) -> str:
    return f"QoS {setting.qos}{', TLS' * setting.tls}"


def _curves(by_batch: list[list[Point]]) -> list[Chart]:
    """Against the number of meters; with one number of meters, against the batch size."""
    points = list(itertools.chain(*by_batch))
    if len({point.setting.meters for point in points}) > 1:
        panels = [(f"batch {group[0].setting.batch}", "meters", group) for group in by_batch]
    else:
        panels = [(count(points[0].setting.meters, "meter"), "batch", points)]
    return [
        _curve(f"{figure[:3]}-{number}", f"{figure[:3]} round trip, {title}", figure, along, group)
        for number, (title, along, group) in enumerate(panels)
        for figure in ("p50_ms", "p99_ms")
    ]


def _curve(name: str, title: str, figure: str, along: str, points: list[Point]) -> Chart:
    has_floor = any(point.floor for point in points)
    note = "Log axes. Bars span the repeats." + " Dotted is the floor." * has_floor
    x = "Meters" if along == "meters" else "Candidates a round"
    places = sorted({getattr(point.setting, along) for point in points})
    with Chart(name, title, x=x, y="ms", note=note) as chart:
        axes, lines = chart.axes, _grouped(points, _name)
        for index, (line, colour) in enumerate(zip(lines, itertools.cycle(style.COLOURS))):
            # Nudged apart, so that the bars do not hide each other.
            nudge = max(2, places[-1] / places[0]) ** (0.014 * (index - (len(lines) - 1) / 2))
            xs = [getattr(point.setting, along) * nudge for point in line]
            values = [getattr(point.round_trip.all, figure) for point in line]
            axes.plot(xs, values, "o-", color=colour, label=_name(line[0].setting))
            lows, highs = zip(*(point.round_trip.spread(figure) for point in line), strict=True)
            axes.vlines(xs, lows, highs, color=colour, linewidth=1.2)
            floors = [getattr(p.floor.all, figure) if p.floor else np.nan for p in line]
            axes.plot(xs, floors, "x:", color=colour, linewidth=1.2)
        axes.set(xscale="log", yscale="log", xlim=(places[0] / 1.25, places[-1] * 1.25))
        if len(places) <= 5:
            axes.set_xticks(places)
    return chart


def _split(points: list[Point]) -> Chart:
    setting = points[0].setting
    title = f"Mean round, {count(setting.meters, 'meter')}, batch {setting.batch}"
    height_pt = 60 + 28 * len(points)
    with Chart(f"split-{setting.batch}", title, x="ms", height_pt=height_pt) as chart:
        axes, rows, left = chart.axes, np.arange(len(points)), np.zeros(len(points))
        for part, label, colour in _PARTS:
            widths = np.array([getattr(point.split, part) for point in points])
            axes.barh(rows, widths, 0.62, left=left, color=colour, label=label)
            left = left + widths
        floors = [(p.floor.all.round_ms, row) for row, p in enumerate(points) if p.floor]
        if floors:
            places = np.array(floors).T
            axes.plot(
                *places,
                "o",
                color=style.INK,
                markeredgecolor="white",
                markersize=7,
                label="Bare floor",
            )
        axes.set_yticks(rows, [_name(point.setting) for point in points])
        axes.set_ylim(len(points) - 0.4, -0.6)
        axes.grid(axis="y", visible=False)
        axes.grid(axis="x", visible=True)
    return chart
