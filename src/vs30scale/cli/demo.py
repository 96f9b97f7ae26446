"""``vs30scale demo``."""

import shlex
import sys
from pathlib import Path
from typing import Annotated

import typer

from vs30scale.cli import options


def demo(
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="Folder for the inputs and the result.")
    ] = Path("vs30scale-demo"),
    overwrite: options.Overwrite = False,
) -> None:
    """Run the whole job on a small real DEM with synthetic boreholes. Nothing is downloaded."""
    from vs30scale.config import Settings
    from vs30scale.config.load import load_settings
    from vs30scale.demo import write_demo_inputs
    from vs30scale.pipeline import run_job
    from vs30scale.pipeline.summary import describe_result

    toml = write_demo_inputs(out)
    print("The first run compiles the kernels, which takes a little while.", file=sys.stderr)
    settings = load_settings(Settings, toml, overwrite=overwrite)
    result = run_job(settings, progress=True, command=shlex.join(["vs30scale", "run", str(toml)]))
    print("\n".join(describe_result(result)))
    print(f"To map a place of your own, copy and edit {toml}")
