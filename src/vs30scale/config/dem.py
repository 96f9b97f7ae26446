"""Settings that say which elevations to read, and which cells are land."""

from typing import Literal

from vs30scale.config.base import Location, SettingsGroup


class DemSettings(SettingsGroup):
    dem: tuple[Location, ...] = ()
    crs: str | None = None
    sea: Literal["flat-zero", "zero", "below", "keep"] | None = None
    water: Location | None = None
    bbox: tuple[float, float, float, float] | None = None
    regions: Location | None = None
    region_field: str | None = None
    region: tuple[str, ...] = ()
    resolution: str | None = None
