"""One deployed meter: installed from its bundle, with no numba, answering over TLS."""

import asyncio
import contextlib
import os
import re
import statistics
import subprocess
import sys
import tempfile
import tomllib
from collections.abc import AsyncIterator
from dataclasses import dataclass, replace
from pathlib import Path
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

from broker.local import free_port
from broker.provision import provision
from broker.service import serve_provisioned
from experiments.bench.equipped_meter import CANDIDATES, EquippedWork
from experiments.bench.measurement import Measurement
from experiments.scenarios.deployment import deployment_of
from experiments.scenarios.loading import Scenario, load_scenario
from meter_agent.model.household import Household
from meter_agent.solver.fleet import Fleet
from shared.arrays import IntArray
from shared.errors import PeakshaveError
from shared.mqtt.address import BrokerAddress, Credentials
from shared.mqtt.connection import Connection
from shared.protocol.batch import Batch
from shared.protocol.messages import Demand, Status, Tentative, decode, encode
from shared.protocol.ties import Ties
from shared.protocol.topics import Topics
from shared.runtime.children import child_process
from shared.runtime.logs import ensure_logging
from shared.runtime.stopping import run_loop

_SCENARIO = "paper-example-3"
_CANDIDATES = 64
_POOL = 1024
_TIES: tuple[Ties, ...] = ("spread", "earliest")
_DEADLINE_S = 120.0
_FLOOR = "Python importing NumPy"

# For each answer to "does the limit bind?", one batch per tie rule.
Batches = dict[bool, list[Batch]]


def measure(*, repeats: int = 7, python: Path | None = None) -> list[Measurement]:
    """Memory, time to ready and batch times. `python` saves installing a bare environment."""
    ensure_logging()
    scenario = load_scenario(_SCENARIO)
    home, batches = choose_work(scenario)
    with tempfile.TemporaryDirectory(prefix="peakshave-bench-") as scratch:
        grid = Path(scratch, "grid")
        provision(grid, replace(deployment_of(_SCENARIO, [home.id]), port=free_port()))
        python = python or _install(grid / "meters" / home.id, Path(scratch, "environment"))
        return run_loop(_measure(grid, python, home, batches, repeats))


def choose_work(scenario: Scenario) -> tuple[Household, Batches]:
    """The first home whose limit binds at some random prices and not at others, and those."""
    market = scenario.market
    ticks = np.random.default_rng(0).integers(
        market.top_tick + 1, size=(_POOL, market.horizon.slots)
    )
    prices = market.prices_at(ticks)
    for home in scenario.households:
        if home.limit_kw is None:
            continue
        unlimited = Fleet([replace(home, limit_kw=None)])
        batches: Batches = {False: [], True: []}
        for ties in _TIES:
            wanted_milliwh = unlimited.demand_milliwh(
                0, unlimited.prepare(Batch(prices, (ties,) * _POOL))
            )
            binds = wanted_milliwh.max(axis=1) > 1e6 * home.limit_kw * home.horizon.slot_hours
            for case, found in batches.items():
                if len(rows := prices[binds == case][:_CANDIDATES]) == _CANDIDATES:
                    found.append(Batch(rows, (ties,) * _CANDIDATES))
        if all(len(found) == len(_TIES) for found in batches.values()):
            return home, batches
    raise PeakshaveError(f"{scenario.name}: has no home whose limit binds only at some prices")


def _install(bundle: Path, environment: Path) -> Path:
    done = subprocess.run(
        ["sh", bundle / "install.sh", "--into", environment],
        env={**os.environ, "PYTHON": sys.executable},
        capture_output=True,
        text=True,
    )
    if done.returncode:
        raise PeakshaveError(f"the meter's bundle did not install: {done.stderr.strip()[-500:]}")
    return environment / "bin" / "python"


