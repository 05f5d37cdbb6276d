"""The types of NumPy arrays. A `Column` holds labels, or numbers of any kind."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]
Indices = NDArray[np.intp]
Column = NDArray[Any]
