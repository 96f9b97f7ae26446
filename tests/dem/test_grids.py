"""Grids of every orientation and convention give the same heights at the same places."""

from dataclasses import replace

import netCDF4
import numpy as np
import pytest
import rasterio
from affine import Affine
from pyproj import CRS
from support import jobs
from support.dems import (
    GRID,
    HEIGHTS,
    assert_same,
    data_array,
    measures,
    opened,
    refusal,
    warnings_of,
    whole,
    write_part,
)
from support.synthetic import hills, lonlat_grid, utm_grid, write_geotiff

from vs30scale.dem.arrays import dem_of
from vs30scale.grid import Window

pytestmark = pytest.mark.filterwarnings("ignore::vs30scale.errors.Vs30Warning", "ignore:Consolid")

FORMS = {
    "plain": lambda a: a,
    "south first": lambda a: a[::-1],
    "east first": lambda a: a[:, ::-1],
    "x before y, both reversed": lambda a: a[::-1, ::-1].T,
    "long names": lambda a: a.rename(lon="longitude", lat="latitude"),
    "band first": lambda a: a.expand_dims(band=[1]),
    "time last": lambda a: a.expand_dims(time=[0.0], axis=2),
    "float32 coordinates": lambda a: a.assign_coords(
        lon=a.lon.astype("f4"), lat=a.lat.astype("f4")
    ),
    "rounded coordinates": lambda a: a.assign_coords(lon=a.lon.round(5), lat=a.lat.round(5)),
}


def saved(array, folder, kind):
    if kind == "array":
        return dem_of(array)
    path = folder / f"dem.{kind}"
    if kind.startswith("zarr"):
        array.to_zarr(path, zarr_format=int(kind[-1]))
    else:
        array.to_netcdf(path, format="NETCDF4" if kind == "nc" else "NETCDF3_CLASSIC")
    return opened(path)


@pytest.mark.parametrize("kind", ["nc", "grd", "zarr2", "zarr3", "array"])
@pytest.mark.parametrize("form", FORMS)
def test_any_order_and_naming(tmp_path, form, kind):
    assert_same(saved(FORMS[form](data_array()), tmp_path, kind))


@pytest.mark.parametrize("down, across", [(-1, 1), (1, -1), (-1, -1)])
def test_flipped_geotiff(tmp_path, down, across):
    west, south, east, north = GRID.bounds
    transform = Affine(
        across * GRID.x_step, 0, west if across > 0 else east,
        0, -down * GRID.y_step, north if down > 0 else south,
    )  # fmt: skip
    write_geotiff(tmp_path / "a.tif", HEIGHTS[::down, ::across], GRID, transform=transform)
    assert_same(opened(tmp_path / "a.tif"))


def test_float32_coordinates_of_one_second_cells_are_snapped():
    """Near 120° a float32 is off by up to 1.4 % of such a cell."""
    grid = lonlat_grid(30, 400, west=-121 - 1 / 7200, north=37 + 1 / 7200, seconds=1)
    found = dem_of(FORMS["float32 coordinates"](data_array(np.ones(grid.shape), grid))).grid
    assert found.x_step == found.y_step == 1 / 3600
    np.testing.assert_allclose(found.bounds, grid.bounds, rtol=0, atol=1e-12)


@pytest.mark.parametrize(
    "latitude, axis, expected", [(0, 1, 0.03234), (60, 1, 0.06452), (60, 0, 0.03231)]
)
def test_slope_of_a_metre_a_cell_has_no_step_at_chunk_edges(
    tmp_path, cli, latitude, axis, expected
):
    grid = lonlat_grid(40, 40, north=latitude + 20 / 3600, seconds=1)
    dem = write_geotiff(tmp_path / "a.tif", 10 + np.indices(grid.shape, "i2")[axis], grid)
    cli("run", "--dem", dem, "--out", tmp_path, "--chunk", 16, "--layers", "slope", "--no-report")
    slope = np.tan(np.radians(jobs.read_layers(tmp_path)["slope"][1:-1, 1:-1]))
    np.testing.assert_allclose(slope, expected, rtol=4e-4)  # four digits, and 20″ of latitude


