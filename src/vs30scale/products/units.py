"""Units of ground motion. Inside, PGA is in g and Arias intensity in m/s."""

import numpy as np
from numpy.typing import NDArray

GRAVITY_MPS2 = 9.80665
G_PER_PGA_UNIT = {"g": 1.0, "%g": 0.01, "m/s2": 1 / GRAVITY_MPS2, "cm/s2": 0.01 / GRAVITY_MPS2}
MPS_PER_ARIAS_UNIT = {"m/s": 1.0, "cm/s": 0.01}
#: Above anything recorded, so a larger value is in another unit.
LARGEST_PGA_G = 5.0


def pga_in_g(values: NDArray[np.float64], unit: str) -> NDArray[np.float64]:
    if unit == "ln-g":
        with np.errstate(over="ignore"):
            return np.exp(values)
    return values * G_PER_PGA_UNIT[unit]
