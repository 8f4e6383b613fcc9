import asyncio
import html
import os
import re
import shlex
import shutil

import pytest

import peakshave as api
from experiments.scenarios.loading import scenario_path
from shared.runtime.children import child_process
from tests.experiments.report.runs import Parsed
from tests.processes import PEAKSHAVE, peakshave

QUICK = ("--search", "sapc", "--max-rounds", 3, "--batch", 4, "--transport", "direct")


def command_on(page):
    return html.unescape(re.search("<code>(.*)</code>", page.read_text(encoding="utf-8"))[1])


def test_the_command_on_the_page_repeats_the_run(tmp_path):

    shutil.copy(scenario_path("paper-example-1"), tmp_path / "my 'street' $HOME.toml")
    (tmp_path / "options.toml").write_text("seed = 5\n")
    arguments = ("my 'street' $HOME.toml", "--config", "options.toml", "--out", "first", *QUICK)
    assert "Report: first/report.html" in peakshave("run", *arguments, cwd=tmp_path).stdout
    (tmp_path / "options.toml").unlink()
    _, *words = shlex.split(command_on(tmp_path / "first/report.html"))
    peakshave(*words, cwd=tmp_path)
    (again,) = (tmp_path / "results").iterdir()
    first, second = api.load_result(tmp_path / "first"), api.load_result(again)
    assert (second.search.seed, second.history) == (5, first.history)


def test_report_draws_what_a_run_could_not(tmp_path):
    broken = os.environ | {"MPLBACKEND": "no-such-backend"}
    failed = peakshave("run", "paper-example-1", *QUICK, "--out", tmp_path, env=broken, status=1)
    assert "the result is saved, but not its report" in failed.stderr
    assert not (tmp_path / "report.html").exists()
    (tmp_path / "report.json").unlink()  # fewer figures to draw
    assert peakshave("report", tmp_path, "--figures").stdout == f"Report: {tmp_path}/report.html\n"
    assert (tmp_path / "figures/load.png").read_bytes().startswith(b"\x89PNG")
    assert (tmp_path / "figures/prices.pdf").read_bytes().startswith(b"%PDF")


async def test_a_retailer_alone_reports_all_but_the_households(mosquitto, tmp_path):
    grid = ("paper-example-1", "--broker", mosquitto.address.url)
    async with child_process([*PEAKSHAVE, "meter", *grid], cwd=tmp_path):
        options = ("--meters", 1, "--search", "sapc", "--max-rounds", 3, "--out", tmp_path / "out")
        await asyncio.to_thread(peakshave, "retailer", *grid, *options, cwd=tmp_path)
    page = Parsed(tmp_path / "out/report.html")
    assert page.figures == ["load", "prices", "profit", "temperature", "time", "latency"]
    assert "its price bounds and cost are assumed" in page.text
    assert command_on(tmp_path / "out/report.html").startswith("peakshave retailer paper-example-1")


def test_the_python_api_writes_the_report_too(tmp_path):
    api.run("paper-example-1", out=tmp_path, transport="direct", search="sapc", max_rounds=2)
    call = "peakshave.run('paper-example-1', transport='direct', search='sapc', max_rounds=2)"
    assert command_on(tmp_path / "report.html") == call


@pytest.mark.parametrize(("text", "message"), [(None, "holds no result.json"), ("{", "not valid")])
def test_a_folder_without_a_readable_result_is_bad_input(tmp_path, text, message):
    if text:
        (tmp_path / "result.json").write_text(text)
    assert message in peakshave("report", tmp_path, status=2).stderr
