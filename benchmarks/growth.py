"""Time and memory from 40 million to 4 billion cells, and one worker process against two."""

import argparse
import json
import shutil
from pathlib import Path

import mirrored
from harness import COST_HEADINGS, VS30SCALE, Cost, measure, print_table
from whole_run import HEADLINE


def run(folder: Path, *flags: object) -> tuple[Cost, float]:
    """The cost of the headline job, and the seconds of its two passes alone."""
    out = folder / "out"
    inputs = ("--dem", folder / "dem.zarr", "--sites", folder / "sites.csv")
    cost = measure(*VS30SCALE, "run", *inputs, "--out", out, *HEADLINE, *flags)
    timings = json.loads((out / "run.json").read_text())["timings"]
    shutil.rmtree(out)
    return cost, timings["thresholds"] + timings["map"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sides", type=int, nargs="+", default=[6_245, 19_749, 62_450])
    sides = sorted(parser.parse_args().sides)
    growth, workers = [], []
    for side in sides:
        with mirrored.scratch_folder(side**2 * 5 / 1e9) as folder:
            grid = mirrored.square_grid(side)
            mirrored.write_zarr(folder / "dem.zarr", grid)
            mirrored.write_sites(folder / "sites.csv", grid)
            if side == sides[0]:
                run(folder)  # compiles the kernels
            growth.append(run(folder)[0])
            if side == sides[-1]:
                workers = [run(folder, "--workers", count) for count in (1, 2)]
    print_table(
        "Growth: classes, IDW, two layers, 1,000 sites, two threads",
        ["Million cells", *COST_HEADINGS, "Time ÷ row above", "Memory ÷ row above"],
        (
            [
                f"{side**2 / 1e6:,.0f}",
                *cost.cells(),
                f"{cost.wall_s / smaller.wall_s:.1f}" if smaller else "",
                f"{cost.peak_gb / smaller.peak_gb:.2f}" if smaller else "",
            ]
            for side, cost, smaller in zip(sides, growth, [None, *growth], strict=False)
        ),
    )
    one, one_passes = workers[0]
    print_table(
        f"Worker processes, on {sides[-1] ** 2 / 1e6:,.0f} million cells",
        ["Workers", *COST_HEADINGS, "Speed-up", "Speed-up of the two passes"],
        (
            [str(count), *cost.cells(), f"{one.wall_s / cost.wall_s:.2f}", f"{one_passes / s:.2f}"]
            for count, (cost, s) in enumerate(workers, start=1)
        ),
    )
    print_projection(one.wall_s / sides[-1] ** 2)


def print_projection(worker_s_per_cell: float) -> None:
    task_s = seconds_per_empty_task()
    rows = []
    # Land cells at 1″ are roughly area / (30.9 m)² / cos(latitude); these are round figures.
    for name, cells in (("A continent", 40e9), ("All land", 250e9)):
        chunks = cells / 2048**2
        work_s, scheduling_s = cells * worker_s_per_cell / 100, 2 * chunks * task_s
        figures = (cells / 1e9, chunks, work_s, scheduling_s, max(work_s, scheduling_s))
        rows.append([name, *(f"{figure:,.0f}" for figure in figures)])
    print_table(
        f"Projection, not a measurement: 100 workers, {task_s * 1e3:.1f} ms to schedule a task",
        ["Extent", "Billion cells", "Chunks", "Work, s", "Scheduling, s", "The larger, s"],
        rows,
    )


def seconds_per_empty_task(count: int = 2000) -> float:
    """CPU time of the client and the scheduler, which share this process."""
    import operator
    import time

    from vs30scale.config.execution import ExecutionSettings
    from vs30scale.engine.runner import Runner

    with Runner(ExecutionSettings(workers=2)) as runner:
        list(runner.map(operator.add, 0, range(10)))
        start = time.process_time()
        list(runner.map(operator.add, 0, range(count)))
        return (time.process_time() - start) / count


if __name__ == "__main__":
    main()
