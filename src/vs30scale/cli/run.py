"""``vs30scale run``."""

import shlex
from typing import Annotated

import typer

from vs30scale.cli import options


def run(
    context: typer.Context,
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
    model: options.Model = None,
    residuals: options.Residuals = None,
    power: options.Power = None,
    geology: options.Geology = None,
    geology_field: options.GeologyField = None,
    cratons: options.Cratons = None,
    classes: options.Classes = None,
    out: options.OutFolder = None,
    layers: options.Layers = None,
    no_report: options.NoReport = False,
    overwrite: options.Overwrite = False,
    dry_run: Annotated[
        bool,
        typer.Option("--dry-run", help="Only say what the run needs.", rich_help_panel="Output"),
    ] = False,
    backend: options.Backend = None,
    chunk: options.Chunk = None,
    workers: options.Workers = None,
    threads: options.Threads = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Make a Vs30 map from a DEM and, if you have them, measured sites.

    Repeat a stopped command to resume it.
    """
    flags = dict(locals())
    from vs30scale.config import Settings

    settings = options.settings_from_flags(Settings, flags)
    from vs30scale.pipeline import plan_job, run_job
    from vs30scale.pipeline.summary import describe_result

    if dry_run:
        plan = plan_job(settings)
        print("\n".join(plan.describe()))
        plan.refuse_if_too_large()
    else:
        result = run_job(settings, progress=True, command=shlex.join(["vs30scale", *context.obj]))
        print("\n".join(describe_result(result)))
