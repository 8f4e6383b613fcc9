"""`peakshave retailer`: the retailer alone, at a running broker, once or day after day."""

import contextlib
import datetime as dt
import functools
import os
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from peakshave.cli import negotiating, options, serving
from retailer_agent.search.options import SearchOptions
from shared.errors import InputError
from shared.monitoring import MetricsAddress
from shared.mqtt.address import BrokerAddress
from shared.protocol.topics import Topics
from shared.rounds.timeouts import Patience
from shared.schema import quoted

if TYPE_CHECKING:
    from retailer_agent.service.settings import RetailerSettings

_BARE, _USUAL_DEADLINE = "true", "18:00"


def _deadline(context: click.Context, _: click.Parameter, text: str | None) -> dt.time | None:
    if text is None or text.lower() == "false":
        return None
    # A bare --daily, as in a systemd unit, leaves the time to the environment or the file.
    given = (text, os.environ.get("PEAKSHAVE_DAILY"), (context.default_map or {}).get("daily"))
    text = next((t for t in given if t and t.lower() not in (_BARE, "false")), _USUAL_DEADLINE)
    if match := re.fullmatch(r"(\d\d?):(\d\d)(?::(\d\d))?", text):
        hour, minute, second = map(int, match.groups("0"))
        with contextlib.suppress(ValueError):
            return dt.time() if text == "24:00" else dt.time(hour, minute, second)
    raise InputError(f"--daily is {quoted(text)}; give the deadline on the local clock, as 18:00")


@click.command(
    "retailer",
    context_settings=options.AGENT,
    short_help="Run the retailer at a broker, once or daily.",
)
@click.argument("source", metavar="SCENARIO")
@click.option("--meters", type=options.COUNT, required=True, help="How many meters to wait for.")
@click.option(
    "--min-meters", type=options.COUNT, help="The fewest to go on with.  [default: half of them]"
)
@click.option(
    "--wait",
    type=options.POSITIVE,
    default=120.0,
    metavar="SECONDS",
    help="How long to wait for the broker and the meters.",
)
@click.option(
    "--daily",
    metavar="[HH:MM]",
    is_flag=False,
    flag_value=_BARE,
    callback=_deadline,
    help=f"Keep running, and price each next day by this local time ({_USUAL_DEADLINE}).",
)
@serving.timezone_option("The zone of --daily.  [default: the scenario's]")
@click.option(
    "--fallback-price",
    type=float,
    metavar="PRICE",
    help="The flat price of a day that --daily cannot negotiate.  [default: revenue_neutral_to]",
)
@click.option(
    "--state-dir",
    type=options.FOLDER,
    metavar="DIR",
    help="Keep each day's final here.  [default: with --daily, under ~/.local/state]",
)
@serving.metrics_options
@click.option(
    "--out",
    type=options.FOLDER,
    metavar="DIR",
    help="Where results go.  [default: results/NAME-TIME; with --daily, in the state folder]",
)
@negotiating.figures_option
@negotiating.search_options
@negotiating.max_seconds_option
@options.broker_options()
@options.qos_option
@options.patience_options
@options.config_option
@options.log_options()
def command(
    source: str,
    meters: int,
    min_meters: int | None,
    wait: float,
    daily: dt.time | None,
    search: SearchOptions,
    max_seconds: float | None,
    address: BrokerAddress,
    topics: Topics,
    qos: int,
    patience: Patience,
    **rest: Any,
) -> None:
    """Wait for the meters, negotiate, and publish the final prices: once, or --daily.

    Only the scenario's horizon and retailer tables are read.
    """
    from retailer_agent.service.settings import RetailerSettings

    if min_meters is not None and min_meters > meters:
        raise InputError(f"--min-meters {min_meters} is more than --meters {meters}; lower it")
    settings = RetailerSettings(
        scenario=Path(source).stem,
        address=address,
        topics=topics,
        qos=qos,
        patience=patience,
        meters=meters,
        min_meters=min_meters or (meters + 1) // 2,
        wait_s=wait,
        search=search,
        max_seconds=max_seconds,
    )
    if daily is not None:
        return _daily(source, settings, daily, **rest)
    for name in ("timezone", "fallback_price", "metrics"):
        if rest.pop(name) is not None:
            raise InputError(f"--{name.replace('_', '-')} belongs to --daily; add that, or drop it")
    _once(source, settings, **rest)


