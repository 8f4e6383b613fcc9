"""`peakshave.sweep`."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Annotated, Any

import msgspec
import numpy as np
import polars as pl

from experiments.studies.sweep.running import SweepRun
from experiments.studies.sweep.trials import Sweep, Variation
from retailer_agent.search.options import SearchOptions
from shared.errors import InputError
from shared.runtime.logs import ensure_logging
from shared.schema import check_keys, parse_table, quoted

_PLACE = "peakshave.sweep"
_Count = Annotated[int, msgspec.Meta(ge=1)]


class _SweepOptions(msgspec.Struct):
    seeds: _Count
    meters: _Count | None
    jobs: _Count | None
    cluster: str | None
    figures: bool


def sweep(
    scenario: str | os.PathLike[str],
    vary: Mapping[str, Iterable[object]],
    *,
    seeds: int = 3,
    meters: int | None = None,
    jobs: int | None = None,
    cluster: str | None = None,
    out: str | os.PathLike[str] | None = None,
    figures: bool = False,
    **search: Any,
) -> pl.DataFrame:
    """Negotiate every combination of some keys' values, as `peakshave sweep` does.

        runs = peakshave.sweep("suburb", {"retailer.price_slope": [0, 0.002]}, seeds=2)
        runs.group_by("retailer.price_slope").mean()

    Args:
        scenario: A `.toml` or `.json` file, or a built-in name.
        vary: The values of each dotted key. None leaves the key out.
        seeds: Runs for each combination.
        meters: The size of a generated scenario.
        jobs: Runs at once, 1 by default. With more, a script must make this call under
            `if __name__ == "__main__":`.
        cluster: The address of a Dask scheduler whose workers make the runs.
        out: A folder for the table and the page. A sweep goes on from the runs that it holds.
        figures: Whether to write the page's figures as PNG and PDF too.
        search: The search's options, such as `search`, `seed` and `max_rounds`, as for `run`.

    Returns:
        A row for each run, with the columns of `sweep.csv`. Power is in kW and energy in kWh.
    """
    given = {"seeds": seeds, "meters": meters, "jobs": jobs, "cluster": cluster, "figures": figures}
    options = parse_table(given, _SweepOptions, _PLACE)
    check_keys(search, SearchOptions.__struct_fields__, _PLACE)
    if not isinstance(scenario, str | os.PathLike):
        raise InputError(f"{_PLACE}: give the scenario as a file or a built-in name")
    ensure_logging()
    source, variations = os.fspath(scenario), _variations(vary)
    run = SweepRun(
        Sweep(source, variations, options.seeds, SearchOptions(**search), options.meters)
    )
    if out is not None:
        run.resume(Path(out))
    try:
        run.finish(jobs=options.jobs or (None if cluster else 1), cluster=cluster)
    finally:
        if out is not None and run.rows:
            varied = {variation.key: list(variation.values) for variation in variations}
            rest = {"seeds": options.seeds, "meters": options.meters} | search
            words = [repr(source), repr(varied), *(f"{k}={v!r}" for k, v in rest.items())]
            run.write(Path(out), f"{_PLACE}({', '.join(words)})", figures=figures)
    header, rows = run.sweep.table(run.rows)
    return pl.DataFrame(
        dict(zip(header, map(list, zip(*rows, strict=True)), strict=True)), strict=False
    )


def _variations(vary: object) -> list[Variation]:
    if not isinstance(vary, Mapping) or not vary:
        raise InputError(f'{_PLACE}: vary must be a dict such as {{"generate.car_share": [0, 1]}}')
    variations = []
    for key, given in vary.items():
        values = () if isinstance(given, str) or not isinstance(given, Iterable) else tuple(given)
        if not values:
            raise InputError(f"{_PLACE}: vary {quoted(key)} is {quoted(given)}; give a list")
        plain = (v.tolist() if isinstance(v, np.generic | np.ndarray) else v for v in values)
        variations.append(Variation(str(key), tuple(plain)))
    return variations
