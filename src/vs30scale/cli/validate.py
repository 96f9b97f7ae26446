"""``vs30scale validate``."""

import json
from typing import Annotated

import typer

from vs30scale.cli import options


def validate(
    config: options.Config = None,
    dem: options.Dem = None,
    crs: options.Crs = None,
    sea: options.Sea = None,
    water: options.Water = None,
    bbox: options.Bbox = None,
    regions: options.Regions = None,
    region_field: options.RegionField = None,
    region: options.Region = None,
    resolution: options.Resolution = None,
    sites: options.Sites = None,
    columns: options.Columns = None,
    sites_crs: options.SitesCrs = None,
    sites_filter: options.SitesFilter = None,
    auxiliary_sites: options.AuxiliarySites = None,
    geology: options.Geology = None,
    geology_field: options.GeologyField = None,
    model: options.Model = None,
    residuals: options.Residuals = None,
    power: options.Power = None,
    classes: options.Classes = None,
    draws: Annotated[
        int, typer.Option(metavar="N", help="Average over this many draws of the folds.")
    ] = 1,
    as_json: Annotated[bool, typer.Option("--json", help="Print every score as JSON.")] = False,
    backend: options.Backend = None,
    chunk: options.Chunk = None,
    workers: options.Workers = None,
    threads: options.Threads = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Compare the models on your sites by cross-validation, without making a map."""
    flags = dict(locals())
    from vs30scale.config import Settings

    settings = options.settings_from_flags(Settings, flags)
    from vs30scale import validation
    from vs30scale.calibration.comparison_text import validation_lines

    result = validation.validate(settings, draws, progress=True)
    if as_json:
        print(json.dumps(result, indent=2, ensure_ascii=False, allow_nan=False))
    else:
        print("\n".join(validation_lines(result)))
