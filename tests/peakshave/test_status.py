import asyncio
import datetime as dt
import json

import pytest
from click.testing import CliRunner

from peakshave.cli.commands import status
from peakshave.status import price_facts
from shared.protocol.messages import encode
from shared.rounds.grid_snapshot import GridSnapshot
from tests.service_fixtures import grid
from tests.services import (
    NOON_ZONE,
    TODAY,
    bulletin,
    final_for,
    meter_status,
    retailer_status,
)

__all__ = ["grid"]

DAY = dt.date(2026, 1, 14)
DUE = dt.datetime(2026, 1, 13, 18, tzinfo=dt.UTC)


@pytest.mark.parametrize(
    ("final", "has_retailer", "hours", "overdue"),
    [
        (final_for(DAY - dt.timedelta(1)), True, -1, None),
        (final_for(DAY - dt.timedelta(1)), True, 3, "the prices for 2026-01-14 were due 3 h ago"),
        (None, True, 3, "the prices for 2026-01-14 were due 3 h ago"),
        (final_for(DAY), True, 29, None),
        (final_for(DAY), True, 31, "there are no prices for today; the latest are for 2026-01-14"),
        (final_for(DAY), False, 31, "there are no prices for today; the latest are for 2026-01-14"),
        (final_for(None, issued_at=DUE), True, 99, None),
        (None, False, 99, None),
    ],
)
def test_prices_are_overdue_after_their_deadline_or_their_day(final, has_retailer, hours, overdue):
    retailer = retailer_status(DAY, DUE, issued_at=DUE - dt.timedelta(hours=2))
    seen = GridSnapshot(final=final, retailer=retailer if has_retailer else None)
    assert price_facts(seen, DUE + dt.timedelta(hours=hours))["overdue"] == overdue


@pytest.mark.parametrize(
    ("old", "new"), [(b"Europe/London", b"Mars"), (b"2026-01-14", b"9999-12-31")]
)
def test_a_final_for_a_day_that_cannot_be_is_ignored(old, new):
    seen, good = GridSnapshot(), final_for(DAY)
    for payload in (encode(good), encode(good).replace(old, new)):
        seen.receive("prices/final", payload)
    assert seen.final == good


async def test_the_command_names_the_troubled_and_exits_3_when_prices_are_overdue(grid):
    yesterday = TODAY - dt.timedelta(1)
    retained = {
        "prices/final": final_for(yesterday, zone=NOON_ZONE),
        "prices/progress": bulletin(missing={"liar": "broke\x1b[2J it"}, missing_count=3),
        "status/good": meter_status("good", finals={str(yesterday): "test"}),
        "status/hub": meter_status("hub", homes=2),
        "hub/status/odd": meter_status("odd", finals={str(yesterday): "other"}),
        "hub/status/old": meter_status("old", finals={"2020-01-01": "test"}),
        "north/status/stranger": meter_status("stranger", finals={str(yesterday): "theirs"}),
    }
    await grid.retain(retained)

    async def look(*flags):
        words = ["--broker", grid.broker.address.url, *flags]
        return await asyncio.to_thread(CliRunner().invoke, status.command, words)

    text, as_json = await look(), await look("--json")
    assert text.exit_code == as_json.exit_code == 3
    assert "Set aside: liar: broke?[2J it\nSet aside: 2 more" in text.stdout
    assert f"Another final: odd holds negotiation other for {yesterday}, not test" in text.stdout
    assert "Online behind hub: 2 of 2 known" in text.stdout
    seen = json.loads(as_json.stdout)
    assert (list(seen["meters"]), list(seen["other_final"])) == (["good", "hub"], ["odd", "old"])
