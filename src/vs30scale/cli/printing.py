"""Tables on standard output."""

from typing import Any

import typer


def print_table(frame: Any) -> None:
    """As UTF-8 whatever the terminal's code page, which may lack the letters of a name."""
    from vs30scale.tables.writer import to_csv

    typer.echo(to_csv(frame).encode(), nl=False)
