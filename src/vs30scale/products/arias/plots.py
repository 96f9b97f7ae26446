"""Residuals of the Arias models against each predictor."""

import io

import pandas as pd
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

_PREDICTORS = {"pga_g": "PGA (g)", "magnitude": "Magnitude", "vs30": "Vs30 (m/s)"}
_RECORD_COLOUR, _EVENT_COLOUR = "#0072b2", "#d55e00"
#: Beyond this many, points are drawn as a picture, which keeps the file small.
_VECTOR_POINTS = 2000


def residual_plots(residuals: pd.DataFrame) -> bytes:
    """A PDF with a page for each component and region: a row a model, a column a predictor."""
    buffer = io.BytesIO()
    with PdfPages(buffer, metadata={"CreationDate": None}) as pages:
        for (component, region), group in residuals.groupby(["component", "region"], sort=False):
            pages.savefig(_page(group, f"Component {component}, region {region}"), dpi=150)
    return buffer.getvalue()


def _page(residuals: pd.DataFrame, title: str) -> Figure:
    models = residuals.groupby("model", sort=False)
    figure = Figure(figsize=(11, 1.1 + 2.4 * models.ngroups))
    margin = 1 / figure.get_figheight()
    spacing = {"left": 0.1, "right": 0.98, "bottom": 0.55 * margin, "top": 1 - 0.7 * margin}
    grid = figure.subplots(
        models.ngroups,
        3,
        sharex="col",
        sharey=True,
        squeeze=False,
        gridspec_kw=spacing | {"wspace": 0.06},
    )
    figure.suptitle(f"{title}: log₁₀ of observed over predicted Arias intensity", parse_math=False)
    for row, (model, records) in zip(grid, models, strict=True):
        mixed = records["between_event"].notna().all()
        row[0].set_ylabel(f"{model}\n{len(records):,} records")
        for axes, predictor in zip(row, _PREDICTORS, strict=True):
            axes.axhline(0, color="0.4", linewidth=0.8)
            if mixed and predictor == "magnitude":
                shown, column, colour = (
                    records.drop_duplicates("event"),
                    "between_event",
                    _EVENT_COLOUR,
                )
            else:
                shown, column, colour = (
                    records,
                    "within_event" if mixed else "residual",
                    _RECORD_COLOUR,
                )
            rasterized = len(shown) > _VECTOR_POINTS
            axes.scatter(
                shown[predictor], shown[column], 12, colour, alpha=0.6, rasterized=rasterized
            )
            kind = "total" if column == "residual" else column.replace("_", "-")
            axes.set_title(kind, loc="left", fontsize=9)
    for axes, (predictor, label) in zip(grid[-1], _PREDICTORS.items(), strict=True):
        axes.set_xlabel(label)
        if predictor != "magnitude" and residuals[predictor].notna().any():
            axes.set_xscale("log")
            axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
            axes.xaxis.set_major_formatter("{x:g}")
            axes.xaxis.set_minor_formatter(NullFormatter())
    return figure
