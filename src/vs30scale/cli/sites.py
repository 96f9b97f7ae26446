"""`vs30scale sites`: a site table from velocity profiles or SPT logs."""

import os
import sys
from typing import Annotated, Any

import typer

from vs30scale.cli.options import Config, settings_from_flags
from vs30scale.cli.product_options import print_table
from vs30scale.errors import Vs30Error


def _option(help_text: str, metavar: str, *names: str) -> Any:
    return typer.Option(*names, help=help_text, metavar=metavar, show_default=False)


Files = list[str] | None
Text = str | None


def sites(
    config: Config = None,
    profiles: Annotated[Files, _option("Velocity profiles.", "FILE...")] = None,
    spt: Annotated[Files, _option("SPT logs: CSV, Excel or AGS4.", "FILE...", "--spt")] = None,
    out: Annotated[Text, _option("The site table (default: stdout).", "SITES.csv")] = None,
    locations: Annotated[Text, _option("Positions of boreholes, by name.", "FILE")] = None,
    columns: Annotated[Text, _option("Column names, if unusual.", "site=A,vs=B")] = None,
    sites_crs: Annotated[
        Text, _option("CRS of projected positions.", "CRS", "--sites-crs", "--crs")
    ] = None,
    depth_unit: Annotated[Text, _option("m (default) or ft.", "UNIT")] = None,
    vs_unit: Annotated[Text, _option("m/s (default), km/s or ft/s.", "UNIT")] = None,
    extrapolation: Annotated[Text, _option("boore2004 (default) or boore2011.", "RULE")] = None,
    bedrock_vs: Annotated[
        float | None, _option("A last layer this fast is rock (default 760).", "M/S")
    ] = None,
    relation: Annotated[Text, _option("brandenberg2010 (default) or kwak2015.", "NAME")] = None,
    pairs: Annotated[Text, _option("N with measured Vs, to fit a relation.", "FILE")] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace --out.")] = False,
) -> None:
    """Make a site table from velocity profiles or SPT logs."""
    flags = dict(locals())
    from vs30scale.config.boreholes import BoreholeSettings
    from vs30scale.engine.storage import Folder
    from vs30scale.products.output_file import output_file
    from vs30scale.sites.boreholes.site_table import fits_path, make_site_table
    from vs30scale.tables.writer import to_csv

    settings = settings_from_flags(BoreholeSettings, flags)
    if settings.out:
        inputs = (*settings.profiles, *settings.spt, settings.locations, settings.pairs)
        if os.path.realpath(settings.out) in map(os.path.realpath, filter(None, inputs)):
            raise Vs30Error(f"--out {Folder(settings.out)} is one of the inputs. Choose another.")
        with output_file(settings.out, settings.overwrite) as path:
            result = make_site_table(settings)
            path.write_bytes(to_csv(result.sites).encode())
            if len(result.fits):
                with output_file(fits_path(settings.out), settings.overwrite) as beside:
                    beside.write_bytes(to_csv(result.fits).encode())
                print(f"The Vs–N fits are in {Folder(fits_path(settings.out))}:", file=sys.stderr)
    else:
        result = make_site_table(settings)
        print_table(result.sites)
    if len(result.fits):
        shown = result.fits.replace({"zone": {"": "(all)"}})
        print(shown.to_string(index=False), file=sys.stderr)
    rules = result.sites["rule"][result.sites["rule"] != ""].value_counts()
    by_rule = ", ".join(f"{count:,} {rule}" for rule, count in rules.items()) or "none"
    print(
        f"Vs30 of {rules.sum():,} of {len(result.sites):,} boreholes: {by_rule}.", file=sys.stderr
    )
