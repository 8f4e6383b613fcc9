"""One day out of a year of half-hourly readings for 1,000 homes: time, memory and growth."""

import datetime as dt
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from time import perf_counter
from typing import NamedTuple

import numpy as np
import polars as pl

from experiments.bench.measurement import Measurement
from shared.errors import PeakshaveError
from shared.runtime.children import python_child

TARGET_S, TARGET_GB = 30.0, 2.0
# Four times the rows may cost this much more per row before growth counts as worse than linear.
TARGET_GROWTH = 1.25

_FIRST_DAY = dt.datetime(2023, 1, 1, tzinfo=dt.UTC)
_BARE_SCAN = (
    "import polars, sys; polars.scan_csv(sys.argv[1], infer_schema=False)"
    ".filter(polars.col('DateTime').str.starts_with(sys.argv[2])).collect(engine='streaming')"
)


class _Cost(NamedTuple):
    seconds: float
    peak_gb: float
    output: str


def measure(homes: int = 1000, days: int = 365) -> list[Measurement]:
    date, fewer = (_FIRST_DAY + dt.timedelta(days // 2)).date(), homes // 4
    with tempfile.TemporaryDirectory(prefix="peakshave-bench-") as folder:
        path = Path(folder, "readings.csv")
        small = _inspect(path, date, _write(path, fewer, days))
        large = _inspect(path, date, _write(path, homes, days))
        bare = _run([sys.executable, "-P", "-c", _BARE_SCAN, str(path), str(date)])
        size_mb = path.stat().st_size / 1e6
    rows = homes * days * 48
    growth = (large.seconds / homes) / (small.seconds / fewer)
    baseline = "polars filtering the file, told its layout"
    return [
        Measurement(
            f"peakshave inspect, one day of {rows:,} rows",
            *(large.seconds, "s", baseline, bare.seconds, "s"),
            f"under {TARGET_S:g} s",
            large.seconds < TARGET_S,
            f"{homes:,} homes for {days} days in {size_mb:,.0f} MB of CSV, start-up included."
            " Every home's total was checked.",
        ),
        Measurement(
            "its peak memory",
            *(large.peak_gb, "GB", baseline, bare.peak_gb, "GB"),
            f"under {TARGET_GB:g} GB",
            large.peak_gb < TARGET_GB,
        ),
        Measurement(
            "its time per million rows",
            large.seconds / rows * 1e6,
            "s",
            "with a quarter of the homes",
            small.seconds / (fewer * days * 48) * 1e6,
            "s",
            f"linear: at most {TARGET_GROWTH:g} times the baseline",
            growth <= TARGET_GROWTH,
        ),
    ]


def _write(path: Path, homes: int, days: int) -> list[float]:
    """Write a row per home and half-hour, and give each home's kWh on the middle day."""
    end = _FIRST_DAY + dt.timedelta(days)
    stamps = pl.datetime_range(_FIRST_DAY, end, "30m", closed="left", eager=True)
    frame = pl.DataFrame({"DateTime": stamps.dt.strftime("%Y-%m-%d %H:%M:%S")})
    random, totals = np.random.default_rng(0), []
    with path.open("wb") as file:
        for home in range(homes):
            kwh = random.gamma(2.0, 0.12, frame.height).round(3)
            totals.append(float(kwh.reshape(days, 48)[days // 2].sum()))
            rows = frame.select(
                pl.lit(f"H{home:06d}").alias("home"),
                pl.lit("standard").alias("plan"),
                "DateTime",
                pl.Series("kWh", kwh),
            )
            rows.write_csv(file, include_header=home == 0)
    return totals


def _inspect(path: Path, date: dt.date, totals: list[float]) -> _Cost:
    arguments = ["inspect", str(path), f"--date={date}", "--timezone=UTC", "--json"]
    cost = _run([*python_child("peakshave"), *arguments])
    found = [sum(values) for values in json.loads(cost.output)["series"].values()]
    if len(found) != len(totals) or not np.allclose(found, totals):
        raise PeakshaveError("inspect did not give back the readings that were written")
    return cost


def _run(command: list[str]) -> _Cost:
    started = perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as child:
        assert child.stdout is not None
        output = child.stdout.read()
        _, status, usage = os.wait4(child.pid, 0)
        child.returncode = os.waitstatus_to_exitcode(status)
    if child.returncode:
        raise PeakshaveError(f"the timed command failed with status {child.returncode}")
    unit_bytes = 1 if sys.platform == "darwin" else 1024
    return _Cost(perf_counter() - started, usage.ru_maxrss * unit_bytes / 1e9, output)
