"""``vs30scale ingest``."""

from pathlib import Path
from typing import Annotated

import typer

from vs30scale.cli import options


def ingest(
    dem: Annotated[
        list[str],
        typer.Argument(
            metavar="SOURCE...",
            help="Files, folders, globs or URLs; or copernicus-30, copernicus-90.",
        ),
    ],
    out: Annotated[
        str,
        typer.Option(
            metavar="DEM.zarr", help="Folder or URL of the store.", rich_help_panel="Output"
        ),
    ],
    config: Annotated[
        Path | None, typer.Option(metavar="FILE", help="TOML settings; flags override them.")
    ] = None,
    crs: options.Crs = None,
    sea: options.Sea = None,
    water: options.Water = None,
    bbox: options.Bbox = None,
    regions: options.Regions = None,
    region_field: options.RegionField = None,
    region: options.Region = None,
    resolution: options.Resolution = None,
    overwrite: options.Overwrite = False,
    chunk: options.Chunk = None,
    workers: options.Workers = None,
    threads: options.Threads = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Store tiles as one chunked Zarr DEM, which later runs read quickly.

    Repeat a stopped command to resume it.
    """
    flags = dict(locals())
    from vs30scale.config.dem import IngestSettings

    settings = options.settings_from_flags(IngestSettings, flags)
    from vs30scale.dem.ingest import ingest as ingest_dem

    print("\n".join(ingest_dem(settings, progress=True).describe()))
