import asyncio
import json

import psutil
import pytest

import peakshave

OPTIONS = {"meters": 10, "search": "sapc", "max_rounds": 5}


def test_every_public_name_exists():
    assert all(getattr(peakshave, name).__name__ == name for name in peakshave.__all__)
    assert not hasattr(peakshave, "Fleet")


async def test_run_works_inside_a_running_event_loop_and_prints_nothing(tmp_path, capsys):
    result = peakshave.run("paper-example-2", out=tmp_path, **OPTIONS)
    awaited = await peakshave.run_async("paper-example-2", transport="direct", **OPTIONS)
    assert (result.rounds, result.stopped) == (5, "max_rounds")
    assert result.prices == awaited.prices
    assert peakshave.load_result(tmp_path) == result
    assert capsys.readouterr().out == ""


async def test_cancelling_run_async_ends_its_processes():
    before = set(psutil.Process().children())
    running = asyncio.create_task(peakshave.run_async("paper-example-2", search="sapc", batch=1))
    async with asyncio.timeout(120):
        while len(set(psutil.Process().children()) - before) < 4:
            await asyncio.sleep(0.05)
    running.cancel()
    with pytest.raises(asyncio.CancelledError):
        await running
    assert set(psutil.Process().children()) <= before


def test_schedule_gives_example_1():
    prices = [1.1, 1.0, 1.2, 1.2, 1.9, 1.4, 1.9, 1.0]
    (plan,) = peakshave.schedule("paper-example-1", prices, ties="earliest").values()
    assert plan.payoff == pytest.approx(209.9695, abs=1e-4)


def test_a_mistyped_option_is_named():
    with pytest.raises(peakshave.InputError, match='did you mean "seed"'):
        peakshave.run("paper-example-1", sead=1)


@pytest.mark.parametrize(
    ("change", "cause"),
    [({"format": 2}, "upgrade"), ({"prices": [1]}, "8 slots"), ({"profit": "x"}, "profit")],
)
def test_a_damaged_result_is_refused(tmp_path, change, cause):
    peakshave.run("paper-example-1", transport="direct", search="sapc", max_rounds=1, out=tmp_path)
    path = tmp_path / "result.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    with pytest.raises(peakshave.InputError, match=f"result.json.*{cause}"):
        peakshave.load_result(tmp_path)
