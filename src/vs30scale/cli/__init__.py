"""The command line: flags in, text out."""

import os


def main() -> None:
    # BLAS starts its threads when it is loaded, and parallel work here is done by tasks.
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    from vs30scale.cli.app import run_command_line

    raise SystemExit(run_command_line())
