"""What the page shows, as JSON. The browser gets one page of meters, however many there are."""

import datetime as dt
from collections.abc import Callable
from dataclasses import dataclass, field

import msgspec

from peakshave.status import Facts, MeterRow, meter_rows, price_facts
from shared.horizon import Horizon
from shared.protocol.messages import Bulletin
from shared.rounds.grid_snapshot import GridSnapshot

PAGE_ROWS = 50

FILTERS: dict[str, Callable[[MeterRow], object]] = {
    "all": lambda row: True,
    "online": lambda row: row.online,
    "offline": lambda row: row.online is False,
    "set_aside": lambda row: row.set_aside,
    "other_final": lambda row: row.other_final,
}


@dataclass
class GridView:
    """`problem` says why `grid` is not being kept up to date."""

    title: str
    grid: GridSnapshot = field(default_factory=GridSnapshot)
    problem: str | None = None
    _rows: list[MeterRow] = field(default_factory=list)
    _rows_from: tuple[GridSnapshot | None, int] = (None, 0)

    def state(self, now: dt.datetime, show: str = "all", find: str = "", page: int = 0) -> Facts:
        grid, rows = self.grid, self._sorted_rows()
        wanted, find = FILTERS.get(show, FILTERS["all"]), find.casefold()
        matching = [row for row in filter(wanted, rows) if find in _searched(row)]
        first = PAGE_ROWS * max(0, min(page, (len(matching) - 1) // PAGE_ROWS))
        return {
            "title": self.title,
            "problem": self.problem,
            "now": now,
            **price_facts(grid, now),
            "final_slots": grid.final and _slots(grid.final.horizon),
            "negotiation": grid.bulletin and _negotiation(grid.bulletin, now),
            "counts": {name: sum(map(bool, map(test, rows))) for name, test in FILTERS.items()},
            "meters": {
                "rows": matching[first : first + PAGE_ROWS],
                "first": first,
                "page": first // PAGE_ROWS,
                "matching": len(matching),
            },
        }

    def _sorted_rows(self) -> list[MeterRow]:
        grid = self.grid
        if self._rows_from[0] is not grid or self._rows_from[1] != grid.revision:
            self._rows_from, rows = (grid, grid.revision), list(meter_rows(grid))
            known, missing = (
                {row.id for row in rows},
                grid.bulletin.missing if grid.bulletin else {},
            )
            rows += [MeterRow(u, None, 1, None, missing[u], None) for u in missing.keys() - known]
            rows.sort(key=_order)
            self._rows = rows
        return self._rows


def _order(row: MeterRow) -> tuple[bool, bool, bool, int, str]:
    """Those that need attention come first, and home-9 before home-10."""
    return not row.set_aside, not row.other_final, bool(row.online), len(row.id), row.id


def _searched(row: MeterRow) -> str:
    return f"{row.id} {row.behind or ''} {row.set_aside or ''}".casefold()


def _negotiation(bulletin: Bulletin, now: dt.datetime) -> Facts:
    return msgspec.structs.asdict(bulletin) | {
        "horizon": _slots(bulletin.horizon),
        "age_s": (now - bulletin.issued_at).total_seconds(),
    }


def _slots(horizon: Horizon) -> Facts:
    return {"date": horizon.date, "labels": horizon.labels(), "hours": horizon.slot_hours}
