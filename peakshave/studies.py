"""`peakshave.sweep`."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Annotated, Any

import msgspec
import polars as pl

from experiments.simulation.settings import chosen_search
from experiments.studies.calls import call_text
from experiments.studies.sweep.running import SweepRun
from experiments.studies.sweep.trials import Sweep, Variation
from shared.errors import InputError
from shared.runtime.logs import ensure_logging
from shared.schema import parse_table, plain, quoted

_PLACE = "peakshave.sweep"
_Count = Annotated[int, msgspec.Meta(ge=1)]


class _SweepOptions(msgspec.Struct):
    seeds: _Count
    meters: _Count | None
    jobs: _Count | None
    cluster: str | None
    figures: bool


def sweep(
    scenario: str | os.PathLike[str] | Mapping[str, Any],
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
        scenario: A `.toml` or `.json` file, a built-in name or a dict.
        vary: The values of each dotted key. None leaves the key out.
        seeds: Runs for each combination.
        meters: The size of a generated scenario.
        jobs: Runs at once, 1 by default. With more, a script must make this call under
            `if __name__ == "__main__":`.
        cluster: The address of a Dask scheduler whose workers make the runs.
        out: A folder for the table and the page. A sweep goes on from the runs that it holds.
        figures: Whether to write the page's figures as PNG and PDF too.
        search: The search's options, such as `search`, `seed` and `max_rounds`, as for `run`.
            Runs with a `Search` of your own are always made afresh, as its code may have changed.

    Returns:
        A row for each run, with the columns of `sweep.csv`. Power is in kW and energy in kWh.
    """
    given = {"seeds": seeds, "meters": meters, "jobs": jobs, "cluster": cluster, "figures": figures}
    options = parse_table(given, _SweepOptions, _PLACE)
    searching, own_search = chosen_search(search, _PLACE)
    if not isinstance(scenario, str | os.PathLike | Mapping):
        raise InputError(f"{_PLACE}: give the scenario as a file, a built-in name or a dict")
    ensure_logging()
    source, variations = plain(scenario), _variations(vary)
    run = SweepRun(Sweep(source, variations, options.seeds, searching, options.meters, own_search))
    if out is not None:
        run.resume(Path(out))
    try:
        run.finish(jobs=options.jobs or (None if cluster else 1), cluster=cluster)
    finally:
        if out is not None and run.rows:
            varied = {variation.key: list(variation.values) for variation in variations}
            rest = {"seeds": options.seeds, "meters": options.meters} | search
            run.write(Path(out), call_text("sweep", source, [varied], rest), figures=figures)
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
        variations.append(Variation(str(key), tuple(plain(values))))
    return variations