def test_longitudes_from_0_to_360(tmp_path):
    dem = opened(write_geotiff(tmp_path / "a.tif", HEIGHTS, replace(GRID, west=GRID.west + 360)))
    assert_same(dem)
    grid = lonlat_grid(10, 360, west=0, north=40, seconds=3600)
    dem = opened(write_geotiff(tmp_path / "b.tif", hills(10, 360), grid), bbox=(-123, 31, -120, 39))
    np.testing.assert_array_equal(whole(dem), hills(10, 360)[1:9, 237:240])
    assert dem.grid.cell_of(-121.5, 35.5) == (3, 1)


@pytest.mark.parametrize("form", ["one file", "two tiles", "coordinates that jump"])
def test_a_dem_across_the_antimeridian_is_narrow(tmp_path, form):
    grid, heights = lonlat_grid(24, 24, west=179.9, north=0.1), hills(24, 24)
    if form == "one file":
        write_geotiff(tmp_path / "a.tif", heights, grid)
    elif form == "two tiles":
        write_part(tmp_path / "b.tif", Window(0, 0, 24, 12), heights, grid)
        write_part(tmp_path / "a.tif", Window(0, 12, 24, 12), heights, replace(grid, west=-180.1))
    else:
        array = data_array(heights, grid)
        array.assign_coords(lon=(array.lon + 180) % 360 - 180).to_netcdf(tmp_path / "a.nc")
    dem = opened(tmp_path)
    assert_same(dem, heights, grid)
    assert dem.grid.cell_of([179.99, -179.99], [0, 0])[1].tolist() == [10, 13]
    sites = dem.grid.positions_m(*dem.grid.from_lonlat([179.99, -179.99], [0, 0]))
    assert np.linalg.norm(sites[0] - sites[1]) == pytest.approx(2224, abs=1)
    cut = opened(tmp_path, bbox=(179.95, -1, -179.95, 1))
    np.testing.assert_array_equal(whole(cut), heights[:, 6:18])


@pytest.mark.parametrize("repeated", [False, True])
def test_rolling_a_global_grid_rolls_its_measures(tmp_path, repeated):
    grid, heights = lonlat_grid(30, 72, west=-182.5, north=75, seconds=18_000), hills(30, 72)
    heights[10:13, [-1, 0, 1]] = 0  # sea only if the block is seen across the seam
    heights[20:23, 0] = 0  # sea only if the seam is taken for an edge
    found = []
    for shift in (0, 17):
        rolled = np.roll(heights, shift, axis=1)
        stored = np.hstack([rolled, rolled[:, :1]]) if repeated else rolled
        dem = opened(write_geotiff(tmp_path / f"{shift}.tif", stored, grid))
        assert dem.grid.wraps and dem.grid.shape == grid.shape
        assert np.isnan(whole(dem)).sum() == 9
        found.append(measures(dem))
    np.testing.assert_array_equal(np.roll(found[0], 17, axis=2), found[1])
    across = opened(tmp_path / "17.tif", bbox=(170, 40, -170, 75))
    np.testing.assert_array_equal(whole(across), rolled[:7, [70, 71, 0, 1, 2]])


def test_pixel_is_point_is_not_shifted(tmp_path):
    with rasterio.open(write_geotiff(tmp_path / "a.tif", HEIGHTS, GRID), "r+") as raster:
        raster.update_tags(AREA_OR_POINT="Point")
    with rasterio.Env(GTIFF_POINT_GEO_IGNORE=True), rasterio.open(tmp_path / "a.tif") as raster:
        assert raster.transform.c == pytest.approx(GRID.x(0), abs=1e-9)  # the file holds a centre
    assert_same(opened(tmp_path / "a.tif"))


