"""The measures and classes against other programs, and on real terrain."""

import shutil
import subprocess

import numpy as np
import pytest
import rasterio
from numpy.testing import assert_allclose, assert_array_equal
from support.synthetic import hills, utm_grid, write_geotiff

from vs30scale import classify, morphometry, open_dem, thresholds

SAGA_CODES = (113, 97, 81, 65, 114, 98, 82, 66, 115, 99, 83, 67, 51, 35, 19, 3)


def run(program, *words):
    if not shutil.which(program):
        pytest.skip(f"{program} is not installed")
    subprocess.run([program, *map(str, words)], check=True, capture_output=True)


def read(path):
    with rasterio.open(path) as raster:
        return raster.read(1, masked=True).astype(float).filled(np.nan)


@pytest.fixture
def dem(tmp_path):
    heights = hills(90, 110)
    heights[30:36, 50:70] = heights[70, 20] = -9999
    return write_geotiff(tmp_path / "dem.tif", heights, utm_grid(90, 110), nodata=-9999)


def test_slope_equals_gdaldem(dem, tmp_path):
    run("gdaldem", "slope", dem, tmp_path / "slope.tif")
    expected = read(tmp_path / "slope.tif")
    known = ~np.isnan(expected)  # It leaves out the edges and the cells beside a void.
    assert known.mean() > 0.9
    assert_allclose(morphometry(open_dem(dem)).slope.values[known], expected[known], rtol=2e-6)


def test_measures_and_classes_equal_saga(dem, tmp_path):
    slope, texture, convexity, codes = (tmp_path / f"{name}.sdat" for name in "stck")
    counting = ("-EPSILON", 0, "-SCALE", 10, "-METHOD", 0, "-DW_WEIGHTING", 0)
    given = ("-SLOPE", slope, "-CONVEXITY", convexity, "-TEXTURE", texture)
    for step in (
        (0, "-ELEVATION", dem, "-SLOPE", slope, "-METHOD", 2, "-UNIT_SLOPE", 1),
        (20, "-DEM", dem, "-TEXTURE", texture, *counting),
        (21, "-DEM", dem, "-CONVEXITY", convexity, "-KERNEL", 0, "-TYPE", 0, *counting),
        (22, "-DEM", dem, *given, "-TYPE", 2, "-LANDFORMS", codes),
    ):
        run("saga_cmd", "--cores=1", "ta_morphometry", *step)
    measures = morphometry(open_dem(dem, chunk=64)).compute()
    for name, path in (("slope", slope), ("texture", texture), ("convexity", convexity)):
        assert_allclose(measures[name], read(path), rtol=2e-6, atol=1e-6)
    classes = classify(measures, thresholds(measures)).values
    assert_array_equal(np.array([np.nan, *SAGA_CODES])[classes], read(codes))


def test_california(real_data):
    dem = open_dem(real_data / "california/CA_topo.grd", crs="EPSG:4326", sea="zero", chunk=500)
    measures = morphometry(dem).compute()
    limits = thresholds(measures)
    expected = [(3.3558, 58.432, 41.125), (1.2922, 56.133, 39.940), (0.5144, 54.567, 39.543)]
    assert_allclose(limits.levels, expected, rtol=1e-3)
    cells = np.bincount(classify(measures, limits).values.ravel())
    assert cells[0] == 576_820
    assert_allclose(cells[[1, 16]], [148_629, 36_617], rtol=1e-3)
