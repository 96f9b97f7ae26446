"""Flags and arguments that several commands share, so that each means the same everywhere."""

from typing import Annotated

import typer

from vs30scale.cli.declaring import Flag, panel

CONFIG_HELP = "Settings; flags override them."

Config = Annotated[str | None, typer.Argument(metavar="CONFIG.toml", help=CONFIG_HELP)]
ResultFolder = Annotated[str, typer.Argument(metavar="DIR", help="The --out folder of a run.")]

_BBOX = Flag("Keep only this box, in degrees.", "W,S,E,N")
_CODES = "nehrp, nehrp-ft, asce7-22, ec8, iran-2800 or taiwan"
OVERWRITE = Flag("Replace an earlier result in --out.")
SITE_CODE_OF_RUN = Flag(f"{_CODES} (default: the run's).", "NAME")

SOURCES = panel(
    "DEM",
    dem=Flag(
        "Files, folders, globs or URLs; or copernicus-30, copernicus-90.", "SOURCE...", list[str]
    ),
)
DEM = panel(
    "DEM",
    crs=Flag("CRS of a DEM that has none, as EPSG:4326.", "CRS"),
    height_unit=Flag("m, dm, cm, ft or us-ft (default: as the files say, or m).", "UNIT"),
    nodata=Flag("A value that marks voids, besides those declared.", "VALUE", float),
    resample=Flag("Interpolate tiles that do not share a grid."),
    sea=Flag("Which cells are sea: flat-zero (default), zero, below, keep.", "RULE"),
    water=Flag("Polygons or raster of more water.", "FILE"),
    bbox=_BBOX,
    regions=Flag("Polygons that clip the map.", "FILE"),
    region_field=Flag("Field that names regions; each gets its own model.", "NAME"),
    region=Flag("Keep only this region; repeatable.", "VALUE", list[str]),
)
RESOLUTION = panel("DEM", resolution=Flag("Average to this cell size, as 30s or 900m.", "SIZE"))

SITES = panel(
    "Table",
    sites=Flag("Table of measured Vs30.", "FILE"),
    auxiliary_sites=Flag("Table of inferred Vs30, as from SPT logs.", "FILE"),
)
TABLE = panel(
    "Table",
    columns=Flag("Column names, if unusual, as lon=E,lat=N.", "ROLE=NAME,..."),
    sites_filter=Flag('The rows that count, as "quality != 3".', "CONDITION"),
    sheet=Flag("Sheet of a workbook, or layer of a vector file.", "NAME"),
    encoding=Flag("Encoding (default: detected).", "NAME"),
    decimal=Flag("Decimal mark (default: detected).", "MARK"),
)
SITES_CRS = panel("Table", sites_crs=Flag("CRS of coordinates that are not degrees.", "CRS"))
VS30_UNIT = panel(
    "Table", vs30_unit=Flag("m/s, km/s or ft/s (default: as the heading says, or m/s).", "UNIT")
)

MODEL = panel(
    "Model",
    model=Flag("auto (default), a name from `vs30scale models`, or a model.json.", "NAME"),
    residuals=Flag("auto (default), none, idw, kriging, local-means.", "KIND"),
    power=Flag("Power of IDW (default: cross-validated).", "P", float),
    classes=Flag("8, 12 or 16 (default) terrain classes.", "N", int),
    geology=Flag("Geology map, polygons or raster.", "FILE"),
    geology_field=Flag("Field of the geology polygons that names a unit.", "NAME"),
    cratons=Flag("Polygons of stable cratons, for slope-blend.", "FILE"),
)
#: All that describes a job's sites and its model.
CALIBRATION = [*SITES, *TABLE, *SITES_CRS, *VS30_UNIT, *MODEL]

RESULT = panel(
    "Output",
    out=Flag("Folder or URL for the result.", "DIR"),
    layers=Flag("Layers to write (default: vs30,sigma_ln,terrain_class,site_class).", "A,B,..."),
    site_code=Flag(f"{_CODES} (default: nehrp).", "NAME"),
    no_report=Flag("Skip report.html."),
    overwrite=OVERWRITE,
)
PRODUCT = panel(
    "Output",
    out=Flag("File or URL to write.", "FILE", required=True),
    bbox=_BBOX,
    resolution=Flag("A coarser cell size, as 30s or 1km.", "SIZE"),
    overwrite=OVERWRITE,
)
PGA = panel(
    None,
    pga=Flag("Peak ground acceleration: a value or a raster.", "VALUE|FILE", required=True),
    pga_unit=Flag("g (default), %g, ln-g, m/s2 or cm/s2.", "UNIT"),
    crs=Flag("CRS of a PGA raster that has none.", "CRS"),
)

SCHEDULER = panel("Execution", scheduler=Flag("A dask scheduler's address or file.", "ADDRESS"))
WORKERS = [
    *panel(
        "Execution",
        workers=Flag("Local worker processes, not threads.", "N", int),
        threads=Flag("Local threads, or threads a worker.", "N", int),
    ),
    *SCHEDULER,
]
CHUNK = panel("Execution", chunk=Flag("Side of a chunk, in cells.", "N", int))
EXECUTION = [
    *panel("Execution", backend=Flag("auto (default), cpu, gpu, reference.", "NAME")),
    *CHUNK,
    *WORKERS,
]
