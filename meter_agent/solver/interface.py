"""What every solver of P1 offers. Each is made for some households on one horizon."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from shared.arrays import FloatArray, IntArray
from shared.protocol.batch import Batch


@dataclass(frozen=True, eq=False)
class Iterates:
    """How Algorithm 1 went. The arrays are (iterations, slots), or empty without `history`."""

    count: int
    multipliers: FloatArray  # η
    load_kwh: FloatArray  # the home's load at each iterate, which may pass the limit
    mean_load_kwh: FloatArray  # the mean of the later half of the iterates so far


@dataclass(frozen=True, eq=False)
class Dispatch:
    """What one home does at one tariff, in each slot of its timeline."""

    device_kwh: Sequence[FloatArray]  # in the order of `Household.devices`
    solar_kwh: FloatArray  # what is used or fed in
    iterates: Iterates | None = None


class HomeSolver(Protocol):
    def dispatches(self, tariff: Batch) -> Iterable[Dispatch]:
        """Each home's answer to a batch of one candidate, in order."""
        ...


class BatchSolver(HomeSolver, Protocol):
    """A solver that is fast enough for meters."""

    def prepare(self, batch: Batch) -> Any:
        """Do the work that all homes share."""
        ...

    def load_milliwh(self, position: int, prepared: Any) -> IntArray:
        """One home's net load, shaped (candidates, slots)."""
        ...
