"""Options of the commands that are left running."""

from typing import Any

import click

from peakshave.cli.options import Decorator, option_group
from shared.horizon import time_zone
from shared.monitoring import MetricsAddress


def _metrics_values(metrics: str | None, public_metrics: bool) -> dict[str, Any]:
    address = None if metrics is None else MetricsAddress.parse(metrics, public=public_metrics)
    return {"metrics": address}


metrics_options: Decorator = option_group(
    _metrics_values,
    click.option("--metrics", metavar="[HOST:]PORT", help="Serve Prometheus metrics here."),
    click.option(
        "--public-metrics",
        is_flag=True,
        allow_from_autoenv=False,
        help="Let --metrics listen beyond loopback, with no login.",
    ),
)


def timezone_option(text: str) -> Decorator:
    def check(_: click.Context, __: click.Parameter, name: str | None) -> str | None:
        return None if name is None else time_zone(name).key

    return click.option("--timezone", metavar="ZONE", callback=check, help=text)
