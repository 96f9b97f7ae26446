"""The GPU back end as jobs get it: no kernel meets real data before it has matched `cpu`."""

import threading
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from vs30scale.errors import Vs30Error
from vs30scale.kernels import agreement
from vs30scale.kernels.arguments import height_type
from vs30scale.kernels.contract import Backend, Block, Measures
from vs30scale.kernels.cpu.backend import CpuBackend
from vs30scale.kernels.gpu.backend import Floats, GpuBackend
from vs30scale.kernels.gpu.device import BrokenDevice, brief

_ADVICE = "Use --backend cpu, and report this with the output of `vs30scale doctor`."


class VerifiedGpuBackend(GpuBackend):
    def __init__(self, cupy: Any) -> None:
        super().__init__(cupy)
        self._unverified = GpuBackend(cupy)
        self._lock = threading.Lock()
        self._verify(agreement.all_results)
        self._variants: set[tuple[np.dtype[Any], int]] = {(np.dtype(np.float32), agreement.RADIUS)}

    def measures(
        self,
        padded: Block,
        cell_width_m: Floats,
        cell_height_m: Floats,
        radius: int,
        tolerance_m: float,
    ) -> Measures:
        # Another radius or type of height is another compiled program.
        variant = height_type(padded.dtype), radius
        with self._lock:
            if variant not in self._variants:
                self._verify(partial(agreement.height_results, dtype=variant[0], radius=radius))
                self._variants.add(variant)
        return super().measures(padded, cell_width_m, cell_height_m, radius, tolerance_m)

    def _verify(self, results_of: Callable[[Backend], agreement.Results]) -> None:
        try:
            results = results_of(self._unverified)
        except Exception as error:
            raise BrokenDevice(
                f"The GPU cannot run the kernels: {brief(error)} {_ADVICE}"
            ) from error
        if differing := agreement.differences(results, results_of(CpuBackend())):
            raise Vs30Error(
                f"The GPU and the CPU disagree on a test block, in {', '.join(differing)}. "
                f"A map from this GPU could be wrong. {_ADVICE}"
            )
