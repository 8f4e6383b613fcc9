import asyncio
import json
import math
from importlib import metadata
from pathlib import Path

import click
import numpy as np
import psutil
import pytest

import peakshave
from peakshave.cli.commands.run import command
from peakshave.run_options import RunOptions, checked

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


def command_options():
    options = (param for param in command.params if isinstance(param, click.Option))
    return {max(o.opts, key=len)[2:].replace("-", "_"): o for o in options}


def test_run_has_every_option_of_the_command():
    flags = command_options().keys() - {"set"}
    assert flags | {"overrides", "responders"} == RunOptions.__annotations__.keys()


@pytest.mark.parametrize("value", [-1, 0, 2.5, 3, 10**30, math.nan, "x"])
def test_run_refuses_the_numbers_that_the_command_refuses(value):
    for name, option in command_options().items():
        if not isinstance(option.type, click.IntRange | click.FloatRange):
            continue
        try:
            option.type.convert(str(value), option, None)
        except click.BadParameter:
            with pytest.raises(peakshave.InputError, match=name):
                checked({name: value})
        else:
            assert value == 10**30 or checked({name: value}) == {name: value}


def test_algorithm_2_takes_its_options_from_the_call_and_a_config_file(tmp_path):
    config = tmp_path / "run.toml"
    config.write_text('search = "sapc"\ntransport = "direct"\nmax_iterations = 9\nseed = 4')
    result = peakshave.run("paper-example-1", config=config, temperature=2, max_iterations=5)
    search = result.search
    assert (search.search, search.seed, search.temperature) == ("sapc", 4, 2)
    assert search.max_iterations == 5


def test_the_version_is_the_installed_one():
    assert peakshave.__version__ == metadata.version("peakshave")


def test_a_result_of_the_first_release_has_tables():
    result = peakshave.load_result(Path(__file__).parents[1] / "stored/format-1/run")
    assert result.table("slots").height == result.horizon.slots
    assert result.table("households").height == result.meters
    with pytest.raises(peakshave.InputError, match='did you mean "rounds"'):
        result.table("round")


def test_compare_takes_arrays_and_writes_its_page(tmp_path):
    mine = {"mine": np.full(8, 1.2)}
    comparison = peakshave.compare(
        "paper-example-1", mine, search="sapc", max_rounds=3, out=tmp_path
    )
    (plan,) = peakshave.schedule("paper-example-1", 1.2).values()
    assert comparison.tariffs["mine"].peak_kw == pytest.approx(plan.load_kwh.max())
    assert list(tmp_path.glob("*.html"))
