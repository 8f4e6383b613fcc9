"""The daily retailer on a real broker, with a clock that the test sets."""

import asyncio
import contextlib
import datetime as dt
import functools
import json

import pytest

from experiments.bench.soak_grid import JumpingClock
from experiments.scenarios.day_by_day import market_on, standing_terms
from retailer_agent.negotiation import SearchOptions
from retailer_agent.result import load_record, load_result
from retailer_agent.service.daily import DailyRetailer, DailySettings
from retailer_agent.service.day_results import DayResults
from retailer_agent.service.deadlines import ONE_DAY, Timetable, fallback_price
from retailer_agent.service.settings import RetailerSettings
from retailer_agent.service.stored_state import DAYS_KEPT, Pace, StoredFinals
from shared.errors import InputError
from shared.horizon import Horizon
from shared.rounds.rules import RoundRules
from tests.service_fixtures import grid
from tests.services import final_for, until, write_scenario

__all__ = ["grid"]

SPRING = dt.date(2026, 3, 29)
TIMETABLE = Timetable(dt.time(18), "Europe/London", 60)
DUE = dt.datetime(2026, 3, 28, 18, tzinfo=dt.UTC)


@contextlib.asynccontextmanager
async def serving(grid, clock, *, rounds=4, fallback_price=None, **changes):
    values = {
        "scenario": "grid",
        "address": grid.broker.address,
        "meters": 1,
        "min_meters": 1,
        "wait_s": 60,
        "search": SearchOptions("sapc", batch=4, max_rounds=rounds),
    }
    days = DailySettings(
        timetable=TIMETABLE,
        terms=standing_terms(str(grid.scenario)).market,
        read_market=functools.partial(market_on, str(grid.scenario)),
        out=grid.folder / "out",
        write_results=lambda folder, record: record.save(folder),
        fallback_price=fallback_price,
    )
    settings = RetailerSettings(**values | changes)
    retailer = DailyRetailer(settings, days, StoredFinals(grid.folder / "state"), clock)
    task = asyncio.create_task(retailer.serve())
    try:
        yield retailer
    finally:
        task.cancel()
        with contextlib.suppress(asyncio.CancelledError):
            await task


async def result_for(grid, day):
    await until((grid.folder / "out" / str(day) / "final.json").exists)
    return load_result(grid.folder / "out" / str(day))


async def test_each_day_starts_from_the_last_and_reads_the_scenario_afresh(grid):
    await grid.puppet(0)
    witness, clock = await grid.witness(), JumpingClock(DUE - dt.timedelta(hours=9))
    async with serving(grid, clock):
        first = await result_for(grid, SPRING)
        write_scenario(grid.scenario, wholesale=0.123)
        witness.seen.clear()
        clock.jump_to(TIMETABLE.due(SPRING + ONE_DAY) - dt.timedelta(minutes=15))
        second = await result_for(grid, SPRING + ONE_DAY)
    assert (len(first.prices), len(second.prices)) == (23, 24)
    assert second.retailer["wholesale"] == 0.123
    carried = [first.prices[0], *first.prices]
    assert list(second.search.start_prices) == carried
    assert carried in json.loads(witness.seen["prices/tentative"][0])["prices"]
    assert second.issued_at.startswith("2026-03-29T16:4")


async def test_measured_rounds_set_the_start(grid):
    StoredFinals(grid.folder / "state").commit(final_for(SPRING - ONE_DAY), Pace(100, 12.0))
    await grid.puppet(0)
    opens = DUE - dt.timedelta(seconds=60 + 3 * 100 * 12)
    witness, clock = await grid.witness(), JumpingClock(opens - dt.timedelta(minutes=10))
    async with serving(grid, clock) as retailer:
        await witness.gets("prices/final")
        assert await retailer.collector.connection.caught_up()
        assert not retailer.is_busy
        clock.jump_to(opens)
        result = await result_for(grid, SPRING)
    assert dt.datetime.fromisoformat(result.issued_at) < opens + dt.timedelta(minutes=3)


async def test_a_round_that_would_miss_the_deadline_ends_with_the_best_so_far(grid):
    await grid.puppet(0, hold_from=3)
    clock = JumpingClock(DUE - dt.timedelta(seconds=8))
    async with serving(grid, clock, rounds=50, rules=RoundRules(reply_timeout_s=100)):
        result = await result_for(grid, SPRING)
    assert (result.stopped, result.rounds) == ("max_seconds", 2)
    assert dt.datetime.fromisoformat(result.issued_at) < DUE


@pytest.mark.parametrize("late", [False, True])
async def test_too_few_meters_give_the_stated_fallback_once(grid, late):
    witness = await grid.witness()
    clock = JumpingClock(DUE + dt.timedelta(seconds=60 if late else -60))
    async with serving(grid, clock, wait_s=0.05, fallback_price=0.3):
        final = await witness.gets("prices/final")
    assert (final["prices"], final["fallback"]) == ([0.3] * 23, "too few meters answered")
    assert (dt.datetime.fromisoformat(final["issued_at"]) > DUE) == late

    await grid.puppet(0)
    witness.seen.clear()
    async with serving(grid, clock):
        assert await witness.gets("prices/final") == final


