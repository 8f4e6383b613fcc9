import contextlib
import subprocess
import sys
import time

import pytest

from broker.local import free_port
from experiments.studies import cluster
from experiments.studies.sweep.running import SweepRun
from experiments.studies.sweep.trials import Sweep, Variation
from retailer_agent.negotiation import SearchOptions
from shared.errors import InputError, PeakshaveError

SCENARIO = """
horizon = {date = 2026-01-14, timezone = "UTC"}
retailer = {price_min = 0.1, price_max = 0.4, revenue_neutral_to = 0.25, cost_quadratic = 0.01}
readings = {file = "meter.csv"}
"""
LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")


@contextlib.contextmanager
def dask(folder, *arguments):
    command = [sys.executable, "-m", "dask", *map(str, arguments), *LOOPBACK]
    with subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL) as process:
        try:
            yield process
        finally:
            process.kill()


def test_a_cluster_that_loses_a_worker_and_lacks_the_files_gives_the_local_results(
    tmp_path, monkeypatch
):
    (here := tmp_path / "submitter").mkdir()
    (there := tmp_path / "cluster").mkdir()
    rows = [f"2026-01-14 {hour:02}:00,{0.2 + hour / 20:.2f}" for hour in range(24)]
    (here / "meter.csv").write_text("\n".join(["start,kWh", *rows]))
    (here / "home.toml").write_text(SCENARIO)
    monkeypatch.chdir(here)
    varied = [Variation.parse("retailer.cost_quadratic=0.01,0.02,0.04")]
    sweep = Sweep("home.toml", varied, 4, SearchOptions("sapc", batch=8, max_rounds=30))
    (local := SweepRun(sweep)).finish(jobs=1)
    assert len({row.outcome.final.profit for row in local.rows}) >= 3

    monkeypatch.setattr(cluster, "_CONNECT_TIMEOUT_S", 120)
    address = f"tcp://127.0.0.1:{(port := free_port())}"
    worker = ("worker", address, "--nthreads", 1, "--no-nanny", "--local-directory", there)
    with dask(there, "scheduler", "--port", port), contextlib.ExitStack() as stack:
        workers = [stack.enter_context(dask(there, *worker)) for _ in range(2)]
        deadline, threads = time.monotonic() + 120, 0
        while threads < 2:
            assert time.monotonic() < deadline
            with cluster.dask_pool(address) as (_, threads):
                time.sleep(0.1)
        (remote := SweepRun(sweep)).finish(cluster=address, on_run=workers[0].kill)
        assert [process.poll() for process in workers] == [-9, None]
        assert remote.rows == local.rows

        monkeypatch.setattr(cluster, "code_digest", lambda: "of other code")
        with pytest.raises(InputError, match="has another version of peakshave"):
            SweepRun(sweep).finish(cluster=address)


def test_a_wrong_address_is_named(monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECT_TIMEOUT_S", 0.2)
    absent = f"tcp://127.0.0.1:{free_port()}"
    for address, cause in [(absent, "no Dask scheduler answered"), ("x://y", "is not an address")]:
        with pytest.raises(PeakshaveError, match=cause), cluster.dask_pool(address):
            pass
