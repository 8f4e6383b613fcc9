"""The live page, served by real processes and read in Chromium."""

import asyncio
import datetime as dt
import json
import os
import pty
import signal

import aiohttp
import pytest

from shared.protocol.messages import encode
from shared.runtime.children import child_process
from tests.broker.clients import client_from
from tests.broker.grids import add
from tests.browser import DESKTOP, PHONE, browser, needs_chromium
from tests.processes import PEAKSHAVE
from tests.service_fixtures import grid
from tests.services import (
    DEADLINE_S,
    QUICK,
    TOMORROW,
    bulletin,
    meter_status,
    retailer_status,
    write_scenario,
)

__all__ = ["grid"]

HOSTILE = '</script><img src=x onerror="document.title=1">'


@pytest.fixture(scope="module")
def tab():
    with browser() as tab:
        yield tab


async def url_of(agent):
    return (await agent.says(r"http://127\.0\.0\.1:\d+/"))[0]


async def shows(tab, place, text):
    def read():
        return tab.evaluate(f"document.querySelector({json.dumps(place)}).innerText")

    for _ in range(10 * DEADLINE_S):
        if text in read():
            return
        await asyncio.sleep(0.1)
    pytest.fail(f"{place} shows {read()!r}")


def rows(tab):
    return tab.evaluate(
        "[...document.querySelectorAll('#meters tr')].map(r => r.cells[0].innerText)"
    )


@needs_chromium
async def test_it_follows_a_negotiation_and_says_when_it_is_no_longer_live(grid, tab):
    watch = await grid.start("watch", "--broker", grid.broker.address.url, "--port", 0)
    tab.open(await url_of(watch), DESKTOP)
    await shows(tab, "#link", "Live")
    await grid.puppet(0)
    slow = await grid.puppet(1, hold_from=3)
    await grid.daily(2, "--reply-timeout", DEADLINE_S, *QUICK)
    await shows(tab, "#rounds", "Round 2")
    await shows(tab, "#prices", f"Best prices so far for {TOMORROW}, GBP")
    await shows(tab, "#load", "Baseline")
    tab.call("Input.dispatchMouseEvent", type="mouseMoved", x=DESKTOP * 3 // 4, y=320)
    await shows(tab, "#load figcaption", ":00")
    await shows(tab, "#online", "2 of 2")
    await shows(tab, "#latency", "95% in")
    await shows(tab, "#deadline", "23:00")
    slow.release()
    await shows(tab, "#prices", f"Final prices for {TOMORROW}")
    await shows(tab, "#deadline", f"{TOMORROW} 23:00")
    assert tab.problems() == []

    await grid.broker.kill()
    await shows(tab, "#link", "Not live")
    await watch.stop()
    await shows(tab, "#notices", "The program that serves this page has stopped")


@needs_chromium
async def test_ten_thousand_meters_and_a_strangers_text(grid, tab):
    missing = {"m-9000": HOSTILE, HOSTILE: "x" * 300}
    late = dt.datetime.now(dt.UTC) - dt.timedelta(hours=1)
    await grid.retain(
        {f"status/m-{n}": meter_status(f"m-{n}", online=n != 7777) for n in range(10_000)}
        | {"prices/progress": bulletin(currency="<b>", missing=missing, missing_count=2)}
        | {"prices/retailer": retailer_status(TOMORROW, late, host=HOSTILE, problems=(HOSTILE,))}
    )
    watch = await grid.start("watch", "--broker", grid.broker.address.url, "--port", 0)
    url = await url_of(watch)
    for width in (DESKTOP, PHONE):  # the second time, the state comes inside the page
        tab.open(url, width)
        await shows(tab, "#online", "9,999 of 10,000")
        await shows(tab, "#notices", f"Retailer: {HOSTILE}")
        await shows(tab, "#notices", "Overdue")
        assert (rows(tab)[:4], len(rows(tab))) == ([HOSTILE, "m-9000", "m-7777", "m-0"], 50)
        assert tab.evaluate("document.querySelectorAll('img, b').length") == 0
        assert tab.problems() == []

    tab.evaluate("document.querySelector('#next').click(), 0")
    await shows(tab, "#range", "51 to 100 of 10,001")
    tab.evaluate("document.querySelector('[value=set_aside]').click(), 0")
    await shows(tab, "#range", "1 to 2 of 2")
    tab.evaluate("document.querySelector('#find').focus(), 0")
    tab.call("Input.insertText", text="M-90")
    await shows(tab, "#range", "1 to 1 of 1")


async def test_the_operators_login_serves_the_page_and_status_side_by_side(grid):
    folder = grid.folder / "g"
    add(folder, "a", prefix="north")
    await (await grid.start("broker", "--provisioned", folder)).says("mqtts://")
    async with client_from(folder / "retailer/retailer.toml") as retailer:
        await retailer.publish("north/prices/progress", encode(bulletin()), qos=1, retain=True)
    login = ["--config", folder / "operator/operator.toml"]
    url = await url_of(await grid.start("watch", *login, "--port", 0))
    async with aiohttp.ClientSession(url) as web, asyncio.timeout(DEADLINE_S):

        async def is_live():
            state = await (await web.get("state.json")).json()
            return state["problem"] is None and state["negotiation"]["round"] == 3

        while not await is_live():
            await asyncio.sleep(0.05)
        await (await grid.start("status", *login)).ends(0)
        while not await is_live():
            await asyncio.sleep(0.05)

        assert (await web.post("state.json")).status == 405
        assert (await web.get("state.json?page=x")).status == 400
        assert (await web.get("view.py")).status == 404
        assert (await web.get("", headers={"Host": "rebound.example"})).status == 403


async def test_a_port_in_use_is_named(grid):
    words = ["watch", "--broker", grid.broker.address.url, "--port", grid.broker.port]
    watch = await grid.start(*words)
    await watch.ends(1)
    assert "choose another port" in watch.log


@needs_chromium
async def test_a_local_run_keeps_its_page_on_a_terminal_until_ctrl_c(tmp_path, tab):
    words = ["run", write_scenario(tmp_path / "grid.json"), "--transport=direct", "--watch"]
    words += [*QUICK, "--max-rounds=3", "--out", tmp_path / "out"]
    ours, theirs = pty.openpty()
    with os.fdopen(ours) as terminal:
        async with child_process([*PEAKSHAVE, *words], stdin=theirs, stdout=theirs) as run:
            os.close(theirs)
            tab.open(terminal.readline().removeprefix("Watch: ").strip(), DESKTOP)
            await shows(tab, "#rounds", "3 rounds")
            await shows(tab, "#online", "10 of 10")
            assert any("until you press Ctrl-C" in line for line in terminal)
            assert tab.problems() == []
            run.send_signal(signal.SIGINT)
            assert await run.wait() == 0
