"""Real agents as processes, and the small grid that the service tests put them in."""

import asyncio
import contextlib
import datetime as dt
import json
import os
import re
import subprocess
import urllib.request
import zoneinfo
from collections import defaultdict

from experiments.scenarios.loading import load_scenario
from meter_agent.replies import Meters
from meter_agent.solver.fleet import Fleet
from retailer_agent.negotiation import Negotiation, SearchOptions
from shared.horizon import Horizon
from shared.mqtt.connection import Connection
from shared.protocol.messages import Bulletin, Final, Status, Tentative, decode, encode
from shared.protocol.retailer_status import RetailerStatus
from shared.protocol.topics import Topics
from shared.runtime.children import child_process
from tests.processes import PEAKSHAVE

DEADLINE_S = 150
IDS = [f"home-{number}" for number in range(10)]
SEARCH = SearchOptions(seed=3, batch=32, max_rounds=8)
SEARCH_FLAGS = ["--seed", 3, "--batch", 32, "--max-rounds", 8]
QUICK = ["--search", "sapc"]  # it compiles nothing

# A zone where it is about noon, so that no test on the real clock meets midnight.
NOON_ZONE = f"Etc/GMT{dt.datetime.now(dt.UTC).hour - 12:+d}"
TODAY = dt.datetime.now(zoneinfo.ZoneInfo(NOON_ZONE)).date()
TOMORROW = TODAY + dt.timedelta(1)


def household(number):
    """The last home is far the largest, so any profit that wrongly includes it stands out."""
    size = 10 if number == 9 else 1
    return {
        "id": IDS[number],
        "background_kwh": [size * (0.2 + 0.05 * ((slot + number) % 7)) for slot in range(24)],
        "elastic": [
            {
                "name": "heater",
                "max_kw": 10 * size,
                "utility": "log",
                "weight": 0.6 * size,
                "offset": 2 * size,
            }
        ],
        "shiftable": [
            {
                "name": "car",
                "energy_kwh": 6 + number,
                "max_kw": 7.2,
                "window": [f"{12 + number}:00", "07:00"],
            }
        ],
    }


def write_scenario(path, horizon=None, **retailer):
    terms = {
        "currency": "GBP",
        "price_min": 0.05,
        "price_max": 0.35,
        "price_tick": 0.01,
        "cost_quadratic": 0.0005,
        "wholesale": [0.04 + 0.01 * (slot % 9) for slot in range(24)],
    }
    document = {
        "format": 1,
        "horizon": horizon or {"slots": 24, "slot_minutes": 60},
        "retailer": terms | retailer,
        "households": [household(number) for number in range(len(IDS))],
    }
    path.write_text(json.dumps(document))
    return path


def demand_of(households):
    fleet = Fleet(households, compiled=False)
    return fleet.totals


def undisturbed(path, search=SEARCH):
    """The outcome with no network and no fault."""
    scenario = load_scenario(path)
    return Negotiation(scenario.market, search).run(demand_of(scenario.households))


