"""Real DEMs as they were downloaded, through the whole run."""

import json
import zipfile

import numpy as np
import pytest
import rasterio
import shapely
import xarray as xr
from support import jobs
from support.dems import opened, refusal, whole

LAYERS = ["--layers", "vs30,terrain_class,slope,texture,convexity", "--no-report"]


def test_two_srtm_tiles_equal_their_merge_by_gdal(real_data, tmp_path, cli, program):
    tiles = [real_data / "dem" / name for name in ("N00E010.hgt", "N00E011.hgt.zip")]
    program("gdalbuildvrt", "merged.vrt", tiles[0], f"/vsizip/{tiles[1]}/N00E011.hgt")
    program("gdal_translate", "merged.vrt", "merged.tif")
    cli("run", "--dem", tmp_path / "merged.tif", "--out", tmp_path / "merged", *LAYERS)
    cli("run", "--dem", *tiles, "--out", tmp_path / "tiles", "--chunk", 600, *LAYERS)
    expected = jobs.read_layers(tmp_path / "merged")
    assert expected["vs30"].shape == (1201, 2401)
    jobs.assert_same_bits(tmp_path / "tiles", expected)


def test_the_aster_zip(real_data, tmp_path, cli):
    path = real_data / "dem" / "ASTGTM2_S78E050.zip"
    said = cli("run", "--dem", path, "--out", tmp_path, "--layers", "vs30", "--no-report").err
    assert "-9999" in said
    with zipfile.ZipFile(path) as archive:
        member = next(name for name in archive.namelist() if name.endswith("_dem.tif"))
    with rasterio.open(f"/vsizip/{path}/{member}") as raster:
        is_void = raster.read(1) == -9999
    np.testing.assert_array_equal(np.isnan(jobs.read_layers(tmp_path)["vs30"]), is_void)


def test_iran_is_cut_out_with_its_caspian_shore(real_data, tmp_path, cli):
    dem = real_data / "dem" / "iran_etopo2.grd"
    countries = real_data / "vectors" / "ne_110m_admin_0_countries.geojson"
    assert "--crs" in refusal(dem)
    region = ["--regions", countries, "--region-field", "ADM0_A3", "--region", "IRN"]
    cli("run", "--dem", dem, "--crs", "EPSG:4326", *region, "--out", tmp_path, *LAYERS)
    features = json.loads(countries.read_text(encoding="utf-8"))["features"]
    (outline,) = (f["geometry"] for f in features if f["properties"]["ADM0_A3"] == "IRN")
    iran = shapely.geometry.shape(outline)
    with xr.open_zarr(tmp_path / "map.zarr") as result, xr.open_dataset(dem) as source:
        is_mapped = result.vs30.notnull().values
        heights = source.z.sel(x=result.x, y=result.y, method="nearest", tolerance=1e-6).values
        x, y = np.meshgrid(result.x, result.y)
    is_land = shapely.contains_xy(iran, x, y) & (heights != 0)
    np.testing.assert_array_equal(is_mapped & (heights != 0), is_land)
    assert (is_mapped & (heights < 0) & (heights > -28) & (y > 36.5)).sum() > 300


def test_copernicus_cuts_equal_their_published_mosaic(real_data):
    mosaic = opened(real_data / "dem" / "los_angeles_dem_geoid.tif")
    tiles = opened(real_data / "dem" / "los_angeles_tile_?.tif", bbox=mosaic.grid.bounds)
    np.testing.assert_array_equal(whole(tiles), whole(mosaic))


def test_california_has_its_count_of_sea(real_data):
    dem = opened(real_data / "california" / "CA_topo.grd", sea="zero")
    assert np.isnan(whole(dem)).sum() == 576_820 and (whole(dem) < 0).sum() == 13_449
    assert (dem.grid.x(0), dem.grid.y(0)) == pytest.approx((-123, 39), abs=1e-9)
