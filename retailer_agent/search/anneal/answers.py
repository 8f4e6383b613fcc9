"""Every tariff that the meters have answered in one search."""

import numpy as np

from retailer_agent.accounts import Settlement
from retailer_agent.constraints import Neutrality
from retailer_agent.market import Market
from retailer_agent.search.contract import score
from shared.arrays import BoolArray, FloatArray, IntArray


class Answers:
    """A row for each tariff. The score of one that is not revenue neutral is minus infinity."""

    def __init__(self, market: Market) -> None:
        self._market = market
        self._seen: set[bytes] = set()
        self.ticks: IntArray = np.zeros((0, market.horizon.slots), dtype=np.int64)
        self.demand_kwh: FloatArray = np.zeros(self.ticks.shape)
        self.export_kwh: FloatArray = np.zeros(self.ticks.shape)
        self.squares_kwh2: FloatArray = np.zeros(0)
        self.profit: FloatArray = np.zeros(0)
        self.score: FloatArray = np.zeros(0)

    @property
    def best(self) -> int:
        return int(self.score.argmax())

    @property
    def flat(self) -> BoolArray:
        return np.asarray(np.ptp(self.ticks, axis=1) == 0)

    @property
    def best_flat(self) -> int:
        return int(np.where(self.flat, self.score, -np.inf).argmax())

    def add(self, ticks: IntArray, answers: Settlement, neutrality: Neutrality | None) -> None:
        scores = score(
            self._market, neutrality, answers.prices, answers.profit, answers.overload_kw
        )
        if neutrality is not None:
            scores[~neutrality.allows(answers.prices)] = -np.inf
        self._seen.update(row.tobytes() for row in ticks)
        self.ticks = np.concatenate((self.ticks, ticks))
        self.demand_kwh = np.concatenate((self.demand_kwh, answers.demand_kwh))
        self.export_kwh = np.concatenate((self.export_kwh, answers.export_kwh))
        self.squares_kwh2 = np.concatenate((self.squares_kwh2, answers.squares_kwh2))
        self.profit = np.concatenate((self.profit, answers.profit))
        self.score = np.concatenate((self.score, scores))

    def choose(self, offers: list[tuple[IntArray, int]], room: int) -> IntArray:
        """From each offer of tariffs, its first so many that are new, while there is room."""
        chosen: dict[bytes, IntArray] = {}
        for tariffs, quota in offers:
            full = min(len(chosen) + quota, room)
            for row in tariffs:
                if len(chosen) >= full:
                    break
                if row.tobytes() not in self._seen:
                    chosen[row.tobytes()] = row
        return np.array(list(chosen.values()), dtype=np.int64).reshape(-1, self.ticks.shape[1])
