"""Settings that say how to read a table, and the site table in particular."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from vs30scale.config.base import Location, SettingsGroup


def split_pairs(value: Any) -> Any:
    """Take ``role=NAME,role=NAME`` as a flag gives it. A column's name may hold commas."""
    if not isinstance(value, str):
        return value
    pairs: list[list[str]] = []
    for part in value.split(","):
        role, equals, name = part.partition("=")
        if equals and role.strip().isidentifier():
            pairs.append([role.strip(), name])
        elif pairs:
            pairs[-1][1] += f",{part}"
        elif part.strip():
            raise ValueError(f"write role=NAME, as in lon=X,lat=Y, not {part!r}")
    columns = {role: name.strip() for role, name in pairs}
    if len(columns) < len(pairs):
        raise ValueError("a role is given twice")
    return columns


ColumnNames = Annotated[dict[str, str], BeforeValidator(split_pairs)]
VelocityUnit = Literal["m/s", "km/s", "ft/s"]


class TableSettings(SettingsGroup):
    """What any table may need to be told."""

    columns: ColumnNames = Field(
        default_factory=dict,
        description="The column for each role, by name or by number; an empty name means none.",
    )
    sites_crs: str | None = Field(
        None, description="CRS of the table's coordinates (default: longitude and latitude)."
    )
    sites_filter: str | None = Field(
        None, description="Use only rows that meet this condition, such as `code in (0, 1)`."
    )
    encoding: str | None = Field(None, description="Encoding of the table (default: detected).")
    decimal: Literal[".", ","] | None = Field(
        None, description="Decimal mark of the table (default: detected)."
    )
    sheet: str | None = Field(None, description="Sheet of a workbook, or layer of a vector file.")


class SiteSettings(TableSettings):
    sites: Location | None = Field(None, description="Table of sites with a known Vs30.")
    vs30_unit: VelocityUnit | None = Field(
        None, description="Unit of the Vs30 column (default: the one in its heading, or m/s)."
    )
    auxiliary_sites: Location | None = Field(
        None, description="A second table, of sites whose Vs30 is inferred and not measured."
    )
    auxiliary_columns: ColumnNames = Field(
        default_factory=dict, description="As `columns`, for `auxiliary_sites`."
    )
    auxiliary_crs: str | None = Field(None, description="As `sites_crs`, for `auxiliary_sites`.")
