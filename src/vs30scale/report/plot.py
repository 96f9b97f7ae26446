"""Maps and charts as plain data, which the ``plot`` macro of the templates draws.

They are HTML and SVG rather than pictures, so that their labels keep their size on a phone,
print sharply and are escaped like any other text. It also spares a run Matplotlib's import.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from vs30scale.grid import Floats

#: Marks are drawn in a square of this side, which the browser stretches over the plot.
CANVAS = 1000
#: More dots than this are thinned to one for each patch of the canvas, which bounds the page.
MOST_DOTS = 12_000
_ROUND_MANTISSAS = ((1, 1.5, 2, 3, 5, 7), (1, 2, 5), (1, 3), (1,))


class Tick(NamedTuple):
    #: From 0 at the left or bottom to 1.
    position: float
    label: str


class Swatch(NamedTuple):
    colour: str
    label: str
    shape: Literal["box", "dot", "line", "dashed"] = "box"


class Mark(NamedTuple):
    style: Literal["dots", "ringed", "line", "dashed", "area"]
    path: str
    colour: str
    width_px: float


class ColourBar(NamedTuple):
    label: str
    colours: Sequence[str]
    ticks: Sequence[Tick]


@dataclass(frozen=True)
class Plot:
    title: str
    caption: str
    x_ticks: Sequence[Tick]
    y_ticks: Sequence[Tick]
    x_label: str = ""
    y_label: str = ""
    #: Width over height.
    aspect: float = 1.4
    marks: Sequence[Mark] = ()
    swatches: Sequence[Swatch] = ()
    colour_bar: ColourBar | None = None
    #: A data URI, and whether its pixels are so few that they should be drawn as squares.
    image: str | None = None
    blocky: bool = False
    #: Its length as a share of the width, and its label.
    scale_bar: Tick | None = None


def number(value: float) -> str:
    return f"{value + 0.0:,.7g}".replace("-", "−")


def round_step(least: float) -> float:
    """The smallest of 1, 2, 5, 10, ... that is not below ``least``."""
    decade = 10.0 ** math.floor(math.log10(least))
    return next(decade * factor for factor in (1, 2, 5, 10) if decade * factor >= least * 0.999)


@dataclass(frozen=True)
class Scale:
    """Turns values into positions from 0 to 1."""

    low: float
    high: float
    log: bool = False

    def __call__(self, values: ArrayLike) -> Floats:
        values = np.asarray(values, dtype=np.float64)
        if self.log:
            return np.log(values / self.low) / math.log(self.high / self.low)
        return (values - self.low) / (self.high - self.low)

    def ticks(self, most: int = 6, label: Callable[[float], str] = number) -> list[Tick]:
        wide = self.log and self.high > 3 * self.low
        values = self._log_values(most) if wide else self._even_values(most)
        return self.ticks_at(values, label)

    def ticks_at(
        self, values: Sequence[float], label: Callable[[float], str] = number
    ) -> list[Tick]:
        ticks = [Tick(float(self(value)), label(value)) for value in values]
        return [tick for tick in ticks if -1e-9 <= tick.position <= 1 + 1e-9]

    def _even_values(self, most: int) -> list[float]:
        step = round_step((self.high - self.low) / most)
        first, last = math.floor(self.low / step), math.ceil(self.high / step)
        return [index * step for index in range(first, last + 1)]

    def _log_values(self, most: int) -> list[float]:
        decades = range(math.floor(math.log10(self.low)), math.ceil(math.log10(self.high)) + 1)
        for mantissas in _ROUND_MANTISSAS:
            values = [mantissa * 10.0**decade for decade in decades for mantissa in mantissas]
            if len(self.ticks_at(values)) <= most:
                break
        return values


def dots(
    x: ArrayLike, y: ArrayLike, colour: str, width_px: float = 5, ringed: bool = False
) -> Mark:
    """Dots at positions from 0 to 1. Those outside, or NaN, are not drawn."""
    points = np.column_stack([x, 1 - np.asarray(y)])[visible(x, y)]
    path = "".join(f"M{x} {y}h.01" for x, y in np.rint(points * CANVAS).astype(int).tolist())
    return Mark("ringed" if ringed else "dots", path, colour, width_px)


def visible(x: ArrayLike, y: ArrayLike) -> np.ndarray:
    """Indices of the points that are on the canvas and not hidden in a crowd."""
    points = np.column_stack([x, y])
    inside = np.flatnonzero(((points >= 0) & (points <= 1)).all(axis=1))
    patches = CANVAS
    while len(inside) > MOST_DOTS:
        patch = np.rint(points[inside] * patches) @ [patches + 1, 1]
        inside = inside[np.unique(patch, return_index=True)[1]]
        patches = int(patches / 1.5)
    return inside


def line(
    x: ArrayLike, y: ArrayLike, colour: str, width_px: float = 2, dashed: bool = False
) -> Mark:
    points = np.column_stack([x, 1 - np.asarray(y)]) * CANVAS
    path = "M" + "L".join(f"{x:.1f} {y:.1f}" for x, y in points.tolist())
    return Mark("dashed" if dashed else "line", path, colour, width_px)


def dot_size(count: int) -> float:
    """Pixels across, so that a crowd of dots does not bury what is under it."""
    return float(np.clip(45 / max(count, 1) ** (1 / 3), 2, 8).round(1))
