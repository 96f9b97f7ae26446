"""The command line: flags in, text out."""

import gc
import os

from vs30scale.engine.heap import keep_freed_memory


def main() -> None:
    # BLAS starts its threads when it is loaded, and parallel work here is done by tasks.
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    keep_freed_memory()
    from vs30scale.cli.app import run_command_line

    status = run_command_line()
    gc.freeze()  # or the interpreter would search all of Numba's objects for cycles before it exits
    raise SystemExit(status)
