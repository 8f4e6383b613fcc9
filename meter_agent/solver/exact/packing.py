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
from shared.arrays import FloatArray, IntArray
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
        elastic, curves, jobs = self._elastic, self._curves, self._jobs
        self._limit.append(math.inf if home.limit_kw is None else home.limit_kw * hours)
        fixed_kwh = home.background_kwh if days == 1 else home.fixed_kwh(self._timeline)
        self._background.frombytes(_doubles(fixed_kwh))
        # `fromlist` is quicker than `extend`.
        for each in home.elastic:
            elastic.fromlist([each.max_kw * hours, each.utility == "log"])
            curves.frombytes(_doubles(each.weight) * days + _doubles(each.offset) * days)
        for job in home.shiftable:
            if job.stays is None:
                opening, row = self._openings.get(job.window) or self._window(job.window)
                jobs.fromlist([job.energy_kwh, job.max_kw * hours, opening, row])
            else:
                for stay in job.stays:
                    jobs.fromlist([stay.energy_kwh, job.max_kw * hours, *self._stay(stay)])
        self._first.fromlist([len(elastic) // 2, len(jobs) // 4])

    def packed(self) -> PackedHomes:
        slots = self._timeline.slots
        shares = np.zeros((len(self._shares), slots))
        for row, known in zip(shares, self._shares, strict=True):
            row[: len(known)] = known  # a window has no part in a guessed day
        return PackedHomes(
            np.frombuffer(self._limit),
            np.frombuffer(self._background).reshape(-1, slots),
            np.frombuffer(self._first, dtype=np.int64).reshape(-1, 2),
            np.frombuffer(self._elastic).reshape(-1, 2),
            np.frombuffer(self._curves).reshape(-1, 2, slots),
            np.frombuffer(self._jobs).reshape(-1, 4),
            shares,
        )

    def _window(self, window: Window) -> tuple[int, int]:
        """Add its row of shares. Returns the slot in which it opens, and that row."""
        horizon = self._timeline.horizon
        self._openings[window] = window.opening_slot(horizon), len(self._shares)
        self._shares.append(window.shares(horizon))
        return self._openings[window]

    def _stay(self, stay: Stay) -> tuple[int, int]:
        times = stay._replace(energy_kwh=0.0)
        if times not in self._openings:
            self._openings[times] = 0, len(self._shares)
            self._shares.append(self._timeline.shares(stay.start_minute, stay.end_minute))
        return self._openings[times]


def _doubles(profile: FloatArray) -> bytes:
    return np.asarray(profile, float).tobytes()


def appetite(prices: FloatArray) -> FloatArray:
    return np.where(prices < 0, MOST_APPETITE, 1 / np.sqrt(np.maximum(prices, LEAST_PRICE)))


def pack_batch(batch: Batch, slots: int, *, as_lists: bool) -> Candidates:
    """Sort each candidate's slots by price, and find each slot's distinct prices.

    Slots past the batch's own repeat its prices.
    """
    count, prices = len(batch), np.asarray(batch.prices, dtype=np.float64)
    ranks = np.arange(slots)
    if slots > prices.shape[1]:
        prices = prices[:, ranks % prices.shape[1]]

    order, rising = prices.argsort(axis=1, kind="stable"), np.sort(prices, axis=1)
    tie_end = np.full((count, slots), slots)
    np.copyto(tie_end[:, :-1], ranks[1:], where=rising[:, 1:] > rising[:, :-1])
    np.minimum.accumulate(tie_end[:, ::-1], axis=1, out=tie_end[:, ::-1])

    column, columns, distinct = _distinct(prices)
    spread = np.array([rule == "spread" for rule in batch.ties])
    arrays = spread, order.astype(INDEX), tie_end, column, appetite(distinct), columns
    packed: list[Any] = [a.tolist() if as_lists else np.ascontiguousarray(a) for a in arrays]
    return Candidates(*packed)


def _distinct(prices: FloatArray) -> tuple[Any, IntArray, FloatArray]:
    """Each price's place among its slot's distinct ones, their number, and a row of them a slot."""
    count, slots = prices.shape
    places = np.zeros((count, slots), dtype=INDEX)
    if count == 1:
        return places, np.ones(slots, dtype=np.int64), prices.T
    each_slot, rising = np.arange(slots), np.sort(prices, axis=0)
    ranks = np.zeros((count, slots), dtype=np.int64)
    (rising[1:] > rising[:-1]).cumsum(axis=0, out=ranks[1:])
    places[prices.argsort(axis=0), each_slot] = ranks
    counts = ranks[-1] + 1
    distinct = np.zeros((slots, counts.max()))
    distinct[each_slot, ranks] = rising
    return places, counts, distinct
