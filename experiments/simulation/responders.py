"""Homes that a user writes in Python. Each answer is checked, and each error names its home."""

from collections import OrderedDict
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from experiments.scenarios.loading import Scenario
from meter_agent.model.appliances import MAX_KW
from meter_agent.replies import CannotAnswer
from shared.arrays import MILLIWH_PER_KWH, FloatArray, IntArray
from shared.errors import InputError, NegotiationError
from shared.horizon import Horizon
from shared.protocol.batch import Batch
from shared.protocol.ties import Ties
from shared.protocol.topics import check_id
from shared.schema import quoted

_REMEMBERED_ANSWERS = 200_000  # of all responders together: about 200 MB at 48 slots


@dataclass(frozen=True, eq=False)
class Offer:
    """One round's candidate tariffs, as a `Responder` gets them.

    A slot of `h` hours with the net load `g` is billed
    `price·max(g, 0) − min(export_price, price)·max(−g, 0) + price_slope·g² / (2h)`.

    Attributes:
        prices: Per kWh, shaped (candidates, slots).
        ties: For each candidate, what to do among equally cheap slots: "earliest" or "spread".
        price_slope: For each candidate, what each kW drawn adds to the price of the next kWh.
        export_price: For each slot, what a kWh fed in is paid.
        horizon: The day: `slots`, `slot_hours`, `date` and `labels()`.
    """

    prices: FloatArray
    ties: tuple[Ties, ...]
    price_slope: FloatArray
    export_price: FloatArray
    horizon: Horizon


class Responder(Protocol):
    """A home of your own. Pass instances, as in `peakshave.run(..., responders=[Cabin()])`.

    It runs in your process, and over MQTT it has a meter of its own. Its answers are believed,
    however odd or large. Its `id` must be unique, and made of letters, digits and `_ - . @ =`.

    Example:
        class Cabin:
            id = "cabin"

            def answer(self, offer):
                return np.where(offer.prices < 0.2, 1.5, 0.5) * offer.horizon.slot_hours
    """

    @property
    def id(self) -> str: ...

    def answer(self, offer: Offer) -> ArrayLike:
        """Net kWh for each candidate and slot, shaped like `offer.prices`; negative feeds in."""


class ResponderHome:
    """One responder as a meter sees it. It remembers its latest answers, for the report."""

    def __init__(self, responder: Responder, number: int, remembered: int) -> None:
        if isinstance(responder, type):
            name = responder.__name__
            raise InputError(f"responder {name} is a class; pass an instance of it, as {name}()")
        place = f"responder {number} ({type(responder).__name__})"
        if not isinstance(getattr(responder, "id", None), str):
            raise InputError(f'{place} needs an id that is text, as id = "cabin"')
        if not callable(getattr(responder, "answer", None)):
            raise InputError(f"{place} has no method answer(offer); see peakshave.Responder")
        self.id = check_id(responder.id, place)
        self._title = f"responder {quoted(self.id)} ({type(responder).__name__})"
        self._responder, self._remembered = responder, remembered
        self._answers: OrderedDict[tuple[bytes, str], IntArray] = OrderedDict()

    def demand_milliwh(self, horizon: Horizon, batch: Batch) -> IntArray:
        """Ask in a negotiation."""
        rows = self._ask(horizon, batch)
        self._answers.update(zip(_tariffs(batch), rows, strict=True))
        while len(self._answers) > self._remembered:
            self._answers.popitem(last=False)
        return rows

    def recalled_milliwh(self, horizon: Horizon, batch: Batch) -> IntArray:
        """What it answered in the negotiation, so that even a random home adds up to the totals."""
        known = [self._answers.get(tariff) for tariff in _tariffs(batch)]
        if all(row is not None for row in known):
            return np.array(known)
        fresh = self._ask(horizon, batch)
        return np.array([fresh[n] if row is None else row for n, row in enumerate(known)])

    def _ask(self, horizon: Horizon, batch: Batch) -> IntArray:
        # Copies, so that a responder that changes its offer harms nobody.
        slope, export_price = batch.price_slope.copy(), batch.export_price.copy()
        offer = Offer(batch.prices.copy(), batch.ties, slope, export_price, horizon)
        try:
            answer = self._responder.answer(offer)
        except (Exception, SystemExit) as error:
            message = f"{self._title}: answer raised {type(error).__name__}: {error}"
            raise NegotiationError(message) from error
        kwh = self._checked(answer, batch.prices.shape, MAX_KW * horizon.slot_hours)
        return np.rint(kwh * MILLIWH_PER_KWH).astype(np.int64)

    def _checked(self, answer: ArrayLike, shape: tuple[int, ...], most_kwh: float) -> FloatArray:
        try:
            kwh = np.asarray(answer)
        except (TypeError, ValueError):
            kwh = np.array(None)
        if kwh.dtype.kind not in "fiub":
            fault = f"{quoted(answer)}, which is not a table of numbers"
        elif kwh.shape != shape:
            fault = f"the shape {kwh.shape}"
        elif not np.isfinite(kwh).all():
            fault = "NaN or infinity"
        elif np.abs(kwh).max() > most_kwh:
            fault = f"{np.abs(kwh).max():g} kWh in a slot, which is over {MAX_KW:,.0f} kW"
        else:
            return kwh.astype(np.float64)
        raise NegotiationError(
            f"{self._title}: answer returned {fault}; return kWh shaped like offer.prices, {shape}"
        )


@dataclass(frozen=True)
class ReportingHome:
    """On the wire an error would only silence the meter, so it goes to `on_error` as well."""

    home: ResponderHome
    on_error: Callable[[NegotiationError], object]

    @property
    def id(self) -> str:
        return self.home.id

    def demand_milliwh(self, horizon: Horizon, batch: Batch) -> IntArray:
        try:
            return self.home.demand_milliwh(horizon, batch)
        except NegotiationError as error:
            self.on_error(error)
            raise CannotAnswer("its answer failed") from None


class Responders:
    """The responders of a run, beside a scenario's households."""

    def __init__(self, given: Iterable[Responder], scenario: Scenario) -> None:
        if not isinstance(given, Iterable) or isinstance(given, (str, Mapping)):
            raise InputError("responders must be a list, as responders=[Cabin()]")
        given = list(given)
        remembered = _REMEMBERED_ANSWERS // max(1, len(given))
        self.homes = [ResponderHome(each, n, remembered) for n, each in enumerate(given, 1)]
        self.ids, self._horizon = [home.id for home in self.homes], scenario.horizon
        taken = set(scenario.ids if given else ())
        for uid in self.ids:
            if uid in taken:
                raise InputError(f"responder {quoted(uid)}: another home has that id; change it")
            taken.add(uid)

    def __len__(self) -> int:
        return len(self.homes)

    def loads(self, batch: Batch) -> FloatArray:
        """Each responder's kWh, shaped (responders, candidates, slots)."""
        rows = [home.recalled_milliwh(self._horizon, batch) for home in self.homes]
        return np.array(rows).reshape(len(rows), *batch.prices.shape) / MILLIWH_PER_KWH


def _tariffs(batch: Batch) -> Iterator[tuple[bytes, str]]:
    for prices, slope, ties in zip(batch.prices, batch.price_slope, batch.ties, strict=True):
        yield prices.tobytes() + slope.tobytes(), ties