@pytest.mark.parametrize("registration", ["-rg", "-rp"])
@pytest.mark.parametrize("kind", ["nf", "cf"])
def test_grids_that_gmt_writes(tmp_path, program, registration, kind):
    """Each cell holds a function of its own position, so that any shift shows."""
    formula = ["X", 100, "MUL", "Y", 10, "MUL", "ADD", "="]
    program("gmt", "grdmath", "-R10/12/40/41", "-I0.25", registration, *formula, f"a.grd={kind}")
    dem = opened(tmp_path / "a.grd", crs="EPSG:4326")
    assert dem.grid.shape == ((5, 9) if registration == "-rg" else (4, 8))
    x, y = dem.grid.x(dem.grid.whole.cols), dem.grid.y(dem.grid.whole.rows)
    np.testing.assert_allclose(whole(dem), 100 * x + 10 * y[:, None])


def test_uneven_coordinates_are_refused(tmp_path):
    data_array().drop_isel(lat=20).to_netcdf(tmp_path / "a.nc")
    assert "a.nc are not evenly spaced" in refusal(tmp_path / "a.nc")
    whole_metres = data_array(np.ones((3, 4)), utm_grid(3, 4), "x", "y")
    whole_metres.assign_coords(x=[0, 100, 200, 350]).to_netcdf(tmp_path / "b.nc")
    assert "not evenly spaced" in refusal(tmp_path / "b.nc", crs="EPSG:32611")


def test_what_is_not_one_north_up_raster_is_refused(tmp_path):
    turned = GRID.transform @ Affine.rotation(2)
    assert "rotated" in refusal(write_geotiff(tmp_path / "a.tif", HEIGHTS, GRID, transform=turned))
    bare = write_geotiff(tmp_path / "b.tif", HEIGHTS, GRID, transform=None, crs=None)
    assert "where its cells are" in refusal(bare)
    data_array().expand_dims(time=[0.0, 1.0]).to_netcdf(tmp_path / "c.nc")
    assert "2 entries along time" in refusal(tmp_path / "c.nc")
    data_array().rename("one").to_dataset().assign(two=data_array()).to_netcdf(tmp_path / "d.nc")
    assert "holds: one, two" in refusal(tmp_path / "d.nc")


def test_pictures_are_refused(tmp_path, program):
    profile = {"crs": GRID.wkt, "transform": GRID.transform, "dtype": "uint8"}
    with rasterio.open(tmp_path / "a.tif", "w", "GTiff", 60, 48, 3, **profile) as raster:
        raster.write(np.ones((3, 48, 60), "u1"))
    assert "colour picture" in refusal(tmp_path / "a.tif")
    write_geotiff(tmp_path / "dem.tif", hills(200, 200), utm_grid(200, 200))
    program("gdaldem", "hillshade", "dem.tif", "b.tif")
    program("gdal_translate", "-a_nodata", "none", "b.tif", "c.tif")
    assert "hillshade" in refusal(tmp_path / "b.tif")
    assert "hillshade" in refusal(tmp_path / "c.tif")
    assert warnings_of(tmp_path / "c.tif", height_unit="m") == ""


