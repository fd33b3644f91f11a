"""Names for the array types that the layers pass to each other."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.floating[Any]]  # Always float64; NumPy's stubs often cannot tell.
Index: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]
Bounds: TypeAlias = tuple[Array, Array]

EPS = float(np.finfo(np.float64).eps)
