"""Installing from a package index is left to .ci/deployed-meter."""

import os
import re
import shutil
import subprocess
import tomllib
import zipfile
from pathlib import Path

import pytest

from broker.wheel import LIGHT_DEPENDENCIES, PACKAGES
from tests.broker.grids import add

PROJECT = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())


@pytest.fixture(scope="module")
def grid(tmp_path_factory):
    folder = tmp_path_factory.mktemp("bundles") / "my grid"
    add(folder, "a", concentrator="hub")
    return folder


def names(requirements):
    return [re.split(r"[^\w-]", line)[0] for line in requirements]


def test_the_wheel_and_its_requirements_follow_pyproject(grid):
    assert list(PACKAGES) == PROJECT["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]
    declared = names(PROJECT["project"]["dependencies"])
    assert declared[: len(LIGHT_DEPENDENCIES)] == list(LIGHT_DEPENDENCIES)
    listed = names((grid / "meters/a/requirements.txt").read_text().splitlines())
    assert sorted(listed) == sorted(LIGHT_DEPENDENCIES)
    assert "numba" in names((grid / "retailer/requirements.txt").read_text().splitlines())


def test_the_wheel_holds_our_data_files_and_no_caches(grid):
    (wheel,) = (grid / "meters/a").glob("*.whl")
    packed = zipfile.ZipFile(wheel).namelist()
    assert {"meter_agent/replies.py", "broker/templates/install.sh"} <= set(packed)
    assert [name for name in packed if "__pycache__" in name] == []


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="needs systemd-analyze")
def test_every_unit_is_valid_and_hardened(grid):
    units = sorted(grid.rglob("*.service"))
    assert len(units) == 4
    for check in (["verify"], ["security", "--offline=true", "--threshold=20"]):
        verdict = subprocess.run(["systemd-analyze", *check, *units], capture_output=True)
        assert verdict.returncode == 0
        assert b"peakshave" not in verdict.stderr


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [(["--into"], 2, "--into FOLDER"), (["--into", "here"], 1, "is not Python 3.11")],
)
def test_the_installer_explains_what_is_wrong(grid, tmp_path, arguments, status, message):
    done = subprocess.run(
        ["sh", grid / "meters/a/install.sh", *arguments],
        cwd=tmp_path,
        env={**os.environ, "PYTHON": "false"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == status
    assert message in done.stderr
    assert list(tmp_path.iterdir()) == []
