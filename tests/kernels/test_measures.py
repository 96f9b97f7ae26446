"""The operations on heights, for each back end: against the reference, and against known values."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from support.synthetic import hills, lonlat_grid

from vs30scale.kernels.agreement import synthetic_heights
from vs30scale.kernels.backends import get_backend

DTYPES = ["u1", "i1", "i2", ">i2", "u2", "i4", "u4", "i8", "f2", "f4", ">f4", "f8"]
# A dozen roundings in float32. The absolute part is for differences that all but cancel.
SLOPE_TOLERANCE = {"rtol": 2e-6, "atol": 2e-5}


def measure(backend, padded, radius=10, tolerance_m=0.0, sizes=None):
    rows = len(padded) - 2 * radius - 2
    sizes = sizes or (np.full(rows, 30.0), np.full(rows, 30.0))
    measures = backend.measures(backend.to_device(padded), *sizes, radius, tolerance_m)
    return np.array([backend.to_host(block) for block in measures])


def alone(heights, halo=11):
    return np.pad(np.asarray(heights, np.float32), halo, constant_values=np.nan)


def assert_as_reference(backend, *arguments):
    found = measure(backend, *arguments)
    expected = measure(get_backend("reference"), *arguments)
    assert found.dtype == np.float32
    assert_allclose(found[0], expected[0], **SLOPE_TOLERANCE)
    assert_array_equal(found[1:], expected[1:])
    assert_array_equal(found, measure(get_backend("cpu"), *arguments))


@st.composite
def terrains(draw, halo):
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    shape = np.array(draw(st.tuples(st.integers(1, 40), st.integers(1, 70)))) + 2 * halo
    heights = rng.integers(0, draw(st.sampled_from([2, 4, 100])), shape).astype(float)
    heights = heights * draw(st.sampled_from([1, 0.25, 0.1])) + draw(st.sampled_from([0, -9, 8000]))
    heights[rng.random(shape) < draw(st.sampled_from([0, 0.002, 0.1, 0.7]))] = np.nan
    first = draw(st.integers(0, shape[0]))
    heights[first : first + draw(st.sampled_from([0, 1, 25]))] = np.nan
    return heights.astype(draw(st.sampled_from(["f4", "f8"])))


def cell_sizes(rows):
    return np.linspace(3, 30, rows), np.linspace(31, 29, rows)


@pytest.mark.parametrize("radius", [2, 10])
@given(data=st.data(), tolerance_m=st.sampled_from([0, 0, 0.3, 0.5, 1]))
def test_measures_equal_the_reference_with_holes_and_ties(backend, radius, data, tolerance_m):
    padded = data.draw(terrains(radius + 1))
    sizes = cell_sizes(len(padded) - 2 * radius - 2)
    assert_as_reference(backend, padded, radius, tolerance_m, sizes)


@pytest.mark.parametrize("dtype", DTYPES)
def test_every_common_type_of_height(backend, dtype):
    heights = np.random.default_rng(0).integers(0, 6, (25, 30)).astype(dtype)
    top = np.iinfo(dtype).max if heights.dtype.kind in "iu" else 2000
    heights[:, 15:] += np.array(min(top, 2**30) - 6, dtype)
    assert_as_reference(backend, heights)


@pytest.mark.parametrize("radius", [1, 50])
def test_the_least_and_the_greatest_radius(backend, radius):
    # Nearly every cell is a pit or a peak, so that the counts come close to their limits.
    side = 2 * radius + 5
    rows, cols = np.indices((side, side))
    padded = (rows % 3 * 3 + cols % 3).astype(np.float32)
    found = measure(backend, padded, radius)
    disc = (rows - side // 2) ** 2 + (cols - side // 2) ** 2 <= radius**2
    assert found[1, 1, 1] == np.float32(100 * np.mean(padded[disc] != 4))
    assert_array_equal(found, measure(get_backend("cpu"), padded, radius))


def test_a_cell_has_the_same_bits_wherever_it_lies_in_a_block(backend):
    padded = synthetic_heights((70, 130)) * np.float32(0.3048)
    whole = measure(backend, padded)
    for row, col, side in ((0, 0, 1), (3, 5, 33), (17, 66, 9), (40, 100, 8)):
        part = measure(backend, padded[row : row + side + 22, col : col + side + 22])
        assert_array_equal(part, whole[:, row : row + side, col : col + side])


def test_mirrored_terrain_has_mirrored_measures(backend):
    padded = synthetic_heights((40, 50))
    assert_array_equal(
        measure(backend, padded[::-1, ::-1]), measure(backend, padded)[:, ::-1, ::-1]
    )


def test_a_spike_counts_once_out_to_ten_cells(backend):
    heights = np.zeros((47, 47), np.float32)
    heights[23, 23] = 1
    rows, cols = np.indices((25, 25)) - 12
    expected = np.where(rows**2 + cols**2 <= 100, np.float32(100 / 317), 0)
    assert_array_equal(measure(backend, heights)[1:], [expected, expected])


@pytest.mark.parametrize(
    ("latitude", "axis", "gradient"), [(0, 1, 0.03234), (60, 1, 0.06452), (60, 0, 0.03231)]
)
def test_a_metre_a_cell_on_the_ellipsoid(backend, latitude, axis, gradient):
    grid = lonlat_grid(5, 5, north=latitude + 2.5 / 3600, seconds=1)
    sizes = grid.cell_size_m(np.arange(5))
    plane = np.indices(grid.shape)[axis]
    horn = measure(backend, alone(plane), sizes=sizes)[0]
    central = backend.to_host(backend.central_slope(backend.to_device(alone(plane, 1)), *sizes))
    # At a corner both cells of one diagonal are missing, which Horn's operator takes as level.
    for slopes in (np.tan(np.radians(horn[1:-1])), np.tan(np.radians(horn[:, 1:-1])), central):
        assert_allclose(slopes, gradient, atol=6e-6)


@pytest.mark.parametrize(("base", "step"), [(5000, 1), (8000, 0.25), (-400, -3), (60000, -700)])
def test_a_plane_has_no_texture_and_no_convexity(backend, base, step):
    rows, cols = np.indices((24, 24))
    heights = (base + step * (rows + 2 * cols)).astype(np.float32)
    slope, texture, convexity = measure(backend, heights)
    assert_allclose(slope, np.degrees(np.arctan(abs(step) * 5**0.5 / 30)), rtol=1e-6)
    assert not texture.any() and not convexity.any()


def test_the_smallest_bump_on_the_highest_plateau_is_convex(backend):
    heights = np.full((23, 23), 8000, np.float32)
    heights[11, 11] = np.nextafter(np.float32(8000), np.float32(9000))
    assert_array_equal(measure(backend, heights)[1:, 0, 0], np.float32(100 / 317))


def test_an_even_window_takes_the_mean_of_its_middle_two(backend):
    # Both cells are half a metre from the median of 0 and 1.
    for tolerance_m, texture in ((0.0, 100), (0.4, 100), (0.5, 0)):
        assert_array_equal(measure(backend, alone([[0, 1]]), 10, tolerance_m)[1], texture)


def test_a_difference_is_not_rounded_before_it_meets_the_tolerance(backend):
    # 1 + 1e-9 metres, which is 1 in float32.
    heights = np.full((23, 23), -1e-9, np.float32)
    heights[11, 11] = 1
    assert measure(backend, heights, 10, 1.0)[1] == np.float32(100 / 317)


def test_a_void_stays_a_void_and_a_lone_cell_is_flat(backend):
    heights = hills(9, 9).astype(float)
    heights[4, 4] = np.nan
    assert_array_equal(np.isnan(measure(backend, alone(heights))), [np.isnan(heights)] * 3)
    assert_array_equal(measure(backend, alone([[7]])), np.zeros((3, 1, 1)))
    assert np.isnan(measure(backend, alone(np.full((30, 3), np.nan)))).all()


@given(padded=terrains(1))
def test_central_slope_and_inner_equal_the_reference(backend, padded):
    sizes, block = cell_sizes(len(padded) - 2), backend.to_device(padded)
    found = backend.to_host(backend.central_slope(block, *sizes))
    assert_allclose(found, get_backend("reference").central_slope(padded, *sizes), rtol=1e-6)
    assert_array_equal(found, get_backend("cpu").central_slope(padded, *sizes))
    inner = backend.to_host(backend.inner(block, 1))
    assert_array_equal(inner, padded[1:-1, 1:-1].astype(np.float32), strict=True)


def test_cell_sizes_that_do_not_fit_are_refused(backend):
    with pytest.raises(ValueError, match="does not fit"):
        measure(backend, np.zeros((30, 30), np.float32), sizes=cell_sizes(3))
