"""Setting up a probe and its meters on a broker, without disturbing a grid that runs there."""

import asyncio
import contextlib
import secrets
from collections.abc import AsyncIterator, Sequence
from dataclasses import dataclass

from broker.access import RETAILER
from experiments.bench.latency.fleet import SimulatedFleet, simulated_fleet
from experiments.bench.latency.probe import Probe
from experiments.simulation.pool import CONNECT_TIMEOUT_S, meter_jobs, rules_on
from meter_agent.model.household import Household
from shared.errors import BrokerError, InputError, NegotiationError
from shared.mqtt.address import BrokerAddress
from shared.mqtt.connection import Connection
from shared.mqtt.emulation import Network
from shared.protocol.topics import Topics
from shared.rounds.rules import RoundRules
from shared.schema import quoted

_REACH_TIMEOUT_S = 10.0
_ECHO_TIMEOUT_S = 5.0
_AGENT_LOGINS = ("meter.", "home.", "concentrator.", "downstream.")


@dataclass(frozen=True)
class Rig:
    """A connected probe and the meters that it may ask. Deployed meters have no `fleet`."""

    probe: Probe
    uids: list[str]
    fleet: SimulatedFleet | None = None


def check_login(address: BrokerAddress) -> None:
    """A provisioned broker allows each login one connection, and the newest wins."""
    name = address.credentials.username or ""
    if name == RETAILER or name.startswith(_AGENT_LOGINS):
        raise InputError(
            f"the login {quoted(name)} belongs to an agent, which a benchmark would knock off the"
            " broker; use the probe's own login, with --config probe.toml"
        )


def private_topics(topics: Topics) -> Topics:
    """Where no deployed meter hears us, and no retailer takes our meters for its own."""
    return Topics(topics.under(f"bench-{secrets.token_hex(3)}"))


async def can_simulate(address: BrokerAddress, topics: Topics) -> bool:
    """Whether our login may hold two connections at once, and pass a message between them."""
    topic, heard = private_topics(topics).tentative, asyncio.Event()
    listener = Connection(
        address,
        client_id=f"{topic}:listener",
        subscriptions=[topic],
        on_message=lambda _topic, _payload: heard.set(),
        quiet=True,
    )
    async with listener:
        await listener.wait_connected(_REACH_TIMEOUT_S)
        async with Connection(address, client_id=f"{topic}:speaker", quiet=True) as speaker:
            with contextlib.suppress(BrokerError, TimeoutError):
                await speaker.wait_connected(_ECHO_TIMEOUT_S)
                speaker.post(topic, b"?")
                await asyncio.wait_for(heard.wait(), _ECHO_TIMEOUT_S)
    return heard.is_set()


@contextlib.asynccontextmanager
async def simulated_rig(
    households: Sequence[Household],
    address: BrokerAddress,
    topics: Topics,
    *,
    qos: int = 1,
    network: Network | None = None,
    rules: RoundRules | None = None,
) -> AsyncIterator[Rig]:
    """The meters of a run, on topics that are ours alone. Their statuses are cleared afterwards."""
    rules = rules_on(network, rules or RoundRules())
    async with Probe(address, topics, rules=rules, qos=qos) as probe:
        await probe.connection.wait_connected(_REACH_TIMEOUT_S)
        jobs = meter_jobs(households, address, topics, qos=qos, network=network)
        try:
            async with simulated_fleet(jobs) as fleet:
                uids = fleet.ready.ids
                fleet.ready.enrol(probe, rules)
                online = await probe.wait_for_meters(len(uids), CONNECT_TIMEOUT_S)
                if online < len(uids):
                    raise NegotiationError(
                        f"only {online:,} of {len(uids):,} meters' statuses came through the"
                        " broker; check its access rules and raise its max_queued_messages"
                    )
                yield Rig(probe, uids, fleet)
        finally:
            for uid in list(probe.roster.expected or probe.roster.statuses):
                probe.connection.post(topics.status(uid), b"", retain=True, qos=1)


@contextlib.asynccontextmanager
async def deployed_rig(
    address: BrokerAddress, topics: Topics, *, qos: int, rules: RoundRules
) -> AsyncIterator[Rig]:
    """The meters that are online now. Nothing but tentative prices is ever published to them."""
    async with Probe(address, topics, rules=rules, qos=qos) as probe:
        await probe.connection.wait_connected(_REACH_TIMEOUT_S)
        await probe.connection.caught_up()
        if not await probe.wait_for_meters(1, rules.reply_timeout_s):
            raise NegotiationError(
                f"no meter is online under {topics.status()} at {address.url}; check --prefix, and"
                " that the login may read that topic"
            )
        yield Rig(probe, sorted(probe.roster.online()))
