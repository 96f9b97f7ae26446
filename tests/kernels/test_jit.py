import subprocess
import sys

from vs30scale.kernels.jit import kernel


def test_a_kernel_with_nowhere_to_be_cached_still_runs():
    names = {}
    exec("def double(x): return 2 * x", names)  # Numba finds no folder for a function with no file.
    assert kernel(names["double"])(21) == 42


def test_the_cpu_back_end_imports_neither_dask_nor_xarray():
    code = (
        "import sys, vs30scale.terrain.thresholds, vs30scale.kernels.backends as b;"
        "b.get_backend('cpu'); print({'dask', 'xarray', 'cupy'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
