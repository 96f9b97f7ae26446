"""DEMs on a local web server and a local S3 server, and a local mirror of Copernicus."""

import json
import os
import traceback
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
import shapely
from support.dems import (
    GRID,
    HEIGHTS,
    assert_same,
    data_array,
    opened,
    refusal,
    warnings_of,
    whole,
    write_geojson,
    write_part,
)
from support.synthetic import lonlat_grid, write_geotiff

from vs30scale.errors import Vs30Error
from vs30scale.grid import Window

pytestmark = pytest.mark.filterwarnings("ignore::vs30scale.errors.Vs30Warning", "ignore:Consolid")


def test_only_the_needed_part_of_a_remote_geotiff_is_fetched(web):
    grid, heights = lonlat_grid(2048, 2048, seconds=1), np.tile(HEIGHTS, (43, 35))[:2048, :2048]
    path = write_geotiff(web.folder / "a.tif", heights, grid, tiled=True)
    window = Window(1100, 600, 40, 50)
    dem = opened(f"{web.url}/a.tif", bbox=grid.cropped(window).bounds)
    assert_same(dem, heights[window.slices_in(grid.whole)], grid.cropped(window))
    assert web.bytes_sent < path.stat().st_size / 3
    web.faults["a.tif"] = [503, "cut"]
    with ThreadPoolExecutor(4) as pool:
        rows = list(pool.map(opened(f"{web.url}/a.tif").read, grid.whole.tiles(256, 2048)))
    np.testing.assert_array_equal(np.vstack(rows), heights)


def test_other_files_are_downloaded_once(web):
    web.serves_ranges = False
    write_geotiff(web.folder / "a.tif", HEIGHTS, GRID)
    data_array().to_netcdf(web.folder / "b c.nc")
    assert_same(opened(f"{web.url}/a.tif"))
    assert_same(opened(f"{web.url}/b%20c.nc"))
    sent = web.bytes_sent
    assert_same(opened(f"{web.url}/b%20c.nc"))
    assert web.bytes_sent == sent
    assert "does not exist" in refusal(f"{web.url}/absent.tif")


def test_a_query_that_chooses_the_data_is_not_taken_for_a_signature(web):
    web.serves_ranges = False
    for shift in (0, 1):
        os.utime(write_geotiff(web.folder / "a.tif", HEIGHTS + shift, GRID), (1e9, 1e9))
        web.signature = f"tile={shift}"
        assert_same(opened(f"{web.url}/a.tif?{web.signature}"), HEIGHTS + shift)


def test_zarr_over_http(web, cli, tmp_path):
    cli("ingest", write_geotiff(tmp_path / "a.tif", HEIGHTS, GRID), "--out", web.folder / "own")
    for version in (2, 3):
        data_array().to_zarr(web.folder / f"{version}.zarr", zarr_format=version)
    for name in ("own", "2.zarr", "3.zarr"):
        assert_same(opened(f"{web.url}/{name}"))


def test_a_signature_is_sent_and_never_shown(web, cli, tmp_path):
    grid = lonlat_grid(1100, 600)
    write_geotiff(web.folder / "a.tif", np.ones(grid.shape, "i2"), grid)
    web.signature = "X-Amz-Signature=SECRET"
    url = f"{web.url}/a.tif?{web.signature}"
    dem = opened(url)
    assert "SECRET" not in json.dumps(dem.description)
    web.signature = "expired"
    for attempt in (lambda: whole(dem), lambda: opened(url)):
        with pytest.raises(Vs30Error, match=r"a\.tif: the server answered 403") as caught:
            attempt()
        assert "SECRET" not in "".join(traceback.format_exception(caught.value))
    web.signature = "X-Amz-Signature=SECRET"
    said = cli("ingest", url, "--out", tmp_path / "a.zarr")
    assert "SECRET" not in said.out + said.err + (tmp_path / "a.zarr" / ".zmetadata").read_text()


def test_tiles_and_stores_on_s3(s3, bucket, cli, tmp_path):
    for col in (0, 30):
        part = write_part(tmp_path / "a.tif", Window(0, col, 48, 30))
        s3.pipe(f"{bucket}/tiles/{col}.tif", part.read_bytes())
    s3.pipe(f"{bucket}/tiles/0_num.tif", b"never read")
    data_array().to_zarr(f"{bucket}/foreign.zarr")
    cli("ingest", f"{bucket}/tiles", "--out", f"{bucket}/own.zarr", "--chunk", 32)
    for name in ("tiles/", "tiles/*.tif", "foreign.zarr", "own.zarr"):
        assert_same(opened(f"{bucket}/{name}"))
    s3.rm(f"{bucket}/own.zarr/elevation/0.1")
    assert "lost 1 of its chunks" in refusal(f"{bucket}/own.zarr")
    assert "no file that looks like a DEM" in refusal(f"{bucket}/nothing")


