"""A finished run in a few lines of plain text."""

from vs30scale.calibration.summary import summary_lines
from vs30scale.engine.result import MODEL, REPORT, Result


def describe_result(result: Result) -> list[str]:
    run, grid = result.run, result.store.grid
    cells, vs30 = run["cells"], run["vs30"]
    lines = [
        *(f"Note: {note}" for note in run["notes"]),
        f"Mapped {cells['valid']:,} cells of {grid.describe_cell()} in "
        f"{sum(run['timings'].values()):.1f} s; {cells['missing']:,} are sea, void or outside.",
    ]
    if vs30 is not None:
        median = "" if vs30["median"] is None else f", median {vs30['median']:.0f}"
        lines.append(f"Vs30: {vs30['min']:.0f} to {vs30['max']:.0f} m/s{median}.")
    regions = result.folder.read_json(MODEL)["regions"]
    if len(regions) == 1:
        levels = " · ".join(
            f"{level['slope']:.4f}, {level['texture']:.3f}, {level['convexity']:.3f}"
            for level in regions[0]["thresholds"]
        )
        origin = regions[0]["thresholds_origin"].replace("-", " ")
        lines.append(f"Thresholds ({origin}; slope °, texture %, convexity %): {levels}")
    lines += ["", *summary_lines(run["scores"])]
    if (share := cells["outside_sample_share"]) is not None:
        lines.append(f"{share:.0%} of the map is terrain unlike that of any site: a guess there.")
    if count := len(run["warnings"]):
        lines.append(f"Warnings: {count}, repeated in run.json.")
    lines += ["", f"Map:    {result.store.folder} ({', '.join(result.store.layers)})"]
    if run["settings"]["report"]:
        lines.append(f"Report: {result.folder / REPORT}")
    return lines
