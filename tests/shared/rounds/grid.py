"""Askers, concentrators and meters in the test's own process, at a real broker."""

import contextlib

from meter_agent.concentrator import Concentrator, WiredHomes
from meter_agent.connection import MeterHost
from meter_agent.replies import Meters
from shared.mqtt.connection import Connection
from shared.protocol.messages import VERSION, Status, Tentative, decode, encode
from shared.protocol.topics import Topics
from shared.rounds.collector import Collector
from shared.rounds.rules import RoundRules

PATIENT = RoundRules(reply_timeout_s=120)


class Grid(contextlib.AsyncExitStack):
    """Starts agents at one broker, and stops them all at the end."""

    def __init__(self, address):
        super().__init__()
        self.address = address

    async def meters(self, prefix, homes, address=None, others=(), **options):
        meters, topics = Meters(homes, others=others), Topics(prefix)
        host = MeterHost(meters, address or self.address, topics, connections=1, **options)
        return await self.start(host)

    async def concentrator(self, path, homes, below=None, **options):
        prefix, _, uid = path.rpartition("/")
        collector = Collector(below or self.address, Topics(path), rules=PATIENT, **options)
        await self.enter_async_context(collector)
        agent = Concentrator(uid, WiredHomes(collector, homes), self.address, Topics(prefix))
        return collector, await self.start(agent.running())

    async def mute_meter(self, prefix, uid):
        """A meter that says it is online and never answers."""
        line = await self.enter_async_context(Connection(self.address, client_id=uid))
        await line.wait_connected(60)
        line.post(f"{prefix}/status/{uid}", encode(Status(VERSION, uid, True)), retain=True)

    async def puppet(self, home, alter, homes=1, prefix=""):
        """A meter that knows only JSON, and passes each reply through `alter`."""
        meters, topics = Meters([home]), Topics(prefix)

        def asked(topic, payload):
            reply = alter(meters.reply(0, decode(payload, Tentative)))
            line.post(topics.demand(home.id), encode(reply))

        line = await self._line(home.id, topics.tentative, asked)
        status = encode(Status(VERSION, home.id, True, homes))
        line.post(topics.status(home.id), status, retain=True)

    async def witness(self, topic):
        """A list that fills with the topic's payloads."""
        heard = []
        await self._line(f"witness of {topic}", topic, lambda _, payload: heard.append(payload))
        return heard

    async def _line(self, name, topic, on_message):
        line = Connection(
            self.address, client_id=name, subscriptions=[topic], on_message=on_message
        )
        await self.enter_async_context(line)
        await line.wait_connected(60)
        return line

    async def collector(self, rules=PATIENT, **options):
        collector = Collector(self.address, Topics(), rules=rules, **options)
        return await self.enter_async_context(collector)

    async def asker(self, homes, rules=PATIENT, **options):
        asker = await self.collector(rules, **options)
        assert await asker.wait_for_meters(homes, 60) == homes
        asker.begin()
        return asker

    async def start(self, agent):
        """Give a function that stops the agent early."""
        own = await self.enter_async_context(contextlib.AsyncExitStack())
        await own.enter_async_context(agent)
        return own.aclose
