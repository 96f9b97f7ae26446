"""Flags shared by the commands that make something from a map or read a table of their own."""

from typing import Annotated, Any

import typer


def flag(help_text: str, metavar: str | None = None, *names: str) -> Any:
    return typer.Option(*names, help=help_text, metavar=metavar, show_default=False)


OutFile = Annotated[str, flag("File or URL to write.", "FILE")]
Bbox = Annotated[str | None, flag("Keep only this box, in degrees.", "W,S,E,N")]
Resolution = Annotated[str | None, flag("A coarser cell size, as 30s or 1km.", "SIZE")]
Overwrite = Annotated[bool, flag("Replace --out if it exists.", None, "--overwrite")]
SiteCode = Annotated[
    str | None,
    flag("nehrp, nehrp-ft, asce7-22, ec8, iran-2800 or taiwan (default: the run's).", "NAME"),
]

Pga = Annotated[str, flag("Peak ground acceleration: a value or a raster.", "VALUE|FILE")]
PgaUnit = Annotated[str | None, flag("g (default), %g, ln-g, m/s2 or cm/s2.", "UNIT")]
PgaCrs = Annotated[str | None, flag("CRS of a PGA raster that has none.", "CRS", "--crs")]


def _table_flag(help_text: str, metavar: str) -> Any:
    return typer.Option(
        help=help_text, metavar=metavar, show_default=False, rich_help_panel="Table"
    )


Columns = Annotated[str | None, _table_flag("Column names, if unusual.", "ROLE=NAME,...")]
SitesCrs = Annotated[str | None, _table_flag("CRS of projected coordinates.", "CRS")]
Vs30Unit = Annotated[str | None, _table_flag("Unit of its Vs30: m/s, km/s or ft/s.", "UNIT")]
Encoding = Annotated[str | None, _table_flag("Its encoding (default: detected).", "NAME")]
Decimal = Annotated[str | None, _table_flag("Its decimal mark (default: detected).", "MARK")]
Sheet = Annotated[str | None, _table_flag("Sheet of a workbook.", "NAME")]


def print_table(frame: Any) -> None:
    """As UTF-8 whatever the terminal's code page, which may lack the letters of a name."""
    from vs30scale.tables.writer import to_csv

    typer.echo(to_csv(frame).encode(), nl=False)
