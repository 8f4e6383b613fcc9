import numpy as np
import pytest
from scipy.optimize import LinearConstraint, minimize

from retailer_agent.search.smooth.quadratic_program import minimise


@pytest.mark.parametrize("seed", range(5))
def test_it_agrees_with_another_solver(seed):
    rng = np.random.default_rng(seed)
    factor, gradient = rng.normal(size=(6, 4)), rng.normal(size=6) * 10
    curvature = factor @ factor.T  # singular, as with the peak's own variable
    rows = np.vstack((np.eye(6), -np.eye(6), rng.normal(size=(8, 6))))
    bounds = rows @ rng.normal(size=6) + rng.random(20)

    def objective(x):
        return x @ curvature @ x / 2 + gradient @ x

    found = minimise(curvature, gradient, rows, bounds)
    other = minimize(objective, np.zeros(6), constraints=LinearConstraint(rows, ub=bounds))
    assert (rows @ found <= bounds + 1e-6).all()
    assert objective(found) == pytest.approx(other.fun, abs=1e-4)
