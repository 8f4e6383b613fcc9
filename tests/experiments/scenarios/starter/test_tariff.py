import pytest

from experiments.scenarios.starter.tariff import cost_quadratic


@pytest.mark.parametrize(("wholesale", "marginal_cost"), [(0.1, 0.1), (0.26, 0.04), (0.5, 0.015)])
def test_the_guessed_cost_of_the_network_fits_in_the_margin(wholesale, marginal_cost):
    assert 2 * 10 * cost_quadratic(0.3, wholesale, 10) == pytest.approx(marginal_cost)
