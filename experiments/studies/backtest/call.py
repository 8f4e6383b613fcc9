"""`peakshave.backtest`."""

import datetime as dt
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import msgspec

from experiments.simulation.settings import RunSettings, Transport, chosen_search
from experiments.studies.backtest.days import ScenarioDays
from experiments.studies.backtest.output import write_backtest
from experiments.studies.backtest.record import Backtest, Forecast
from experiments.studies.backtest.running import run_backtest
from experiments.studies.calls import call_text
from shared.errors import InputError
from shared.runtime.stopping import run_until_stopped
from shared.schema import parse_table

_PLACE = "peakshave.backtest"


class _BacktestOptions(msgspec.Struct):
    first: dt.date | None
    last: dt.date | None
    forecast: Forecast | None
    transport: Transport


def backtest(
    scenario: str | os.PathLike[str] | Mapping[str, Any],
    first: dt.date | str | None = None,
    last: dt.date | str | None = None,
    *,
    forecast: Forecast | None = None,
    transport: Transport = "direct",
    out: str | os.PathLike[str] | None = None,
    **search: Any,
) -> Backtest:
    """Negotiate each day of a range, as `peakshave backtest` does.

        week = peakshave.backtest("london.toml", "2013-01-15", "2013-01-20", forecast="day")
        week.table("days").select("date", "promised_peak_kw", "peak_kw")

    Cars, cycles, stored energy and temperature carry over from each day to the next. An interrupt
    gives the days finished so far, and sets `failure`.

    Args:
        scenario: A `.toml` or `.json` file, a built-in name or a dict, with a date and a timezone.
        first: The first day, as a date or as "YYYY-MM-DD". By default, the first in the data files.
        last: The last day, which is included. By default, the last in the data files.
        forecast: "day" or "week" negotiates on the homes' data from that long before, and settles
            on the day's own. By default the meters know the day beforehand.
        transport: "direct", or "mqtt" for a broker and meters each day. The prices are the same.
        out: A folder for the page, the two tables and each day's result. Without it, nothing is
            written.
        search: The search's options, such as `search`, `seed` and `max_rounds`, as for `run`.

    Returns:
        Each day's accounts, as promised and as delivered. Power is in kW, energy in kWh and money
        in the scenario's currency.

    Raises:
        InputError: An option or the scenario is wrong, or no day of the range can be read.
    """
    given = {"first": first, "last": last, "forecast": forecast, "transport": transport}
    options = parse_table(given, _BacktestOptions, _PLACE)
    searching, own_search = chosen_search(search, _PLACE)
    if not isinstance(scenario, str | os.PathLike | Mapping):
        raise InputError(f"{_PLACE}: give the scenario as a file, a built-in name or a dict")
    source = scenario if isinstance(scenario, Mapping) else os.fspath(scenario)
    days = ScenarioDays(source, options.first, options.last, options.forecast)
    settings = RunSettings(search=searching, own_search=own_search, transport=options.transport)
    folder = None if out is None else Path(out)
    found = run_until_stopped(lambda stop: run_backtest(days, settings, folder, stop=stop))
    if folder is not None:
        dates = [str(days.dates[0]), str(days.dates[-1])]
        command = call_text("backtest", source, dates, {"forecast": forecast} | search)
        write_backtest(folder, found, command)
    return found
