"""How the negotiation went: the search, the time, the messages and the meters that were lost."""

import numpy as np

from experiments.report import style
from experiments.report.chart import Chart
from experiments.report.numbers import count, duration, number, size
from experiments.report.page import Block, Table
from experiments.report.tables import MOST_LATENCY_ROWS
from retailer_agent.result import Record, Result

_MOST_POINTS = 400
_MOST_BARS = 100
_MOST_MARKED = 40
_MOST_LOST = 50
_TOPICS = {"tentative": "Tentative prices", "demand": "Demand replies", "final": "Final prices"}
_PARTS = {"Meters solving": style.ORANGE, "Transport": style.BLUE, "Retailer": style.LIGHT_GREY}


def search_blocks(result: Result) -> list[Block]:
    text = (
        f"The {result.search.search} search put {count(result.candidates, 'candidate tariff')} to"
        f" the meters in {count(result.rounds, 'round')}."
    )
    if result.restarts:
        text += f" It began again {count(result.restarts, 'time')}, as the set of meters changed."
    history, asked = result.history, _asked(result)
    if not history:
        return [text, *asked]
    picks = np.unique(np.linspace(0, len(history) - 1, _MOST_POINTS).round().astype(int))
    shown = [history[index] for index in picks.tolist()]
    rounds, currency = [r.round for r in shown], result.market.currency
    marker = "o" if len(shown) <= _MOST_MARKED else ""
    note = f"{len(shown)} evenly spaced rounds are drawn." if len(shown) < len(history) else ""
    with Chart("profit", "Profit by round", x="Round", y=currency, note=note) as profit:
        axes = profit.axes
        axes.axhline(result.baseline.profit, label="Baseline", **style.BASELINE)
        axes.plot(rounds, [r.best_profit for r in shown], marker=marker, label="Best so far")
        if any(r.profit != r.best_profit for r in shown):
            own = [r.profit for r in shown]
            axes.plot(rounds, own, color=style.ORANGE, lw=1, zorder=1.9, label="Best of the round")
        _round_axis(profit, result)
    heated = [(r.round, r.temperature) for r in shown if r.temperature is not None]
    if not heated:
        return [text, profit, *asked]
    note = "The higher it is, the more readily the search leaves its best tariff."
    if result.search.search == "anneal":
        note += " This search cools anew in every round, from the temperature drawn."
    with Chart("temperature", "Temperature by round", x="Round", y=currency, note=note) as heat:
        heat.axes.plot(*np.transpose(heated), marker=marker, clip_on=False)
        heat.axes.set_ylim(0, 1.05 * max(value for _, value in heated) or 1)
        _round_axis(heat, result)
    return [text, profit, heat, *asked]


def time_blocks(record: Record) -> list[Block]:
    result = record.result
    found: list[Block] = [_time(result)] if result.timing else []
    took = f"The negotiation took {duration(result.seconds)}"
    if result.settings.get("transport") == "direct":
        return [f"{took}. It called the meters directly, so it sent no messages.", *found]
    if len(record.latencies.rows):
        found.append(_latency(record))
    text = f"{took}, from the first tentative prices to the final ones."
    return [text, *found, _traffic(result), _percentiles(record)]


def lost_blocks(result: Result) -> list[Block]:
    lost = result.missing_meters
    if not lost:
        return []
    more = len(lost) - _MOST_LOST
    rows = [[uid, result.missing_reasons.get(uid, "")] for uid in lost[:_MOST_LOST]]
    note = f"And {more:,} more, listed in result.json." if more > 0 else ""
    return [Table(["Meter", "Why"], rows, note=note, text_columns=[1])]


def _asked(result: Result) -> list[Block]:
    rows = [
        [step.what, f"{step.homes:,}", f"{step.rounds:,}", f"{step.candidates:,}"]
        for step in result.asked
    ]
    note = "The search explored on a panel of homes. Every home answered the published tariff."
    header = ["Asked", "Homes", "Rounds", "Candidates"]
    return [Table(header, rows, title="How many homes were asked what", note=note)] if rows else []


def _round_axis(chart: Chart, result: Result) -> None:
    chart.axes.set_xlim(0.5, max(result.rounds, 1) + 0.5)
    chart.whole_numbers("x")


def _time(result: Result) -> Chart:
    parts_ms = np.array([(t.solving_ms, t.transport_ms, t.retailer_ms) for t in result.timing])
    group = -(-len(parts_ms) // _MOST_BARS)
    edges = np.append(np.arange(0, len(parts_ms), group), len(parts_ms))
    means_ms = np.add.reduceat(parts_ms, edges[:-1]) / np.diff(edges)[:, None]
    layers = [
        (f"{name}: {duration(total_ms / 1000)}", colour, column_ms)
        for (name, colour), total_ms, column_ms in zip(
            _PARTS.items(), parts_ms.sum(axis=0), means_ms.T, strict=True
        )
    ]
    note = f"Each step is the mean of {group} rounds." if group > 1 else ""
    with Chart("time", "Where the time went", x="Round", y="ms a round", note=note) as chart:
        chart.stack(layers, edges + 0.5)
        chart.axes.set_ylim(0, 1.05 * means_ms.sum(axis=1).max() or 1)
        _round_axis(chart, result)
    return chart


def _latency(record: Record) -> Chart:
    shares, usual = np.linspace(0, 100, 201), record.result.latency_ms
    times_ms = np.percentile(record.latencies.rows["round_trip_ms"], shares)
    with Chart(
        "latency", "Latency, from broadcast to reply", x="ms", y="% of replies within that time"
    ) as chart:
        chart.axes.plot(times_ms, shares)
        marks_ms = [usual.p50, usual.p95, usual.p99]
        chart.axes.plot(marks_ms, [50, 95, 99], "o", color=style.INK, label="p50, p95 and p99")
        chart.axes.set_xlim(0, 1.03 * times_ms[-1] or 1)
        chart.axes.set_ylim(0, 104)
    return chart


def _traffic(result: Result) -> Table:
    totals = [
        (name, result.messages.get(topic, 0), result.bytes.get(topic, 0))
        for topic, name in _TOPICS.items()
    ]
    totals.append(("All", sum(result.messages.values()), sum(result.bytes.values())))
    ignored = ", ".join(f"{n:,} {reason}" for reason, n in sorted(result.ignored.items()))
    return Table(
        ["", "Messages", "Payload"],
        [[name, f"{messages:,}", size(payload)] for name, messages, payload in totals],
        title="Messages and bytes",
        note="Each is counted once per publish." + (f" Ignored: {ignored}." if ignored else ""),
    )


def _percentiles(record: Record) -> Table:
    usual, times_ms = record.result.latency_ms, record.latencies.rows["round_trip_ms"]
    rows = {"Median (p50)": usual.p50, "p95": usual.p95, "p99": usual.p99}
    if len(times_ms):
        rows["Slowest"] = float(times_ms.max())
    lost = len(record.result.missing_meters)
    note = f"Lost meters: {lost:,}." if lost else "No meter was lost."
    if record.result.settings.get("concentrators"):
        note += " The replies are those of concentrators."
    if len(times_ms) > MOST_LATENCY_ROWS:
        note += f" latencies.csv holds an even sample of {MOST_LATENCY_ROWS:,} replies."
    return Table(
        ["", "ms"],
        [[name, number(value)] for name, value in rows.items()],
        title="Latency percentiles",
        note=note,
    )
