"""Checking a benchmark's message counts against the broker's own, under $SYS."""

import asyncio
import contextlib

from experiments.bench.latency.record import Check, CheckStatus, Counts
from shared.mqtt.connection import Connection

PREFIX = "$SYS/"
_UPTIME, _VERSION = "$SYS/broker/uptime", "$SYS/broker/version"
_RECEIVED, _SENT = "$SYS/broker/publish/messages/received", "$SYS/broker/publish/messages/sent"
_BYTES, _DROPPED = "$SYS/broker/publish/bytes/received", "$SYS/broker/publish/messages/dropped"
_FIRST_WORD_S = 2.5
_LONGEST_INTERVAL_S = 25.0  # Mosquitto's default is 10 s


class BrokerCounters:
    """Give `hear` every $SYS message that `connection` receives."""

    def __init__(self, connection: Connection) -> None:
        self.version = ""
        self._connection = connection
        # Mosquitto forgets a report after a minute, so one that we never hear has not changed.
        self._values: dict[str, int] = {_DROPPED: 0}
        self._heard = 0
        self._ticked = asyncio.Event()
        self._present: bool | None = None

    def hear(self, topic: str, payload: bytes) -> None:
        if topic == _UPTIME:
            self._ticked.set()
        elif topic == _VERSION:
            self.version = "".join(filter(str.isprintable, payload[:80].decode(errors="replace")))
        elif payload.isdigit() and len(payload) < 20:
            # The broker counts these reports too among the messages that it has sent.
            self._values[topic] = int(payload) - (self._heard if topic == _SENT else 0)
        self._heard += 1

    @property
    def reporting(self) -> bool:
        return bool(self._present)

    async def read(self) -> Counts | None:
        """The totals as of the broker's next report.

        None if it makes none or, though `reporting`, has carried no message for a minute.
        """
        connection = self._connection
        if self._present is None:
            await connection.also_subscribe([_UPTIME, _VERSION, _SENT])
            self._present = await self._next_report(_FIRST_WORD_S)
        self._ticked.clear()
        self._present = self._present and await self._next_report(_LONGEST_INTERVAL_S)
        if not self._present:
            return None
        # A counter is reported only when it changes, and a full queue may drop that very report.
        await connection.also_subscribe([_RECEIVED, _BYTES, _DROPPED])
        await connection.caught_up()
        names = (_RECEIVED, _SENT, _BYTES, _DROPPED)
        found = [self._values[name] for name in names if name in self._values]
        return Counts(*found) if len(found) == len(names) else None

    async def _next_report(self, timeout_s: float) -> bool:
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(timeout_s):
                await self._ticked.wait()
        return self._ticked.is_set()


def judge(ours: Counts, brokers: Counts | None, *, loss: str, cuts: int, qos: int | None) -> Check:
    """Hold our counts against the broker's.

    `loss` describes a reply that we missed. `qos` is None for deployed meters: theirs is unknown,
    and so are other subscribers, to whom the broker may rightly have sent more.
    """

    def verdict(status: CheckStatus, text: str) -> Check:
        return Check(status, text, ours, brokers, cuts)

    if loss:
        dropped = f"; the broker dropped {brokers.dropped:,}" if brokers and brokers.dropped else ""
        return verdict("failed", f"{loss}{dropped}")
    if brokers is None:
        return verdict("unchecked", "the broker reports no $SYS counters to us; no reply was lost")
    shared = not cuts and (
        brokers.published > ours.published
        or brokers.payload_bytes > ours.payload_bytes
        or (qos is not None and brokers.delivered > ours.delivered)
    )
    if brokers.dropped and not shared:
        return verdict("failed", f"the broker dropped {brokers.dropped:,} messages")
    if cuts:
        return verdict(
            "unchecked", "emulated cuts lost messages by design; the broker dropped none"
        )
    # Mosquitto 2.0.11 leaves QoS 2 out of the messages received, though not out of their bytes.
    skips_qos_2 = qos in (2, None) and brokers.published < ours.published
    for name in ["delivered", "payload_bytes", *([] if skips_qos_2 else ["published"])]:
        if (theirs := getattr(brokers, name)) < (own := getattr(ours, name)):
            words = name.replace("_", " ")
            return verdict("failed", f"we counted {own:,} {words}, and the broker only {theirs:,}")
    if shared:
        dropped = " and some of it was dropped" if brokers.dropped else ""
        text = f"other traffic shared the broker{dropped}, so its counts are only an upper bound"
        return verdict("shared", f"{text}; no reply of ours was lost")
    but = ", but for messages in, where it leaves out QoS 2" if skips_qos_2 else ""
    return verdict("matched", f"the counts equal the broker's{but}; it dropped nothing")
