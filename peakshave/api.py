"""The functions of the Python API that load, negotiate, compare and schedule."""

import asyncio
import contextlib
import functools
import os
from collections.abc import AsyncIterator, Callable, Mapping
from pathlib import Path
from typing import Any, Unpack

from numpy.typing import ArrayLike

from experiments.report.crowd import SAMPLE_HOMES
from experiments.report.folder import write_results
from experiments.report.households import study
from experiments.scenarios import loading
from experiments.scenarios.loading import Scenario
from experiments.simulation.responders import Responders
from experiments.simulation.run import run_scenario
from experiments.simulation.settings import chosen_search
from experiments.studies.calls import call_text
from experiments.studies.compare import running as comparing
from experiments.studies.compare.comparison import Comparison
from experiments.studies.compare.own_tariffs import OwnTariff
from meter_agent.solver.schedule import Schedule, Solver, schedules
from peakshave.results import Result, with_households
from peakshave.run_options import RunOptions, checked, run_settings
from retailer_agent.result import make_folder
from retailer_agent.rounds import Progress
from shared.errors import InputError
from shared.protocol.ties import Ties
from shared.runtime.logs import LogSettings, configure_logging, ensure_logging
from shared.runtime.stopping import run_until_stopped, with_sockets
from shared.schema import parse_value, plain, quoted

Source = Scenario | Mapping[str, Any] | str | os.PathLike[str]


def load_scenario(
    source: Mapping[str, Any] | str | os.PathLike[str],
    *,
    meters: int | None = None,
    overrides: Mapping[str, Any] | None = None,
) -> Scenario:
    """Read and check a scenario. It may have no households, if `run` is given responders.

    Args:
        source: A `.toml` or `.json` file, a built-in name, or the same tables as a dict. NumPy
            numbers and arrays may stand wherever a number or a list does.
        meters: The number of homes in a generated scenario. Costs are scaled to it, and so is
            `limit_kw` unless `overrides` gives it.
        overrides: New values by dotted key; None removes one. Profiles follow a new horizon.

    Example:
        peakshave.load_scenario("suburb", meters=50, overrides={"generate.season": "summer"})
    """
    return _load(source, meters=meters, overrides=overrides, allow_empty=True)


def run(scenario: Source = "neighbourhood", **options: Unpack[RunOptions]) -> Result:
    """Negotiate a day's prices, as `peakshave run` does. It also works inside a notebook.

    Every option of the command is one here, with `_` for `-`, and with the same default and limits.
    An interrupt ends the search with the best prices so far.

    Args:
        scenario: A `Scenario`, or anything that `load_scenario` takes.
        out: A folder for the result and its report. Without it, no file is written.
        meters, overrides: As for `load_scenario`.
        search: "anneal", "smooth" (the default under a slope), "sapc" (the paper's Algorithm 2),
            "sapc-flat", or your own `Search` class.
        responders: Your own homes, each a `Responder`, beside the scenario's.
        seed: Seeds the search.
        batch, max_rounds, max_seconds: The most candidates a round, rounds and seconds.
        temperature, epsilon, max_iterations: Algorithm 2's; the first two in units of profit.
        transport: "mqtt", or "direct", which skips the network and gives the same prices.
        concentrators, downstream, panel: How a large grid is arranged and asked.
        broker: The URL of a running broker. By default one is started on loopback.
        network: An emulated link: a preset's name, or a dict such as `{"delay_ms": 25}`.
        watch: Print the address of a live page, which lasts as long as the run.

    Raises:
        InputError: The scenario or an option is wrong.
        NegotiationError: There are no prices, for example because your search or responder raised.

    Example:
        result = peakshave.run("suburb", meters=50, seed=1, out="results/first")
        print(result.prices, result.peak_kw / result.baseline.peak_kw)
    """
    return run_until_stopped(lambda stop: _run(scenario, options, stop))


async def run_async(scenario: Source = "neighbourhood", **options: Unpack[RunOptions]) -> Result:
    """`run` on the caller's event loop. Cancelling it stops every process that it started.

    Example:
        result = await peakshave.run_async("suburb", max_seconds=10)
    """
    return await with_sockets(_run(scenario, options, asyncio.Event()))


def compare(
    scenario: Source,
    tariffs: Mapping[str, OwnTariff] | None = None,
    *,
    meters: int | None = None,
    most_homes: int = SAMPLE_HOMES,
    out: str | os.PathLike[str] | None = None,
    figures: bool = False,
    **search: Any,
) -> Comparison:
    """Set your tariffs beside the built-in ones on the same homes, as `peakshave compare` does.

    Args:
        scenario, meters, out, figures: As for `run`.
        tariffs: By name: prices per kWh, a price file, or a table like a scenario's `[prices]`.
        most_homes: Beyond this many homes, a sample is scaled up.
        search: The search's options, such as `search` and `seed`, as for `run`.

    Example:
        comparison = peakshave.compare("suburb", {"cheap-nights": [0.15] * 14 + [0.28] * 34})
        print(comparison.table(), comparison.tariffs["negotiated"].peak_kw)
    """
    options, own_search = chosen_search(search, "peakshave.compare")
    out = parse_value(out, str | None, "peakshave.compare: out")
    loaded = _scenario_of(scenario, meters)
    ensure_logging()
    if out is not None:
        make_folder(Path(out))
    comparison = comparing.compare(
        loaded, tariffs, options=options, search=own_search, most_homes=most_homes
    )
    if out is not None:
        given = {"tariffs": plain(tariffs), "meters": meters, "most_homes": most_homes} | search
        comparison.save(Path(out), command=_as_call("compare", scenario, given), figures=figures)
    return comparison


