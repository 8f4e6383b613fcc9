"""Turning households and batches into the solver's arrays."""

import math
from array import array
from collections.abc import Iterable
from typing import Any

import numpy as np

from meter_agent.model.household import Household
from meter_agent.model.windows import Window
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


def pack_homes(households: Iterable[Household]) -> tuple[tuple[str, ...], Horizon, PackedHomes]:
    """Pack in one pass, keeping no household. Returns the ids, the horizon and the arrays."""
    ids: list[str] = []
    horizon: Horizon | None = None
    limit, background, elastic, curves, shiftable = (array("d") for _ in range(5))
    first = array("q", (0, 0))
    windows: dict[Window, tuple[int, int]] = {}
    for home in households:
        horizon = horizon or home.horizon
        if home.horizon is not horizon and home.horizon != horizon:
            raise ValueError(f"household {home.id} has another horizon than {ids[0]}")
        hours = horizon.slot_hours
        ids.append(home.id)
        limit.append(math.inf if home.limit_kw is None else home.limit_kw * hours)
        background.frombytes(_doubles(home.background_kwh))
        for appliance in home.elastic:
            elastic.extend((appliance.max_kw * hours, appliance.utility == "log"))
            curves.frombytes(_doubles(appliance.weight) + _doubles(appliance.offset))
        for job in home.shiftable:
            if job.window not in windows:
                windows[job.window] = job.window.opening_slot(horizon), len(windows)
            shiftable.extend((job.energy_kwh, job.max_kw * hours, *windows[job.window]))
        first.extend((len(elastic) // 2, len(shiftable) // 4))
    if horizon is None:
        raise ValueError("a fleet needs at least one household")
    homes = PackedHomes(
        np.frombuffer(limit),
        np.frombuffer(background).reshape(len(ids), horizon.slots),
        np.frombuffer(first, dtype=np.int64).reshape(-1, 2),
        np.frombuffer(elastic).reshape(-1, 2),
        np.frombuffer(curves).reshape(first[-2], 2, horizon.slots),
        np.frombuffer(shiftable).reshape(-1, 4),
        np.array([window.shares(horizon) for window in windows]).reshape(-1, horizon.slots),
    )
    return tuple(ids), horizon, homes


def _doubles(profile: FloatArray) -> bytes:
    return np.asarray(profile, dtype=np.float64).tobytes()


def appetite(prices: FloatArray) -> FloatArray:
    return np.where(prices < 0, MOST_APPETITE, 1 / np.sqrt(np.maximum(prices, LEAST_PRICE)))


def pack_batch(batch: Batch, *, as_lists: bool) -> Candidates:
    """Sort each candidate's slots by price, and find each slot's distinct prices."""
    prices = np.asarray(batch.prices, dtype=np.float64)
    count, slots = prices.shape
    rows, columns = np.arange(count)[:, None], np.arange(slots)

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
