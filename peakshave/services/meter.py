"""Starting a meter from its household file, and keeping it in step with that file."""

import asyncio
import contextlib
import signal
import threading
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import structlog

from meter_agent.connection import connection_count
from meter_agent.home.outlet import HomeSettings
from meter_agent.model.household import Household
from meter_agent.model.household_file import chosen, read_plain_households
from meter_agent.service import MeterService, MeterSettings
from peakshave.services.serving import serve_until_stopped
from shared.errors import InputError
from shared.monitoring import Figure, MetricsAddress
from shared.mqtt.address import BrokerAddress
from shared.protocol.topics import Topics
from shared.runtime.children import raise_descriptor_limit
from shared.schema import quoted
from shared.storage.state import locked_folder

log = structlog.get_logger()

_LOOK_EVERY_S = 0.5


def run_meter(
    source: str,
    ids: Sequence[str],
    *,
    address: BrokerAddress,
    topics: Topics,
    state_dir: Path | None,
    timezone: str | None,
    home: HomeSettings,
    metrics: MetricsAddress | None,
    connections: int | None,
    qos: int,
) -> None:
    """Serve the households with these `ids`, or all in `source`, until stopped."""
    file = HouseholdFile(source, ids)
    with _on_hangup(file.asked_to_reload):
        households = file.read()
        if home.home_assistant and home.broker is None and address.credentials.cert_file:
            log.warning(
                "a provisioned broker drops discovery messages;"
                " name Home Assistant's as --home-broker"
            )
        settings = MeterSettings(
            address=address,
            topics=topics,
            connections=connections or connection_count(len(households), raise_descriptor_limit()),
            qos=qos,
            state_dir=state_dir,
            timezone=timezone or households[0].horizon.timezone or "UTC",
            home=home,
        )
        with locked_folder(state_dir) if state_dir else contextlib.nullcontext():
            serve_until_stopped(_ReloadingMeter(MeterService(households, settings), file), metrics)


class HouseholdFile:
    """A scenario file, or a built-in name, that a running meter reads whenever it changes."""

    def __init__(self, source: str, ids: Sequence[str]) -> None:
        self.source, self._ids = source, ids
        self.asked_to_reload = threading.Event()
        self._read_as = self._stamp()

    def read(self) -> Sequence[Household]:
        """A need that can never be met is a mistake, and refused. Weather is not."""
        households: Sequence[Household] | None = read_plain_households(
            self.source, best_effort=True
        )
        if households is None:
            from experiments.scenarios.loading import load_scenario

            scenario = load_scenario(self.source, need_retailer=False, best_effort=True)
            households = scenario.households
        households = chosen(households, self._ids, self.source)
        for household in households:
            if household.best_effort:  # a generated home is made to fit, and needs no check
                self._check(replace(household, best_effort=False))
        return households

    async def change(self) -> None:
        """Wait for SIGHUP, or until the file has changed and its writer has finished."""
        seen = self._read_as
        while True:
            await asyncio.sleep(_LOOK_EVERY_S)
            before, seen = seen, self._stamp()
            if self.asked_to_reload.is_set() or before == seen != self._read_as:
                self.asked_to_reload.clear()
                self._read_as = seen
                return

    def _check(self, household: Household) -> None:
        place = f"{self.source}: household {quoted(household.id)}"
        try:
            household.checked(place)
        except InputError as error:
            replace(household, thermal=()).checked(place)
            log.warning(f"{error}; until then the meter does its best")

    def _stamp(self) -> tuple[int, ...]:
        try:
            facts = Path(self.source).stat()
        except OSError:
            return ()
        return facts.st_mtime_ns, facts.st_size, facts.st_ino


class _ReloadingMeter:
    def __init__(self, meter: MeterService, file: HouseholdFile) -> None:
        self._meter, self._file = meter, file

    def figures(self) -> list[Figure]:
        return self._meter.figures()

    async def serve(self) -> None:
        tasks = [
            asyncio.create_task(self._meter.serve(), name="meter"),
            asyncio.create_task(self._follow_the_file(), name="household file"),
        ]
        try:
            # Not a task group, which would hide an error of ours inside a group.
            await asyncio.gather(*tasks)
        finally:
            for task in tasks:
                if not task.cancelling():
                    task.cancel()
            await asyncio.wait(tasks)

    async def _follow_the_file(self) -> None:
        while True:
            await self._file.change()
            await self._meter.reload(self._file.source, self._file.read)


@contextlib.contextmanager
def _on_hangup(event: threading.Event) -> Iterator[None]:
    """Windows has no SIGHUP, and only the main thread may take a signal."""
    with contextlib.ExitStack() as stack:
        if hasattr(signal, "SIGHUP") and threading.current_thread() is threading.main_thread():
            before = signal.signal(signal.SIGHUP, lambda *_: event.set())
            stack.callback(signal.signal, signal.SIGHUP, before)
        yield
