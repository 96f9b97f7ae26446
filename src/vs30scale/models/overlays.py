"""The maps, other than the DEM, that some priors read."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from vs30scale.config.priors import PriorSettings
from vs30scale.grid import Grid

if TYPE_CHECKING:
    from vs30scale.dem.categories import Categories
    from vs30scale.models.cratons import CratonWeight


@dataclass(frozen=True)
class Overlays:
    geology: Categories | None = None
    cratons: CratonWeight | None = None


def open_overlays(settings: PriorSettings, grid: Grid) -> Overlays:
    """Open the maps that the settings name. The result is picklable."""
    geology = cratons = None
    if settings.geology:
        from vs30scale.dem.categories import open_categories

        geology = open_categories(settings.geology, grid, settings.geology_field)
    if settings.cratons:
        from vs30scale.models.cratons import open_cratons

        cratons = open_cratons(settings.cratons, grid)
    return Overlays(geology, cratons)
