"""Settings of the commands that make something from a finished map or a flatfile."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, ValidationInfo, model_validator

from vs30scale.config.base import Location, resolve_location, split_commas
from vs30scale.config.execution import WorkerSettings
from vs30scale.config.output import LayerName
from vs30scale.config.sites import TableSettings, VelocityUnit

_SITE_CODE = "Building code of the site classes (default: that of the run)."


def _number_or_location(value: Any, info: ValidationInfo) -> Any:
    try:
        return float(value)
    except (TypeError, ValueError):
        return resolve_location(value, info)


class SampleSettings(TableSettings):
    site_code: str | None = Field(None, description=_SITE_CODE)
    snap: bool = Field(
        False, description="A point on a missing cell takes the nearest value within two cells."
    )
    vs30_unit: VelocityUnit | None = Field(
        None, description="Unit of the table's own Vs30 (default: that in its heading, or m/s)."
    )


class ProductSettings(WorkerSettings):
    """What every file made from a map can be told."""

    out: Location = Field(description="File or URL to write.")
    bbox: Annotated[tuple[float, float, float, float] | None, BeforeValidator(split_commas)] = (
        Field(None, description="West, south, east and north of the area to keep, in degrees.")
    )
    resolution: str | None = Field(None, description="A coarser cell size, as `30s` or `1km`.")
    overwrite: bool = Field(False, description="Replace `out` if it exists.")


class ExportSettings(ProductSettings, TableSettings):
    to: Literal["cog", "shakemap", "openquake"] = Field(description="The format.")
    layer: LayerName = Field("vs30", description="The layer of a GeoTIFF.")
    site_code: str | None = Field(None, description=_SITE_CODE)
    fill: float | None = Field(
        None, ge=10, le=6000, description="Vs30 of water and voids, in m/s (ShakeMap: 600)."
    )
    points: Location | None = Field(None, description="Table of the sites of an OpenQuake model.")
    basin: Literal["california", "japan", "gmm"] | None = Field(
        None, description="Relations that give z1pt0 and z2pt5 (default: `california`)."
    )

    @model_validator(mode="after")
    def _settings_suit_the_format(self) -> Self:
        if self.to != "openquake" and (self.points or self.basin):
            raise ValueError("--points and --basin belong to --to openquake")
        if not self.points and (unused := self.model_fields_set & {*TableSettings.model_fields}):
            flag = min(unused).replace("_", "-")
            raise ValueError(f"--{flag} describes a table: name it with --points")
        # GDAL takes netCDF-4 under another name for plain HDF5, and ShakeMap then finds no Vs30.
        if self.to == "shakemap" and not self.out.partition("?")[0].endswith((".grd", ".nc")):
            raise ValueError("the name in --out must end in .grd or .nc for ShakeMap to read it")
        if self.to != "cog" and self.layer != "vs30":
            raise ValueError(f"--to {self.to} takes only vs30; export {self.layer} with --to cog")
        if self.fill is not None and self.layer != "vs30":
            raise ValueError("--fill is a velocity, and only the layer vs30 can take it")
        if self.site_code is not None and self.layer != "site_class":
            raise ValueError("--site-code belongs to --layer site_class")
        return self


class ShakingSettings(ProductSettings):
    pga: Annotated[float | str, BeforeValidator(_number_or_location)] = Field(
        description="Peak ground acceleration: one value, or a raster."
    )
    pga_unit: Literal["g", "%g", "ln-g", "m/s2", "cm/s2"] = Field("g", description="Its unit.")
    crs: str | None = Field(None, description="CRS of a PGA raster that has none.")


class AmplifySettings(ShakingSettings):
    reference_vs30: float | None = Field(
        None, ge=10, le=6000, description="The Vs30 whose factor is 1, in m/s (default: 686)."
    )


class AriasMapSettings(ShakingSettings):
    magnitude: float = Field(gt=0, le=10, description="Magnitude, on the scale of the fit.")
    model: Location | None = Field(None, description="The `arias.json` of a fit, or its folder.")
    component: str | None = Field(None, description="Which component's fit to use.")
    region: str | None = Field(None, description="Which region's fit to use (default: all).")
    coefficients: Annotated[
        tuple[float, float, float, float] | None, BeforeValidator(split_commas)
    ] = Field(None, description="a, b, c and d, in place of a fit.")

    @model_validator(mode="after")
    def _has_one_relation(self) -> Self:
        if (self.model is None) == (self.coefficients is None):
            raise ValueError(
                "give either --model, from `vs30scale arias fit`, or --coefficients a,b,c,d"
            )
        if self.model is None and (self.component or self.region):
            raise ValueError("--component and --region choose among the fits of a --model")
        return self


class AriasFitSettings(TableSettings):
    out: Location = Field(description="Folder or URL that takes the fit.")
    pga_unit: Literal["g", "%g", "m/s2", "cm/s2"] | None = Field(
        None, description="Unit of PGA (default: the one in its heading)."
    )
    arias_unit: Literal["m/s", "cm/s"] | None = Field(
        None, description="Unit of Arias intensity (default: the one in its heading)."
    )
    vs30_unit: VelocityUnit | None = Field(
        None, description="Unit of Vs30 (default: the one in its heading, or m/s)."
    )
    min_pga_g: float = Field(0.01, ge=0, description="Use only records with a PGA above this.")
    overwrite: bool = Field(False, description="Replace an earlier fit in `out`.")
