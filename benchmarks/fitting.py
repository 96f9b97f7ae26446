"""The fit, with all its cross-validation, against one plain five-fold kriging by PyKrige.

The DEM is a real tile, mirrored; the sites are synthetic. Usage: fitting.py [SITES ...]
"""

import json
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
from harness import VS30SCALE, measure, print_table
from mirrored import scratch_folder, square_grid, write_geotiff, write_sites
from pykrige.ok import OrdinaryKriging

SIDE = 7200
MODELS = (("classes", "idw"), ("terrain", "kriging"), ("auto", "auto"))
#: PyKrige's memory grows with the square of the sites.
MOST_FOR_PYKRIGE = 5000


def fit_seconds(dem: Path, sites: Path, model: str, residuals: str) -> float:
    """Terrain at the sites, choice, σ, and in-sample, random and blocked scores."""
    out = dem.with_name("out")
    method = ("--model", model, "--residuals", residuals, "--layers", "terrain_class")
    output = ("--out", out, "--overwrite", "--no-report")
    measure(*VS30SCALE, "run", "--dem", dem, "--sites", sites, *method, *output)
    return json.loads((out / "run.json").read_text(encoding="utf-8"))["timings"]["fit"]


def pykrige_seconds(sites: Path) -> float:
    lon, lat, vs30 = pd.read_csv(sites)[["lon", "lat", "vs30"]].to_numpy().T
    start = time.perf_counter()
    for fold in range(5):
        held = np.arange(len(lon)) % 5 == fold
        training = lon[~held], lat[~held], np.log(vs30[~held])
        kriging = OrdinaryKriging(*training, "exponential", coordinates_type="geographic")
        kriging.execute("points", lon[held], lat[held])
    return time.perf_counter() - start


def main() -> None:
    grid, rows = square_grid(SIDE), []
    with scratch_folder(0.5) as folder:
        dem = write_geotiff(folder / "dem.tif", grid)
        warm_up = write_sites(folder / "sites.csv", grid, 100)
        fit_seconds(dem, warm_up, "auto", "auto")
        for count in [int(word) for word in sys.argv[1:]] or [1000]:
            sites = write_sites(folder / "sites.csv", grid, count)
            peer = pykrige_seconds(sites) if count <= MOST_FOR_PYKRIGE else None
            if peer:
                rows.append((f"{count:,}", "PyKrige, one five-fold run", f"{peer:.1f}", "1"))
            for model, residuals in MODELS:
                seconds = fit_seconds(dem, sites, model, residuals)
                ratio = f"{seconds / peer:.1f}" if peer else ""
                rows.append((f"{count:,}", f"{model}, {residuals}", f"{seconds:.1f}", ratio))
    print_table("Fitting and scoring", ("Sites", "Model", "Seconds", "× PyKrige"), rows)


if __name__ == "__main__":
    main()
