"""A result in a dozen lines of text."""

from retailer_agent.result import Result
from shared.mqtt.emulation import choose_network
from shared.rounds.roster import some_of

_EARLY_ENDS = {
    "max_rounds": ", ended by the round budget",
    "max_seconds": ", ended by the time budget",
    "interrupted": ", interrupted",
}


def summary(result: Result) -> str:
    currency, baseline = result.retailer["currency"], result.baseline
    rows = [
        (f"Profit ({currency})", baseline.profit, result.profit),
        (f"Bills ({currency})", baseline.revenue, result.revenue),
        (f"Cost ({currency})", baseline.cost, result.cost),
        ("Energy (kWh)", sum(baseline.demand_kwh), sum(result.demand_kwh)),
        ("Peak (kW)", baseline.peak_kw, result.peak_kw),
        ("Peak to average", baseline.peak_to_average, result.peak_to_average),
    ]
    lines = [
        f"{result.scenario}: {_count(result.meters, 'meter')}, {_count(result.rounds, 'round')},"
        f" {_count(result.candidates, 'candidate')} in {result.seconds:.2f} s"
        + _EARLY_ENDS.get(result.stopped, ""),
        "",
        f"{'':16}{'Baseline':>13}{'Negotiated':>13}{'Change':>9}",
        *(f"{name:16}{old:13,.2f}{new:13,.2f}{_change(old, new):>9}" for name, old, new in rows),
        "",
        f"Prices: {min(result.prices):g} to {max(result.prices):g} {currency}/kWh,"
        f" against a flat {baseline.prices[0]:g}",
    ]
    if messages := sum(result.messages.values()):
        latency = result.latency_ms
        lines.append(
            f"Wire: {messages:,} messages, {sum(result.bytes.values()) / 1e6:.2f} MB; round trip"
            f" p50 {latency.p50:.1f} ms, p95 {latency.p95:.1f} ms, p99 {latency.p99:.1f} ms"
        )
    if network := result.settings.get("network"):
        lines.append(f"Emulated network: {choose_network(None, network)}")
    if count := result.settings.get("concentrators"):
        arrangement = result.settings.get("arrangement")
        lines.append(f"Through {_count(count, 'concentrator')}: {arrangement}")
    if result.ignored:
        counts = ", ".join(f"{count} {kind}" for kind, count in sorted(result.ignored.items()))
        lines.append(f"Ignored messages: {counts}")
    if result.missing_meters:
        lines.append(f"Missing from the totals: {some_of(result.missing_meters)}")
    if result.peak_kw > baseline.peak_kw:
        lines.append("The peak rose. A higher peak_charge_per_kw makes the search weigh it more.")
    return "\n".join(lines)


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def _change(old: float, new: float) -> str:
    return f"{(new - old) / abs(old):+.1%}" if old else ""