def plane(grid):
    x, y = np.meshgrid(grid.x(grid.whole.cols) % 360, grid.y(grid.whole.rows))
    return (100 + 8 * x + 16 * y).astype("f4")


def publish(web, south, west, columns=24, listed=True):
    """A synthetic tile in Copernicus's layout, but with 24 rows a degree."""
    place = f"{'NS'[south < 0]}{abs(south):02}_00_{'EW'[west < 0]}{abs(west):03}_00"
    name = f"Copernicus_DSM_COG_10_{place}_DEM"
    grid = lonlat_grid(24, columns, west - 0.5 / columns, south + 1 + 0.5 / 24, seconds=150)
    grid = replace(grid, x_step=1 / columns)
    (web.folder / name).mkdir()
    if listed:
        with open(web.folder / "tileList.txt", "a") as names:
            names.write(f"{name}\r\n")
    return write_geotiff(web.folder / name / f"{name}.tif", plane(grid), grid)


def mirror(web, bbox=None, **settings):
    return {"source": "copernicus-30", "copernicus_url": web.url, "bbox": bbox, **settings}


def test_copernicus_is_fetched_with_retries_and_then_cached(web):
    tiles = [publish(web, south, west) for south in (-1, 0) for west in (-1, 0, 5)]
    web.faults[tiles[0].name] = [500, "cut"]
    dem = opened(**mirror(web, (-0.5, -0.5, 0.5, 0.5)))
    assert dem.grid.shape == (25, 25)
    np.testing.assert_allclose(whole(dem)[:, :12], plane(dem.grid)[:, :12])
    assert len(set(web.requests)) == 1 + 4
    web.requests.clear()
    assert opened(**mirror(web, (-0.5, -0.5, 0.5, 0.5))).fingerprint == dem.fingerprint
    assert web.requests == []


@pytest.mark.parametrize("listed", [True, False])
def test_open_sea_is_told_from_a_failed_download(web, listed):
    publish(web, 10, 20, listed=listed)
    failing = publish(web, 11, 21, listed=listed)
    area = mirror(web, (20.2, 10.2, 21.8, 11.8))
    for status in (503, 403):
        web.faults[failing.name] = [status] * 4
        assert f"{failing.name}: the server answered {status}" in refusal(**area)
    if listed:
        web.faults[failing.name] = [404]
        assert "it is not sea" in refusal(**area)
    assert "no tile for 2 of the area's square degrees" in warnings_of(**area)
    heights = whole(opened(**area))
    assert (
        np.isnan(heights[[0, -1], [0, -1]]).all() and np.isfinite(heights[[0, -1], [-1, 0]]).all()
    )
    assert "open sea" in refusal(**mirror(web, (-30, 0, -29, 1)))


def test_a_bad_tile_is_not_kept_in_the_cache(web, tmp_path):
    tile, area = publish(web, 10, 20), mirror(web, (20.2, 10.2, 20.8, 10.8), cache=tmp_path / "c")
    content = tile.read_bytes()
    tile.write_text("<html>Log in to the network</html>")
    assert "web page" in refusal(**area)
    assert not list((tmp_path / "c").rglob("*.tif*"))
    tile.write_bytes(content)
    expected = whole(opened(**area))
    next((tmp_path / "c").rglob("*.tif")).write_bytes(content[:-99])
    np.testing.assert_array_equal(whole(opened(**area)), expected)


def test_copernicus_cells_widen_at_50_degrees(web):
    publish(web, 49, 10)
    publish(web, 50, 10, columns=16)
    across = mirror(web, (10.1, 49.5, 10.9, 50.5))
    assert "widen towards the poles" in warnings_of(**across)
    dem = opened(**across)
    assert dem.grid.x_step == 1 / 24
    np.testing.assert_allclose(whole(dem), plane(dem.grid), atol=1e-3)
    north = mirror(web, (10.1, 50, 10.9, 50.5))
    assert opened(**north).grid.x_step == 1 / 16 and warnings_of(**north) == ""


def test_copernicus_for_regions_across_the_antimeridian(web, tmp_path):
    for west in (177, 178, 179, -180):
        publish(web, -17, west)
    islands = [shapely.box(west, -16.7, west + 0.4, -16.3) for west in (177.3, -179.7)]
    regions = write_geojson(tmp_path / "r.geojson", [("a", shapely.MultiPolygon(islands))])
    dem = opened(**mirror(web, regions=regions))
    assert dem.grid.bounds[::2] == pytest.approx((177.3, 180.7), abs=1 / 24)
    assert sorted(name[-15:-11] for name in web.requests[1:]) == ["E177", "W180"]
    assert "needs an area" in refusal(**mirror(web))