def schedule(
    scenario: Source,
    prices: ArrayLike,
    *,
    ties: Ties | None = None,
    price_slope: float | None = None,
    solver: Solver = "exact",
) -> dict[str, Schedule]:
    """What each household does at given prices (P1), by id. No broker is needed.

    Args:
        scenario: As for `run`. Its export price applies.
        prices: Per kWh: one number, or one for each slot.
        ties: "spread" or "earliest", in place of the scenario's rule.
        price_slope: Per kWh and kW, in place of the scenario's.
        solver: "exact", or "subgradient" for the paper's Algorithm 1.

    Example:
        plans = peakshave.schedule("suburb", 0.25, ties="earliest", price_slope=0)
        print(plans["home-1"].bill, plans["home-1"].load_kwh)
    """
    if not isinstance(scenario, Scenario):
        scenario = _load(scenario, need_retailer=False)
    homes, market = list(scenario.households), scenario.market
    if not homes:
        raise InputError(f"{scenario.name}: has no households to schedule")
    solved = schedules(
        homes,
        prices,
        ties or market.ties,
        export_price=market.export_price,
        price_slope=market.price_slope if price_slope is None else price_slope,
        solver=solver,
    )
    return {home.id: plan for home, plan in zip(homes, solved, strict=True)}


def _scenario_of(
    source: Source, meters: int | None = None, overrides: Mapping[str, Any] | None = None
) -> Scenario:
    """The scenario that a call was given, loaded if it was not."""
    if not isinstance(source, Scenario):
        return load_scenario(source, meters=meters, overrides=overrides)
    if meters is not None or overrides is not None:
        raise InputError("the scenario is loaded; pass meters and overrides to load_scenario")
    return source


def _load(source: object, *, overrides: object = None, **options: Any) -> Scenario:
    if not isinstance(source, (Mapping, str, os.PathLike)):
        raise InputError(f"scenario is {quoted(source)}; give a file, a built-in name or a dict")
    return loading.load_scenario(
        source if isinstance(source, Mapping) else os.fspath(source),
        overrides=parse_value(overrides, dict[str, Any] | None, "overrides"),
        **options,
    )


async def _run(source: Source, given: RunOptions, stop: asyncio.Event) -> Result:
    options = checked(given)
    settings = run_settings(options)
    if "log_level" in options or "log_format" in options:
        log_format = options.get("log_format", "text")
        usual_level = "info" if log_format == "json" else "warning"
        configure_logging(LogSettings(options.get("log_level", usual_level), log_format))
    scenario = _scenario_of(source, options.get("meters"), options.get("overrides"))
    responders = Responders(options.get("responders", []), scenario)
    if "out" in options:
        make_folder(Path(options["out"]))
    async with _watching(scenario, responders, options) as on_round:
        record = await run_scenario(
            scenario, settings, responders=responders, stop=stop, on_round=on_round
        )
    if "out" in options:
        await asyncio.to_thread(
            write_results,
            Path(options["out"]),
            record,
            scenario,
            responders=responders,
            command=_as_call("run", source, options),
            figures=options.get("figures", False),
        )
    homes = functools.partial(study, scenario.households, record.result, responders)
    return with_households(record.result, homes)


@contextlib.asynccontextmanager
async def _watching(
    scenario: Scenario, responders: Responders, options: RunOptions
) -> AsyncIterator[Callable[[Progress], None]]:
    """Yield what each round is to be told to: the live page, if one is wanted."""
    if not options.get("watch"):
        yield lambda progress: None
        return
    from peakshave.watch.local_run import watching_run

    ids, port = scenario.ids + responders.ids, options.get("watch_port", 0)
    watching = watching_run(scenario.name, ids, port, print, stay=False)
    # The page starts and ends on an event loop of its own, which cannot run inside this one.
    stack = contextlib.ExitStack()
    try:
        page = await asyncio.to_thread(stack.enter_context, watching)
        yield page.on_round
        page.finish()
    finally:
        await asyncio.to_thread(stack.close)


def _as_call(function: str, source: Source, options: Mapping[str, object]) -> str:
    """The call that repeats a result, for its report."""
    unshown = ("out", "figures", "watch", "watch_port")
    shown = {k: v for k, v in options.items() if v is not None and k not in unshown}
    return call_text(function, source, [], shown)
