"""The options that emulate a network between the meters and the broker."""

from typing import Any

import click

from peakshave.cli.options import Decorator, option_group
from shared.mqtt.emulation import PRESETS, choose_network


def _network_values(
    network: str | None,
    delay_ms: float | None,
    jitter_ms: float | None,
    bandwidth_kbps: float | None,
    disconnects_per_hour: float | None,
    network_seed: int | None,
) -> dict[str, Any]:
    changes = {
        "delay_ms": delay_ms,
        "jitter_ms": jitter_ms,
        "bandwidth_kbps": bandwidth_kbps,
        "disconnects_per_hour": disconnects_per_hour,
        "seed": network_seed,
    }
    given = {name: value for name, value in changes.items() if value is not None}
    return {"network": choose_network(network, given) if network or given else None}


def _number(name: str, metavar: str, text: str) -> Decorator:
    return click.option(name, type=float, metavar=metavar, help=text)


network_options: Decorator = option_group(
    _network_values,
    click.option(
        "--network",
        type=click.Choice(list(PRESETS)),
        help="Emulate this link for each meter. The next options adjust it, or stand alone.",
    ),
    _number("--delay-ms", "MS", "Each way, so a round trip takes twice this."),
    _number("--jitter-ms", "MS", "The delay's standard deviation."),
    _number("--bandwidth-kbps", "KBPS", "Kilobits a second, each way."),
    _number("--disconnects-per-hour", "RATE", "How often a meter's line is cut, on average."),
    click.option(
        "--network-seed",
        type=int,
        metavar="N",
        help="Seeds the jitter and the cuts.  [default: 0]",
    ),
)
