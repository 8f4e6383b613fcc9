"""`peakshave status`: who is online at a broker, or what an agent has stored."""

import asyncio
import datetime as dt
import json
from pathlib import Path
from typing import Any

import click

from peakshave.cli import options
from shared.errors import InputError
from shared.mqtt.address import BrokerAddress
from shared.protocol.messages import Final
from shared.protocol.topics import Topics
from shared.runtime.clock import rough_duration
from shared.schema import quoted

_TIMEOUT_S = 5.0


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
    """List the meters at a --broker, or the prices in a --state-dir, with the prices' age."""
    if address is None and state_dir is None:
        raise InputError("there is nothing to look at; give --broker URL or --state-dir DIR")
    now = dt.datetime.now(dt.UTC)
    seen: dict[str, Any] = {}
    if state_dir is not None:
        seen |= _stored(state_dir, now)
    if address is not None:
        seen |= _at_broker(address, topics, now)
    click.echo(json.dumps(seen, indent=2) if as_json else "\n".join(_lines(seen)))


def _at_broker(address: BrokerAddress, topics: Topics, now: dt.datetime) -> dict[str, Any]:
    from shared.rounds.grid_snapshot import look

    overview = asyncio.run(look(address, topics, _TIMEOUT_S))
    roster = overview.roster
    return {
        "final": None if overview.final is None else _facts(overview.final, now),
        "meters": {
            uid: {"online": roster.is_online(uid), "homes": status.homes}
            for uid, status in sorted(roster.statuses.items())
        },
    }


def _stored(folder: Path, now: dt.datetime) -> dict[str, Any]:
    from meter_agent.home.set_points import Moment
    from meter_agent.home.stored_plans import meter_state_file
    from retailer_agent.service.stored_state import retailer_state_file

    if (meter := meter_state_file(folder).read()) is not None:
        moments = [Moment([plan], now) for plan in meter.plans]
        return {
            "stored": [_facts(final, now) for final in meter.finals],
            "set_points_kw": {
                uid: moment.power_kw(uid)
                for moment in moments
                if moment.slot is not None
                for uid in moment.today.power_kw
            },
        }
    if (retailer := retailer_state_file(folder).read()) is not None:
        return {"stored": [_facts(final, now) for final in retailer.finals.values()]}
    raise InputError(f"{folder}: holds no agent's state; give the --state-dir that it runs with")


def _facts(final: Final, now: dt.datetime) -> dict[str, Any]:
    start = final.horizon.start
    return {
        "date": start and start.date().isoformat(),
        "issued_at": final.issued_at.isoformat(),
        "age_s": round((now - final.issued_at).total_seconds()),
        "currency": final.currency,
        "prices": final.prices,
        "fallback": final.fallback,
    }


def _lines(seen: dict[str, Any]) -> list[str]:
    lines = [f"Stored: {_sentence(facts)}" for facts in seen.get("stored", ())]
    if seen.get("stored") == []:
        lines.append("Stored: no prices yet")
    for uid, appliances in seen.get("set_points_kw", {}).items():
        lines += [f"Set point: {uid}, {name}: {kw:g} kW" for name, kw in appliances.items()]
    if "meters" in seen:
        meters, final = seen["meters"], seen["final"]
        width = max(map(len, meters), default=0)
        for uid, meter in meters.items():
            homes = "" if meter["homes"] == 1 else f", {meter['homes']:,} homes"
            lines.append(f"{uid:{width}}  {'online' if meter['online'] else 'offline'}{homes}")
        online = sum(meter["online"] for meter in meters.values())
        lines.append(f"Online: {online:,} of {len(meters):,} known")
        lines.append(f"Final: {_sentence(final) if final else 'none at the broker'}")
    return lines


def _sentence(facts: dict[str, Any]) -> str:
    currency = facts["currency"] if facts["currency"].isprintable() else "?"
    return (
        f"{facts['date'] or 'any day'}, {min(facts['prices']):g} to {max(facts['prices']):g}"
        f" {currency}/kWh, issued {rough_duration(facts['age_s'])} ago"
        + ("" if facts["fallback"] is None else f"; a fallback: {quoted(facts['fallback'])}")
    )
