"""The candidates of one round."""

from dataclasses import dataclass

from shared.arrays import FloatArray
from shared.ties import Ties

MAX_CANDIDATES = 1024
MAX_BATCH_VALUES = 32_768  # candidates × slots; keeps a message under a megabyte


def most_candidates(slots: int) -> int:
    """How many candidates one message may carry."""
    return min(MAX_CANDIDATES, MAX_BATCH_VALUES // slots)


@dataclass(frozen=True, eq=False)
class Batch:
    """Price vectors per kWh, shaped (candidates, slots), each with its tie rule."""

    prices: FloatArray
    ties: tuple[Ties, ...]

    def __len__(self) -> int:
        return len(self.ties)