async def test_an_unreadable_scenario_gives_the_fallback_without_naming_files(grid):
    write_scenario(grid.scenario, revenue_neutral_to=0.2)
    await grid.puppet(0)
    witness, clock = await grid.witness(), JumpingClock(DUE - dt.timedelta(seconds=60))
    async with serving(grid, clock):
        grid.scenario.write_text("{")
        final = await witness.gets("prices/final")
    assert final["fallback"] == "the retailer could not read that day's costs"
    assert set(final["prices"]) == {0.2}


async def test_a_price_file_gives_each_days_wholesale_once_it_is_published(grid):
    await grid.puppet(0)
    document = json.loads(grid.scenario.read_text())
    del document["retailer"]["wholesale"]
    document["horizon"] = {"date": "2025-01-01", "timezone": "Europe/London"}
    grid.scenario.write_text(json.dumps(document | {"prices": {"file": "spot.csv"}}))

    def publish(day):
        starts = TIMETABLE.horizon(day).edges()[:-1]
        rows = [f"{start.isoformat()},{50 + slot}" for slot, start in enumerate(starts)]
        (grid.folder / "spot.csv").write_text("\n".join(["start,Price (GBP/MWh)", *rows]))

    publish(SPRING - ONE_DAY)
    clock = JumpingClock(DUE - dt.timedelta(hours=9))
    async with serving(grid, clock):
        await until(lambda: clock.now() > DUE - dt.timedelta(hours=9, seconds=-200))
        assert "2026-03-29" not in [path.name for path in (grid.folder / "out").iterdir()]
        publish(SPRING)
        result = await result_for(grid, SPRING)
    assert result.retailer["wholesale"] == [(50 + slot) / 1000 for slot in range(23)]


async def test_a_retailer_that_lost_its_state_and_its_broker_does_not_fall_back_blindly(grid):
    await grid.broker.kill()
    clock = JumpingClock(DUE + dt.timedelta(hours=1))
    async with serving(grid, clock, wait_s=0.05) as retailer:
        await until(lambda: "refused" in retailer.collector.connection.problem.lower())
        assert not len(StoredFinals(grid.folder / "state"))
        await grid.broker.start()
        await (await grid.witness()).gets("prices/final")


async def test_a_result_whose_prices_were_never_published_is_dropped_at_the_next_start(grid):
    await grid.puppet(0)
    clock, folder = JumpingClock(DUE - dt.timedelta(hours=9)), grid.folder / "out" / str(SPRING)
    async with serving(grid, clock):
        await result_for(grid, SPRING)
        await until(lambda: not (folder / ".unfinished").exists())
    results, record = DayResults(folder.parent, lambda *_: None), load_record(folder)
    for final_of_day, is_kept in (
        (StoredFinals(grid.folder / "state").final_for, True),
        (final_for, False),
    ):
        results.begin(record)
        results.recover(final_of_day)
        assert (folder / "result.json").exists() == is_kept


def test_the_ledger_is_bounded_and_knows_what_it_has_forgotten(tmp_path):
    ledger = StoredFinals(tmp_path)
    for days in range(30):
        ledger.commit(final_for(SPRING + days * ONE_DAY), Pace(10, 30.0 - days))
    ledger = StoredFinals(tmp_path)
    oldest = SPRING + (30 - DAYS_KEPT) * ONE_DAY
    assert (len(ledger), ledger.need_s) == (DAYS_KEPT, 10.0 * DAYS_KEPT)
    assert ledger.has_forgotten(oldest - ONE_DAY) and not ledger.has_forgotten(oldest)
    assert ledger.commit(final_for(oldest, [9.0] * 24)) == final_for(oldest)


@pytest.mark.parametrize(
    ("deadline", "day", "due"),
    [
        ("18:00", "2026-03-30", "2026-03-29T17:00Z"),
        ("01:30", "2026-03-30", "2026-03-29T00:30Z"),  # a time that the clocks skip
        ("01:30", "2026-10-26", "2026-10-25T00:30Z"),  # and one that they repeat
        ("00:00", "2026-07-01", "2026-06-30T23:00Z"),
    ],
)
def test_the_deadline_follows_the_local_clock(deadline, day, due):
    timetable = Timetable(dt.time.fromisoformat(deadline), "Europe/London", 60)
    assert timetable.due(dt.date.fromisoformat(day)) == dt.datetime.fromisoformat(due)


def test_what_cannot_run_daily_is_refused_at_the_start(tmp_path):
    with pytest.raises(InputError, match="slots of 120 minutes do not fill"):
        Timetable(dt.time(18), "Europe/London", 120).check_year(DUE)
    with pytest.raises(InputError, match="not the whole day"):
        standing_terms("paper-example-2")
    path = str(write_scenario(tmp_path / "grid.json", wholesale=0.1))
    with pytest.raises(InputError, match="slot_minutes has changed"):
        market_on(path, Horizon.of_day(SPRING, "UTC", 30))


def test_without_a_flat_price_the_fallback_is_yesterdays_mean_or_the_middle(tmp_path):
    terms = standing_terms(str(write_scenario(tmp_path / "grid.json"))).market
    assert fallback_price(terms, [0.3, 0.3, 0.34]) == 0.31
    assert fallback_price(terms, None) == 0.2
