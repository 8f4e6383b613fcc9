"""The candidates of one round."""

from dataclasses import dataclass, field

import numpy as np

from shared.arrays import FloatArray
from shared.protocol.ties import Ties

MAX_CANDIDATES = 1024
MAX_BATCH_VALUES = 32_768  # candidates × slots; keeps a message under a megabyte


def most_candidates(slots: int) -> int:
    """How many candidates one message may carry."""
    return min(MAX_CANDIDATES, MAX_BATCH_VALUES // slots)


@dataclass(frozen=True, eq=False)
class Batch:
    """Price vectors per kWh, shaped (candidates, slots), each with its tie rule.

    `price_slope` has a value per candidate, since the baseline has no slope. `export_price` has
    one per slot, the same for all candidates. Both are zero unless given.
    A concentrator may answer from one home in `panel`, scaled up to all of them.
    With `no_history`, homes answer for a usual day, and leave out what yesterday has left them.
    """

    prices: FloatArray
    ties: tuple[Ties, ...]
    price_slope: FloatArray = field(default_factory=lambda: np.zeros(0))
    export_price: FloatArray = field(default_factory=lambda: np.zeros(0))
    panel: int = 1
    no_history: bool = False

    def __post_init__(self) -> None:
        if not len(self.price_slope):
            object.__setattr__(self, "price_slope", np.zeros(len(self.ties)))
        if not len(self.export_price):
            object.__setattr__(self, "export_price", np.zeros(self.prices.shape[-1]))

    def __len__(self) -> int:
        return len(self.ties)

    @property
    def has_slope(self) -> bool:
        return bool(self.price_slope.any())
