"""Prometheus metrics over HTTP. The library is imported only when they are asked for."""

import asyncio
import contextlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any
from urllib.parse import urlsplit

import structlog

from shared.errors import InputError, PeakshaveError
from shared.mqtt.address import is_loopback
from shared.rounds.timing import Traffic
from shared.schema import quoted

log = structlog.get_logger()


@dataclass(frozen=True)
class Figure:
    """One metric: a number, a number for each value of `label`, or None while it is unknown.

    A name that ends in `_total` is a counter.
    """

    name: str
    help: str
    value: float | Mapping[str, float] | None
    label: str = ""


@dataclass(frozen=True)
class MetricsAddress:
    host: str
    port: int

    @classmethod
    def parse(cls, text: str, *, public: bool) -> "MetricsAddress":
        """Read `PORT` or `HOST:PORT`. Only `public` allows a host beyond loopback."""
        try:
            parts = urlsplit(f"//{text}" if ":" in text else f"//127.0.0.1:{text}")
            host, port = parts.hostname, parts.port
        except ValueError:
            host = port = None
        if host is None or port is None:
            raise InputError(f"--metrics is {quoted(text)}; give a port, as 9464, or HOST:PORT")
        if not (public or is_loopback(host)):
            raise InputError(
                f"--metrics {quoted(text)} would let anyone on the network read the metrics;"
                " give only a port, or add --public-metrics"
            )
        return cls(host, port)


def traffic_figures(traffic: Traffic) -> list[Figure]:
    return [
        Figure("messages_total", "Protocol messages", dict(traffic.messages), "topic"),
        Figure("payload_bytes_total", "Their payload bytes", dict(traffic.bytes), "topic"),
        Figure("ignored_messages_total", "Messages not used", dict(traffic.ignored), "reason"),
    ]


@contextlib.contextmanager
def serving_metrics(
    address: MetricsAddress | None, read: Callable[[], Iterable[Figure]]
) -> Iterator[None]:
    """Serve what `read` gives. It is called on the running event loop, at each scrape."""
    if address is None:
        yield
        return
    import prometheus_client as prometheus
    from prometheus_client.registry import Collector

    loop = asyncio.get_running_loop()

    async def families() -> list[Any]:
        return [_family(figure) for figure in read() if figure.value is not None]

    class Figures(Collector):
        def collect(self) -> list[Any]:
            return asyncio.run_coroutine_threadsafe(families(), loop).result()

    registry = prometheus.CollectorRegistry(auto_describe=False)
    registry.register(Figures())
    prometheus.ProcessCollector(registry=registry)
    try:
        server, thread = prometheus.start_http_server(address.port, address.host, registry)
    except (OSError, UnicodeError) as error:
        raise PeakshaveError(
            f"cannot serve metrics on {address.host} port {address.port}: {error};"
            " change --metrics, or stop the program that holds the port"
        ) from None
    log.info("serving metrics", host=address.host, port=server.server_port)
    try:
        yield
    finally:
        server.shutdown()
        server.server_close()
        thread.join()


def _family(figure: Figure) -> Any:
    from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily

    kind = CounterMetricFamily if figure.name.endswith("_total") else GaugeMetricFamily
    name = f"peakshave_{figure.name}"
    if not isinstance(figure.value, Mapping):
        return kind(name, figure.help, figure.value)
    family = kind(name, figure.help, labels=[figure.label])
    for key, value in figure.value.items():
        family.add_metric([key], value)
    return family