def final_for(day, prices=None, zone="Europe/London", minutes=60, **changes):
    horizon = Horizon.of_day(day, zone, minutes) if day else Horizon(1440 // minutes, minutes)
    values = {
        "version": 1,
        "negotiation": "test",
        "round": 1,
        "horizon": horizon,
        "prices": prices or [(10 + slot) / 100 for slot in range(horizon.slots)],
        "ties": "spread",
        "currency": "GBP",
        "issued_at": dt.datetime(2026, 1, 1, tzinfo=dt.UTC),
    }
    return Final(**values | changes)


def meter_status(uid, *, online=True, **changes):
    return Status(1, uid, online, **changes)


def bulletin(currency="GBP", **changes):
    day = {"prices": [0.1, 0.2], "demand_kwh": [30.0, -4.0], "baseline_kwh": [40.0, 2.0]}
    now = dt.datetime.now(dt.UTC)
    return Bulletin(1, "test", 3, 8, Horizon(2, 60), currency, now, 9, **day | changes)


def retailer_status(day, due_at, host="office", issued_at=None, **changes):
    issued_at = issued_at or dt.datetime.now(dt.UTC)
    return RetailerStatus(1, "first", host, "waiting", issued_at, day, due_at, due_at, **changes)


async def until(condition, describe=lambda: "the condition never held"):
    deadline = asyncio.get_running_loop().time() + DEADLINE_S
    while not (value := condition()):
        assert asyncio.get_running_loop().time() < deadline, describe()
        await asyncio.sleep(0.01)
    return value


class Agent:
    """A running command. `log` is all that it has printed, on either stream."""

    def __init__(self, process):
        self.process, self.log = process, ""
        self._reader = asyncio.create_task(self._read())

    async def _read(self):
        async for line in self.process.stdout:
            self.log += line.decode()

    async def says(self, pattern):
        await until(lambda: re.search(pattern, self.log) or self._reader.done(), lambda: self.log)
        found = re.search(pattern, self.log)
        assert found, self.log
        return found

    async def ends(self, status=0):
        await until(self._reader.done, lambda: self.log)
        assert await self.process.wait() == status, self.log
        assert "Traceback" not in self.log, self.log

    async def stop(self):
        self.process.terminate()
        await self.ends(0)

    async def kill(self):
        self.process.kill()
        await self.ends(-9)

    async def metrics(self):
        port = (await self.says(r"serving metrics.*port=(\d+)"))[1]
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with await asyncio.to_thread(opener.open, f"http://127.0.0.1:{port}/metrics") as page:
            lines = page.read().decode().splitlines()
        return {k: float(v) for k, v in (x.rsplit(" ", 1) for x in lines if x[0] != "#")}


class Witness:
    """Records what a broker delivers, by topic, across the broker's restarts."""

    def __init__(self, address, name):
        self.seen = defaultdict(list)
        self.connection = Connection(
            address,
            client_id=name,
            subscriptions=["#"],
            on_message=lambda topic, payload: self.seen[topic].append(payload),
            quiet=True,
        )

    async def gets(self, topic, wanted=lambda message: True):
        """The topic's latest message, once it is a wanted one."""

        def latest():
            message = json.loads(self.seen[topic][-1]) if self.seen.get(topic) else None
            return message if message is not None and wanted(message) else None

        return await until(latest, lambda: f"{topic}: {self.seen.get(topic)}")


class Puppet:
    """A meter played by the test. From round `hold_from` it keeps its replies until `release`."""

    def __init__(self, home, address, *, hold_from=None, alter=lambda reply: reply):
        self._meters, self._topics, self._uid = Meters([home]), Topics(), home.id
        self._hold_from, self._alter = hold_from, alter
        self.held = []
        self.connection = Connection(
            address,
            client_id=home.id,
            subscriptions=[self._topics.tentative],
            on_message=self._asked,
            on_connect=lambda: self.connection.post(
                self._topics.status(home.id), encode(Status(1, home.id, True)), retain=True
            ),
            quiet=True,
        )

    def _asked(self, _, payload):
        tentative = decode(payload, Tentative)
        reply = encode(self._alter(self._meters.reply(0, tentative)))
        if self._hold_from is not None and tentative.round >= self._hold_from:
            self.held.append(reply)
        else:
            self.connection.post(self._topics.demand(self._uid), reply)

    async def holding(self):
        await until(lambda: self.held)

    def release(self):
        self._hold_from = None
        for reply in self.held:
            self.connection.post(self._topics.demand(self._uid), reply)


class Grid:
    """Starts agents at one broker, and ends whatever is left of them."""

    def __init__(self, broker, folder):
        self.broker, self.folder = broker, folder
        self.scenario = write_scenario(folder / "grid.json")
        self.stack = contextlib.AsyncExitStack()
        self._witnesses = 0

    @property
    def homes(self):
        return load_scenario(self.scenario).households

    async def start(self, *arguments, env=None):
        running = child_process(
            [*PEAKSHAVE, *map(str, arguments)],
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            cwd=self.folder,
            env=os.environ | {"XDG_STATE_HOME": str(self.folder / "xdg")} | (env or {}),
        )
        return Agent(await self.stack.enter_async_context(running))

    async def meters(self, numbers, *flags, **options):
        ids = [word for number in numbers for word in ("--id", IDS[number])]
        url = self.broker.address.url
        return await self.start("meter", self.scenario, "--broker", url, *ids, *flags, **options)

    async def retailer(self, meters, *flags, **options):
        url = self.broker.address.url
        words = ["retailer", self.scenario, "--broker", url, "--meters", meters, *SEARCH_FLAGS]
        return await self.start(*words, *flags, **options)

    async def daily(self, meters, *flags, **options):
        return await self.retailer(
            meters, "--daily", "23:00", "--timezone", NOON_ZONE, *flags, **options
        )

    async def connect(self, connection):
        await self.stack.enter_async_context(connection)
        await connection.wait_connected(DEADLINE_S)

    async def witness(self, broker=None):
        self._witnesses += 1
        witness = Witness((broker or self.broker).address, f"witness-{self._witnesses}")
        await self.connect(witness.connection)
        return witness

    async def retain(self, messages):
        connection = Connection(self.broker.address, client_id="retainer", quiet=True)
        async with connection:
            await connection.wait_connected(DEADLINE_S)
            for topic, message in messages.items():
                connection.post(topic, encode(message), retain=True, qos=0)
            assert await connection.caught_up()

    async def puppet(self, number, **options):
        puppet = Puppet(self.homes[number], self.broker.address, **options)
        await self.connect(puppet.connection)
        return puppet


@contextlib.asynccontextmanager
async def small_disk(folder):
    """A real file system of 1 MiB, seen through a process that has it in a private namespace."""
    folder.mkdir()
    script = 'mount -t tmpfs -o size=1m small "$0" && echo ready && exec sleep 300'
    argv = ["unshare", "--mount", *(["--map-root-user"] * bool(os.getuid())), "sh", "-c", script]
    async with child_process([*argv, folder], stdout=subprocess.PIPE) as holder:
        is_ready = await holder.stdout.readline() == b"ready\n"
        yield type(folder)(f"/proc/{holder.pid}/root{folder}") if is_ready else None


def fill(disk):
    with contextlib.suppress(OSError), (disk / "filler").open("ab", buffering=0) as file:
        for _ in range(1024):
            file.write(bytes(4096))
