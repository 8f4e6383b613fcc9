"""`peakshave status`: who is online at a broker, or what an agent has stored."""

import datetime as dt
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click

from peakshave.cli import options
from shared.errors import InputError
from shared.mqtt.address import BrokerAddress
from shared.protocol.topics import Topics
from shared.runtime.clock import rough_duration
from shared.schema import printable, quoted

_OVERDUE = 3  # 1 and 2 say that the command itself failed


@click.command(
    "status",
    context_settings=options.AGENT,
    short_help="Show the meters online and the latest prices.",
)
@options.broker_options(required=False)
@click.option(
    "--state-dir", type=options.FOLDER, metavar="DIR", help="Show what an agent has stored here."
)
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
@options.config_option
@options.log_options("warning")
def command(
    address: BrokerAddress | None, topics: Topics, state_dir: Path | None, as_json: bool
) -> None:
    """List the meters at a --broker, or the prices in a --state-dir, with the prices' age.

    The exit status is 3 when the prices at the broker are overdue.
    """
    from peakshave.status import broker_status, state_status

    if address is None and state_dir is None:
        raise InputError("there is nothing to look at; give --broker URL or --state-dir DIR")
    now = dt.datetime.now(dt.UTC)
    stored = {} if state_dir is None else state_status(state_dir, now)
    grid = {} if address is None else broker_status(address, topics, now)
    if as_json:
        click.echo(json.dumps(stored | grid, indent=2))
    else:
        lines = [*(_stored_lines(stored) if stored else ()), *(_grid_lines(grid) if grid else ())]
        click.echo("\n".join(map(printable, lines)))
    if grid.get("overdue"):
        raise click.exceptions.Exit(_OVERDUE)


def _stored_lines(seen: dict[str, Any]) -> Iterator[str]:
    for sentence in list(map(_sentence, seen["stored"])) or ["no prices yet"]:
        yield f"Stored: {sentence}"
    for uid, appliances in seen.get("set_points_kw", {}).items():
        for name, kw in appliances.items():
            yield f"Set point: {uid}, {name}: {kw:g} kW"
    for problem in seen.get("problems", ()):
        yield f"Problem: {problem}"
    if seen["overdue"]:
        yield f"Overdue: {seen['overdue']}"


def _grid_lines(seen: dict[str, Any]) -> Iterator[str]:
    meters, final, retailer = seen["meters"], seen["final"], seen["retailer"]
    width = max(map(len, meters), default=0)
    for uid, meter in meters.items():
        homes = "" if meter["homes"] == 1 else f", {meter['homes']:,} homes"
        yield f"{uid:{width}}  {'online' if meter['online'] else 'offline'}{homes}"
    yield f"Online: {_online(meters)}"
    for hub, below in seen["behind"].items():
        yield f"Online behind {hub}: {_online(below)}"
    for uid, reason in seen["set_aside"].items():
        yield f"Set aside: {uid}: {reason}"
    if (unnamed := seen["set_aside_count"] - len(seen["set_aside"])) > 0:
        yield f"Set aside: {unnamed:,} more, which the day's result names"
    for uid, held in seen["other_final"].items():
        yield f"Another final: {uid} {held}"
    yield f"Final: {_sentence(final) if final else 'none at the broker'}"
    if retailer:
        yield (
            f"Retailer: {retailer['state']} on {retailer['host']},"
            f" heard {rough_duration(retailer['heard_s'])} ago"
        )
        yield f"Next deadline: {retailer['due_at']}, for {retailer['day']}"
        for problem in retailer["problems"]:
            yield f"Problem: {problem}"
    if seen["overdue"]:
        yield f"Overdue: {seen['overdue']}"


def _online(meters: dict[str, Any]) -> str:
    return f"{sum(meter['online'] for meter in meters.values()):,} of {len(meters):,} known"


def _sentence(facts: dict[str, Any]) -> str:
    return (
        f"{facts['date'] or 'any day'}, {min(facts['prices']):g} to {max(facts['prices']):g}"
        f" {facts['currency']}/kWh, issued {rough_duration(facts['age_s'])} ago"
        + ("" if facts["fallback"] is None else f"; a fallback: {quoted(facts['fallback'])}")
    )
