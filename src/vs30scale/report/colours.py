"""Continuous colour scales. All are ColorBrewer's, and safe for colour-blind readers."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from vs30scale.report.plot import ColourBar, Scale, Tick

#: Soft ground is red, as it is among the site classes.
SOFT_TO_STIFF = (
    *("#a50026", "#d73027", "#f46d43", "#fdae61", "#fee090", "#ffffbf"),
    *("#e0f3f8", "#abd9e9", "#74add1", "#4575b4", "#313695"),
)
BELOW_TO_ABOVE = ("#8c510a", "#d8b365", "#f6e8c3", "#ffffff", "#c7eae5", "#5ab4ac", "#01665e")
LOW_TO_HIGH = ("#ffffcc", "#c7e9b4", "#7fcdbb", "#41b6c4", "#2c7fb8", "#253494")
MISSING = "#d5d9de"
INK = "#1d2733"
ACCENT = "#1f63a8"
GUIDE = "#8793a1"
#: Odd, so that the middle of a diverging scale has a colour of its own.
_LEVELS = 63


def to_rgb(colours: Sequence[str]) -> NDArray[np.uint8]:
    return np.array([list(bytes.fromhex(colour[1:])) for colour in colours], dtype=np.uint8)


@dataclass(frozen=True)
class Ramp:
    """Colours for the values of a scale. Values beyond its ends take the end colours."""

    stops: Sequence[str]
    scale: Scale

    @property
    def colours(self) -> list[str]:
        """The colour of each level, from level 1."""
        at = np.linspace(0, len(self.stops) - 1, _LEVELS)
        channels = [np.interp(at, range(len(self.stops)), one) for one in to_rgb(self.stops).T]
        return ["#" + bytes(rgb).hex() for rgb in np.rint(channels).T.astype(np.uint8)]

    def levels(self, values: ArrayLike) -> NDArray[np.uint8]:
        """Levels from 1, and 0 for NaN."""
        level = 1 + np.rint(np.clip(self.scale(values), 0, 1) * (_LEVELS - 1))
        return np.nan_to_num(level).astype(np.uint8)

    def bar(self, label: str, ticks: Sequence[Tick] | None = None) -> ColourBar:
        return ColourBar(label, self.stops, self.scale.ticks(7) if ticks is None else ticks)


def ratio_ramp(ln_ratios: NDArray[np.floating]) -> Ramp:
    """A scale of ratios that is white at 1 and holds 99.5 % of them."""
    finite = np.abs(ln_ratios[np.isfinite(ln_ratios)])
    reach = np.exp(np.quantile(finite, 0.995)) if finite.size else 1.0
    limit = next((limit for limit in (1.1, 1.25, 1.5, 2.0) if limit >= reach), 3.0)
    return Ramp(BELOW_TO_ABOVE, Scale(1 / limit, limit, log=True))


def ratio_bar(ramp: Ramp, label: str) -> ColourBar:
    values = np.geomspace(ramp.scale.low, ramp.scale.high, 5).tolist()
    return ramp.bar(label, ramp.scale.ticks_at(values, "×{:.2f}".format))
