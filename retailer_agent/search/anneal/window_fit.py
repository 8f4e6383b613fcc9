"""Finding the windows behind total demand.

While no limit binds, shiftable load is a sum, with non-negative weights, of *unit appliances*:
each takes the k cheapest slots of one window, which may wrap. There are H³/2 of them and few
are in use, so least squares is solved by column generation.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import blas, cho_solve, cholesky, solve_triangular

from retailer_agent.search.anneal.jit import compiled
from retailer_agent.search.anneal.windows import Windows, gather, shiftable_kwh
from shared.arrays import FloatArray, IntArray

Singles = NDArray[np.float32]

_MOST_UNITS = 1500  # the fit's time grows with their cube
_NEW_UNITS, _NEW_UNITS_SHARE = 100, 0.25  # a pass adds these, and this share of those it has
_NEGLIGIBLE_UNIT = 0.1  # of the error aimed at; a smaller unit is dropped
_LEAST_VARIANCE = 0.1  # of a unit's response, where it scales a score
_WRAP_DISCOUNT = 0.7  # of two units that explain the same, one that does not wrap is the likelier
_MOST_EDGES = 100  # places where a window may open or close: each quarter of a 25-hour day
_MOST_SCANNED = 150_000_000  # unit appliances × tariffs, in one look for new units
_MOST_PASSES = 14
_MOST_PIVOTS = 12
_STALLED = 0.92  # of the error before a pass
_RIDGE = 1e-6  # neighbouring units respond almost alike, and products are in single precision


class WindowFit:
    """The unit appliances found so far, as rows of (start, length, k), and their kWh per slot."""

    def __init__(self, slots: int, spread: bool) -> None:
        self._slots = slots
        self._spread = spread
        self.units: IntArray = np.zeros((0, 3), dtype=np.int64)
        self.kwh: FloatArray = np.zeros(0)

    def windows(self) -> Windows:
        return gather(self.units, self.kwh, self._slots, self._spread)

    def improve(
        self, ticks: IntArray, load_kwh: FloatArray, enough_kwh: float, rng: np.random.Generator
    ) -> float:
        """Fit `load_kwh`, up to a constant for each slot, and give the root-mean-square error.

        Stops at `enough_kwh`, or when new units no longer help much.
        """
        residual = self._residual(ticks, load_kwh)
        if residual.std() <= enough_kwh:
            return float(residual.std())
        orders = np.argsort(ticks, axis=1, kind="stable")
        responses = self._responses(self.units, ticks, orders)
        gram = _centred_products(responses, responses)
        for _ in range(_MOST_PASSES):
            error = float(residual.std())
            new = self._promising(ticks, residual, rng)
            more = self._responses(new, ticks, orders)
            across = _centred_products(more, responses)
            gram = np.block([[gram, across.T], [across, _centred_products(more, more)]])
            responses = np.concatenate((responses, more))
            if not len(gram):
                break
            slope = responses.reshape(len(gram), -1) @ residual.ravel().astype(np.float32)
            kwh = _non_negative_step(
                gram, slope.astype(float), np.concatenate((self.kwh, np.zeros(len(new))))
            )
            kept = np.flatnonzero(kwh > _NEGLIGIBLE_UNIT * enough_kwh)
            before = self.units, self.kwh
            self.units, self.kwh = np.concatenate((self.units, new))[kept], kwh[kept]
            gram, responses = gram[np.ix_(kept, kept)], responses[kept]
            residual = self._residual(ticks, load_kwh)
            if residual.std() > error:
                self.units, self.kwh = before
                return error
            if residual.std() <= enough_kwh or residual.std() > _STALLED * error:
                break
        return float(residual.std())

    def _residual(self, ticks: IntArray, load_kwh: FloatArray) -> FloatArray:
        residual = load_kwh - shiftable_kwh(self.windows(), ticks)
        return np.asarray(residual - residual.mean(axis=0))

    def _responses(self, units: IntArray, ticks: IntArray, orders: IntArray) -> Singles:
        responses = np.zeros((len(units), *ticks.shape), dtype=np.float32)
        _respond(units, ticks, orders, self._spread, responses)
        return responses

    def _promising(
        self, ticks: IntArray, residual: FloatArray, rng: np.random.Generator
    ) -> IntArray:
        """Units that would cut the residual fastest, none the neighbour of a better one."""
        slots = self._slots
        stride = -(-slots // _MOST_EDGES)
        scanned = max(1, 2 * _MOST_SCANNED // (len(ticks) * slots**2))
        starts = np.sort(rng.permutation(np.arange(0, slots, stride))[:scanned])
        score = np.zeros((len(starts), slots + 1, slots + 1), dtype=np.float32)
        twice = np.tile(ticks, 2).astype(np.int32)
        sums = np.zeros_like(score[0])
        _correlate(
            starts, twice, np.tile(residual, 2).astype(np.float32), self._spread, sums, score
        )
        score = score[:, ::stride]
        length, k = np.ogrid[: slots + 1 : stride, : slots + 1]
        variance = k * (length - k) / np.maximum(length, 1)
        scale = np.where(variance > 0, np.maximum(variance, _LEAST_VARIANCE) ** -0.5, 0)
        score *= scale.astype(np.float32)
        score[starts[:, None] + length.ravel() > slots] *= _WRAP_DISCOUNT
        known = self.units[np.isin(self.units[:, 0], starts)]
        score[np.searchsorted(starts, known[:, 0]), known[:, 1] // stride, known[:, 2]] = 0
        peak = score > 0
        for shift in ((0, 0, 1), (0, 1, 0), (1, -1, 0)):
            beside = np.roll(score, shift, axis=(0, 1, 2))
            peak &= score >= beside
            peak &= np.roll(beside >= score, np.negative(shift), axis=(0, 1, 2))
        found = np.argwhere(peak)
        room = min(
            _NEW_UNITS + int(_NEW_UNITS_SHARE * len(self.units)), _MOST_UNITS - len(self.units)
        )
        found = found[np.argsort(-score[peak], kind="stable")[:room]]
        found[:, 0] = starts[found[:, 0]]
        found[:, 1] *= stride
        return np.ascontiguousarray(found)


def _centred_products(left: Singles, right: Singles) -> FloatArray:
    """Inner products of responses, once each slot's mean over the tariffs is taken off."""
    tariffs, slots = left.shape[1:]
    products = left.reshape(-1, tariffs * slots) @ right.reshape(-1, tariffs * slots).T
    ones = np.ones(tariffs, dtype=np.float32)
    means = (ones @ left).astype(float) @ (ones @ right).astype(float).T / tariffs
    return np.asarray(products - means)


