"""What an operator wants to know of a grid or of an agent's state, as plain data for JSON."""

import datetime as dt
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from shared.errors import InputError
from shared.mqtt.address import BrokerAddress
from shared.protocol.messages import Final, Status
from shared.protocol.retailer_status import RetailerStatus
from shared.protocol.topics import Topics
from shared.rounds.grid_snapshot import GridSnapshot, look
from shared.runtime.clock import rough_duration
from shared.runtime.stopping import run_loop

Facts = dict[str, Any]

_TIMEOUT_S = 5.0


@dataclass(frozen=True, slots=True)
class MeterRow:
    """`set_aside` and `other_final` give a reason, where they apply.

    `online` is None for a meter that is known only from being set aside.
    """

    id: str
    online: bool | None
    homes: int
    behind: str | None
    set_aside: str | None
    other_final: str | None


def broker_status(address: BrokerAddress, topics: Topics, now: dt.datetime) -> Facts:
    grid = run_loop(look(address, topics, _TIMEOUT_S))
    rows = sorted(meter_rows(grid), key=lambda row: row.id)
    groups: dict[str | None, Facts] = {None: {}}
    for row in rows:
        groups.setdefault(row.behind, {})[row.id] = {"online": row.online, "homes": row.homes}
    missing = grid.bulletin.missing if grid.bulletin else {}
    return {
        **price_facts(grid, now),
        "meters": groups.pop(None),
        "behind": groups,
        "set_aside": dict(sorted(missing.items())),
        "set_aside_count": grid.bulletin.missing_count if grid.bulletin else 0,
        "other_final": {row.id: row.other_final for row in rows if row.other_final},
    }


def state_status(folder: Path, now: dt.datetime) -> Facts:
    from meter_agent.home.stored_plans import stored_status

    if (facts := stored_status(folder, now)) is not None:
        finals = facts.pop("finals")
    else:
        from retailer_agent.service.stored_state import retailer_state_file

        if (state := retailer_state_file(folder).read()) is None:
            raise InputError(
                f"{folder}: holds no agent's state; give the --state-dir that it runs with"
            )
        facts, finals = {}, list(state.finals.values())
    lapses = [_lapsed(final, now) for final in finals]
    return {
        "stored": [_final_facts(final, now) for final in finals],
        "overdue": max(filter(None, lapses)) if lapses and all(lapses) else None,
        **facts,
    }


def price_facts(grid: GridSnapshot, now: dt.datetime) -> Facts:
    """The final at the broker, the daily retailer, and why the prices are overdue, if they are."""
    final, retailer = grid.final, grid.retailer
    overdue = _missed_deadline(retailer, final, now) if retailer else None
    return {
        "final": final and _final_facts(final, now),
        "retailer": retailer and _retailer_facts(retailer, now),
        "overdue": overdue or (final and _lapsed(final, now)),
    }


def meter_rows(grid: GridSnapshot) -> Iterator[MeterRow]:
    """Every meter and concentrator that has left a status at the broker."""
    missing = grid.bulletin.missing if grid.bulletin else {}
    for above, roster in [(None, grid.roster), *grid.behind.items()]:
        for uid, status in roster.statuses.items():
            other = _other_final(status, grid.final) if grid.final else None
            yield MeterRow(uid, roster.is_online(uid), status.homes, above, missing.get(uid), other)


def _other_final(status: Status, final: Final) -> str | None:
    if not status.finals:  # it does not say
        return None
    day = final.horizon.date
    held = status.finals.get(day.isoformat() if day else "")
    if held is None:
        return f"holds only the prices for {', '.join(key or 'any day' for key in status.finals)}"
    if held != final.negotiation:
        return f"holds negotiation {held} for {day or 'any day'}, not {final.negotiation}"
    return None


def _missed_deadline(retailer: RetailerStatus, final: Final | None, now: dt.datetime) -> str | None:
    if final is not None:
        day = final.horizon.date
        if day >= retailer.day if day else final.issued_at > retailer.issued_at:
            return None
    late_s = (now - retailer.due_at).total_seconds()
    if late_s <= 0:
        return None
    return f"the prices for {retailer.day} were due {rough_duration(late_s)} ago"


def _lapsed(final: Final, now: dt.datetime) -> str | None:
    if final.horizon.date is None or now < final.horizon.edges()[-1]:
        return None
    return f"there are no prices for today; the latest are for {final.horizon.date}"


def _final_facts(final: Final, now: dt.datetime) -> Facts:
    day = final.horizon.date
    return {
        "date": day and day.isoformat(),
        "negotiation": final.negotiation,
        "issued_at": final.issued_at.isoformat(),
        "age_s": round((now - final.issued_at).total_seconds()),
        "currency": final.currency,
        "prices": final.prices,
        "price_slope": final.price_slope,
        "export_price": final.export_price,
        "fallback": final.fallback,
    }


def _retailer_facts(retailer: RetailerStatus, now: dt.datetime) -> Facts:
    is_silent = retailer.state != "stopped" and not retailer.is_running(now)
    return {
        "host": retailer.host,
        "state": "silent" if is_silent else retailer.state,
        "heard_s": round((now - retailer.issued_at).total_seconds()),
        "day": retailer.day.isoformat(),
        "opens_at": retailer.opens_at.isoformat(),
        "due_at": retailer.due_at.isoformat(),
        "problems": retailer.problems,
    }
