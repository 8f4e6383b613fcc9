"""`peakshave retailer`: the retailer alone, at a running broker, once or day after day."""

import contextlib
import datetime as dt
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
from shared.rounds.rules import RoundRules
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
@click.option(
    "--replace",
    is_flag=True,
    allow_from_autoenv=False,
    help="Publish even over a final that the broker holds for that date. For experiments only.",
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
@options.compact_option
@options.rules_options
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
    compact: bool,
    rules: RoundRules,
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
        compact=compact,
        rules=rules,
        meters=meters,
        min_meters=min_meters or (meters + 1) // 2,
        wait_s=wait,
        search=search,
        max_seconds=max_seconds,
    )
    if daily is not None:
        if rest.pop("replace"):
            raise InputError("--replace belongs to a single negotiation; drop it, or --daily")
        return _daily(source, settings, daily, **rest)
    for name in ("timezone", "fallback_price", "metrics"):
        if rest.pop(name) is not None:
            raise InputError(f"--{name.replace('_', '-')} belongs to --daily; add that, or drop it")
    _once(source, settings, **rest)


def _once(
    source: str, settings: "RetailerSettings", out: Path | None, figures: bool, **rest: Any
) -> None:
    from experiments.scenarios.loading import load_scenario
    from peakshave.services.retailer import price_once
    from retailer_agent.result import Record
    from retailer_agent.service.stored_state import day_of

    scenario = load_scenario(source, need_households=False)
    if rest["state_dir"] is not None:
        day_of(scenario.horizon)  # refuses a scenario with no date, before any folder is made
    folder = negotiating.results_folder(out, scenario.name)
    outcome = price_once(scenario.market, settings, folder, **rest)
    if isinstance(outcome, Record):
        negotiating.finish(folder, outcome, scenario, figures=figures)
    else:
        issued = outcome.issued_at.isoformat()
        click.echo(f"{outcome.horizon.date} has final prices from {issued}; published them again")


def _daily(
    source: str,
    settings: "RetailerSettings",
    deadline: dt.time,
    metrics: MetricsAddress | None,
    **rest: Any,
) -> None:
    from peakshave.services.retailer import DailyOptions, daily_retailer
    from peakshave.services.serving import serve_until_stopped

    daily = DailyOptions(deadline=deadline, command=negotiating.repeat_command(), **rest)
    with daily_retailer(source, settings, daily) as retailer:
        click.echo("State: {}\nResults: {}".format(*daily.folders(settings)))
        serve_until_stopped(retailer, metrics)
