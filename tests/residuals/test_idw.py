import numpy as np
import pytest
from support.residuals import cell_centres, clustered_sites, direct_idw
from support.synthetic import lonlat_grid, utm_grid

from vs30scale.config.residuals import ResidualSettings
from vs30scale.residuals.idw import fit_idw

GRID = utm_grid(400, 400)
# 1 km and 3 km from the cell in row 0, column 10.
PAIR = cell_centres(GRID, [0, 0], [0, 40])
BETWEEN = cell_centres(GRID, [0], [10])


@pytest.mark.parametrize(("power", "share"), [(1, 3 / 4), (2, 9 / 10), (3, 27 / 28)])
def test_two_sites_by_hand(power, share):
    model = fit_idw(GRID, *PAIR, [1.0, 0.0], 0, ResidualSettings(power=power))
    mean, sigma = model.predict(GRID, *BETWEEN)
    assert mean == pytest.approx([share]) and sigma is None


def test_the_plain_ratio_is_averaged_on_request():
    settings = ResidualSettings(power=1, idw_ratio=True)
    mean, _ = fit_idw(GRID, *PAIR, np.log([2, 0.5]), 0, settings).predict(GRID, *BETWEEN)
    assert np.exp(mean) == pytest.approx([0.75 * 2 + 0.25 * 0.5])


def test_an_uncertain_site_counts_less_and_equal_sigmas_change_nothing():
    def between(sigma):
        model = fit_idw(GRID, *PAIR, [1.0, 0.0], sigma, ResidualSettings(power=1))
        return model.predict(GRID, *BETWEEN)[0][0]

    assert between([0.3, 0.3]) == pytest.approx(0.75)
    # The scatter is 0.5, so a σ of 0.5 halves the weight.
    assert between([0.5, 0.0]) == pytest.approx(1.5 / 2.5)


@pytest.mark.parametrize("power", [0.5, 1, 2, 2.5, 3, 6])
def test_points_equal_the_formula(power):
    grid = lonlat_grid(200, 300)
    *sites, residual = clustered_sites(grid, 80)
    targets = clustered_sites(grid, 50, seed=1)[:2]
    mean, _ = fit_idw(grid, *sites, residual, 0, ResidualSettings(power=power)).predict(
        grid, *targets
    )
    assert mean == pytest.approx(direct_idw(grid, sites, residual, targets, power), abs=1e-12)


def test_noise_takes_the_lowest_power_and_a_smooth_field_the_highest():
    lon, lat, _ = clustered_sites(GRID, 300, clustered=0)
    noise = np.random.default_rng(0).normal(0, 0.3, 300)
    assert fit_idw(GRID, lon, lat, noise, 0, ResidualSettings()).power == 1
    assert fit_idw(GRID, lon, lat, np.sin(20 * lon), 0, ResidualSettings()).power == 3


def test_the_mape_is_that_of_independent_60_40_splits():
    lon, lat, residual = clustered_sites(GRID, 300)
    rng, errors = np.random.default_rng(7), []
    for _ in range(60):
        train, test = np.split(rng.permutation(300), [180])
        sites, targets = (lon[train], lat[train]), (lon[test], lat[test])
        predicted = np.exp(direct_idw(GRID, sites, residual[train], targets, 2))
        errors.append(np.abs(predicted / np.exp(residual[test]) - 1).mean())
    scores = fit_idw(GRID, lon, lat, residual, 0, ResidualSettings()).mape_percent
    # Other splits, so the two agree only to their sampling error of about 1.5 %.
    assert scores["2"] == pytest.approx(100 * np.mean(errors), rel=0.05)


def test_sites_across_the_antimeridian_are_neighbours():
    grid = lonlat_grid(24, 24, west=179.9, north=0.1)
    model = fit_idw(grid, [179.99, -179.99], [0, 0], [1.0, 0.0], 0, ResidualSettings(power=1))
    assert model.predict(grid, [179.995, -180], [0, 0])[0] == pytest.approx([0.75, 0.5])
