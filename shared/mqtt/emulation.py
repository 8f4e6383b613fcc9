"""Emulated network conditions: when bytes arrive, and when a line is cut. No I/O."""

import math
import random
from collections.abc import Mapping

import msgspec

from shared.errors import InputError
from shared.schema import check_keys, quoted, suggestion

_MOST = {"delay_ms": 5000, "jitter_ms": 5000, "bandwidth_kbps": 1e9, "disconnects_per_hour": 36_000}


class Network(msgspec.Struct, frozen=True, kw_only=True):
    """The link between each meter and the broker. Delay and bandwidth hold in each direction.

    `jitter_ms` is the standard deviation of the delay.
    """

    delay_ms: float = 0.0
    jitter_ms: float = 0.0
    bandwidth_kbps: float | None = None
    disconnects_per_hour: float = 0.0
    seed: int = 0

    def __post_init__(self) -> None:
        for name, most in _MOST.items():
            value, least = getattr(self, name), 1 if name == "bandwidth_kbps" else 0
            if value is not None and not least <= value <= most:
                raise InputError(f"{name} is {value:g}; give {least} to {most:,.0f}")
        if self.jitter_ms > self.delay_ms:
            raise InputError(
                f"jitter_ms is {self.jitter_ms:g}, more than the delay of {self.delay_ms:g} ms that"
                " it varies; lower --jitter-ms or raise --delay-ms"
            )

    def __str__(self) -> str:
        jitter = f" ± {self.jitter_ms:g}" if self.jitter_ms else ""
        parts = [f"{self.delay_ms:g}{jitter} ms each way"]
        if self.bandwidth_kbps is not None:
            parts.append(f"{self.bandwidth_kbps:,.10g} kbit/s")
        if self.disconnects_per_hour:
            parts.append(f"{self.disconnects_per_hour:g} disconnections an hour")
        return ", ".join(parts)


PRESETS = {
    "lan": Network(delay_ms=1, jitter_ms=0.2, bandwidth_kbps=100_000),
    "broadband": Network(delay_ms=10, jitter_ms=2, bandwidth_kbps=10_000, disconnects_per_hour=0.1),
    "cellular": Network(delay_ms=50, jitter_ms=15, bandwidth_kbps=500, disconnects_per_hour=2),
    "narrowband": Network(delay_ms=400, jitter_ms=150, bandwidth_kbps=25, disconnects_per_hour=2),
}


def choose_network(preset: str | None, changes: Mapping[str, object]) -> Network:
    """A preset, or else a perfect link, with some of its values replaced."""
    if preset is not None and preset not in PRESETS:
        raise InputError(f"unknown network {quoted(preset)}; {suggestion(preset, PRESETS)}")
    values = msgspec.structs.asdict(PRESETS[preset] if preset else Network()) | dict(changes)
    check_keys(values, Network.__struct_fields__, "network")
    try:
        return msgspec.convert(values, Network)
    except msgspec.ValidationError as error:
        raise InputError(f"network: {error}") from None


class Direction:
    """One way along a link. Like TCP it keeps order, so bytes sent in a burst share one delay."""

    def __init__(self, network: Network, seed: str, meters: int) -> None:
        self._random = random.Random(seed)
        self._mean_s, self._deviation_s = network.delay_ms / 1000, network.jitter_ms / 1000
        self._bytes_per_s = 125 * meters * (network.bandwidth_kbps or math.inf)
        self.clear()

    def clear(self) -> None:
        """Forget the bytes that were on their way."""
        self._delay_s, self._sent_s = 0.0, -math.inf

    def arrival_s(self, now_s: float, size_bytes: int) -> float:
        """When the last of `size_bytes` that set out at `now_s` reaches the far end."""
        if now_s >= self._sent_s + self._delay_s:
            self._delay_s = self._draw_s()
        self._sent_s = max(now_s, self._sent_s) + size_bytes / self._bytes_per_s
        return self._sent_s + self._delay_s

    def _draw_s(self) -> float:
        if self._deviation_s < 1e-9:
            return self._mean_s
        # A gamma distribution is never negative, and has the long tail of real queues.
        shape = (self._mean_s / self._deviation_s) ** 2
        return self._random.gammavariate(shape, self._mean_s / shape)


class Route:
    """One connection's link, through all its reconnects. Its draws follow from the seed and `uid`.

    When `meters` share the connection, each brings its own bandwidth, and a cut takes them all.
    """

    def __init__(self, network: Network, uid: str, meters: int = 1) -> None:
        self.up = Direction(network, f"{network.seed}/{uid}/up", meters)
        self.down = Direction(network, f"{network.seed}/{uid}/down", meters)
        self.cuts = 0
        self._cuts_per_s = network.disconnects_per_hour / 3600
        self._random = random.Random(f"{network.seed}/{uid}/cuts")

    def connect(self) -> float:
        """Begin a connection, and give the seconds until it is cut."""
        self.up.clear()
        self.down.clear()
        return self._random.expovariate(self._cuts_per_s) if self._cuts_per_s else math.inf
