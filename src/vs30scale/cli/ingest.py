"""``vs30scale ingest``."""

from typing import Annotated

import typer

from vs30scale.cli import flags
from vs30scale.cli.declaring import Flag, Given, panel, settings_from, takes

_STORE = panel(
    "Output",
    out=Flag("Folder or URL of the store.", "DEM.zarr", required=True),
    overwrite=flags.OVERWRITE,
)


@takes(flags.SOURCES, flags.DEM, flags.RESOLUTION, _STORE, flags.CHUNK, flags.WORKERS)
def ingest(
    given: Given,
    sources: Annotated[
        list[str] | None, typer.Argument(metavar="SOURCE...", help="The same as --dem.")
    ] = None,
    config: Annotated[str | None, typer.Option(metavar="FILE", help=flags.CONFIG_HELP)] = None,
) -> None:
    """Store tiles as one chunked Zarr DEM, which later runs read quickly.

    Repeat a stopped command to resume it.
    """
    from vs30scale.config.dem import IngestSettings

    dem = [*(sources or ()), *given.get("dem", ())]
    settings = settings_from(IngestSettings, {**given, "dem": dem or None}, config)

    from vs30scale.dem.ingest import ingest as ingest_dem

    print("\n".join(ingest_dem(settings, progress=True).describe()))
