"""Terrain classes alone against SAGA's Iwahashi and Pike tool, with its own defaults.

Those smooth by resampling where vs30scale counts in a disc. SAGA can count too, and the tests hold
the classes to that, but it is several times slower at it.
"""

import argparse
from dataclasses import replace

import mirrored
from harness import COST_HEADINGS, VS30SCALE, measure, print_table
from pyproj import CRS


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--side", type=int, default=10_000, help="cells a side")
    side = parser.parse_args().side
    # SAGA takes cell sizes as they stand, so the grid is a projected one.
    utm = {"wkt": CRS.from_epsg(32632).to_wkt(), "west": 350e3, "north": 400e3}
    grid = replace(mirrored.square_grid(side), **utm, x_step=30.0, y_step=30.0)
    with mirrored.scratch_folder(side**2 * 20 / 1e9) as folder:
        dem = mirrored.write_geotiff(folder / "dem.tif", grid)
        tool = ("saga_cmd", "-f=q", "ta_morphometry", 22, "-TYPE", 2)
        saga = measure(*tool, "-DEM", dem, "-LANDFORMS", folder / "classes.sdat")
        run = (*VS30SCALE, "run", "--dem", dem, "--layers", "terrain_class", "--no-report")
        measure(*run, "--out", folder / "warm")  # compiles the kernels
        ours = measure(*run, "--out", folder / "out")
    print_table(
        f"Terrain classes of {side**2 / 1e6:,.0f} million cells",
        ["Program", *COST_HEADINGS, "Speed ÷ SAGA's"],
        (
            [name, *cost.cells(), f"{saga.wall_s / cost.wall_s:.1f}"]
            for name, cost in (("SAGA", saga), ("vs30scale", ours))
        ),
    )


if __name__ == "__main__":
    main()
