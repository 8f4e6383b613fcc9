"""The slots that a home plans: what is left of its day, and a guess at the next morning."""

import functools
from dataclasses import dataclass

import numpy as np

from shared.arrays import FloatArray, IntArray
from shared.horizon import Horizon


@dataclass(frozen=True, eq=False)
class Span:
    """The slots in which a device may run, earliest first, and the part of each that is open."""

    slots: IntArray
    shares: FloatArray

    @functools.cached_property
    def stretches(self) -> list[tuple[int, slice]]:
        """Each unbroken part, as its first slot and its place in `slots`."""
        edges = [0, *(np.flatnonzero(np.diff(self.slots) != 1) + 1).tolist(), len(self.slots)]
        parts = map(slice, edges, edges[1:])
        return [(int(self.slots[part.start]), part) for part in parts if part.stop > part.start]


@dataclass(frozen=True)
class HomeTimeline:
    """A day from `from_minute` on. Slots past the horizon's own repeat its first ones."""

    horizon: Horizon
    from_minute: float
    slots: int

    @functools.cached_property
    def live(self) -> FloatArray:
        """The part of each slot that is still to come."""
        return self.shares(0, np.inf)

    @functools.cached_property
    def hours(self) -> FloatArray:
        return self.live * self.horizon.slot_hours

    @functools.cached_property
    def per_hour(self) -> FloatArray:
        """1 / hours, or 1 for a slot that is past."""
        return 1 / np.where(self.hours > 0, self.hours, 1)

    @functools.cached_property
    def today(self) -> Span:
        """The horizon's own slots."""
        return Span(np.arange(self.horizon.slots), self.live[: self.horizon.slots])

    @functools.cached_property
    def whole(self) -> Span:
        return Span(np.arange(self.slots), self.live)

    def shares(self, start_minute: float, end_minute: float) -> FloatArray:
        """The part of each slot that is to come and lies between two times of the horizon."""
        edges = np.arange(self.slots + 1.0) * self.horizon.slot_minutes
        start = max(start_minute, self.from_minute)
        return np.diff(np.clip(edges, start, max(start, end_minute))) / self.horizon.slot_minutes

    def repeated(self, profile: FloatArray) -> FloatArray:
        """A profile of the horizon, with a value for every slot of the timeline."""
        return profile if len(profile) == self.slots else np.resize(profile, self.slots)

    def to_come(self, kwh: FloatArray) -> FloatArray:
        """The same for an amount per slot, less what is past."""
        return self.repeated(kwh) * self.live if self.from_minute else self.repeated(kwh)

    def label(self, slot: int) -> str:
        """When a slot starts, on the local clock."""
        return self.horizon.labels()[slot % self.horizon.slots]


# Homes share their timelines, and so all that is cached on them.
timeline_of = functools.lru_cache(maxsize=256)(HomeTimeline)
