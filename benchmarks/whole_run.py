"""Whole runs on 400 million cells, each as a ratio to ``gdaldem slope`` in the same round."""

import argparse
import importlib.util
import shutil
import sys
from pathlib import Path

import mirrored
from harness import COST_HEADINGS, VS30SCALE, measure, median_cost, print_table

PEER = (sys.executable, Path(__file__).with_name("peers.py"))
CLASSES_IDW = ("--model", "classes", "--residuals", "idw")
HEADLINE = (*CLASSES_IDW, "--layers", "vs30,terrain_class", "--no-report")
TERRAIN_KRIGING = ("--model", "terrain", "--residuals", "kriging")
GDALDEM = "`gdaldem slope`, one core"


def cases(folder: Path, side: int) -> dict[str, tuple[object, ...]]:
    grid = mirrored.square_grid(side)
    tiff = mirrored.write_geotiff(folder / "dem.tif", grid)
    zarr = mirrored.write_zarr(folder / "dem.zarr", grid)
    tiles = mirrored.write_tiles(folder / "tiles", grid)
    packed = mirrored.write_tiles(folder / "packed", grid, compress="deflate", predictor=2)
    sites = mirrored.write_sites(folder / "sites.csv", grid)
    out, kept = folder / "out" / "result", folder / "kept"

    def run(dem: Path, *flags: str, to: Path = out) -> tuple[object, ...]:
        return (*VS30SCALE, "run", "--dem", dem, "--sites", sites, "--out", to, *flags)

    # These two also compile the kernels, which a user waits for only once.
    measure(*run(zarr, *TERRAIN_KRIGING, to=kept))
    measure(*run(tiles, *HEADLINE, "--bbox", "44,39,45,40", to=folder / "warm"))
    found = {
        GDALDEM: ("gdaldem", "slope", "-q", "-s", 111120, "-of", "GTiff", tiff, out),
        "Only reading and writing, dask and Zarr": (*PEER, "read_and_write", zarr, out),
        "xarray-spatial's slope on dask": (*PEER, "xarray_spatial_slope", zarr, out),
        "**Classes, IDW, two layers**": run(zarr, *HEADLINE),
        "The same, with the report": run(zarr, *HEADLINE[:-1]),
        "The same, from GeoTIFF tiles": run(tiles, *HEADLINE),
        "The same, from deflated GeoTIFF tiles": run(packed, *HEADLINE),
        "**Terrain, kriging, four layers, report**": run(zarr, *TERRAIN_KRIGING),
        "All defaults (`auto`)": run(zarr),
        "Thresholds alone, padded windows": (*PEER, "thresholds_by_windows", zarr, out),
        "Thresholds alone, `map_overlap`": (*PEER, "thresholds_by_map_overlap", zarr, out),
        "Export to COG": (*VS30SCALE, "export", kept, "--to", "cog", "--out", f"{out}.tif"),
        "Export to ShakeMap": (
            *VS30SCALE,
            "export",
            kept,
            "--to",
            "shakemap",
            "--out",
            f"{out}.grd",
        ),
        "`vs30scale --help`": (*VS30SCALE, "--help"),
    }
    if importlib.util.find_spec("xrspatial") is None:
        del found["xarray-spatial's slope on dask"]
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--side", type=int, default=20_000, help="cells a side")
    parser.add_argument("--rounds", type=int, default=3, help="the median round is reported")
    parser.add_argument("--only", nargs="*", default=[""], help="words in the names of cases")
    arguments = parser.parse_args()
    with mirrored.scratch_folder(arguments.side**2 * 20 / 1e9) as folder:
        commands = {
            name: command
            for name, command in cases(folder, arguments.side).items()
            if name == GDALDEM or any(word in name for word in arguments.only)
        }
        costs = {name: [] for name in commands}
        for _ in range(arguments.rounds):
            for name, command in commands.items():
                (folder / "out").mkdir()
                costs[name].append(measure(*command))
                shutil.rmtree(folder / "out")
    medians = {name: median_cost(found) for name, found in costs.items()}
    print_table(
        f"{arguments.side**2 / 1e6:,.0f} million cells, 1,000 sites",
        ["Job", *COST_HEADINGS, "Wall ÷ gdaldem's"],
        (
            [name, *cost.cells(), f"{cost.wall_s / medians[GDALDEM].wall_s:.2f}"]
            for name, cost in medians.items()
        ),
    )


if __name__ == "__main__":
    main()
