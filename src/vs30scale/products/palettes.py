"""Colours and labels of the class layers, for every picture and file that shows them.

Each tuple starts at class 1. Class 0 is missing, and is left transparent.
"""

from vs30scale.products.site_classes import SiteCode
from vs30scale.terrain.thresholds import Thresholds

# Sixteen hues cannot be told apart by everyone, so the hue gives only the slope band, steepest
# first, and the lightness gives the class within it.
_BAND_COLOURS = (
    ("#42101f", "#7a2b48", "#b05c7e", "#dd9bb8"),
    ("#8a4b00", "#c47a00", "#f0ad2b", "#ffe27a"),
    ("#35603c", "#5f9462", "#98c794", "#d9f2cf"),
    ("#12308f", "#2f66d0", "#6aa0f5", "#b5d6ff"),
)
_BAND_NAMES = ("steep", "moderate", "gentle", "flat")
_BANDS_IN_USE = {1: (0, 3), 2: (0, 1, 3), 3: (0, 1, 2, 3)}
#: By the one measure that splits a band, if not both: each class's shade and name.
_SURFACES = {
    None: {0: "convex, fine", 1: "convex, coarse", 2: "concave, fine", 3: "concave, coarse"},
    "texture": {0: "fine", 3: "coarse"},
    "convexity": {0: "convex", 3: "concave"},
}

# ColorBrewer's red-yellow-blue, which is safe for colour-blind readers: soft ground is red.
_SITE_COLOURS = {
    3: ("#fc8d59", "#ffffbf", "#91bfdb"),
    4: ("#d7191c", "#fdae61", "#abd9e9", "#2c7bb6"),
    5: ("#d7191c", "#fdae61", "#ffffbf", "#abd9e9", "#2c7bb6"),
    8: ("#d73027", "#f46d43", "#fdae61", "#fee090", "#e0f3f8", "#abd9e9", "#74add1", "#4575b4"),
}


def terrain_legend(thresholds: Thresholds) -> tuple[tuple[str, str], ...]:
    """The hex colour of each terrain class, and its slope, convexity and texture in words."""
    return tuple(
        (_BAND_COLOURS[band][shade], f"{_BAND_NAMES[band]}, {surface}")
        for band in _BANDS_IN_USE[len(thresholds.levels)]
        for shade, surface in _SURFACES[thresholds.partner].items()
    )


def site_colours(code: SiteCode) -> tuple[str, ...]:
    """Hex colours that go with ``code.labels``."""
    return _SITE_COLOURS[len(code.labels)]
