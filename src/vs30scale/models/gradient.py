"""Slope as the slope tables define it: in m/m, by central differences, at their own cell size."""

from dataclasses import dataclass

from vs30scale.config import Settings
from vs30scale.dem.base import Dem
from vs30scale.errors import warn
from vs30scale.grid import Integers
from vs30scale.kernels.contract import Block
from vs30scale.models.cell_size import block_factors, cell_seconds, coarse_patch, same_size
from vs30scale.models.contract import Columns
from vs30scale.models.overlays import Overlays
from vs30scale.terrain.block import TerrainBlock


@dataclass(frozen=True)
class Gradient:
    """The gradient of the DEM averaged to cells of ``seconds``, or of its own cells if None."""

    seconds: float | None

    @property
    def column(self) -> str:
        return "gradient" if self.seconds is None else f"gradient_{self.seconds:g}s"

    def on_block(self, block: TerrainBlock) -> Block:
        backend, grid = block.backend, block.dem.grid
        factors = (1, 1) if self.seconds is None else block_factors(grid, self.seconds)
        if factors == (1, 1):
            padded = backend.inner(block.padded, block.halo - 1)
            return backend.central_slope(padded, *grid.cell_size_m(block.window.rows))
        patch = coarse_patch(block, factors, halo=1)
        nodes = backend.central_slope(
            backend.to_device(patch.padded), patch.width_m, patch.height_m
        )
        return backend.upsample(backend.to_host(nodes), patch.rows, patch.cols)

    def __call__(
        self, block: TerrainBlock, overlays: Overlays, rows: Integers, cols: Integers
    ) -> Columns:
        return {self.column: block.backend.to_host(self.on_block(block))[rows, cols]}


def warn_of_cell_size(model: str, seconds: float, dem: Dem, settings: Settings) -> None:
    """Warn if a slope table will not see cells of the size that it was made for."""
    factor = 1 if settings.native else block_factors(dem.grid, seconds)[0]
    seen = factor * cell_seconds(dem.grid)[0]
    if same_size(seen, seconds):
        return
    effect = "gentler, so Vs30 comes out too low" if seen > seconds else (
        "steeper, so Vs30 comes out too high"
    )  # fmt: skip
    cause = "`native` is set" if settings.native and seen < seconds else (
        f"the DEM's cells are {dem.grid.describe_cell()}"
    )  # fmt: skip
    warn(
        f"The table {model} was made for slopes of {seconds:g}″ cells, but sees cells of about "
        f"{seen:.3g}″, because {cause}. Their slopes are {effect}."
    )
