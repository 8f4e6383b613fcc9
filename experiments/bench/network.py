"""The emulated network held against its settings, through a real broker."""

import asyncio
import contextlib
import math
import statistics
from collections.abc import AsyncIterator
from time import perf_counter

from msgspec.structs import replace

from broker.local import LocalBroker
from experiments.bench.measurement import Measurement
from shared.mqtt.address import BrokerAddress
from shared.mqtt.connection import Connection
from shared.mqtt.emulation import PRESETS, Network, Route

_MOST_LINKS, _PINGS = 20, 600
_BURST_S, _CUTS_S = 1.0, 10.0
_CUT_LINKS, _CUTS_PER_HOUR = 100, 1800
_TIMER_MS = 1.0  # the event loop rounds each wait up to this
_TIMEOUT_S = 120.0


async def measure(network: Network | None = None) -> list[Measurement]:
    """Check `network`, or else each preset."""
    found = []
    async with LocalBroker() as broker:
        plain_ms = statistics.median(await echo_times_ms(broker.address, None, 1, _PINGS))
        for name, link in ({"link": network} if network else PRESETS).items():
            steady = replace(link, disconnects_per_hour=0)
            found += await _delay(broker.address, name, steady, plain_ms)
            if link.bandwidth_kbps is not None:
                found.append(await _bandwidth(broker.address, name, link.bandwidth_kbps))
        rate = network.disconnects_per_hour if network else _CUTS_PER_HOUR
        if rate:
            found.append(await _cuts(broker.address, rate, network.seed if network else 0))
    return found


@contextlib.asynccontextmanager
async def _echoing(
    address: BrokerAddress, network: Network | None, uid: str
) -> AsyncIterator[tuple[Connection, asyncio.Queue[float]]]:
    """A connection that hears what it posts on the topic `uid`, and the times at which it did."""
    heard: asyncio.Queue[float] = asyncio.Queue()
    async with Connection(
        address,
        client_id=uid,
        subscriptions=[uid],
        on_message=lambda topic, payload: heard.put_nowait(perf_counter()),
        qos=0,
        route=Route(network, uid) if network else None,
    ) as connection:
        await connection.wait_connected(_TIMEOUT_S)
        yield connection, heard


async def echo_times_ms(
    address: BrokerAddress, network: Network | None, links: int, pings: int
) -> list[float]:
    """Round trips of an empty message to the broker and back."""

    async def ping(uid: str) -> list[float]:
        times_ms = []
        async with _echoing(address, network, uid) as (connection, heard):
            for _ in range(pings):
                sent = perf_counter()
                connection.post(uid, b"")
                times_ms.append(1000 * (await asyncio.wait_for(heard.get(), _TIMEOUT_S) - sent))
        return times_ms

    return [
        ms
        for part in await asyncio.gather(*(ping(f"link-{n}") for n in range(links)))
        for ms in part
    ]


async def burst_kbps(address: BrokerAddress, bandwidth_kbps: float, seconds: float) -> float:
    """The rate at which messages come back that were posted one behind another."""
    total_bytes = min(125 * bandwidth_kbps * seconds, 5e7)
    count = 100
    payload = bytes(math.ceil(total_bytes / count))
    async with _echoing(address, Network(bandwidth_kbps=bandwidth_kbps), "b") as (
        connection,
        heard,
    ):
        before, started = connection.wire_bytes().mqtt, perf_counter()
        for _ in range(count):
            connection.post("b", payload)
        arrivals = [await asyncio.wait_for(heard.get(), _TIMEOUT_S) for _ in range(count)]
        each_way_bytes = (connection.wire_bytes().mqtt - before) / 2
    # The last message crosses the link once more after the others have.
    return each_way_bytes * (1 + 1 / count) / 125 / (arrivals[-1] - started)


async def cuts_seen(
    address: BrokerAddress, network: Network, links: int, seconds: float
) -> tuple[int, float]:
    """How many connections dropped, and for how many seconds in all they were up."""
    up_since: dict[int, float] = {}
    lifetimes_s: list[float] = []

    def connection(n: int) -> Connection:
        return Connection(
            address,
            client_id=f"link-{n}",
            on_connect=lambda: up_since.update({n: perf_counter()}),
            on_disconnect=lambda: lifetimes_s.append(perf_counter() - up_since.pop(n)),
            quiet=True,
            route=Route(network, f"link-{n}"),
        )

    async with contextlib.AsyncExitStack() as stack:
        for n in range(links):
            await stack.enter_async_context(connection(n))
        await asyncio.sleep(seconds)
        still_up_s = sum(perf_counter() - since for since in up_since.values())
        return len(lifetimes_s), sum(lifetimes_s) + still_up_s


def _beside(name: str, value: float, setting: float, unit: str, slack: float) -> Measurement:
    target = f"within {slack:,.3g} {unit}" if slack < 1000 else f"within {slack:,.0f} {unit}"
    return Measurement(
        name, value, unit, "as set", setting, unit, target, abs(value - setting) <= slack
    )


async def _delay(
    address: BrokerAddress, name: str, network: Network, plain_ms: float
) -> list[Measurement]:
    # Slow links are timed side by side to save time. Fast ones would queue behind each other.
    links = max(1, min(_MOST_LINKS, int(network.delay_ms / 2)))
    times_ms = await echo_times_ms(address, network, links, _PINGS // links)
    # A round trip is the sum of two independent delays.
    delay_ms = (statistics.fmean(times_ms) - plain_ms) / 2
    jitter_ms = statistics.stdev(times_ms) / math.sqrt(2)
    set_delay_ms, set_jitter_ms = network.delay_ms, network.jitter_ms
    return [
        _beside(
            f"{name}: delay",
            delay_ms,
            set_delay_ms,
            "ms",
            _TIMER_MS + 0.05 * set_delay_ms + 0.1 * set_jitter_ms,
        ),
        _beside(
            f"{name}: jitter", jitter_ms, set_jitter_ms, "ms", _TIMER_MS / 2 + 0.15 * set_jitter_ms
        ),
    ]


async def _bandwidth(address: BrokerAddress, name: str, set_kbps: float) -> Measurement:
    kbps = await burst_kbps(address, set_kbps, _BURST_S)
    return _beside(f"{name}: bandwidth", kbps, set_kbps, "kbit/s", 0.05 * set_kbps)


async def _cuts(address: BrokerAddress, per_hour: float, seed: int) -> Measurement:
    network = Network(disconnects_per_hour=per_hour, seed=seed)
    seen, up_s = await cuts_seen(address, network, _CUT_LINKS, _CUTS_S)
    expected = per_hour * up_s / 3600
    # Cuts are a Poisson process, whose variance is its mean.
    name = f"disconnections at {per_hour:,g} an hour, in {up_s:,.0f} s of connections"
    return _beside(name, seen, expected, "cuts", max(1.0, 3 * math.sqrt(expected)))
