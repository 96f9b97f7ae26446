"""A prior with its residuals: fitted to sites, and asked about sites."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from vs30scale.calibration.kriged import kriged_at_sites
from vs30scale.calibration.local_means import LocalMeans, fit_local_means
from vs30scale.calibration.sigma import Prediction
from vs30scale.config import Settings
from vs30scale.grid import Floats, Grid
from vs30scale.models.contract import Prior
from vs30scale.models.registry import get_prior_kind
from vs30scale.residuals.idw import Idw, fit_idw
from vs30scale.residuals.kriging import Kriging, fit_kriging
from vs30scale.terrain.thresholds import Thresholds

Residuals = Idw | Kriging | LocalMeans


class Candidate(NamedTuple):
    prior: str
    residuals: str

    def __str__(self) -> str:
        return self.prior if self.residuals == "none" else f"{self.prior} + {self.residuals}"


@dataclass(frozen=True)
class Fitter:
    """All that a fit needs besides the sites."""

    grid: Grid
    thresholds: Thresholds
    settings: Settings

    def prior(self, name: str, sites: pd.DataFrame | None) -> Prior:
        kind = get_prior_kind(name)
        return kind.fit(sites, kind.thresholds_for(self.thresholds), self.settings)

    def residuals(self, kind: str, sites: pd.DataFrame, ln_prior: Floats) -> Residuals | None:
        if kind == "none":
            return None
        if kind == LocalMeans.kind:
            return fit_local_means(self.grid, sites, ln_prior, self.settings)
        lon, lat, vs30, sigma = (
            sites[key].to_numpy() for key in ("lon", "lat", "vs30", "sigma_ln")
        )
        residual = np.log(vs30) - ln_prior
        if kind == Idw.kind:
            return fit_idw(self.grid, lon, lat, residual, sigma, self.settings, self.settings.seed)
        # The fall-back for a few sites must not let them shift a whole country.
        fades = self.settings.residuals == "auto" and len(sites) < self.settings.min_sites
        return fit_kriging(self.grid, lon, lat, residual, sigma, self.settings, zero_mean=fades)


def predict_sites(
    grid: Grid,
    sites: pd.DataFrame,
    prior: tuple[Floats, Floats],
    residuals: Residuals | None,
    bounds: tuple[float, float],
) -> Prediction:
    """What the map holds in the sites' cells, given the prior and its σ there."""
    ln_prior, prior_sigma = prior
    residual, ratio, unmeasured = np.zeros(len(sites)), np.ones(len(sites)), np.zeros(len(sites))
    if isinstance(residuals, LocalMeans):
        residual, ratio = residuals.at_sites(grid, sites, ln_prior)
        unmeasured += ~sites["zone"].isin(residuals.measured_zones).to_numpy()
    elif isinstance(residuals, Kriging):
        residual, ratio = kriged_at_sites(residuals, grid, sites)
    elif residuals is not None:
        residual = residuals.predict(grid, sites["cell_lon"], sites["cell_lat"])[0]
    ln_vs30 = np.clip(ln_prior + residual, *np.log(bounds))
    return Prediction(ln_prior, ln_vs30, prior_sigma, ratio, unmeasured)