def _once(
    source: str,
    settings: "RetailerSettings",
    state_dir: Path | None,
    out: Path | None,
    figures: bool,
) -> None:
    from experiments.scenarios.loading import load_scenario
    from retailer_agent.result import Record
    from retailer_agent.service.one_shot import negotiate_once
    from retailer_agent.service.stored_state import StoredFinals, day_of
    from shared.runtime.stopping import run_until_stopped
    from shared.storage.state import locked_folder

    scenario = load_scenario(source, need_households=False)
    with contextlib.ExitStack() as stack:
        ledger = None
        if state_dir is not None:
            day_of(scenario.horizon)
            stack.enter_context(locked_folder(state_dir))
            ledger = StoredFinals(state_dir)
        folder = negotiating.results_folder(out, scenario.name)
        outcome = run_until_stopped(
            functools.partial(negotiate_once, scenario.market, settings, ledger)
        )
    if isinstance(outcome, Record):
        negotiating.finish(folder, outcome, scenario, figures=figures)
    else:
        issued = outcome.issued_at.isoformat()
        click.echo(f"{outcome.horizon.date} has final prices from {issued}; published them again")


def _daily(
    source: str,
    settings: "RetailerSettings",
    deadline: dt.time,
    timezone: str | None,
    fallback_price: float | None,
    state_dir: Path | None,
    metrics: MetricsAddress | None,
    out: Path | None,
    figures: bool,
) -> None:
    from experiments.report.folder import write_results
    from experiments.scenarios.day_by_day import market_on, standing_terms
    from retailer_agent.service.daily import DailyRetailer, DailySettings
    from retailer_agent.service.deadlines import Timetable
    from retailer_agent.service.stored_state import StoredFinals
    from shared.storage.state import locked_folder

    scenario = standing_terms(source)
    terms, timezone = scenario.market, timezone or scenario.horizon.timezone
    if timezone is None:
        raise InputError(f"{source}: has no time zone for --daily; add --timezone Europe/London")
    if fallback_price is not None and not terms.price_min <= fallback_price <= terms.price_max:
        raise InputError(
            f"--fallback-price {fallback_price:g} is outside price_min {terms.price_min:g} and"
            f" price_max {terms.price_max:g} of {source}; give a price per kWh between them"
        )
    timetable = Timetable(deadline, timezone, scenario.horizon.slot_minutes)
    timetable.check_year(dt.datetime.now(dt.UTC))
    state_dir = state_dir or _usual_state_dir(settings)
    days = DailySettings(
        timetable=timetable,
        terms=terms,
        read_market=functools.partial(market_on, source),
        out=out or state_dir / "results",
        write_results=functools.partial(
            write_results, scenario=scenario, command=negotiating.repeat_command(), figures=figures
        ),
        fallback_price=fallback_price,
    )
    with locked_folder(state_dir):
        retailer = DailyRetailer(settings, days, StoredFinals(state_dir))
        click.echo(f"State: {state_dir}\nResults: {days.out}")
        serving.serve_until_stopped(retailer, metrics)


def _usual_state_dir(settings: "RetailerSettings") -> Path:
    """One for each grid, wherever the command is run from."""
    host, port = settings.address.nodes[0]
    grid = re.sub(r"[^\w.@=-]", "+", settings.topics.under(f"{host}-{port}"))
    home = os.environ.get("XDG_STATE_HOME") or Path.home() / ".local" / "state"
    return Path(home, "peakshave", grid)
