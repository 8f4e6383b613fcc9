import shutil

import pytest

from tests.services import Grid, small_disk


@pytest.fixture
async def grid(mosquitto, tmp_path):
    grid = Grid(mosquitto, tmp_path)
    async with grid.stack:
        yield grid


@pytest.fixture
async def disk(tmp_path):
    if shutil.which("unshare") is None:
        pytest.skip("there are no mount namespaces here")
    async with small_disk(tmp_path / "disk") as path:
        if path is None:
            pytest.skip("this user may not make a mount namespace")
        yield path
