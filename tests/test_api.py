"""The Python steps give what the command line gives."""

import dask.array
import numpy as np
import pandas as pd
import pytest
import rasterio
from support import jobs

import vs30scale

METHOD = {"model": "classes", "residuals": "idw"}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("api")
    jobs.write_inputs(folder)
    inputs = {"dem": folder / "dem.tif", "sites": folder / "sites.csv"}
    vs30scale.run(**inputs, **METHOD, layers=jobs.ALL_LAYERS, report=False, out=folder / "out")
    return folder


@pytest.fixture
def dem(folder):
    return vs30scale.open_dem(folder / "dem.tif", chunk=64)


def assert_layers_equal(dataset, folder):
    stored = jobs.read_layers(folder / "out")
    for name, values in dataset.compute().items():
        assert values.dtype == stored[name].dtype
        np.testing.assert_array_equal(values, stored[name], err_msg=name)


def test_open_map_is_lazy_georeferenced_and_can_be_saved(folder, tmp_path):
    dataset = vs30scale.open_map(folder / "out" / "map.zarr")
    assert isinstance(dataset.vs30.data, dask.array.Array)
    assert dataset.vs30.rio.crs.to_epsg() == 4326
    assert dataset.vs30.rio.transform().almost_equals(jobs.GRID.transform, 1e-9)
    assert_layers_equal(dataset, folder)
    dataset.to_netcdf(tmp_path / "map.nc", engine="scipy")
    dataset.vs30.rio.to_raster(tmp_path / "vs30.tif")


def test_measures_thresholds_and_classes_equal_a_runs(dem, folder):
    measures = vs30scale.morphometry(dem)
    classes = vs30scale.classify(measures, vs30scale.thresholds(measures))
    assert isinstance(classes.data, dask.array.Array)
    assert_layers_equal(measures.assign(terrain_class=classes), folder)


def test_fit_and_predict_equal_a_run(dem, folder, tmp_path):
    model = vs30scale.fit(dem, vs30scale.read_sites(folder / "sites.csv"), **METHOD)
    assert model.scores == jobs.read_json(folder / "out" / "run.json")["scores"]
    mapped = vs30scale.predict(model, dem, layers=jobs.ALL_LAYERS)
    assert mapped.vs30.chunks == dem.chunks
    assert_layers_equal(mapped, folder)
    model.save(tmp_path / "model.json")
    assert (tmp_path / "model.json").read_bytes() == (folder / "out" / "model.json").read_bytes()


def test_arrays_and_frames_of_the_users_own_making(dem, folder):
    own = dem.compute().isel(y=slice(None, None, -1)).rename(x="lon", y="lat").transpose()
    sites = pd.read_csv(folder / "sites.csv")
    sites.loc[len(sites)] = [-117, 34.5, -999]
    with pytest.warns(vs30scale.Vs30Warning, match="cannot be used"):
        model = vs30scale.fit(own, sites, **METHOD)
    stored = jobs.read_layers(folder / "out")["vs30"]
    np.testing.assert_allclose(vs30scale.predict(model, own).vs30, stored, rtol=2**-11)


def test_predict_takes_a_model_file(dem, folder):
    assert_layers_equal(vs30scale.predict(folder / "out" / "model.json", dem), folder)


def test_sample_and_export(folder, tmp_path):
    table = vs30scale.sample(folder / "out", folder / "sites.csv")
    vs30scale.export(folder / "out", to="cog", out=tmp_path / "vs30.tif")
    points = pd.read_csv(folder / "sites.csv")[["lon", "lat"]].to_numpy()
    with rasterio.open(tmp_path / "vs30.tif") as raster:
        np.testing.assert_allclose(table["vs30"], np.ravel([*raster.sample(points)]), rtol=2e-4)


@pytest.mark.parametrize(
    ("settings", "told"),
    [({"sea": "zero"}, "open_dem"), ({"out": "x"}, "Only run"), ({"modle": "x"}, "'model'")],
)
def test_a_setting_that_would_be_ignored_is_refused(dem, settings, told):
    with pytest.raises(vs30scale.Vs30Error, match=told):
        vs30scale.fit(dem, **settings)


def test_a_frame_of_points_keeps_its_rows_types_and_index(folder):
    points = pd.DataFrame({"id": [7, None], "lon": [-117, None], "lat": [34.5, None]}, ["a", "b"])
    with pytest.warns(vs30scale.Vs30Warning, match="no value"):
        table = vs30scale.sample(folder / "out", points)
    pd.testing.assert_frame_equal(table[list(points)], points)
    rows, cols = jobs.GRID.cell_of([-117], [34.5])
    assert table["vs30"]["a"] == jobs.read_layers(folder / "out")["vs30"][rows[0], cols[0]]
    assert table["map_note"].tolist() == ["", "no position"]


def test_an_object_in_place_of_a_path_or_the_reverse_is_explained(dem, folder):
    for call, told in (
        (lambda: vs30scale.run(dem=dem, out=folder / "other"), "cannot be a DataArray"),
        (lambda: vs30scale.read_sites(pd.DataFrame()), "cannot be a DataFrame"),
        (lambda: vs30scale.sample(dem, "points.csv"), "folder of a run"),
        (lambda: vs30scale.predict(folder / "out", "dem.tif"), "open_dem"),
    ):
        with pytest.raises(vs30scale.Vs30Error, match=told):
            call()
