"""Ordinary kriging of the residuals.

With the correlations ``K`` between the sites (noise on the diagonal) and ``k`` to a target::

    mean  = 1ᵀK⁻¹r / 1ᵀK⁻¹1                       the declustered mean
    r̂     = mean + kᵀK⁻¹(r − mean)
    σ²    = nugget + partial sill · (1 − kᵀK⁻¹k + (1 − kᵀK⁻¹1)² / 1ᵀK⁻¹1)

The nugget counts as scatter between measurements, so the map need not pass through a site.
"""

from dataclasses import dataclass, field
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from vs30scale.config.residuals import ResidualSettings
from vs30scale.grid import Floats, Grid, Window
from vs30scale.kernels.contract import Backend, Block
from vs30scale.residuals.dense import DenseSystem
from vs30scale.residuals.quadtree import Sources, cover
from vs30scale.residuals.samples import Samples, positions_of
from vs30scale.residuals.variogram import Variogram, empirical_variogram, given_variogram
from vs30scale.residuals.variogram_fit import FEWEST_SITES, fit_variogram

# At this many times 1 / rate, the correlation is under 1e-8.
_REACH = 22.0
# A handful of sites must not shift a whole country: their mean is weighed against a prior one of 0
# with this σ.
_PLAUSIBLE_BIAS = 0.2


@dataclass(frozen=True, eq=False)
class _Solution:
    variogram: Variogram
    #: The weights are ``K⁻¹(r − mean)`` and ``K⁻¹1``.
    sources: Sources
    mean: float
    mean_precision: float

    def sigma(self, sum_of_weights: Floats, explained: Floats) -> Floats:
        unknown = np.maximum(1 - explained + (1 - sum_of_weights) ** 2 / self.mean_precision, 0)
        return np.sqrt(self.variogram.nugget + self.variogram.partial_sill * unknown)


@dataclass(eq=False)
class Kriging:
    kind: ClassVar[str] = "kriging"

    samples: Samples
    variogram: Variogram
    #: What the empirical variogram is measured on, or that variogram itself once it is known.
    _empirical: Grid | dict[str, list[float]] = field(repr=False)
    _solved: tuple[Grid, _Solution, DenseSystem] | None = field(default=None, repr=False)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_solved": None}

    def predict(
        self, grid: Grid, lon: ArrayLike, lat: ArrayLike, with_sigma: bool = True
    ) -> tuple[Floats, Floats | None]:
        """The residual at points, and the σ that a new measurement there would show round it."""
        solution, system = self._solve(grid)
        sources, targets = solution.sources, positions_of(grid, lon, lat)
        sums = sources.falloff.sums(sources.positions, sources.weights, targets)
        sigma = solution.sigma(sums[1], system.explained(targets)) if with_sigma else None
        return solution.mean + sums[0], sigma

    def declustered_mean(self, grid: Grid) -> float:
        """The residual far from all sites."""
        return self._solve(grid)[0].mean

    def far_sigma(self, grid: Grid) -> float:
        """The σ far from all sites."""
        return float(self._solve(grid)[0].sigma(np.zeros(1), np.zeros(1))[0])

    def on_grid(self, grid: Grid) -> "KrigedField":
        solution, system = self._solve(grid)
        return KrigedField(grid, solution, system.inverse())

    def _solve(self, grid: Grid) -> tuple[_Solution, DenseSystem]:
        solved = self._solved
        if solved is None or solved[0] != grid:
            solved = self._solved = (grid, *_solve(grid, self.samples, self.variogram))
        return solved[1:]

    def to_dict(self) -> dict[str, Any]:
        if isinstance(self._empirical, Grid):
            positions = self.samples.positions(self._empirical)
            self._empirical = empirical_variogram(positions, self.samples.residual)
        return {
            "kind": self.kind,
            "variogram": self.variogram.to_dict(),
            "empirical_variogram": self._empirical,
            "sites": self.samples.to_dict(),
        }

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Self:
        variogram = Variogram.from_dict(data["variogram"])
        return cls(Samples.from_dict(data["sites"]), variogram, dict(data["empirical_variogram"]))


@dataclass(frozen=True, eq=False)
class KrigedField:
    grid: Grid
    solution: _Solution
    inverse: Floats

    def on_block(
        self, window: Window, backend: Backend, with_sigma: bool
    ) -> tuple[Block, Block | None]:
        solution = self.solution
        sources = solution.sources._replace(form=self.inverse if with_sigma else None)
        leaves = cover(self.grid, sources, window)
        mean = backend.site_field(leaves.patches(solution.mean + leaves.sums[:, 0], window))
        if not with_sigma:
            return mean, None
        sigma = solution.sigma(leaves.sums[:, 1], leaves.sums[:, 2])
        return mean, backend.site_field(leaves.patches(sigma, window))


def fit_kriging(
    grid: Grid,
    lon: ArrayLike,
    lat: ArrayLike,
    residual: ArrayLike,
    site_sigma: ArrayLike | None,
    settings: ResidualSettings,
    seed: int = 0,
    *,
    variogram: Variogram | None = None,
) -> Kriging:
    """Fit a variogram, unless the argument or the settings give one.

    Nothing is drawn at random; ``seed`` is there so that both interpolators are called alike.
    """
    samples = Samples.of(lon, lat, residual, site_sigma)
    variogram = variogram or given_variogram(settings)
    if variogram is None:
        variogram = fit_variogram(samples.positions(grid), samples, settings.variogram)
    return Kriging(samples, variogram, grid)


def _solve(grid: Grid, samples: Samples, variogram: Variogram) -> tuple[_Solution, DenseSystem]:
    correlation, positions = variogram.correlation, samples.positions(grid)
    system = DenseSystem(correlation, positions, variogram.noise(samples.sigma_ln))
    of_residual, of_ones = system.solve(np.stack([samples.residual, np.ones(len(samples))]))
    precision = float(of_ones.sum())
    if variogram.origin == "default" and len(samples) < FEWEST_SITES:
        precision += variogram.partial_sill / _PLAUSIBLE_BIAS**2
    mean = float(of_residual.sum()) / precision
    weights = np.stack([of_residual - mean * of_ones, of_ones])
    sources = Sources(correlation, positions, weights, 1.6, _REACH / correlation.rate)
    return _Solution(variogram, sources, mean, precision), system
