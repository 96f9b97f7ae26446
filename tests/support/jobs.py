"""A small synthetic job, and ways to compare its results."""

import json

import numpy as np
import xarray as xr

from support.synthetic import hills, lonlat_grid, write_geotiff

ALL_LAYERS = "vs30,sigma_ln,terrain_class,site_class,slope,texture,convexity,prior,residual"
GRID = lonlat_grid(150, 190)


def write_inputs(folder, seed=0):
    """A DEM with a sea and a void, and 80 sites; returns the flags that name them."""
    heights = hills(*GRID.shape, seed)
    heights[100:, :70] = 0
    heights[20:23, 120:124] = -32768
    write_geotiff(folder / "dem.tif", heights, GRID, nodata=-32768)
    rng = np.random.default_rng(seed)
    rows, cols = rng.uniform(25, 98, 80), rng.uniform(2, 187, 80)
    vs30 = np.exp(5.4 + cols / 200 + 0.2 * np.sin(rows / 9) + rng.normal(0, 0.1, 80))
    table = np.column_stack([GRID.x(cols), GRID.y(rows), vs30])
    np.savetxt(folder / "sites.csv", table, "%.5f", ",", header="lon,lat,vs30", comments="")
    return ["--dem", folder / "dem.tif", "--sites", folder / "sites.csv"]


def job_flags(chunk=64, model="classes", residuals="idw"):
    method = ["--model", model, "--residuals", residuals]
    return [*method, "--layers", ALL_LAYERS, "--chunk", chunk, "--no-report"]


def read_layers(out):
    """Through xarray and zarr-python, not through the product's own reader."""
    with xr.open_zarr(f"{out}/map.zarr", decode_coords="all", chunks=None) as dataset:
        return {name: dataset[name].values for name in dataset.data_vars}


def read_json(path):
    return json.loads(path.read_text(encoding="utf-8"))


def assert_same_bits(out, expected):
    found = read_layers(out)
    assert found.keys() == expected.keys()
    for name, values in expected.items():
        assert found[name].dtype == values.dtype
        np.testing.assert_array_equal(found[name], values, err_msg=name)


def snapshot(folder):
    """Every file under a folder, with its bytes."""
    files = (path for path in folder.rglob("*") if path.is_file())
    return {str(path.relative_to(folder)): path.read_bytes() for path in files}
