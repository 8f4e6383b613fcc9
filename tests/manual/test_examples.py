"""The notebook, and the code on the pages about Python, run as printed."""

import json
import re
import shutil

import nbformat
import pytest
from nbclient import NotebookClient

from tests.manual.pages import ROOT, blocks
from tests.processes import peakshave

PACKAGES = ("peakshave", "experiments", "retailer_agent", "meter_agent", "broker", "shared")
SEARCH, HOME, DEVICE = blocks("guides/extending.md", "python")


def test_the_notebook_runs_and_is_stored_without_outputs(needs_mosquitto, tmp_path):
    notebook = nbformat.read(ROOT / "examples" / "tour.ipynb", as_version=4)
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert not any(cell.outputs for cell in code)

    NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()

    outputs = [output for cell in code for output in cell.outputs]
    assert sum("image/png" in output.get("data", {}) for output in outputs) == 2
    assert "cheap-nights" in outputs[-1].text


def test_the_first_python_example(needs_mosquitto):
    names = {}
    exec(*blocks("guides/python.md", "python"), names)
    assert names["result"].table("households").height == 20


def test_the_search_gains_and_the_home_takes_part(needs_mosquitto):
    names = {}
    exec(SEARCH, names)
    result = names["result"]
    assert result.profit > result.baseline.profit
    assert len(set(result.prices)) > 1

    exec(HOME, names)
    assert (names["result"].meters, names["result"].responders) == (21, ["pump"])


def apply(diff, tree):
    """In each run of lines, the context and removed lines stand once in the file."""
    for name, changes in re.findall(r"^--- (\S+)\n((?:(?!---).*\n)+)", diff, re.MULTILINE):
        text = (tree / name).read_text(encoding="utf-8")
        for hunk in changes.split("@@\n"):
            lines = hunk.splitlines()
            old, new = ("\n".join(s[1:] for s in lines if s[0] != sign) for sign in "+-")
            assert text.count(old) == 1, f"{name}: {old}"
            text = text.replace(old, new)
        (tree / name).write_text(text, encoding="utf-8")


def test_the_new_kind_of_device_runs_when_its_fuel_is_cheaper_than_the_grid(tmp_path):
    for package in PACKAGES:
        shutil.copytree(ROOT / package, tmp_path / package, ignore=shutil.ignore_patterns("*.nb?"))
    (tmp_path / "meter_agent/model/devices/generator.py").write_text(DEVICE, encoding="utf-8")
    apply(*blocks("guides/extending.md", "diff"), tmp_path)
    generator = {"name": "diesel", "max_kw": 2, "fuel_per_kwh": 0.3}
    scenario = {
        "horizon": {"slots": 2},
        "retailer": {"price_min": 0.1, "price_max": 0.5},
        "households": [{"id": "farm", "background_kwh": 3, "generator": [generator]}],
    }
    (tmp_path / "farm.json").write_text(json.dumps(scenario))

    done = peakshave("schedule", "farm.json", "--prices=0.2,0.4", "--json", cwd=tmp_path)

    farm = json.loads(done.stdout)["households"]["farm"]
    assert farm["load_kwh"] == pytest.approx([3, 1], abs=1e-4)
    assert farm["wear"] == pytest.approx(0.6, abs=1e-4)
