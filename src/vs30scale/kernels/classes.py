"""The definition of the terrain classes, for sites and for the reference back end."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

#: 0 for missing, and the 16 classes.
CLASS_CODES = 17


def terrain_classes(
    slope: NDArray[Any],
    texture: NDArray[Any],
    convexity: NDArray[Any],
    thresholds: NDArray[np.float64],
) -> NDArray[np.uint8]:
    band = (slope[..., None] <= thresholds[:, 0]).sum(axis=-1)
    limits = thresholds[np.minimum(band, len(thresholds) - 1)]
    code = band
    for values, column in ((convexity, 2), (texture, 1)):
        if not np.isnan(thresholds[0, column]):
            code = 2 * code + (values <= limits[..., column])
    return np.where(np.isnan(slope), 0, code + 1).astype(np.uint8)
