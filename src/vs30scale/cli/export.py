"""The command that writes a map for other programs."""

from typing import Annotated

from vs30scale.cli import options
from vs30scale.cli import product_options as own


def export(
    folder: options.ResultFolder,
    to: Annotated[str, own.flag("cog, shakemap or openquake.", "FORMAT")],
    out: own.OutFile,
    layer: Annotated[str | None, own.flag("Layer of a GeoTIFF (default: vs30).", "NAME")] = None,
    site_code: own.SiteCode = None,
    bbox: own.Bbox = None,
    resolution: own.Resolution = None,
    fill: Annotated[
        float | None, own.flag("Vs30 for water and voids (shakemap: 600; others: none).", "M/S")
    ] = None,
    points: Annotated[
        str | None, own.flag("openquake: sites at these points, not on a grid.", "FILE")
    ] = None,
    basin: Annotated[
        str | None, own.flag("openquake: depths by california (default), japan or gmm.", "NAME")
    ] = None,
    overwrite: own.Overwrite = False,
    columns: own.Columns = None,
    sites_crs: own.SitesCrs = None,
    encoding: own.Encoding = None,
    decimal: own.Decimal = None,
    sheet: own.Sheet = None,
    workers: options.Workers = None,
    threads: options.Threads = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Write a map as a Cloud-Optimized GeoTIFF, a ShakeMap grid or an OpenQuake site model."""
    flags = dict(locals())
    from vs30scale.config.products import ExportSettings
    from vs30scale.engine.result import open_result
    from vs30scale.products.export import export_map

    settings = options.settings_from_flags(ExportSettings, flags)
    print(export_map(open_result(folder), settings, progress=True))
