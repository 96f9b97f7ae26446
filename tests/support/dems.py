"""Writing synthetic DEMs in the forms that users have, and reading them back whole."""

import json
from collections import Counter

import numpy as np
import pytest
import rasterio
import shapely
import xarray as xr

from support.synthetic import hills, lonlat_grid, write_geotiff
from vs30scale.config.dem import DemSettings
from vs30scale.config.terrain import TerrainSettings
from vs30scale.dem.open import open_source
from vs30scale.errors import Vs30Error, recorded_warnings
from vs30scale.kernels.backends import get_backend
from vs30scale.terrain.block import measure_window

GRID = lonlat_grid(48, 60)
HEIGHTS = hills(*GRID.shape)


def opened(source, **settings):
    return open_source(DemSettings(dem=source, **settings))[0]


def whole(dem):
    return dem.read(dem.grid.whole)


def measures(dem):
    block = measure_window(dem, dem.grid.whole, get_backend("cpu"), TerrainSettings())
    return block.measures


def warnings_of(source, **settings):
    """All that opening a DEM and one pass over it have to say, as one text."""
    with recorded_warnings() as said:
        dem, tally = opened(source, **settings), Counter()
        dem.read(dem.grid.whole, tally)
        dem.warn_about(tally)
    return "\n".join(said)


def refusal(source, **settings):
    with pytest.raises(Vs30Error) as caught:
        opened(source, **settings)
    return str(caught.value)


def assert_same(dem, heights=HEIGHTS, grid=GRID):
    """The same heights at the same places, whole and through windows that hang over the edges."""
    assert dem.grid.shape == grid.shape
    assert dem.grid.crs.equals(grid.crs, ignore_axis_order=True)
    np.testing.assert_allclose(dem.grid.bounds, grid.bounds, rtol=0, atol=grid.x_step * 1e-7)
    np.testing.assert_array_equal(whole(dem), heights)
    height, width = -(-grid.height // 3), -(-grid.width // 2)
    for tile in grid.whole.tiles(height, width):
        block, inside = dem.read(tile.padded(1)), tile.intersection(grid.whole)
        assert block.flags.c_contiguous
        expected = heights[inside.slices_in(grid.whole)]
        np.testing.assert_array_equal(block[inside.slices_in(tile.padded(1))], expected)


def with_voids(heights, *cells):
    heights = heights.astype(np.float64)
    for cell in cells:
        heights[cell] = np.nan
    return heights


def write_part(path, window, heights=HEIGHTS, grid=GRID, **profile):
    path.parent.mkdir(parents=True, exist_ok=True)
    part = heights[window.slices_in(grid.whole)]
    return write_geotiff(path, part, grid.cropped(window), **profile)


def write_labelled(path, heights, grid=GRID, *, unit=None, scale=1, offset=0, **profile):
    """A GeoTIFF whose band says how its numbers become heights."""
    write_geotiff(path, heights, grid, **profile)
    with rasterio.open(path, "r+") as raster:
        raster.units, raster.scales, raster.offsets = [unit], [scale], [offset]
    return path


def data_array(heights=HEIGHTS, grid=GRID, x="lon", y="lat"):
    coords = {y: grid.y(grid.whole.rows), x: grid.x(grid.whole.cols)}
    return xr.DataArray(heights, coords, (y, x), "elevation")


def write_geojson(path, shapes):
    """``shapes`` are pairs of a name and a geometry in longitude and latitude."""
    features = [
        {"type": "Feature", "properties": {"name": name}, "geometry": shapely.geometry.mapping(g)}
        for name, g in shapes
    ]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return path
