"""The types of the arrays that the project passes around, and a quick test on one."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Bools = NDArray[np.bool_]


def all_true(array: Bools | Floats) -> bool:
    """`array.all()`, in a fraction of its time on the small arrays of a single run."""
    return np.count_nonzero(array) == array.size
