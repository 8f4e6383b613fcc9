"""The random homes of the paper's Examples 2 and 3."""

import bisect
import functools
import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from experiments.scenarios.generators.population import home_id
from meter_agent.model.appliances import Elastic, Shiftable
from meter_agent.model.household import Household
from meter_agent.model.windows import Window
from shared.horizon import DAY_MINUTES, Horizon


@dataclass(frozen=True)
class PaperHomes:
    """Example 2's distributions, with a given number of appliances of each kind.

    The paper's figures are per hour and for 12 hours or more; other horizons get them in scale.
    """

    horizon: Horizon
    seed: int
    elastic: int
    shiftable: int

    def homes(self, indices: range) -> Iterator[Household]:
        return map(self.home, indices)

    def home(self, index: int) -> Household:
        random = np.random.default_rng((self.seed, index)).random
        draw = iter(random(1 + self.elastic + 3 * self.shiftable).tolist()).__next__
        hours, slots = self.horizon.slot_hours, self.horizon.slots
        limit_kw = 10 + 5 * draw()
        background_kwh = (1 + random(slots)) * hours
        weights = (1 + random((self.elastic, slots))) * (10 * hours**2)
        offsets = (2 + 3 * random((self.elastic, slots))) * hours
        elastic = [
            Elastic(f"elastic-{e + 1}", 1 + draw(), "reciprocal", weights[e], offsets[e])
            for e in range(self.elastic)
        ]
        open_hours, windows = self._windows
        shiftable = []
        for a in range(self.shiftable):
            energy_kwh, max_kw = (4 + 2 * draw()) * min(1, hours * slots / 12), 1 + draw()
            # The same as drawing a window again until it can hold the energy.
            shortest = bisect.bisect_left(open_hours, energy_kwh / max_kw)
            window = windows[shortest + int(draw() * (len(windows) - shortest))]
            shiftable.append(Shiftable(f"shiftable-{a + 1}", energy_kwh, max_kw, window))
        return Household(
            home_id(index), self.horizon, limit_kw, background_kwh, tuple(elastic), tuple(shiftable)
        )

    def assumptions(self) -> tuple[str, ...]:
        return (
            f"The homes are drawn at random (seed {self.seed}) from the distributions in Example 2"
            f" of Qian et al. (2013), with {self.elastic} elastic and {self.shiftable} shiftable"
            " appliances each.",
        )

    @functools.cached_property
    def _windows(self) -> tuple[list[float], list[Window]]:
        """The hours that each possible window is open, and those windows, shortest first."""
        horizon = self.horizon
        minutes = DAY_MINUTES if horizon.start else horizon.slots * horizon.slot_minutes
        parts = min(max(minutes // 60, 1), 24)
        edges = [minutes * part // parts for part in range(parts + 1)]
        windows = itertools.starmap(Window, itertools.combinations(edges, 2))
        ranked = sorted((float(w.shares(horizon).sum()) * horizon.slot_hours, w) for w in windows)
        return [hours for hours, _ in ranked], [window for _, window in ranked]
