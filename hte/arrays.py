"""The types of arrays, and the size of rounding error."""

import numpy as np
from numpy.typing import NDArray

__all__: list[str] = []

Array = NDArray[np.float64]
Codes = NDArray[np.intp]
Mask = NDArray[np.bool_]

NEGLIGIBLE = 1e-12  # a number below this share of the largest of its kind is rounding error
