"""The functions of the Python API."""

import asyncio
import os
from pathlib import Path
from typing import Any, TypedDict, Unpack

from numpy.typing import ArrayLike

from experiments.report.folder import write_results
from experiments.scenarios.loading import Scenario
from experiments.scenarios.loading import load_scenario as _load_scenario
from experiments.simulation.concentrators import Downstream
from experiments.simulation.run import run_scenario
from experiments.simulation.settings import RunSettings, Transport
from meter_agent.solver.schedule import Schedule, Solver, schedules
from retailer_agent.result import Result
from retailer_agent.search.options import SearchOptions
from shared.errors import InputError
from shared.mqtt.address import BrokerAddress
from shared.mqtt.emulation import Network, choose_network
from shared.protocol.ties import Ties
from shared.protocol.topics import Topics
from shared.runtime.stopping import run_until_stopped
from shared.schema import check_keys

Source = Scenario | str | os.PathLike[str]


class _RunOptions(TypedDict, total=False):
    out: str | os.PathLike[str]
    figures: bool
    meters: int
    search: str
    seed: int
    batch: int
    max_rounds: int
    max_seconds: float
    transport: Transport
    broker: str
    prefix: str
    concentrators: int
    downstream: Downstream
    network: str | dict[str, float]


def load_scenario(
    source: str | os.PathLike[str],
    *,
    meters: int | None = None,
    overrides: dict[str, Any] | None = None,
) -> Scenario:
    """Read a `.toml` or `.json` file, or a built-in name.

    `meters` sizes a generated scenario. `overrides` replaces values by dotted key, such as
    `{"retailer.peak_charge_per_kw": 0.5}`.
    """
    return _load_scenario(os.fspath(source), meters=meters, overrides=overrides)


def run(scenario: Source = "neighbourhood", **options: Unpack[_RunOptions]) -> Result:
    """Negotiate a day's prices, as `peakshave run` does. It also works inside a notebook.

    The options are the command's: `out`, `figures`, `meters`, `search`, `seed`, `batch`,
    `max_rounds`, `max_seconds`, `transport`, `broker`, `prefix`, `concentrators`, `downstream` and
    `network`, which is a preset's name or a dict such as `{"delay_ms": 25}`. Files are written
    only if `out` is given. An interrupt ends the search with the best prices so far.
    """
    return run_until_stopped(lambda stop: _run(scenario, options, stop))


async def run_async(scenario: Source = "neighbourhood", **options: Unpack[_RunOptions]) -> Result:
    """`run` on the caller's event loop. Cancelling it stops every process that it started."""
    return await _run(scenario, options, asyncio.Event())


def schedule(
    scenario: Source, prices: ArrayLike, *, ties: Ties | None = None, solver: Solver = "exact"
) -> dict[str, Schedule]:
    """Solve P1 for each household, by id. `prices` is one number or one per slot, per kWh."""
    if not isinstance(scenario, Scenario):
        scenario = _load_scenario(os.fspath(scenario), need_retailer=False)
    homes = list(scenario.households)
    solved = schedules(homes, prices, ties or scenario.market.ties, solver=solver)
    return {home.id: plan for home, plan in zip(homes, solved, strict=True)}


async def _run(source: Source, options: _RunOptions, stop: asyncio.Event) -> Result:
    check_keys(dict(options), _RunOptions.__annotations__, "peakshave.run")
    if not isinstance(source, Scenario):
        scenario = load_scenario(source, meters=options.get("meters"))
    elif options.get("meters") is None:
        scenario = source
    else:
        raise InputError("peakshave.run: the scenario is loaded; pass meters to load_scenario")
    url, usual = options.get("broker"), SearchOptions()
    settings = RunSettings(
        search=SearchOptions(
            search=options.get("search", usual.search),
            seed=options.get("seed", usual.seed),
            batch=options.get("batch"),
            max_rounds=options.get("max_rounds"),
        ),
        transport=options.get("transport", "mqtt"),
        broker=None if url is None else BrokerAddress.parse(url),
        topics=Topics(options.get("prefix", "")),
        max_seconds=options.get("max_seconds"),
        concentrators=options.get("concentrators"),
        downstream=options.get("downstream"),
        network=_network(options.get("network")),
    )
    record = await run_scenario(scenario, settings, stop=stop)
    if (out := options.get("out")) is not None:
        await asyncio.to_thread(
            write_results,
            Path(out),
            record,
            scenario,
            command=_as_call(source, options),
            figures=options.get("figures", False),
        )
    return record.result


def _network(given: str | dict[str, float] | None) -> Network | None:
    if isinstance(given, dict):
        return choose_network(None, given)
    return None if given is None else choose_network(str(given), {})


def _as_call(source: Source, options: _RunOptions) -> str:
    """The call that repeats a run, for its report."""
    first = "scenario" if isinstance(source, Scenario) else repr(os.fspath(source))
    rest = [f"{key}={value!r}" for key, value in options.items() if key not in ("out", "figures")]
    return f"peakshave.run({', '.join([first, *rest])})"
