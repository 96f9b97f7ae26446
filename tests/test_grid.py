import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyproj import CRS, Geod
from support.synthetic import lonlat_grid, utm_grid

from vs30scale.grid import Grid


@pytest.mark.parametrize("north", [0.01, 35, 60, -80])
def test_cell_sizes_equal_geodesic_distances(north):
    grid = lonlat_grid(3, 3, north=north, seconds=1)
    (width,), (height,) = grid.cell_size_m([1])
    lat, step, geod = grid.y(1), grid.x_step, Geod(ellps="WGS84")
    assert width == pytest.approx(geod.inv(0, lat, step, lat)[2], rel=1e-7)
    assert height == pytest.approx(geod.inv(0, lat - step / 2, 0, lat + step / 2)[2], rel=1e-7)


def test_cells_in_us_feet():
    grid = Grid(CRS.from_epsg(2229).to_wkt(), 6.4e6, 1.9e6, 100, 100, 2, 2)
    assert grid.nominal_cell_m == pytest.approx(100 * 1200 / 3937)


@given(
    st.sampled_from([utm_grid(90, 90), lonlat_grid(90, 90, 179.7), lonlat_grid(90, 90, 238)]),
    st.integers(0, 89),
    st.integers(0, 89),
)
def test_a_cell_holds_its_own_centre(grid, row, col):
    lon, lat = grid.to_lonlat(grid.x([col]), grid.y([row]))
    assert -180 <= lon < 180
    assert grid.cell_of(lon, lat) == ([row], [col])


def test_points_on_both_sides_of_180_are_near():
    grid = lonlat_grid(24, 24, west=179.9, north=0.1)
    first, second = grid.positions_m(*grid.from_lonlat([179.99, -179.99], [0, 0]))
    assert np.linalg.norm(first - second) == pytest.approx(2224, abs=1)