def _non_negative_step(gram: FloatArray, slope: FloatArray, kwh: FloatArray) -> FloatArray:
    """Minimise d·G·d/2 − slope·d over kwh + d ≥ 0.

    One factorisation serves every guess at the weights that end at zero: pinning them takes only a
    small system in their multipliers, and the guess is mended by block pivoting.
    """
    size = len(gram)
    ridged = gram.copy()
    ridged.flat[:: size + 1] += _RIDGE * (1 + gram.diagonal().max())
    try:
        lower = cholesky(ridged.T, lower=True, overwrite_a=True, check_finite=False)
    except np.linalg.LinAlgError:
        return kwh
    free = kwh + cho_solve((lower, True), slope, check_finite=False)
    weights, pinned = free, np.zeros(0, dtype=np.int64)
    inverse, solved = np.zeros((size, size)), np.zeros(size, dtype=bool)
    for _ in range(_MOST_PIVOTS):
        negative = np.flatnonzero(weights < 0)
        if not len(negative):
            break
        fresh = negative[~solved[negative]]
        if len(fresh):
            picks = (np.arange(size) == fresh[:, None]).astype(float).T
            inverse[fresh] = solve_triangular(lower, picks, lower=True, check_finite=False).T
            solved[fresh] = True
        pinned = np.concatenate((pinned, negative))
        rows = inverse[pinned]
        products = rows @ rows.T
        held = np.arange(len(pinned))
        while True:
            push = np.linalg.solve(products[np.ix_(held, held)], -free[pinned[held]])
            if (push >= 0).all():
                break
            held = held[push > 0]
        pinned = pinned[held]
        weights = free + blas.dtrsv(lower, push @ rows[held], lower=1, trans=1)
        weights[pinned] = 0
    return np.asarray(np.maximum(weights, 0))


@compiled
def _respond(
    units: IntArray, ticks: IntArray, orders: IntArray, spread: bool, responses: Singles
) -> None:
    """The share of each slot that each unit takes under each tariff."""
    slots = ticks.shape[1]
    for unit in range(len(units)):
        start, length, k = units[unit, 0], units[unit, 1], units[unit, 2]
        for row in range(len(ticks)):
            place, found = 0, 0
            while found < k:
                offset = orders[row, place] - start
                found += offset + (slots if offset < 0 else 0) < length
                place += 1
            dearest = ticks[row, orders[row, place - 1]]
            left, tied = k, 0
            for step in range(start, start + length):
                tick = ticks[row, step - (slots if step >= slots else 0)]
                left -= tick < dearest
                tied += tick == dearest
            for step in range(start, start + length):
                slot = step - (slots if step >= slots else 0)
                share = 1.0 * (ticks[row, slot] < dearest)
                if ticks[row, slot] == dearest:
                    share = left / tied if spread else 1.0 * (left > 0)
                    left -= not spread
                responses[unit, row, slot] = share


@compiled
def _correlate(
    starts: IntArray,
    ticks: NDArray[np.int32],
    residual: Singles,
    spread: bool,
    sums: Singles,
    score: Singles,
) -> None:
    """Add each unit's inner product with the residual to `score[start, length, k]`.

    Rows hold the day twice, so that no window wraps. A window grows a slot at a time, and
    `sums[length, k]` follows the residual over its k cheapest slots.
    """
    slots = ticks.shape[1] // 2
    one = np.uint64(1)
    for index in range(len(starts)):
        start = np.uint64(starts[index])
        for row in range(len(ticks)):
            for old in range(np.uint64(slots)):
                length = old + one
                tick, value = ticks[row, start + old], residual[row, start + old]
                cheaper, no_dearer = np.uint64(0), np.uint64(0)
                for step in range(start, start + old):
                    cheaper += np.uint64(ticks[row, step] < tick)
                    no_dearer += np.uint64(ticks[row, step] <= tick)
                for k in range(one, length + one):
                    same, pushed = sums[old, k], sums[old, k - one] + value
                    sums[length, k] = same if k <= no_dearer else pushed
                if spread:
                    below = sums[length, cheaper]
                    each = (sums[length, no_dearer + one] - below) / (no_dearer + one - cheaper)
                    for k in range(cheaper + one, no_dearer + one):
                        sums[length, k] = below + each * (k - cheaper)
                for k in range(one, length):
                    score[index, length, k] += sums[length, k]
