"""The simple tariffs that a negotiated one must beat, tuned on the homes' real answers.

A rival is a shape, set at a level. The shape has a few whole-number settings. The level is the
highest that is revenue neutral, moved by an offset, which is the last setting. Tuning asks a coarse
grid of settings, and then the neighbours of the best few until none is better. Like the search, it
wants the limit kept first and profit second.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import Protocol

import numpy as np

from retailer_agent.accounts import Accounts
from retailer_agent.constraints import Neutrality, best_tariff
from retailer_agent.market import Market
from shared.arrays import FloatArray, IntArray
from shared.protocol.batch import Batch, most_candidates
from shared.protocol.totals import Totals

_Settings = tuple[int, ...]

_LEADERS = 3  # the best few are improved, since the profit of a two-rate tariff has several hills
_MOST_STEPS = 24
_MOST_SHARE_PASSES = 6
_LEVELS_TRIED = 33
_FINEST_LEVEL_TICKS = 1 / 64
_COARSE_TIMES = 12  # a day's worth: every two hours
_COARSE_GAPS = (0.01, 0.1)  # shares of the price range, and at least a tick


class Shape(Protocol):
    def grid(self) -> Iterable[_Settings]:
        """The settings to try first."""

    def neighbours(self, settings: _Settings) -> Iterable[_Settings]: ...

    def ticks(self, settings: _Settings) -> FloatArray:
        """Each slot's price in ticks, above a level that is yet to be chosen."""


