"""The three measures on one core: each back end against the reference, on mirrored real terrain."""

import argparse
import time
from collections.abc import Callable

import mirrored
import numpy as np
from harness import print_table
from threadpoolctl import threadpool_limits

from vs30scale.kernels.backends import get_backend
from vs30scale.kernels.contract import Backend
from vs30scale.kernels.gpu.device import NoDevice

RADIUS = 10
HALO = RADIUS + 1


def seconds_for_measures(
    backend: Backend, heights: np.ndarray, clock: Callable[[], float], repeats: int
) -> float:
    """The least of several runs, with the copies to and from a device."""

    def run(padded: np.ndarray) -> float:
        cell_m = np.full(len(padded) - 2 * HALO, 30.0)
        start = clock()
        for block in backend.measures(backend.to_device(padded), cell_m, cell_m, RADIUS, 0.0):
            backend.to_host(block)
        return clock() - start

    run(heights[:64, :64])  # compiles
    return min(run(heights) for _ in range(repeats))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--side", type=int, default=2048, help="cells a side")
    side = parser.parse_args().side
    size = side + 2 * HALO
    land = np.pad(mirrored.real_tile(), (0, size), "symmetric")[:size, :size].astype(np.float32)
    coast = np.where(land < np.quantile(land, 0.3), np.float32(np.nan), land)

    runs = {"reference": (time.process_time, 2), "cpu": (time.process_time, 9)}
    try:
        get_backend("gpu")
        runs["gpu"] = time.perf_counter, 9
    except NoDevice:
        print("There is no GPU, so the gpu back end is not timed.")
    rows = []
    with threadpool_limits(1):
        for terrain, heights in (("all land", land), ("lowest 30 % missing", coast)):
            times = {
                name: seconds_for_measures(get_backend(name), heights, *how)
                for name, how in runs.items()
            }
            rows += [
                [
                    terrain,
                    name,
                    f"{side**2 / spent / 1e6:,.1f}",
                    f"{times['reference'] / spent:.0f}",
                ]
                for name, spent in times.items()
            ]
    print_table(
        f"Slope, texture and convexity of {side} × {side} cells, on one core",
        ["Terrain", "Back end", "Million cells/s", "Speed ÷ reference's"],
        rows,
    )


if __name__ == "__main__":
    main()
