"""Synthetic sites, and IDW and kriging by their textbook formulas."""

import numpy as np
from scipy.spatial.distance import cdist


def clustered_sites(grid, count, seed=0, clustered=0.6):
    """Longitude, latitude and residual of synthetic sites, a share of them in three towns."""
    rng = np.random.default_rng(seed)
    places = rng.uniform(size=(count, 2))
    urban = int(count * clustered)
    towns = rng.uniform(0.2, 0.8, size=(3, 2))
    places[:urban] = towns[rng.integers(3, size=urban)] + rng.normal(0, 0.02, size=(urban, 2))
    lon, lat = cell_centres(grid, *(places * (np.array(grid.shape) - 1)).T)
    waves = 0.3 * np.sin(20 * places[:, 0]) * np.cos(13 * places[:, 1])
    return lon, lat, waves + rng.normal(0, 0.25, count)


def cell_centres(grid, rows, cols):
    return grid.to_lonlat(grid.x(cols), grid.y(rows))


def probes(grid, window, lon, lat, count=600):
    """Rows and columns in a window: half at all distances from sites, half anywhere."""
    rng = np.random.default_rng(1)
    cells = np.stack(grid.cell_of(lon, lat), axis=1)[rng.integers(len(lon), size=count // 2)]
    offsets = rng.normal(size=cells.shape) * 2 ** rng.uniform(-1, 6, size=(len(cells), 1))
    near = np.clip(cells + offsets.astype(int) - window[:2], 0, np.array(window.shape) - 1)
    return tuple(np.vstack([near, rng.integers(window.shape, size=cells.shape)]).T)


def distances(grid, first, second):
    return cdist(*(grid.positions_m(*grid.from_lonlat(*points)) for points in (first, second)))


def direct_idw(grid, sites, values, targets, power):
    weights = np.maximum(distances(grid, targets, sites), 1e-9) ** -power
    return weights @ values / weights.sum(axis=1)


def covariance(variogram, distance):
    if variogram.model == "exponential":
        return variogram.partial_sill * np.exp(-3 * distance / variogram.range_m)
    scaled = 4.75 * distance / variogram.range_m
    return variogram.partial_sill * (1 + scaled) * np.exp(-scaled)


def direct_kriging(grid, sites, values, targets, variogram, site_sigma=0.0):
    """Mean and σ from the bordered system with its Lagrange multiplier."""
    count = len(values)
    system = np.ones((count + 1, count + 1))
    system[-1, -1] = 0
    system[:-1, :-1] = covariance(variogram, distances(grid, sites, sites))
    system[range(count), range(count)] += variogram.nugget + np.square(site_sigma)
    right = np.ones((count + 1, len(targets[0])))
    right[:-1] = covariance(variogram, distances(grid, sites, targets))
    weights = np.linalg.solve(system, right)
    variance = variogram.nugget + variogram.partial_sill - (weights * right).sum(axis=0)
    return values @ weights[:-1], np.sqrt(variance)
