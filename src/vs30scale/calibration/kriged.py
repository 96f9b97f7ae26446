"""Kriging as the rest of this package sees it: a residual, and a σ relative to that far away."""

import math

import numpy as np
import pandas as pd

from vs30scale.grid import Floats, Grid
from vs30scale.residuals.kriging import Kriging


def far_sigma(kriging: Kriging) -> float:
    """The root of the sill. The error of the mean is left to the calibration of σ."""
    return math.sqrt(kriging.variogram.nugget + kriging.variogram.partial_sill)


def kriged_at_sites(kriging: Kriging, grid: Grid, sites: pd.DataFrame) -> tuple[Floats, Floats]:
    """The residual in the sites' cells, and the relative σ: NaN unless the site ``wants_sigma``."""
    lon, lat, wanted = (sites[name].to_numpy() for name in ("cell_lon", "cell_lat", "wants_sigma"))
    residual, ratio = np.full((2, len(sites)), np.nan)
    if wanted.any():
        residual[wanted], sigma = kriging.predict(grid, lon[wanted], lat[wanted])
        ratio[wanted] = np.asarray(sigma) / far_sigma(kriging)
    if not wanted.all():
        residual[~wanted] = kriging.predict(grid, lon[~wanted], lat[~wanted], with_sigma=False)[0]
    return residual, ratio
