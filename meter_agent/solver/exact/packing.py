"""Turning households and batches into the solver's arrays."""

import math
from array import array
from typing import Any

import numpy as np

from meter_agent.model.household import Household
from meter_agent.model.timeline import timeline_of
from meter_agent.model.windows import Stay, Window
from meter_agent.solver.exact.layout import (
    INDEX,
    LEAST_PRICE,
    MOST_APPETITE,
    Candidates,
    PackedHomes,
)
from shared.arrays import FloatArray
from shared.horizon import Horizon
from shared.protocol.batch import Batch


class Packer:
    """Packs homes one by one, keeping no household. A second day is a guess, for stays."""

    def __init__(self, horizon: Horizon, days: int) -> None:
        self._timeline = timeline_of(horizon, 0.0, days * horizon.slots)
        self._hours, self._days = horizon.slot_hours, days
        self._limit, self._background, self._elastic, self._curves, self._jobs = (
            array("d") for _ in range(5)
        )
        self._first = array("q", (0, 0))
        self._openings: dict[Window | Stay, tuple[int, int]] = {}
        self._shares: list[FloatArray] = []

    def add(self, home: Household) -> None:
        hours, days = self._hours, self._days
        self._limit.append(math.inf if home.limit_kw is None else home.limit_kw * hours)
        fixed_kwh = home.background_kwh if days == 1 else home.fixed_kwh(self._timeline)
        self._background.frombytes(_doubles(fixed_kwh))
        for each in home.elastic:
            self._elastic.extend((each.max_kw * hours, each.utility == "log"))
            self._curves.frombytes(_doubles(each.weight) * days + _doubles(each.offset) * days)
        for job in home.shiftable:
            if job.stays is None:
                self._jobs.extend((job.energy_kwh, job.max_kw * hours, *self._window(job.window)))
            for stay in job.stays or ():
                self._jobs.extend((stay.energy_kwh, job.max_kw * hours, *self._stay(stay)))
        self._first.extend((len(self._elastic) // 2, len(self._jobs) // 4))

    def packed(self) -> PackedHomes:
        slots = self._timeline.slots
        return PackedHomes(
            np.frombuffer(self._limit),
            np.frombuffer(self._background).reshape(-1, slots),
            np.frombuffer(self._first, dtype=np.int64).reshape(-1, 2),
            np.frombuffer(self._elastic).reshape(-1, 2),
            np.frombuffer(self._curves).reshape(-1, 2, slots),
            np.frombuffer(self._jobs).reshape(-1, 4),
            np.array(self._shares).reshape(-1, slots),
        )

    def _window(self, window: Window) -> tuple[int, int]:
        """The slot in which it opens, and its row of shares."""
        if window not in self._openings:
            horizon = self._timeline.horizon
            self._openings[window] = window.opening_slot(horizon), len(self._shares)
            guessed = self._timeline.slots - horizon.slots
            self._shares.append(np.append(window.shares(horizon), np.zeros(guessed)))
        return self._openings[window]

    def _stay(self, stay: Stay) -> tuple[int, int]:
        times = stay._replace(energy_kwh=0.0)
        if times not in self._openings:
            self._openings[times] = 0, len(self._shares)
            self._shares.append(self._timeline.shares(stay.start_minute, stay.end_minute))
        return self._openings[times]


def _doubles(profile: FloatArray) -> bytes:
    return np.asarray(profile, dtype=np.float64).tobytes()


def appetite(prices: FloatArray) -> FloatArray:
    return np.where(prices < 0, MOST_APPETITE, 1 / np.sqrt(np.maximum(prices, LEAST_PRICE)))


def pack_batch(batch: Batch, slots: int, *, as_lists: bool) -> Candidates:
    """Sort each candidate's slots by price, and find each slot's distinct prices.

    Slots past the batch's own repeat its prices.
    """
    count = len(batch)
    rows, columns = np.arange(count)[:, None], np.arange(slots)
    prices = np.asarray(batch.prices, dtype=np.float64)
    if slots > prices.shape[1]:
        prices = prices[:, columns % prices.shape[1]]

    order = prices.argsort(axis=1, kind="stable")
    rising = prices[rows, order]
    tie_end = np.full((count, slots), slots)
    tie_end[:, :-1] = np.where(rising[:, 1:] > rising[:, :-1], columns[1:], slots)
    tie_end = np.minimum.accumulate(tie_end[:, ::-1], axis=1)[:, ::-1]

    by_slot = prices.argsort(axis=0)
    rising = prices[by_slot, columns]
    distinct = np.zeros((count, slots), dtype=np.int64)
    np.cumsum(rising[1:] > rising[:-1], axis=0, out=distinct[1:])
    column = np.empty_like(distinct)
    column[by_slot, columns] = distinct
    appetites = np.zeros((slots, int(distinct.max()) + 1))
    appetites[columns, distinct] = appetite(rising)

    spread = np.array([rule == "spread" for rule in batch.ties])
    order, column = order.astype(INDEX), column.astype(INDEX)
    arrays = (spread, order, tie_end, column, appetites, distinct[-1] + 1)
    packed: list[Any] = [a.tolist() if as_lists else np.ascontiguousarray(a) for a in arrays]
    return Candidates(*packed)