class TwoRate:
    """One cheap period, which may cross midnight. Its settings are start, length and gap."""

    def __init__(self, market: Market) -> None:
        self._slots, self._top_tick = market.horizon.slots, market.top_tick

    def grid(self) -> Iterator[_Settings]:
        times = np.unique(np.arange(_COARSE_TIMES) * self._slots // _COARSE_TIMES).tolist()
        for gap in sorted({max(int(share * self._top_tick), 1) for share in _COARSE_GAPS}):
            yield from ((start, length, gap) for start in times for length in times[1:] or [1])

    def neighbours(self, settings: _Settings) -> Iterator[_Settings]:
        start, length, gap = settings
        for step in _steps(self._slots // _COARSE_TIMES, 2):
            if 0 < length + step < self._slots:
                yield start, length + step, gap
                yield (start - step) % self._slots, length + step, gap
            yield (start + step) % self._slots, length, gap
        for step in _steps(self._top_tick // 2, 2):
            if 0 <= gap + step <= self._top_tick and abs(step) <= 4 * (gap + 1):
                yield start, length, gap + step

    def ticks(self, settings: _Settings) -> FloatArray:
        start, length, gap = settings
        dear = (np.arange(self._slots) - start) % self._slots >= length
        # With half a tick more, the two rates round up in turn, and use more of neutrality's room.
        return np.asarray(dear * (gap + 0.5))


class Spot:
    """The wholesale price. The level is then the margin."""

    def __init__(self, market: Market) -> None:
        self._ticks: FloatArray = np.array(market.wholesale) / market.price_tick

    def grid(self) -> list[_Settings]:
        return [()]

    def neighbours(self, settings: _Settings) -> list[_Settings]:
        return []

    def ticks(self, settings: _Settings) -> FloatArray:
        return self._ticks


def tune(
    shape: Shape, market: Market, baseline: Accounts, answer: Callable[[Batch], Totals]
) -> Accounts:
    """The best tariff of this shape. If none keeps neutrality and the share, the closest."""
    tuner = _Tuner(shape, market, baseline, answer)
    leaders = tuner.climb([(*settings, 0) for settings in shape.grid()], saving=0.0)
    if market.revenue_neutral_to is None:
        return best_tariff(list(tuner.answered.values()))
    neutrality, saving = tuner.neutrality, 0.0
    # What the share asks depends on the profit, which is known only afterwards.
    for _ in range(_MOST_SHARE_PASSES if market.household_share else 0):
        best = tuner.accounts(leaders[0], saving)
        prices = np.array(best.prices)
        if neutrality.allows(prices, best.profit):
            break
        saving = float(neutrality.fair_saving(prices, best.profit))
        leaders = tuner.climb(leaders, saving)
    tried = list(tuner.answered.values())
    fair = [each for each in tried if neutrality.allows(np.array(each.prices), each.profit)]
    if not fair:
        return max(tried, key=lambda each: float(neutrality.saving(np.array(each.prices))))
    return best_tariff(fair)


class _Tuner:
    def __init__(
        self, shape: Shape, market: Market, baseline: Accounts, answer: Callable[[Batch], Totals]
    ) -> None:
        self._shape, self._market, self._answer = shape, market, answer
        self.neutrality = Neutrality(market, baseline)
        self.answered: dict[bytes, Accounts] = {}  # by ticks

    def climb(self, starts: list[_Settings], saving: float) -> list[_Settings]:
        """The best settings near these, for tariffs that save the baseline's loads that much."""
        known = self._ask(starts, saving)
        improved: set[_Settings] = set()
        for _ in range(_MOST_STEPS):
            waiting = [settings for settings in self._leaders(known) if settings not in improved]
            if not waiting:
                break
            improved.add(waiting[0])
            known |= self._ask([s for s in self._around(waiting[0]) if s not in known], saving)
        return self._leaders(known)

    def accounts(self, settings: _Settings, saving: float) -> Accounts:
        return self._ask([settings], saving)[settings]

    def _leaders(self, known: dict[_Settings, Accounts]) -> list[_Settings]:
        """The best few by profit, and then by what they would earn but for rounding.

        Whole ticks leave some of neutrality's room unused, which can hide a good shape.
        """
        different: dict[tuple[float, ...], _Settings] = {}
        for settings, tariff in known.items():
            different.setdefault(tuple(tariff.prices), settings)
        unused = dict(
            zip(different.values(), self.neutrality.saving(np.array([*different])), strict=True)
        )
        by_profit = sorted(unused, key=lambda s: (known[s].overload_kw, -known[s].profit))
        if self._market.revenue_neutral_to is None:
            return by_profit[:_LEADERS]
        at_ceiling = [settings for settings in unused if not settings[-1]]
        at_ceiling.sort(key=lambda s: (known[s].overload_kw, -known[s].profit - unused[s]))
        return list(dict.fromkeys(by_profit[:_LEADERS] + at_ceiling[:_LEADERS]))

    def _around(self, settings: _Settings) -> Iterator[_Settings]:
        shape, offset, top_tick = settings[:-1], settings[-1], self._market.top_tick
        yield from ((*other, offset) for other in self._shape.neighbours(shape))
        highest = top_tick if self._market.revenue_neutral_to is None else 0
        for step in _steps(top_tick, 3):
            if -top_tick <= offset + step <= highest:
                yield *shape, offset + step

    def _ask(self, asked: list[_Settings], saving: float) -> dict[_Settings, Accounts]:
        market = self._market
        ticks = {settings: self._ticks(settings, saving) for settings in asked}
        new = {key: row for row in ticks.values() if (key := row.tobytes()) not in self.answered}
        keys, size = list(new), most_candidates(market.horizon.slots)
        for start in range(0, len(keys), size):
            part = keys[start : start + size]
            batch = market.batch(market.prices_at(np.array([new[key] for key in part])))
            answers = market.settle(batch, self._answer(batch))
            self.answered |= {key: answers.accounts(row) for row, key in enumerate(part)}
        return {settings: self.answered[row.tobytes()] for settings, row in ticks.items()}

    def _ticks(self, settings: _Settings, saving: float) -> IntArray:
        """Scan the levels ever more finely. Bisection could fail where homes export."""
        market, shape = self._market, self._shape.ticks(settings[:-1])

        def at(levels: FloatArray) -> IntArray:
            return np.clip(np.floor(levels[:, None] + shape), 0, market.top_tick).astype(np.int64)

        low, high = -float(shape.max()), market.top_tick - float(shape.min())
        while high - low > _FINEST_LEVEL_TICKS + 1e-12 * abs(low):
            levels = np.linspace(low, high, _LEVELS_TRIED)
            savings = self.neutrality.saving(market.prices_at(at(levels)))
            fitting = np.flatnonzero(savings >= saving)
            best = fitting[-1] if len(fitting) else savings.argmax()
            low, high = levels[best], levels[min(best + 1, len(levels) - 1)]
        return np.asarray(at(np.array([low + settings[-1]]))[0])


def _steps(longest: int, ratio: int) -> Iterator[int]:
    """±1, ±ratio, ±ratio² and so on."""
    step = 1
    while step <= max(longest, 1):
        yield from (step, -step)
        step *= ratio
