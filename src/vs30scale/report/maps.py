"""Rasters as plots: true aspect, coordinates, a scale bar and a compact picture."""

import base64
import io
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from PIL import Image

from vs30scale.grid import Floats, Grid
from vs30scale.report.colours import MISSING, to_rgb
from vs30scale.report.plot import Plot, Scale, Tick, round_step

#: Up to this many cells a side, a cell covers several pixels of the screen.
_BLOCKY_SIDE = 450
_LARGEST_PNG_BYTES = 600_000


def map_plot(
    grid: Grid,
    levels: NDArray[np.uint8],
    colours: Sequence[str],
    title: str,
    caption: str,
    shade: NDArray[np.floating] | None = None,
    **extras: Any,
) -> Plot:
    """A map in which level ``i`` has ``colours[i - 1]`` and level 0 is missing."""
    (cell_width,), (cell_height,) = grid.cell_size_m([(grid.height - 1) / 2])
    aspect = float(grid.width * cell_width / (grid.height * cell_height))
    west, south, east, north = grid.bounds
    if grid.is_geographic:
        x_label, y_label = _longitude, _latitude
    else:
        x_label = y_label = _kilometres
        km = float(cell_width) / grid.x_step / 1000
        west, south, east, north = (edge * km for edge in grid.bounds)
        extras |= {"x_label": "Easting (km)", "y_label": "Northing (km)"}
    return Plot(
        title,
        caption,
        Scale(west, east).ticks(max(1, round(6.4 * min(aspect, 1))), x_label),
        Scale(south, north).ticks(max(1, round(7 / max(aspect, 1))), y_label),
        aspect=aspect,
        image=_picture(levels, colours, shade),
        blocky=max(grid.shape) <= _BLOCKY_SIDE,
        scale_bar=_scale_bar(grid.width * float(cell_width)) if 0.3 < aspect < 8 else None,
        **extras,
    )


def positions(grid: Grid, lon: ArrayLike, lat: ArrayLike) -> tuple[Floats, Floats]:
    """Where points lie on the map, from 0 at its left and bottom to 1."""
    x, y = grid.from_lonlat(lon, lat)
    west, south, east, north = grid.bounds
    return Scale(west, east)(x), Scale(south, north)(y)


def extent(grid: Grid) -> str:
    decimals = 2 if grid.height * grid.nominal_cell_m > 20_000 else 4
    west, south, east, north = (round(edge, decimals) for edge in grid.lonlat_bounds)
    return f"{_longitude(west)} to {_longitude(east)}, {_latitude(south)} to {_latitude(north)}"


def hillshade(grid: Grid, elevation: NDArray[np.floating]) -> NDArray[np.floating]:
    """A factor on brightness: 1 on flat ground, more on slopes that face north-west."""
    if min(grid.shape) < 2:
        return np.ones(grid.shape, np.float32)
    width, height = (size.astype(np.float32)[:, None] for size in grid.cell_size_m(grid.whole.rows))
    southward, eastward = np.gradient(elevation.astype(np.float32))
    rise = eastward / width + southward / height
    finite = np.abs(rise[np.isfinite(rise)])
    # Scaled to the relief at hand, since slopes flatten as cells grow; but a plain stays plain.
    typical = max(float(np.quantile(finite, 0.9)) if finite.size else 0, 0.02)
    lit = np.tanh(np.nan_to_num(rise) / (1.5 * typical))
    return 1 + lit * np.where(lit > 0, 0.12, 0.3).astype(np.float32)


def _picture(
    levels: NDArray[np.uint8], colours: Sequence[str], shade: NDArray[np.floating] | None
) -> str:
    palette = to_rgb([MISSING, *colours])
    if shade is None:
        image = Image.fromarray(levels)
        image.putpalette(palette.tobytes())
        picture = _data_uri(image, "png", compress_level=4)
        # A picture this large is speckle, finer than a map of half the page's width can show.
        too_large = len(picture) > _LARGEST_PNG_BYTES
        return _picture(levels[::2, ::2], colours, None) if too_large else picture
    shaded = palette[levels] * np.where(levels > 0, shade, np.float32(1))[..., None]
    image = Image.fromarray(np.minimum(shaded, 255).astype(np.uint8))
    if max(levels.shape) <= _BLOCKY_SIDE:
        return _data_uri(image, "png")
    # Colour carries the value, so it is kept at full resolution.
    return _data_uri(image, "jpeg", quality=80, subsampling=0)


def _data_uri(image: Image.Image, kind: str, **options: Any) -> str:
    file = io.BytesIO()
    image.save(file, kind, **options)
    return f"data:image/{kind};base64,{base64.b64encode(file.getvalue()).decode()}"


def _scale_bar(width_m: float) -> Tick:
    length = round_step(width_m / 10)
    return Tick(length / width_m, f"{length / 1000:,g} km" if length >= 1000 else f"{length:g} m")


def _kilometres(value: float) -> str:
    return f"{value + 0.0:.8g}".replace("-", "−")


def _longitude(value: float) -> str:
    return _degrees((value + 180) % 360 - 180, "W", "E")


def _latitude(value: float) -> str:
    return _degrees(value, "S", "N")


def _degrees(value: float, negative: str, positive: str) -> str:
    size = round(abs(value), 6)
    return f"{size:.9g}°{'' if size in (0, 180) else negative if value < 0 else positive}"
