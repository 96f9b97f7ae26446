import shutil
import subprocess
import sys
from pathlib import Path

import vs30scale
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


def test_a_constant_changed_in_another_file_is_not_served_from_the_cache(tmp_path):
    copy = tmp_path / "vs30scale"
    shutil.copytree(Path(vs30scale.__file__).parent, copy, ignore=shutil.ignore_patterns("*.nb?"))
    (tmp_path / "user.py").write_text(
        "from vs30scale.kernels.bins import PER_CENT_SCALE\n"
        "from vs30scale.kernels.jit import kernel\n"
        "@kernel\n"
        "def scale(): return PER_CENT_SCALE\n"
        "print(scale(), len(scale.stats.cache_hits))"
    )

    def run():
        return subprocess.check_output([sys.executable, tmp_path / "user.py"], text=True).split()

    assert [run()[1], run()[1]] == ["0", "1"]
    with open(copy / "kernels/bins.py", "a") as file:
        file.write("PER_CENT_SCALE = 7\n")
    assert run() == ["7", "0"]
