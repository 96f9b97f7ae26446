import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.colors import LinearSegmentedColormap, to_rgb
from support.synthetic import lonlat_grid, utm_grid

from vs30scale.report.colours import SOFT_TO_STIFF, Ramp
from vs30scale.report.maps import hillshade, map_plot, positions
from vs30scale.report.plot import MOST_DOTS, Scale, visible
from vs30scale.report.rendering import fixed, percent


def blank_map(grid):
    return map_plot(grid, np.ones(grid.shape, np.uint8), ["#000000"], "", "")


@given(st.floats(0.01, 1000), st.floats(1.05, 1000), st.booleans())
def test_a_tick_stands_at_the_value_of_its_label(low, ratio, log):
    ticks = Scale(low, low * ratio, log).ticks()
    assert 2 <= len(ticks) <= 7
    for position, label in ticks:
        there = low * ratio**position if log else low + position * low * (ratio - 1)
        assert float(label.replace(",", "")) == pytest.approx(there)


def test_a_value_has_the_colour_that_the_bar_shows_for_it():
    ramp = Ramp(SOFT_TO_STIFF, Scale(100, 1000, log=True))
    bar = LinearSegmentedColormap.from_list("", ramp.bar("").colours)
    for value in (10, 100, 180, 316, 760, 1000, 5000):
        drawn = to_rgb(ramp.colours[ramp.levels(value) - 1])
        assert drawn == pytest.approx(bar(np.log10(value / 100))[:3], abs=0.03)  # half a level
    assert ramp.levels(np.nan) == 0


def test_a_map_at_60_north_is_half_as_wide_and_its_scale_bar_knows():
    plot = blank_map(lonlat_grid(120, 120, north=60.5))
    assert plot.aspect == pytest.approx(55.80 / 111.41, rel=1e-3)  # km a degree there, on WGS84
    assert plot.scale_bar == (pytest.approx(10 / 55.80, rel=1e-3), "10 km")


def test_a_map_across_180_keeps_its_sites_and_labels():
    grid = lonlat_grid(240, 240, west=179)
    assert positions(grid, [179.5, -179.5], [34.5, 34.5]) == (
        pytest.approx([0.25, 0.75]),
        pytest.approx([0.75, 0.75]),
    )
    assert [tick.label for tick in blank_map(grid).x_ticks][1:4] == ["179.5°E", "180°", "179.5°W"]


def test_a_projected_map_is_labelled_in_kilometres():
    assert blank_map(utm_grid(100, 100)).x_ticks[1] == (pytest.approx(0.2), "402")


def test_light_comes_from_the_north_west():
    rows, cols = np.indices((21, 21))
    shade = hillshade(utm_grid(21, 21), -30 * np.hypot(rows - 10, cols - 10))
    assert shade[5, 5] > 1 > shade[15, 15]
    assert (hillshade(utm_grid(21, 21), np.zeros((21, 21))) == 1).all()


def test_thinning_a_crowd_keeps_a_lone_site():
    x, y = np.random.default_rng(0).uniform(0, 0.5, (2, 50_000))
    kept = visible([*x, 0.9, 1.5, np.nan], [*y, 0.9, 0.5, 0.5])
    assert MOST_DOTS / 3 < len(kept) <= MOST_DOTS
    assert kept.max() == 50_000


def test_numbers_do_not_round_to_a_false_impression():
    shares = [percent(share).replace("\u202f", "") for share in (0, 1e-4, 0.9999, 1, None)]
    assert shares == ["0%", "<1%", ">99%", "100%", "–"]
    assert [fixed(-1e-5, 2), fixed(-1234.4), fixed(np.nan)] == ["0.00", "−1,234", "–"]
