"""Colours and labels of the class layers, for every picture and file that shows them.

Each tuple starts at class 1. Class 0 is missing, and is left transparent.
"""

from vs30scale.products.site_classes import SiteCode

# Sixteen hues cannot be told apart by everyone, so the hue gives only the slope band, steepest
# first, and the lightness gives the class within it.
_BAND_COLOURS = (
    ("#42101f", "#7a2b48", "#b05c7e", "#dd9bb8"),
    ("#8a4b00", "#c47a00", "#f0ad2b", "#ffe27a"),
    ("#35603c", "#5f9462", "#98c794", "#d9f2cf"),
    ("#12308f", "#2f66d0", "#6aa0f5", "#b5d6ff"),
)
_BAND_NAMES = ("steep", "moderate", "gentle", "flat")
_BANDS_IN_USE = {8: (0, 3), 12: (0, 1, 3), 16: (0, 1, 2, 3)}
_SURFACES = ("convex, fine", "convex, coarse", "concave, fine", "concave, coarse")

# ColorBrewer's red-yellow-blue, which is safe for colour-blind readers: soft ground is red.
_SITE_COLOURS = {
    3: ("#fc8d59", "#ffffbf", "#91bfdb"),
    4: ("#d7191c", "#fdae61", "#abd9e9", "#2c7bb6"),
    5: ("#d7191c", "#fdae61", "#ffffbf", "#abd9e9", "#2c7bb6"),
    8: ("#d73027", "#f46d43", "#fdae61", "#fee090", "#e0f3f8", "#abd9e9", "#74add1", "#4575b4"),
}


def terrain_colours(class_count: int = 16) -> tuple[str, ...]:
    """Hex colours of 8, 12 or 16 terrain classes."""
    return tuple(colour for band in _BANDS_IN_USE[class_count] for colour in _BAND_COLOURS[band])


def terrain_labels(class_count: int = 16) -> tuple[str, ...]:
    """Slope, convexity and texture of 8, 12 or 16 terrain classes, in words."""
    bands = _BANDS_IN_USE[class_count]
    return tuple(f"{_BAND_NAMES[band]}, {surface}" for band in bands for surface in _SURFACES)


def site_colours(code: SiteCode) -> tuple[str, ...]:
    """Hex colours that go with ``code.labels``."""
    return _SITE_COLOURS[len(code.labels)]
