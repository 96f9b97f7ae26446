"""Flags that several commands share, so that each means the same everywhere.

A parameter has the name of its setting, and None stands for "not given".
"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import typer

if TYPE_CHECKING:
    from vs30scale.config.base import SettingsGroup

Group = TypeVar("Group", bound="SettingsGroup")

#: Flags that take every word up to the next flag, so that a shell's glob works after them.
GREEDY_FLAGS = ("--dem", "--profiles", "--spt")


def _flag(help_text: str, panel: str, metavar: str | None = None, *names: str) -> Any:
    return typer.Option(
        *names, help=help_text, rich_help_panel=panel, metavar=metavar, show_default=False
    )


Config = Annotated[
    Path | None, typer.Argument(metavar="[CONFIG.toml]", help="Settings; flags override them.")
]
ResultFolder = Annotated[str, typer.Argument(metavar="DIR", help="The --out folder of a run.")]

Dem = Annotated[
    list[str] | None,
    _flag("Files, folders, globs or URLs; or copernicus-30, copernicus-90.", "DEM", "SOURCE..."),
]
Crs = Annotated[
    str | None, _flag("CRS of a DEM that has none, as EPSG:4326.", "DEM", "CRS", "--crs")
]
Sea = Annotated[
    str | None, _flag("Which cells are sea: flat-zero (default), zero, below, keep.", "DEM", "RULE")
]
Water = Annotated[str | None, _flag("Polygons or raster of more water.", "DEM", "FILE")]
Bbox = Annotated[str | None, _flag("Keep only this box, in degrees.", "DEM", "W,S,E,N")]
Regions = Annotated[str | None, _flag("Polygons that clip the map.", "DEM", "FILE")]
RegionField = Annotated[
    str | None, _flag("Field that names regions; each gets its own model.", "DEM", "NAME")
]
Region = Annotated[list[str] | None, _flag("Keep only this region; repeatable.", "DEM", "VALUE")]
Resolution = Annotated[
    str | None, _flag("Average the DEM to this cell size, as 30s or 900m.", "DEM", "SIZE")
]

Sites = Annotated[str | None, _flag("Table of measured Vs30.", "Sites and model", "FILE")]
Columns = Annotated[
    str | None, _flag("Column names, if unusual.", "Sites and model", "lon=A,lat=B,vs30=C")
]
SitesCrs = Annotated[
    str | None, _flag("CRS of the table's coordinates, if not degrees.", "Sites and model", "CRS")
]
SitesFilter = Annotated[
    str | None, _flag('Rows to use, as "quality != 3".', "Sites and model", "CONDITION")
]
AuxiliarySites = Annotated[
    str | None, _flag("Table of inferred Vs30, as from SPT logs.", "Sites and model", "FILE")
]
Model = Annotated[
    str | None,
    _flag("auto, a name from `vs30scale models`, or a model.json.", "Sites and model", "NAME"),
]
Residuals = Annotated[
    str | None, _flag("auto (default), none, idw, kriging, local-means.", "Sites and model", "KIND")
]
Power = Annotated[
    float | None, _flag("Power of IDW (default: cross-validated).", "Sites and model", "P")
]
Geology = Annotated[
    str | None,
    _flag("Geology map, polygons or raster, for the terrain model.", "Sites and model", "FILE"),
]
GeologyField = Annotated[
    str | None, _flag("Field of the geology polygons that names a unit.", "Sites and model", "NAME")
]
Cratons = Annotated[
    str | None, _flag("Polygons of stable cratons, for slope-blend.", "Sites and model", "FILE")
]
Classes = Annotated[int | None, _flag("8, 12 or 16 terrain classes.", "Sites and model", "N")]

OutFolder = Annotated[str | None, _flag("Folder or URL for the result.", "Output", "DIR")]
Layers = Annotated[str | None, _flag("Layers to write.", "Output", "A,B,...")]
NoReport = Annotated[bool, _flag("Skip report.html.", "Output", None, "--no-report")]
Overwrite = Annotated[bool, _flag("Replace an earlier result.", "Output", None, "--overwrite")]

Backend = Annotated[str | None, _flag("auto (default), cpu, gpu, reference.", "Execution", "NAME")]
Chunk = Annotated[int | None, _flag("Side of a chunk, in cells.", "Execution", "N")]
Workers = Annotated[int | None, _flag("Local worker processes, not threads.", "Execution", "N")]
Threads = Annotated[int | None, _flag("Local threads, or threads a worker.", "Execution", "N")]
Scheduler = Annotated[
    str | None, _flag("A dask scheduler's address or file.", "Execution", "ADDRESS")
]


def settings_from_flags(group: type[Group], flags: dict[str, Any]) -> Group:
    """Validate a command's parameters (its ``locals()``) over its ``config`` file, if it has one.

    Parameters that are no setting of the group are the command's own business.
    """
    from vs30scale.config.load import load_settings

    given = {
        name: value
        for name, value in flags.items()
        if name in group.model_fields and value is not False and value != []
    }
    if flags.get("no_report"):
        given["report"] = False
    return load_settings(group, flags.get("config"), **given)
