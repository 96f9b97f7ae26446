"""The command that reads a map at points."""

from typing import Annotated

import typer

from vs30scale.cli import options
from vs30scale.cli import product_options as own


def sample(
    folder: options.ResultFolder,
    points: Annotated[str, typer.Argument(metavar="POINTS", help="Table of points or stations.")],
    site_code: own.SiteCode = None,
    snap: Annotated[
        bool, own.flag("On water or a void, take the nearest value within 2 cells.", None, "--snap")
    ] = False,
    columns: own.Columns = None,
    sites_crs: own.SitesCrs = None,
    sites_filter: Annotated[
        str | None, own.flag("Only rows that meet this have a measured Vs30.", "CONDITION")
    ] = None,
    vs30_unit: own.Vs30Unit = None,
    encoding: own.Encoding = None,
    decimal: own.Decimal = None,
    sheet: own.Sheet = None,
) -> None:
    """Print a table's rows as CSV, with the map's values and a site class at each point."""
    flags = dict(locals())
    from vs30scale.config.products import SampleSettings
    from vs30scale.engine.result import open_result
    from vs30scale.products.sample import sample_map

    settings = options.settings_from_flags(SampleSettings, flags)
    own.print_table(sample_map(open_result(folder), points, settings))
