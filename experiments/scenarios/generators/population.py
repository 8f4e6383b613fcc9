"""A sequence of households that are made when asked for."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Protocol, overload

from meter_agent.model.household import Household


class HomeModel(Protocol):
    """Makes each home from its index alone, whatever the size of the population."""

    def home(self, index: int) -> Household: ...

    def assumptions(self) -> tuple[str, ...]: ...


@dataclass(frozen=True)
class Population(Sequence[Household]):
    """Holds no household, so a slice is cheap to send to a worker process."""

    model: HomeModel
    indices: range

    def __len__(self) -> int:
        return len(self.indices)

    def __iter__(self) -> Iterator[Household]:
        return map(self.model.home, self.indices)

    @overload
    def __getitem__(self, key: int) -> Household: ...

    @overload
    def __getitem__(self, key: slice) -> "Population": ...

    def __getitem__(self, key: int | slice) -> "Household | Population":
        if isinstance(key, slice):
            return replace(self, indices=self.indices[key])
        return self.model.home(self.indices[key])

    @property
    def ids(self) -> list[str]:
        """The homes' ids, without making the homes."""
        return [home_id(index) for index in self.indices]


def home_id(index: int) -> str:
    return f"home-{index + 1}"
