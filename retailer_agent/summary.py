"""A result in a dozen lines of text."""

import numpy as np

from retailer_agent import deferral
from retailer_agent.constraints import Neutrality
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
    width = max(13, *(len(f"  {value:,.2f}") for _, *values in rows for value in values))
    lines = [
        f"{result.scenario}: {_count(result.meters, 'meter')}, {_count(result.rounds, 'round')},"
        f" {_count(result.candidates, 'candidate')} in {result.seconds:.2f} s"
        + _EARLY_ENDS.get(result.stopped, ""),
        "",
        f"{'':16}{'Baseline':>{width}}{'Negotiated':>{width}}{'Change':>9}",
        *(
            f"{name:16}{old:{width},.2f}{new:{width},.2f}{_change(old, new):>9}"
            for name, old, new in rows
        ),
        "",
        f"Prices: {min(result.prices):g} to {max(result.prices):g} {currency}/kWh,"
        f" against a flat {baseline.prices[0]:g}",
    ]
    if (result.prices, result.ties, result.price_slope) == (baseline.prices, "earliest", 0):
        stands = "The baseline stands: no tariff that was tried did better."
        slope = " No slope is published." * ("price_slope" in result.retailer)
        lines.append(stands + slope)
    if result.price_slope:
        lines.append(
            f"Slope: each kW that a home draws adds {result.price_slope:g} {currency}/kWh,"
            f" {result.slope_revenue:,.2f} of the bills"
        )
    if result.export_kwh or baseline.export_kwh:
        lines.append(
            f"Energy is net of exports: {sum(result.export_kwh):,.2f} kWh,"
            f" against {sum(baseline.export_kwh):,.2f}"
        )
    if (fed_kw := -min(result.demand_kwh) / result.horizon.slot_hours) > result.peak_kw:
        lines.append(f"The peak is what is drawn. More is fed in: up to {fed_kw:,.2f} kW")
    if share := result.retailer.get("household_share"):
        # The baseline itself has no slope, which `saving` would charge it.
        saving = max(float(Neutrality(result.market, baseline).saving(np.array(result.prices))), 0)
        lines.append(
            f"Households' share, at least {share:.0%}: their baseline use costs"
            f" {saving:,.2f} {currency} less"
        )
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
    lines += [
        f"Asked for {asked.what}: {_count(asked.homes, 'home')},"
        f" {_count(asked.candidates, 'candidate')} in {_count(asked.rounds, 'round')}"
        for asked in result.asked
    ]
    if result.ignored:
        counts = ", ".join(f"{count} {kind}" for kind, count in sorted(result.ignored.items()))
        lines.append(f"Ignored messages: {counts}")
    if result.missing_meters:
        lines.append(f"Missing from the totals: {some_of(result.missing_meters)}")
    if result.overload_kw:
        drawn_kwh = np.maximum(result.demand_kwh, 0)
        way = "draw" if result.market.overload_kw(drawn_kwh) >= result.overload_kw else "feed in"
        lines.append(
            f"The limit is NOT met: no answered tariff kept the total within limit_kw. This is the"
            f" closest: homes {way} up to {result.overload_kw:,.2f} kW too much."
        )
    elif "limit_kw" in result.retailer:
        was = f"; the baseline is {baseline.overload_kw:,.2f} kW over" * bool(baseline.overload_kw)
        lines.append(f"The total stays within limit_kw{was}")
    lines += deferral.cautions(result.market, result, baseline, result.flat_spread)
    if result.peak_kw > baseline.peak_kw:
        lines.append("The peak rose. A higher peak_charge_per_kw makes the search weigh it more.")
    return "\n".join(lines)


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def _change(old: float, new: float) -> str:
    return f"{(new - old) / abs(old):+z.1%}" if old else ""
