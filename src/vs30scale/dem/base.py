"""What the rest of the program may ask of a DEM, whatever files lie behind it."""

import hashlib
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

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
    #: Row and column that the first cell has in the source, before any crop.
    origin: tuple[int, int] = (0, 0)
    #: Where the heights came from and what was done to them: plain data, free of credentials.
    description: Mapping[str, Any] = {}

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


class DerivedDem(Dem):
    """A DEM made from another, and like it in all that a subclass does not change."""

    def __init__(self, source: Dem, *change: object) -> None:
        self.source = source
        self.grid = source.grid
        self.whole_metres = source.whole_metres
        self.tie_tolerance_m = source.tie_tolerance_m
        self.origin = source.origin
        self.description = source.description
        self.fingerprint = digest(source.fingerprint, type(self).__name__, *change)

    def may_hold_land(self, window: Window) -> bool:
        return self.source.may_hold_land(window)

    def warn_about(self, tally: Counter[str]) -> None:
        self.source.warn_about(tally)


def digest(*parts: object) -> str:
    """A short hash of bytes, and of values whose ``repr`` tells all about them."""
    hashed = hashlib.sha256()
    for part in parts:
        hashed.update(part if isinstance(part, bytes) else repr(part).encode())
        hashed.update(b"\0")
    return hashed.hexdigest()[:32]


def parts_on_grid(window: Window, grid: Grid) -> Iterator[tuple[Window, tuple[slice, slice]]]:
    """Yield the parts of a window that lie on the grid, each with its place in the window.

    There is more than one only where the window passes the seam of a grid that wraps.
    """
    last_col = window.col + window.width - 1
    turns = range(window.col // grid.width, last_col // grid.width + 1) if grid.wraps else [0]
    for turn in turns:
        turned = window._replace(col=window.col - turn * grid.width)
        if part := turned.intersection(grid.whole):
            yield part, part.slices_in(turned)