def test_low_ground_in_bytes_is_read_with_a_warning(tmp_path):
    heights = (HEIGHTS // (HEIGHTS.max() // 200 + 1) + 1).astype("u1")
    assert "holds bytes" in warnings_of(write_geotiff(tmp_path / "a.tif", heights, GRID))
    assert_same(opened(tmp_path / "a.tif"), heights)


def test_a_crs_is_asked_for_and_checked(tmp_path):
    path = write_geotiff(tmp_path / "a.tif", HEIGHTS, GRID, crs=None)
    assert "a.tif has no CRS. Give it with --crs" in refusal(path)
    assert_same(opened(path, crs=4326))
    assert "is not a CRS" in refusal(path, crs="EPSG:nonsense")
    assert "are degrees" in refusal(path, crs="EPSG:32611")
    projected = write_geotiff(tmp_path / "b.tif", HEIGHTS, utm_grid(*GRID.shape))
    assert "are not degrees" in refusal(projected, crs="EPSG:4326")
    assert "UTM zone 11N; --crs EPSG:32612" in warnings_of(projected, crs="EPSG:32612")
    data_array(x="x", y="y").to_netcdf(tmp_path / "c.nc")
    assert "--crs" in refusal(tmp_path / "c.nc")
    with netCDF4.Dataset(tmp_path / "c.nc", "a") as dataset:
        dataset["x"].units, dataset["y"].units = "degrees_east", "degrees_north"
    assert_same(opened(tmp_path / "c.nc"))


def test_a_compound_crs_gives_the_unit_of_height(tmp_path):
    assert_same(opened(write_geotiff(tmp_path / "a.tif", HEIGHTS, GRID, crs="EPSG:4326+3855")))
    grid = utm_grid(*GRID.shape)
    in_feet = write_geotiff(
        tmp_path / "b.tif", HEIGHTS * 3937.0 / 1200, grid, crs="EPSG:32611+6360"
    )
    assert_same(opened(in_feet), grid=grid)


def test_a_crs_in_us_feet(tmp_path):
    grid = replace(utm_grid(9, 9), wkt=CRS.from_epsg(2229).to_wkt(), west=6.4e6, north=1.9e6)
    path = write_geotiff(tmp_path / "a.tif", 10 + np.indices(grid.shape, "i2")[1], grid)
    assert np.tan(np.radians(measures(opened(path)).slope[4, 4])) == pytest.approx(
        0.03281, abs=1e-5
    )
    assert "coordinates in feet" in warnings_of(path)
    assert warnings_of(path, height_unit="m") == ""


def test_projections_that_distort(tmp_path):
    def at(code, north):
        grid = replace(utm_grid(*GRID.shape), wkt=CRS.from_epsg(code).to_wkt(), north=north)
        return write_geotiff(tmp_path / f"{code}_{north}.tif", HEIGHTS, grid)

    assert "Web Mercator" in refusal(at(3857, 4e6))
    assert "World Mercator, distorts lengths by up to 17%" in refusal(at(3395, 4e6))
    assert "distorts lengths by up to 3%" in warnings_of(at(3395, 1.6e6))
    assert warnings_of(at(32611, 4e6)) == ""


@pytest.mark.parametrize("shape, chunk", [((1, 1), 32), ((3, 200), 32), ((65, 65), 32)])
def test_tiny_and_thin_dems_run_as_in_one_chunk(tmp_path, cli, shape, chunk):
    dem = write_geotiff(tmp_path / "a.tif", hills(*shape), lonlat_grid(*shape))
    layers = ["--layers", "vs30,terrain_class,slope,texture,convexity", "--no-report"]
    for side in (chunk, 2048):
        cli("run", "--dem", dem, "--out", tmp_path / str(side), "--chunk", side, *layers)
    expected = jobs.read_layers(tmp_path / "2048")
    assert np.isfinite(expected["vs30"]).all()
    jobs.assert_same_bits(tmp_path / str(chunk), expected)


def test_a_box_takes_the_cells_whose_centres_it_holds(tmp_path):
    path = write_geotiff(tmp_path / "a.tif", HEIGHTS, GRID)
    window = Window(12, 15, 20, 30)
    dem = opened(path, bbox=(GRID.x(15), GRID.y(31.4), GRID.x(44), GRID.y(11.6)))
    assert_same(dem, HEIGHTS[window.slices_in(GRID.whole)], GRID.cropped(window))
    uncut = np.array(measures(opened(path)))[:, 12:32, 15:45]
    np.testing.assert_array_equal(measures(dem), uncut)
    message = refusal(path, bbox=(117, 34, 118, 35))
    assert "117,34,118,35" in message and "longitude -118 to -117.5, latitude 34.6 to 35" in message


def test_a_box_on_a_projected_dem(tmp_path):
    grid = utm_grid(*GRID.shape)
    path = write_geotiff(tmp_path / "a.tif", HEIGHTS, grid)
    in_metres = opened(path, bbox=(401e3, 3797e3, 403e3, 3799e3))
    np.testing.assert_array_equal(whole(in_metres), HEIGHTS[10:30, 10:30])
    (west, east), (south, north) = grid.to_lonlat([401e3, 403e3], [3797e3, 3799e3])
    np.testing.assert_allclose(
        opened(path, bbox=(west, south, east, north)).grid.bounds, in_metres.grid.bounds, atol=100
    )
    assert opened(path, bbox=(-180, -90, 180, 90)).grid.shape == grid.shape
    assert "holds no cell" in refusal(path, bbox=(10, 10, 11, 11))
