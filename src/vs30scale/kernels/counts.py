"""Counting the cells of each class."""

import numpy as np
from numpy.typing import NDArray

from vs30scale.kernels.jit import kernel


@kernel
def count_codes(codes: NDArray[np.uint8]) -> NDArray[np.int64]:
    """`numpy.bincount` without its copy to 64 bits."""
    flat = codes.ravel()
    # Neighbours mostly share a class, and one counter would make each wait for the last.
    counts = np.zeros((4, 256), np.int64)
    for index in range(flat.size):
        counts[index & 3, flat[index]] += 1
    return counts[0] + counts[1] + counts[2] + counts[3]