async def _measure(
    grid: Path, python: Path, home: Household, batches: Batches, repeats: int
) -> list[Measurement]:
    questions = {
        batch: Tentative.of("bench", number, home.horizon, batch)
        for number, batch in enumerate(batch for found in batches.values() for batch in found)
    }
    expected = [(question, _answer(home, batch)) for batch, question in questions.items()]
    work = EquippedWork(home.id)
    work.write(grid / "meters" / home.id / "equipped.json")
    async with _retailer(grid) as (connection, inbox):
        rig = _Rig(grid, python, home.id, connection, inbox)
        floors = [await _floor(python) for _ in range(repeats)]
        starts = [await rig.start("household.json", expected) for _ in range(repeats)]
        connection.post(Topics().final, encode(work.final), retain=True)
        expected = [(question, _answer(work.home, work.batch)) for question in work.questions]
        equipped = [await rig.start("equipped.json", expected) for _ in range(repeats)]
    ready_s, peak_mb = [start.ready_s for start in starts], [start.peak_mb for start in starts]
    trips_ms = {batch: [start.trips_ms[n] for start in starts] for n, batch in enumerate(questions)}

    floor_s, floor_mb = map(statistics.median, zip(*floors, strict=True))
    rows = [
        _row(
            "meter memory", max(peak_mb), "MB", 60, _FLOOR, floor_mb, "peak resident, worst start"
        ),
        _row(
            "meter ready",
            statistics.median(ready_s),
            "s",
            1,
            _FLOOR,
            floor_s,
            f"from launch until the retailer sees it online; median of {repeats}",
        ),
    ]
    appliances = len(home.elastic) + len(home.shiftable)
    for binds, most_ms in ((False, 20), (True, 500)):
        slower = max(batches[binds], key=lambda batch: statistics.median(trips_ms[batch]))
        rows.append(
            _row(
                f"{_CANDIDATES} candidates, limit {'binding' if binds else 'not binding'}",
                statistics.median(trips_ms[slower]),
                "ms",
                most_ms,
                "solving alone, with numba",
                _compiled_ms(home, slower, repeats),
                f"round trip over TLS; median of {repeats}, the slower tie rule;"
                f" {appliances} appliances, {home.horizon.slots} slots",
            )
        )
    day = f"{work.home.horizon.slots} slots, a slope, and a night carried over from today"
    return [
        *rows,
        _row(
            f"{CANDIDATES} candidates, every device",
            statistics.median(start.trips_ms[-1] for start in equipped),
            "ms",
            250,
            "solving alone, with numba",
            _compiled_ms(work.home, work.batch, repeats),
            f"round trip over TLS in a second round; median of {repeats}; {day}",
        ),
        _row(
            "meter memory, every device",
            max(start.peak_mb for start in equipped),
            "MB",
            70,
            _FLOOR,
            floor_mb,
            "peak resident, worst start",
        ),
    ]


class _Start(NamedTuple):
    ready_s: float
    trips_ms: list[float]
    peak_mb: float


@dataclass(frozen=True)
class _Rig:
    """A provisioned meter's bundle, and the retailer's end of its broker."""

    grid: Path
    python: Path
    uid: str
    connection: Connection
    inbox: asyncio.Queue[tuple[str, bytes]]

    async def start(self, file: str, rounds: list[tuple[Tentative, IntArray]]) -> _Start:
        """Start the meter on a household file, and ask it each round, checking its answers."""
        argv = [str(self.python), "-I", "-m", "peakshave", "meter", file, "--config=meter.toml"]
        environment = {**os.environ, "PEAKSHAVE_STATE_DIR": str(self.grid / "state")}
        bundle, trips_ms, started = self.grid / "meters" / self.uid, [], perf_counter()
        async with child_process(
            argv, cwd=bundle, env=environment, stderr=subprocess.DEVNULL
        ) as meter:
            while not decode(await _next(self.inbox, Topics().status(self.uid)), Status).online:
                pass
            ready_s = perf_counter() - started
            for question, expected_milliwh in rounds:
                started = perf_counter()
                self.connection.post(Topics().tentative, encode(question))
                answer = await _next(self.inbox, Topics().demand(self.uid))
                trips_ms.append(1000 * (perf_counter() - started))
                _check(decode(answer, Demand), expected_milliwh)
            return _Start(ready_s, trips_ms, _peak_mb(meter.pid))


