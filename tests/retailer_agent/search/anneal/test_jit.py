import numpy as np
import pytest
from numba.core.errors import TypingError

from retailer_agent.search.anneal.jit import compiled


def test_numbas_private_option_still_turns_reference_counting_off():
    def allocate():
        return np.zeros(1).sum()

    # Only code that counts references can allocate.
    with pytest.raises(TypingError, match="zeros"):
        compiled(allocate)()
