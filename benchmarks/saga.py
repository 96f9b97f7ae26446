"""Terrain classes alone against SAGA's tools, asked for the same definitions."""

import argparse
from dataclasses import replace

import mirrored
import numpy as np
import rasterio
from harness import COST_HEADINGS, VS30SCALE, Cost, measure, print_table
from pyproj import CRS

import vs30scale

#: SAGA's code of each class, from 1 to 16.
SAGA_CODES = (113, 97, 81, 65, 114, 98, 82, 66, 115, 99, 83, 67, 51, 35, 19, 3)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--side", type=int, default=10_000, help="cells a side")
    side = parser.parse_args().side
    # SAGA takes cell sizes as they stand, so the grid is a projected one.
    utm = {"wkt": CRS.from_epsg(32632).to_wkt(), "west": 350e3, "north": 400e3}
    grid = replace(mirrored.square_grid(side), **utm, x_step=30.0, y_step=30.0)
    with mirrored.scratch_folder(side**2 * 20 / 1e9) as folder:
        dem = mirrored.write_geotiff(folder / "dem.tif", grid)
        slope, texture, convexity, classes = (folder / f"{name}.sdat" for name in "stck")
        counting = ("-EPSILON", 0, "-SCALE", 10, "-METHOD", 0, "-DW_WEIGHTING", 0)
        measures = ("-SLOPE", slope, "-CONVEXITY", convexity, "-TEXTURE", texture)
        steps = [
            measure("saga_cmd", "-f=q", "ta_morphometry", *arguments)
            for arguments in (
                (0, "-ELEVATION", dem, "-SLOPE", slope, "-METHOD", 2, "-UNIT_SLOPE", 1),
                (20, "-DEM", dem, "-TEXTURE", texture, *counting),
                (21, "-DEM", dem, "-CONVEXITY", convexity, "-KERNEL", 0, "-TYPE", 0, *counting),
                (22, "-DEM", dem, *measures, "-TYPE", 2, "-LANDFORMS", classes),
            )
        ]
        wall_s, cpu_s, peaks = zip(*steps, strict=True)
        saga = Cost(sum(wall_s), sum(cpu_s), max(peaks))

        run = (*VS30SCALE, "run", "--dem", dem, "--layers", "terrain_class", "--no-report")
        measure(*run, "--out", folder / "warm")  # compiles the kernels
        ours = measure(*run, "--out", folder / "out")
        with rasterio.open(classes) as raster:
            codes = np.array((0, *SAGA_CODES), np.uint8)
            same = codes[vs30scale.open_map(folder / "out").terrain_class.values] == raster.read(1)
    print_table(
        f"Terrain classes of {side**2 / 1e6:,.0f} million cells; {same.mean():.2%} agree",
        ["Program", *COST_HEADINGS, "Speed ÷ SAGA's"],
        (
            [name, *cost.cells(), f"{saga.wall_s / cost.wall_s:.1f}"]
            for name, cost in (("SAGA", saga), ("vs30scale", ours))
        ),
    )


if __name__ == "__main__":
    main()
