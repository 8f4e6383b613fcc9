"""Running a service until it is stopped."""

import asyncio
import contextlib
from typing import Protocol

from shared.monitoring import Figure, MetricsAddress, serving_metrics
from shared.runtime.stopping import Stopped, run_until_stopped, unless_stopped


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
