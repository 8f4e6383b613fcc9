import numpy as np
import pytest

from experiments.scenarios.generators.seeding import generators


@pytest.mark.parametrize("seed", [0, 1, 2**32 - 1, 2**32, 2**63 - 1, 2**70 + 5, 3**100])
def test_the_generators_are_numpys_own(seed):
    indices = [0, 1, 77, 999_999, 2**32 - 1]
    ours = [generator.random(5).tolist() for generator in generators(seed, indices)]
    assert ours == [np.random.default_rng((seed, index)).random(5).tolist() for index in indices]
