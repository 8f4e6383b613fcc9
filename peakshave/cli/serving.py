"""What the commands that are left running have in common."""

import asyncio
import contextlib
from typing import Any, Protocol

import click

from peakshave.cli.options import Decorator, option_group
from shared.horizon import time_zone
from shared.monitoring import Figure, MetricsAddress, serving_metrics
from shared.runtime.stopping import Stopped, run_until_stopped, unless_stopped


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


class Service(Protocol):
    async def serve(self) -> None: ...

    def figures(self) -> list[Figure]: ...


def serve_until_stopped(service: Service, metrics: MetricsAddress | None) -> None:
    """For a service, Ctrl-C and SIGTERM are the usual end and no failure."""

    async def main(stop: asyncio.Event) -> None:
        with serving_metrics(metrics, service.figures):
            await unless_stopped(service.serve(), stop)

    with contextlib.suppress(Stopped):
        run_until_stopped(main)
