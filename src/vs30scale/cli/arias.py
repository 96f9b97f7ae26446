"""The commands that fit and map Arias intensity."""

from typing import Annotated

import typer

from vs30scale.cli import options
from vs30scale.cli import product_options as own

arias = typer.Typer(help="Fit and map Arias intensity.", no_args_is_help=True)


@arias.command("fit")
def fit_command(
    flatfile: Annotated[str, typer.Argument(help="Table of strong-motion records.")],
    out: Annotated[str, own.flag("Folder for the fits, residuals and plots.", "DIR")],
    pga_unit: Annotated[
        str | None, own.flag("g, %g, m/s2 or cm/s2 (default: as the heading says).", "UNIT")
    ] = None,
    arias_unit: Annotated[
        str | None, own.flag("m/s or cm/s (default: as the heading says).", "UNIT")
    ] = None,
    min_pga_g: Annotated[
        float | None, own.flag("Use only records above this PGA (default: 0.01).", "G")
    ] = None,
    sites_filter: Annotated[
        str | None, own.flag("Use only records that meet this.", "CONDITION")
    ] = None,
    overwrite: own.Overwrite = False,
    columns: own.Columns = None,
    vs30_unit: own.Vs30Unit = None,
    encoding: own.Encoding = None,
    decimal: own.Decimal = None,
    sheet: own.Sheet = None,
) -> None:
    """Fit Arias intensity to PGA, magnitude and Vs30, by component and region."""
    flags = dict(locals())
    from vs30scale.config.products import AriasFitSettings
    from vs30scale.products.arias.fit import fit_arias

    fits = fit_arias(flatfile, options.settings_from_flags(AriasFitSettings, flags))
    own.print_table(fits.round(4))


@arias.command("map")
def map_command(
    folder: options.ResultFolder,
    pga: own.Pga,
    magnitude: Annotated[float, own.flag("Magnitude of the earthquake.", "M")],
    out: own.OutFile,
    model: Annotated[str | None, own.flag("The --out folder of `arias fit`.", "DIR")] = None,
    component: Annotated[str | None, own.flag("Which component's fit.", "NAME")] = None,
    region: Annotated[str | None, own.flag("Which region's fit (default: all).", "NAME")] = None,
    coefficients: Annotated[
        str | None, own.flag("log AI = a + b log PGA + c M + d log Vs30 (m/s, g).", "A,B,C,D")
    ] = None,
    pga_unit: own.PgaUnit = None,
    crs: own.PgaCrs = None,
    bbox: own.Bbox = None,
    resolution: own.Resolution = None,
    overwrite: own.Overwrite = False,
    workers: options.Workers = None,
    threads: options.Threads = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Map Arias intensity from a PGA at the surface, a magnitude and the Vs30 map."""
    flags = dict(locals())
    from vs30scale.config.products import AriasMapSettings
    from vs30scale.engine.result import open_result
    from vs30scale.products.arias.intensity_map import arias_map

    settings = options.settings_from_flags(AriasMapSettings, flags)
    print(arias_map(open_result(folder), settings, progress=True))
