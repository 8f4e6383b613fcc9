"""A sequence of households that are made when asked for."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Protocol, overload

from experiments.scenarios.generators.draws import even_draws
from meter_agent.model.household import Household

_HOMES_AT_ONCE = 1000


class HomeModel(Protocol):
    """Makes each home from its index alone, whatever the size of the population."""

    def homes(self, indices: range) -> Iterable[Household]: ...

    def assumptions(self) -> tuple[str, ...]: ...


@dataclass(frozen=True)
class Controlled:
    """Another model's homes, some of them run by a `cheapest` controller or by habit."""

    model: HomeModel
    seed: int
    cheapest_share: float
    habit_share: float
    habit_price: float | None

    def homes(self, indices: range) -> Iterator[Household]:
        places = even_draws(self.seed, indices)[-1].tolist()
        # From opposite ends, so that a change in one share leaves the other's homes alone.
        for home, place in zip(self.model.homes(indices), places, strict=True):
            if place < self.cheapest_share:
                yield replace(home, controller="cheapest")
            elif place >= 1 - self.habit_share:
                yield replace(home, controller="habit", habit_price=self.habit_price)
            else:
                yield home

    def assumptions(self) -> tuple[str, ...]:
        return (
            *self.model.assumptions(),
            f"{self.cheapest_share:.0%} of homes have a controller that sees only the prices, and"
            f" {self.habit_share:.0%} keep their habits at any price.",
        )


@dataclass(frozen=True)
class Population(Sequence[Household]):
    """Holds no household, so a slice is cheap to send to a worker process."""

    model: HomeModel
    indices: range

    def __len__(self) -> int:
        return len(self.indices)

    def __iter__(self) -> Iterator[Household]:
        for start in range(0, len(self), _HOMES_AT_ONCE):
            yield from self.model.homes(self.indices[start : start + _HOMES_AT_ONCE])

    @overload
    def __getitem__(self, key: int) -> Household: ...

    @overload
    def __getitem__(self, key: slice) -> "Population": ...

    def __getitem__(self, key: int | slice) -> "Household | Population":
        if isinstance(key, slice):
            return replace(self, indices=self.indices[key])
        index = self.indices[key]
        (home,) = self.model.homes(range(index, index + 1))
        return home

    @property
    def ids(self) -> list[str]:
        """The homes' ids, without making the homes."""
        return [home_id(index) for index in self.indices]


def home_id(index: int) -> str:
    return f"home-{index + 1}"
