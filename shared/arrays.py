"""Array types and the unit in which energy travels."""

import numpy as np
from numpy.typing import NDArray

FloatArray = NDArray[np.float64]
IntArray = NDArray[np.int64]
BoolArray = NDArray[np.bool_]

# Energy is sent as whole milliwatt-hours, so that a sum does not depend on arrival order.
MILLIWH_PER_KWH = 1_000_000
