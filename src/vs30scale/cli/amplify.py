"""The command that maps site amplification."""

from typing import Annotated

from vs30scale.cli import options
from vs30scale.cli import product_options as own


def amplify(
    folder: options.ResultFolder,
    pga: own.Pga,
    out: own.OutFile,
    pga_unit: own.PgaUnit = None,
    crs: own.PgaCrs = None,
    reference_vs30: Annotated[
        float | None, own.flag("The Vs30 whose factor is 1 (default: 686).", "M/S")
    ] = None,
    bbox: own.Bbox = None,
    resolution: own.Resolution = None,
    overwrite: own.Overwrite = False,
    workers: options.Workers = None,
    threads: options.Threads = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Map Borcherdt's short- and mid-period amplification for a PGA on rock."""
    flags = dict(locals())
    from vs30scale.config.products import AmplifySettings
    from vs30scale.engine.result import open_result
    from vs30scale.products.shaking import amplify_map

    settings = options.settings_from_flags(AmplifySettings, flags)
    print(amplify_map(open_result(folder), settings, progress=True))