def _row(
    name: str, value: float, unit: str, most: float, beside: str, baseline: float, note: str
) -> Measurement:
    return Measurement(
        name, value, unit, beside, baseline, unit, f"at most {most} {unit}", value <= most, note
    )


@contextlib.asynccontextmanager
async def _retailer(
    grid: Path,
) -> AsyncIterator[tuple[Connection, asyncio.Queue[tuple[str, bytes]]]]:
    """The grid's broker, and a connection to it with the retailer's login."""
    folder = grid / "retailer"
    settings = tomllib.loads((folder / "retailer.toml").read_text(encoding="utf-8"))
    password = (folder / settings["password_file"]).read_text(encoding="utf-8").strip()
    tls_files = (folder / settings[key] for key in ("ca_file", "cert_file", "key_file"))
    credentials = Credentials(settings["username"], password, *tls_files)
    inbox: asyncio.Queue[tuple[str, bytes]] = asyncio.Queue()
    ready: asyncio.Future[str] = asyncio.Future()
    broker = asyncio.create_task(
        serve_provisioned(grid, allow_anonymous=False, announce=ready.set_result)
    )
    try:
        either: list[asyncio.Future[Any]] = [broker, ready]
        await asyncio.wait(either, return_when=asyncio.FIRST_COMPLETED)
        if broker.done():
            broker.result()
        async with Connection(
            BrokerAddress.parse(settings["broker"], credentials),
            client_id="retailer",
            subscriptions=[Topics().status(), Topics().demand()],
            on_message=lambda topic, payload: inbox.put_nowait((topic, payload)),
        ) as connection:
            await connection.wait_connected(_DEADLINE_S)
            yield connection, inbox
    finally:
        broker.cancel()
        await asyncio.wait([broker])


async def _next(inbox: asyncio.Queue[tuple[str, bytes]], topic: str) -> bytes:
    try:
        async with asyncio.timeout(_DEADLINE_S):
            while (message := await inbox.get())[0] != topic:
                pass
    except TimeoutError:
        raise PeakshaveError(f"the meter sent nothing on {topic} in {_DEADLINE_S:g} s") from None
    return message[1]


def _answer(home: Household, batch: Batch) -> IntArray:
    fleet = Fleet([home])
    return fleet.demand_milliwh(0, fleet.prepare(batch))


def _check(answer: Demand, expected_milliwh: IntArray) -> None:
    if answer.error or np.abs(np.array(answer.demand_milliwh) - expected_milliwh).max() > 1:
        raise PeakshaveError(f"the meter's answer is wrong: {answer.error or 'its demand differs'}")


async def _floor(python: Path) -> tuple[float, float]:
    """The seconds and megabytes that no meter using NumPy can go below."""
    argv = [str(python), "-I", "-u", "-c", "import numpy; print(); input()"]
    environment = {**os.environ, "OPENBLAS_NUM_THREADS": "1"}
    started = perf_counter()
    async with child_process(
        argv, env=environment, stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as process:
        assert process.stdout is not None
        await process.stdout.readline()
        return perf_counter() - started, _peak_mb(process.pid)


def _peak_mb(pid: int) -> float:
    """The most that was ever resident; without Linux's record of that, what is resident now."""
    status = Path(f"/proc/{pid}/status")
    if status.exists():
        kibibytes = re.findall(r"VmHWM:\s*(\d+)", status.read_text(encoding="utf-8"))[0]
    else:
        kibibytes = subprocess.check_output(["ps", "-o", "rss=", "-p", str(pid)], text=True)
    return int(kibibytes) * 1024 / 1e6


def _compiled_ms(home: Household, batch: Batch, repeats: int) -> float:
    fleet = Fleet([home], compiled=True)
    times_ms = []
    for _ in range(1 + repeats):
        started = perf_counter()
        fleet.demand_milliwh(0, fleet.prepare(batch))
        times_ms.append(1000 * (perf_counter() - started))
    return statistics.median(times_ms[1:])
