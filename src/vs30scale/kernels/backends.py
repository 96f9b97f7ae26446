"""The one place where a back end is chosen."""

from functools import cache

from vs30scale.errors import Vs30Error
from vs30scale.kernels.contract import Backend


@cache
def get_backend(name: str) -> Backend:
    """The back end of that name in this process. Each is imported only when it is asked for."""
    if name in ("cpu", "auto"):
        from vs30scale.kernels.cpu.backend import CpuBackend

        return CpuBackend()
    if name == "reference":
        from vs30scale.kernels.reference import ReferenceBackend

        return ReferenceBackend()
    raise Vs30Error(f"There is no back end {name!r}. Choose auto, cpu, gpu or reference.")
