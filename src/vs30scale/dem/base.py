"""What the rest of the program may ask of a DEM, whatever files lie behind it."""

from abc import ABC, abstractmethod
from collections import Counter

import numpy as np
from numpy.typing import NDArray

from vs30scale.grid import Grid, Window

Heights = NDArray[np.floating]


class Dem(ABC):
    """Elevations on a north-up grid, read a window at a time.

    An instance is small when pickled, and may be read from several threads at once.
    """

    grid: Grid
    #: Whether every height is a whole number of metres.
    whole_metres: bool
    #: Differences up to this are rounding from a change of units, not terrain. 0 without one.
    tie_tolerance_m: float
    #: Changes whenever a height, or a cell's being missing, may have.
    fingerprint: str

    @abstractmethod
    def read(self, window: Window, tally: Counter[str] | None = None) -> Heights:
        """Heights in metres, NaN where missing: C-contiguous float32, or float64 if it takes that.

        The window may reach beyond the grid. It then holds the terrain that a crop left out, the
        other side of a grid that wraps, or NaN. Oddities are counted in ``tally``.
        """

    def may_hold_land(self, window: Window) -> bool:
        """False if it is known, without decoding any heights, that the whole window is missing."""
        return True

    def warn_about(self, tally: Counter[str]) -> None:  # noqa: B027
        """Warn of what the reads of one whole pass have counted."""
