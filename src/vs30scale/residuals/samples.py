"""The residuals at the sites, checked and in an order that does not depend on the input's."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from vs30scale.errors import Vs30Error
from vs30scale.grid import Floats, Grid


@dataclass(frozen=True, eq=False)
class Samples:
    lon: Floats
    lat: Floats
    #: ln(measured / prior).
    residual: Floats
    #: The site's own measurement error.
    sigma_ln: Floats

    @classmethod
    def of(
        cls, lon: ArrayLike, lat: ArrayLike, residual: ArrayLike, sigma_ln: ArrayLike | None
    ) -> Self:
        columns = [np.asarray(column, np.float64).ravel() for column in (lon, lat, residual)]
        sigma = np.asarray(0.0 if sigma_ln is None else sigma_ln, np.float64)
        columns.append(sigma.ravel() if sigma.ndim else np.full(len(columns[0]), sigma))
        if len({len(column) for column in columns}) != 1 or not len(columns[0]):
            raise Vs30Error(
                "Residuals need at least one site, each with a longitude, a latitude, a residual "
                f"and a σ, but there are {', '.join(str(len(each)) for each in columns)} of them."
            )
        table = np.stack(columns)
        if bad := np.count_nonzero(~np.isfinite(table).all(axis=0) | (table[3] < 0)):
            raise Vs30Error(
                f"{bad} of {table.shape[1]} sites have a missing coordinate or residual, or a σ "
                "that is missing or negative; leave them out."
            )
        return cls(*np.ascontiguousarray(table[:, np.lexsort(table[::-1])]))

    def __len__(self) -> int:
        return len(self.residual)

    def positions(self, grid: Grid) -> Floats:
        return positions_of(grid, self.lon, self.lat)

    def to_dict(self) -> dict[str, list[float]]:
        return {name: column.tolist() for name, column in vars(self).items()}

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Self:
        return cls.of(data["lon"], data["lat"], data["residual"], data["sigma_ln"])


def positions_of(grid: Grid, lon: ArrayLike, lat: ArrayLike) -> Floats:
    """WGS84 points as positions in the grid's space, shape (3, n)."""
    x, y = grid.from_lonlat(np.ravel(lon), np.ravel(lat))
    if lost := np.count_nonzero(~(np.isfinite(x) & np.isfinite(y))):
        raise Vs30Error(
            f"{lost} points have no position in the DEM's CRS ({grid.crs.name}); check their "
            "coordinates, or use a DEM in longitude and latitude."
        )
    return grid_positions(grid, x, y)


def grid_positions(grid: Grid, x: ArrayLike, y: ArrayLike) -> Floats:
    """Grid coordinates as positions, shape (3, n)."""
    return np.ascontiguousarray(grid.positions_m(x, y).reshape(-1, 3).T)
