"""The tutorial's commands, typed into one shell, and what its text says of their outcome."""

import asyncio
import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import peakshave
from broker.local import free_port
from shared.runtime.children import child_process
from tests.manual.pages import ROOT, blocks

PRINTED_PORTS = ("8883", "8390")
TIMEOUT_S = 600  # with a cold cache it compiles the solver


def on_free_ports(script):
    for printed in PRINTED_PORTS:
        assert f"--port {printed}" in script
        script = script.replace(f"--port {printed}", f"--port {free_port()}")
    return script


async def follow(script, folder):
    """Run the script until its services have ended too, and return all that was printed."""
    path = os.pathsep.join((str(Path(sys.executable).parent), os.environ["PATH"]))
    async with child_process(
        ["bash", "-ec", script + "wait"],
        cwd=folder,
        env=os.environ | {"PATH": path},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
    ) as shell:
        reading = asyncio.ensure_future(shell.stdout.read())
        status = await asyncio.wait_for(shell.wait(), TIMEOUT_S)
    printed = (await reading).decode()
    assert status == 0, printed
    return printed


@pytest.mark.timeout(TIMEOUT_S + 30)
@pytest.mark.skipif(shutil.which("bash") is None, reason="bash is not installed")
async def test_the_tutorial_works_as_printed(needs_mosquitto, tmp_path):
    # The first block makes the environment that this test already runs in.
    _, *steps = blocks("tutorial.md", "sh")
    folder = shutil.copytree(ROOT / "examples", tmp_path / "tutorial")
    stop_services = "trap 'kill $(jobs -p)' ERR\n"
    printed = await follow(stop_services + on_free_ports("".join(steps)), folder)
    assert "Traceback" not in printed

    for name, homes in (("first", 200), ("mine", 20), ("street", 3)):
        result = peakshave.load_result(folder / name)
        assert result.meters == homes
        assert result.peak_kw < result.baseline.peak_kw

    report = (folder / "first" / "report.html").read_text(encoding="utf-8")
    for part in ("Total load", "Flat price, spread", "When things go wrong", "Assumed, not"):
        assert part in report
    assert "does not survive if all homes chase the lowest price" in report

    tariffs = json.loads((folder / "compared" / "compare.json").read_bytes())["tariffs"]
    assert not tariffs["cheap-nights"]["revenue_neutral"]
    assert tariffs["two-rate"]["peak_kw"] == pytest.approx(tariffs["negotiated"]["peak_kw"], 0.1)

    assert re.search(r"http://127\.0\.0\.1:\d+", printed)
    assert re.search(r"Set point: flat-3, car: [\d.]+ kW", printed)
