"""A concentrator between a running broker and its own meters."""

from dataclasses import dataclass, field
from pathlib import Path

from meter_agent.concentrator import FEWEST_HOMES, Concentrator, ConcentratorService, WiredHomes
from shared.errors import InputError
from shared.mqtt.address import BrokerAddress, Credentials, read_password
from shared.protocol.topics import Topics, check_id
from shared.rounds.collector import Collector
from shared.rounds.rules import RoundRules


@dataclass(frozen=True, kw_only=True)
class MetersSide:
    """Where the concentrator reaches its meters. What is left out follows its side upstream."""

    broker: str | None = None
    prefix: str | None = None
    username: str | None = None
    password_file: Path | None = None
    ca_file: Path | None = None
    cert_file: Path | None = None
    key_file: Path | None = None

    def address(self, upstream: BrokerAddress) -> BrokerAddress:
        # Another broker is never sent the password that was meant for this one.
        usual = upstream.credentials if self.broker is None else Credentials()
        credentials = Credentials(
            self.username or usual.username,
            usual.password if self.password_file is None else read_password(self.password_file),
            self.ca_file or usual.ca_file,
            self.cert_file or usual.cert_file,
            self.key_file or usual.key_file,
        )
        return BrokerAddress.parse(self.broker or upstream.url, credentials)


@dataclass(frozen=True, kw_only=True)
class ConcentratorSettings:
    """It expects `meters` homes, and withholds a sum of fewer than `min_meters`."""

    uid: str
    meters: int
    address: BrokerAddress
    min_meters: int | None = None
    topics: Topics = field(default_factory=Topics)
    downstream: MetersSide = field(default_factory=MetersSide)
    qos: int = 1
    compact: bool = False
    rules: RoundRules = field(default_factory=RoundRules)


def concentrator_service(settings: ConcentratorSettings) -> ConcentratorService:
    uid, meters = check_id(settings.uid, "--id"), settings.meters
    fewest = settings.min_meters or min(meters, FEWEST_HOMES)
    if fewest > meters:
        raise InputError(f"--min-meters {fewest} is above --meters {meters}; lower it")
    address, topics, downstream = settings.address, settings.topics, settings.downstream
    below = downstream.address(address)
    below_topics = Topics(topics.under(uid) if downstream.prefix is None else downstream.prefix)
    if below_topics == topics and set(below.nodes) & set(address.nodes):
        raise InputError(
            "--downstream-prefix is the same as --prefix on the same broker, so the concentrator"
            " would ask itself; leave it out, or give another --downstream-broker"
        )
    collector = Collector(
        below, below_topics, rules=settings.rules, qos=settings.qos, compact=settings.compact
    )
    homes = WiredHomes(collector, meters, fewest)
    agent = Concentrator(uid, homes, address, topics, qos=settings.qos)
    return ConcentratorService(agent, collector)
