"""Patches painted with NumPy, as their definition reads."""

import numpy as np
from numpy.typing import NDArray

from vs30scale.grid import Window
from vs30scale.kernels.site_field import ORDER, PATCH_BASIS, Patches


def paint_patches(patches: Patches) -> NDArray[np.float32]:
    whole = Window(0, 0, *patches.shape)
    field = np.empty(patches.shape, np.float32)
    for (row, col, size), values in zip(patches.squares.tolist(), patches.values, strict=True):
        square = Window(row, col, size, size)
        if inside := square.intersection(whole):
            basis = PATCH_BASIS[size : 2 * size]
            lines = np.add.reduce([np.outer(basis[:, i], values[i]) for i in range(ORDER)])
            cells = np.add.reduce([np.outer(lines[:, j], basis[:, j]) for j in range(ORDER)])
            field[inside.slices_in(whole)] = cells[inside.slices_in(square)]
    return field
