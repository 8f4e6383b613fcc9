"""A retailer at a running broker, with its scenario, state and results."""

import contextlib
import datetime as dt
import functools
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import structlog

from experiments.scenarios.day_by_day import market_on, standing_terms
from retailer_agent.market import Market
from retailer_agent.result import Record
from retailer_agent.service.daily import DailyRetailer, DailySettings
from retailer_agent.service.deadlines import Timetable
from retailer_agent.service.one_shot import negotiate_once
from retailer_agent.service.settings import RetailerSettings
from retailer_agent.service.stored_state import StoredFinals
from shared.errors import InputError, StorageError
from shared.protocol.messages import Final
from shared.runtime.stopping import run_until_stopped
from shared.storage.state import locked_folder

log = structlog.get_logger()


def price_once(
    market: Market,
    settings: RetailerSettings,
    out: Path,
    *,
    state_dir: Path | None = None,
    replace: bool = False,
) -> Record | Final:
    """Negotiate, save the record in `out` and publish; or repeat the final that the state holds."""

    def keep(record: Record) -> None:
        try:
            record.save(out)
        except StorageError as error:
            log.error(f"{error}; publishing the prices all the same")

    with contextlib.ExitStack() as stack:
        ledger = None
        if state_dir is not None:
            stack.enter_context(locked_folder(state_dir))
            ledger = StoredFinals(state_dir)
        return run_until_stopped(
            functools.partial(
                negotiate_once, market, settings, ledger=ledger, keep=keep, replace=replace
            )
        )


@dataclass(frozen=True, kw_only=True)
class DailyOptions:
    """`command` is the line that each day's report shows for repeating it."""

    deadline: dt.time
    timezone: str | None = None
    fallback_price: float | None = None
    state_dir: Path | None = None
    out: Path | None = None
    figures: bool = False
    command: str = ""

    def folders(self, settings: RetailerSettings) -> tuple[Path, Path]:
        """For the state and the results. Each grid has its own, wherever it is started from."""
        host, port = settings.address.nodes[0]
        grid = re.sub(r"[^\w.@=-]", "+", settings.topics.under(f"{host}-{port}"))
        state_dir = self.state_dir or _state_home() / "peakshave" / grid
        return state_dir, self.out or state_dir / "results"


@contextlib.contextmanager
def daily_retailer(
    source: str, settings: RetailerSettings, options: DailyOptions
) -> Iterator[DailyRetailer]:
    """A retailer that is ready to serve. Its state folder is locked for the length of the block."""
    from experiments.report.folder import write_results

    scenario = standing_terms(source)
    terms, price = scenario.market, options.fallback_price
    timezone = options.timezone or scenario.horizon.timezone
    if timezone is None:
        raise InputError(f"{source}: has no time zone for --daily; add --timezone Europe/London")
    if price is not None and not terms.price_min <= price <= terms.price_max:
        raise InputError(
            f"--fallback-price {price:g} is outside price_min {terms.price_min:g} and"
            f" price_max {terms.price_max:g} of {source}; give a price per kWh between them"
        )
    timetable = Timetable(options.deadline, timezone, scenario.horizon.slot_minutes)
    timetable.check_year(dt.datetime.now(dt.UTC))
    state_dir, out = options.folders(settings)
    days = DailySettings(
        timetable=timetable,
        terms=terms,
        read_market=functools.partial(market_on, source),
        out=out,
        write_results=functools.partial(
            write_results, scenario=scenario, command=options.command, figures=options.figures
        ),
        fallback_price=price,
    )
    with locked_folder(state_dir):
        yield DailyRetailer(settings, days, StoredFinals(state_dir))


def _state_home() -> Path:
    return Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local" / "state")
