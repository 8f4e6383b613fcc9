"""Reading export and generation beside the series drawn, which no fault in them may harm."""

import contextlib
from dataclasses import dataclass, replace

import msgspec
import numpy as np
from numpy.typing import NDArray

from experiments.readers.cells import words
from experiments.readers.cells.numbers import is_blank
from experiments.readers.cells.units import find_unit
from experiments.readers.options import Request
from experiments.readers.series.columns import Column, Columns, is_aside, merged_labels
from experiments.readers.series.parts import counted_once
from experiments.readers.series.quantities import (
    Quantity,
    cell_values,
    quantities,
    stated_unit,
)
from experiments.readers.series.splitting import Series, split_series
from experiments.readers.time.timeline import Timeline
from shared.arrays import FloatArray
from shared.errors import InputError


@dataclass(frozen=True)
class FedInReader:
    chosen: list[Column]
    drawn: list[Series]
    flows: NDArray[np.str_]
    columns: Columns
    timeline: Timeline
    request: Request

    def read(self, flow: words.Flow, values: dict[str, FloatArray]) -> list[Quantity]:
        own = _columns_of(flow, self.chosen, self.columns, self.request)
        if not own and flow not in self.flows:
            return []
        aside = self._request_for(own or self.chosen)
        with contextlib.suppress(InputError):
            if own:
                values = cell_values(own, self.columns, aside)
                own = counted_once(own, values, aside)
            found = quantities(self._series(flow, own), values, self.columns, aside)
            if not aside.questions:
                return [self._with_zeros(quantity) for quantity in found]
        self.request.assume(f"its {flow} is left out, as its unit or its numbers are in doubt")
        return []

    def _with_zeros(self, fed: Quantity) -> Quantity:
        """A publisher who writes no zero for the night writes a blank for it."""
        values, cells, rows = fed.values.copy(), fed.series.column.cells, fed.series.rows
        moves = np.diff(values[np.isfinite(values)])
        may_be_total = not ((moves > 0).any() and (moves < 0).any())
        if self.request.options.blank or may_be_total or (values == 0).any():
            return fed
        if blanks := [i for i in np.flatnonzero(np.isnan(values)) if is_blank(cells.text(rows[i]))]:
            self.request.assume(f"a blank in its {fed.series.flow} is zero, as no zero is written")
            values[blanks] = 0.0
        return replace(fed, values=values)

    def _request_for(self, fed: list[Column]) -> Request:
        """Columns in the same unit as those drawn, or in none, are read as those are."""
        usual, own = (stated_unit(c[0], self.columns) for c in (self.chosen, fed))
        unit = self.request.options.unit if own in (None, usual) else None
        if own is None:
            unit = unit or (usual.name if usual and usual.is_read else "kWh")
        options = msgspec.structs.replace(self.request.options, unit=unit)
        return replace(self.request, options=options, understood=[], assumed=[], questions=[])

    def _series(self, flow: words.Flow, own: list[Column]) -> list[Series]:
        rows = np.flatnonzero(self.timeline.dated & (self.flows == ("drawn" if own else flow)))
        every = np.ones(len(self.flows), dtype=bool)
        context = (self.columns, rows, every, self.timeline, flow, self.drawn[0].home_key)
        found = split_series(own or self.chosen, *context)
        homes = {series.home for series in self.drawn}
        if self.drawn[0].home_key is None and (own or len(homes) == 1):
            # The homes are columns, or there is but one.
            by_subject = {_subject(series.column): series.home for series in self.drawn}
            only = self.drawn[0].home if len(homes) == 1 else None
            return [replace(s, home=by_subject.get(_subject(s.column), only)) for s in found]
        if len(homes) == 1 and not own and self._sensors_of_one_home():
            (home,) = homes
            return [replace(s, home=home, register=s.name) for s in found]
        return [series for series in found if series.home in homes]

    def _sensors_of_one_home(self) -> bool:
        """A home's own log names each flow's sensor where a utility's file names the home."""
        label = next((c for c in self.columns.labels if c.key == self.drawn[0].home_key), None)
        if label is None or label.header not in words.METER:
            return False
        codes, is_drawn = merged_labels(label).codes, self.flows == "drawn"
        return not np.isin(codes[~is_drawn], codes[is_drawn]).any()


def _columns_of(
    flow: words.Flow, drawn: list[Column], columns: Columns, request: Request
) -> list[Column]:
    """The columns of export or generation that go with the columns `drawn`."""
    others = [column for column in columns.besides(drawn) if not column.is_price]
    # "House 2 export" goes with "House 2 import", which the user may have left out.
    peers = [c for c in others if c.flow == "drawn" and c.rank == drawn[0].rank]
    foreign = set(map(_subject, peers if request.options.column else [])) - {
        "",
        *map(_subject, drawn),
    }
    found = [c for c in others if c.flow == flow and not is_aside(c) and _subject(c) not in foreign]
    best = max((column.rank[2:] for column in found), default=None)
    return [column for column in found if column.rank[2:] == best]


def _subject(column: Column) -> str:
    """A header without its words for the flow and the unit: `house 2` of `House 2 import kWh`."""
    general = (words.FROM_GRID, words.USE, words.POWER, words.EXPORT, words.GENERATION)
    tokens = words.fold(column.name).split()
    return " ".join(t for t in tokens if not find_unit(t) and not any(t in m for m in general))
