from dataclasses import replace

import numpy as np
import pytest
import rasterio
from support.results import make_result, random_vs30, read_band
from support.synthetic import lonlat_grid, utm_grid, write_geotiff

from vs30scale.products import rasters
from vs30scale.products.amplify import amplification

GRID = lonlat_grid(40, 50, west=-118.1, north=34.3)
VS30 = random_vs30(40, 50)
PGA_GRID = lonlat_grid(10, 12, west=-118.3, north=34.5, seconds=360)


def plane(lon, lat):
    """A PGA in g, which bilinear interpolation gives back exactly."""
    return 0.1 + 0.2 * (lon + 118.3) + 0.1 * (34.5 - lat)


PGA = plane(PGA_GRID.x(np.arange(12)), PGA_GRID.y(np.arange(10))[:, None])


@pytest.fixture
def amplify(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(rasters, "TASK_SIDE", 16)

    def call(pga, *flags, grid=GRID, pga_grid=PGA_GRID, status=0):
        folder = make_result(tmp_path / "map", VS30, grid)
        if isinstance(pga, np.ndarray):
            pga = write_geotiff(tmp_path / "pga.tif", pga, pga_grid)
        out = tmp_path / "out.tif"
        err = cli("amplify", folder, "--pga", pga, *flags, "--out", out, status=status).err
        return read_band(out, (1, 2)) if out.exists() else None, err

    return call


def test_short_period_factors_equal_the_published_table():
    published = [[1.65, 1.43, 1.15, 0.93], [1.33, 1.23, 1.09, 0.96], [1.15, 1.10, 1.04, 0.98]]
    found = amplification([[163], [301], [464]], [0.1, 0.2, 0.3, 0.4], "short")
    np.testing.assert_allclose(found, published, atol=0.005)


def test_the_exponent_is_linear_between_columns_and_constant_beyond():
    found = amplification(343, [0, 0.1, 0.25, 0.4, 2], "mid")
    np.testing.assert_allclose(found, 2 ** np.array([0.65, 0.65, 0.565, 0.45, 0.45]))


def test_a_missing_input_gives_no_factor():
    assert np.isnan(amplification([686, np.nan], [np.nan, 0.3 + 0.2 / 3], "short")).all()


def test_a_uniform_pga_gives_both_bands(amplify, tmp_path):
    (short, mid), _ = amplify(20, "--pga-unit=%g", "--reference-vs30=760")
    np.testing.assert_allclose(short, (760 / VS30) ** 0.25, rtol=1e-6)
    np.testing.assert_allclose(mid, (760 / VS30) ** 0.60, rtol=1e-6)
    with rasterio.open(tmp_path / "out.tif") as file:
        assert file.descriptions == ("short_period", "mid_period")


@pytest.mark.parametrize(
    ("grid", "pga_grid", "unit", "stored"),
    [
        (GRID, PGA_GRID, "g", PGA),
        (GRID, replace(PGA_GRID, west=241.7), "ln-g", np.log(PGA)),
        (replace(GRID, west=241.9), PGA_GRID, "m/s2", PGA * 9.80665),
        (utm_grid(40, 50, 1000), PGA_GRID, "cm/s2", PGA * 980.665),
    ],
)
def test_a_pga_raster_is_interpolated_onto_the_map(amplify, grid, pga_grid, unit, stored):
    (short, _), err = amplify(stored, "--pga-unit", unit, grid=grid, pga_grid=pga_grid)
    lon, lat = grid.to_lonlat(grid.x(np.arange(50)), grid.y(np.arange(40))[:, None])
    np.testing.assert_allclose(short, amplification(VS30, plane(lon, lat), "short"), rtol=1e-5)
    assert "Warning" not in err


def test_cells_beyond_the_pga_raster_stay_missing_and_are_counted(amplify):
    (short, _), err = amplify(np.full((10, 4), 0.1), pga_grid=replace(PGA_GRID, width=4))
    np.testing.assert_allclose(short[:, :24], (686 / VS30[:, :24]) ** 0.35, rtol=1e-6)
    assert np.isnan(short[:, 24:]).all()
    assert f"no PGA for {(VS30[:, 24:] > 0).sum():,} of the {(VS30 > 0).sum():,}" in err


@pytest.mark.parametrize(
    ("pga", "message"),
    [
        (30, "--pga-unit"),
        (PGA * 100, "--pga-unit"),
        (np.log(PGA), "ln-g"),
        ("0.2g", "a number or a raster"),
        ("nan", "pga"),
    ],
)
def test_a_pga_in_the_wrong_unit_is_refused(amplify, pga, message):
    bands, err = amplify(pga, status=2)
    assert bands is None
    assert message in err


def test_a_raster_elsewhere_is_refused_with_both_extents(amplify):
    _, err = amplify(PGA, pga_grid=replace(PGA_GRID, west=10), status=2)
    assert "longitude 10 to 11.2" in err
    assert "longitude -118.1 to" in err
