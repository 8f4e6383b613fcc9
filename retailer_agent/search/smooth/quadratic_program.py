"""A small dense convex quadratic program, by a primal-dual interior-point method.

SciPy has no solver for these, and its general ones take longer than the meters do.
"""

import numpy as np

from shared.arrays import FloatArray

_MOST_ITERATIONS = 50
_TOLERANCE = 1e-7  # of the mean complementarity and the residuals, in the problem's own units
_TO_BOUNDARY = 0.99  # the share of the longest step that is taken


def minimise(
    curvature: FloatArray, gradient: FloatArray, rows: FloatArray, bounds: FloatArray
) -> FloatArray:
    """The x that minimises x·curvature·x / 2 + gradient·x, with rows·x ≤ bounds.

    The problem should be scaled so that x and the objective are near 1. If rounding stops the
    method early, the last iterate is given: the caller rounds it to ticks and checks it anyway.
    """
    norms = np.linalg.norm(rows, axis=1)
    rows, bounds = rows / norms[:, None], bounds / norms
    x, slack = np.zeros(len(gradient)), np.maximum(bounds, 1.0)
    dual = np.abs(gradient).max(initial=1.0) / slack
    for _ in range(_MOST_ITERATIONS):
        gap, infeasibility = slack @ dual / len(slack), rows @ x + slack - bounds
        if max(gap, np.abs(infeasibility).max()) < _TOLERANCE:
            break
        normal = curvature + rows.T @ (rows * (dual / slack)[:, None])
        aim = np.zeros(len(slack))
        for is_corrector in (False, True):  # Mehrotra's predictor and corrector
            pull = (aim + dual * infeasibility) / slack
            try:
                step = np.linalg.solve(normal, -(curvature @ x + gradient + rows.T @ pull))
            except np.linalg.LinAlgError:
                return x
            slack_step = -infeasibility - rows @ step
            dual_step = (aim - dual * slack_step) / slack - dual
            shrinking = max((-slack_step / slack).max(), (-dual_step / dual).max())
            length = _TO_BOUNDARY / max(shrinking, _TO_BOUNDARY)
            if not is_corrector:
                reached = (slack + length * slack_step) @ (dual + length * dual_step) / len(slack)
                aim = gap * (reached / gap) ** 3 - slack_step * dual_step
        x, slack, dual = x + length * step, slack + length * slack_step, dual + length * dual_step
    return x
