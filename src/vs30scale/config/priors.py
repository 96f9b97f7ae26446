"""Settings of the priors."""

from pydantic import Field

from vs30scale.config.base import Location, SettingsGroup


class PriorSettings(SettingsGroup):
    cratons: Location | None = Field(
        None, description="Polygons of stable cratons, for the model `slope-blend`."
    )
    geology: Location | None = Field(
        None, description="Geology map: polygons, or a raster of unit codes."
    )
    geology_field: str | None = Field(
        None, description="Attribute of the geology polygons that names the unit."
    )
    native: bool = Field(
        False,
        description="Give slope models the slope of the DEM's own cells, not of the table's.",
    )
    shrinkage: float = Field(
        3.0,
        ge=0,
        description="Weight, in sites, of the value that a class mean is drawn toward: its slope "
        "band's mean, or a published table. 0 gives plain means.",
    )
