"""``vs30scale sensitivity``."""

import shlex
import sys
from typing import Annotated

import typer

from vs30scale.cli import options
from vs30scale.errors import Vs30Error

Resolutions = Annotated[
    str, typer.Option(help="The cell sizes to compare.", metavar="3s,9s,30s", rich_help_panel="DEM")
]
DemAt = Annotated[
    list[str] | None,
    typer.Option(
        help="Take one size from another DEM than --dem; repeatable.",
        metavar="SIZE=SOURCE",
        rich_help_panel="DEM",
    ),
]


def sensitivity(
    context: typer.Context,
    resolutions: Resolutions,
    config: options.Config = None,
    dem: options.Dem = None,
    dem_at: DemAt = None,
    crs: options.Crs = None,
    sea: options.Sea = None,
    water: options.Water = None,
    bbox: options.Bbox = None,
    regions: options.Regions = None,
    region_field: options.RegionField = None,
    region: options.Region = None,
    sites: options.Sites = None,
    columns: options.Columns = None,
    sites_crs: options.SitesCrs = None,
    sites_filter: options.SitesFilter = None,
    auxiliary_sites: options.AuxiliarySites = None,
    model: options.Model = None,
    residuals: options.Residuals = None,
    power: options.Power = None,
    geology: options.Geology = None,
    geology_field: options.GeologyField = None,
    classes: options.Classes = None,
    out: options.OutFolder = None,
    layers: options.Layers = None,
    no_report: options.NoReport = False,
    overwrite: options.Overwrite = False,
    backend: options.Backend = None,
    chunk: options.Chunk = None,
    workers: options.Workers = None,
    threads: options.Threads = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Run the whole job at several cell sizes, and say which one the sites favour.

    Repeat the command to resume it or to add a size: finished sizes are kept.
    """
    flags = dict(locals())
    from vs30scale.config import Settings

    settings = options.settings_from_flags(Settings, flags)
    dems: dict[str, list[str]] = {}
    for entry in dem_at or ():
        size, _, source = entry.partition("=")
        if not (size and source) or "/" in size:
            raise Vs30Error("--dem-at takes a size and a source, as in --dem-at 30s=srtm30.tif.")
        dems.setdefault(size, []).append(source)
    from vs30scale.engine.storage import Folder
    from vs30scale.sensitivity.page import summary_lines
    from vs30scale.sensitivity.study import run_study

    command = shlex.join(["vs30scale", *context.obj])
    findings = run_study(settings, resolutions.split(","), dems, progress=True, command=command)
    print(f"The comparison is in {Folder(str(settings.out))}.", file=sys.stderr)
    print("\n".join(summary_lines(findings)))
