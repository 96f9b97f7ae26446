"""Charts of how a model meets its sites."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from vs30scale.grid import Floats
from vs30scale.report.colours import ACCENT, GUIDE, INK
from vs30scale.report.plot import Plot, Scale, Swatch, dot_size, dots, line
from vs30scale.residuals.variogram import Variogram

_HISTOGRAM_BINS = 24


def measured_against_predicted(measured: Floats, predicted: Floats, caption: str) -> Plot:
    both = np.concatenate([measured, predicted])
    scale = Scale(both.min() / 1.15, both.max() * 1.15, log=True)
    double = float(scale(2 * scale.low))
    marks = [line([0, 1], [0, 1], INK, 1)]
    if double < 1:
        marks.append(line([0, 1 - double], [double, 1], GUIDE, 1, dashed=True))
        marks.append(line([double, 1], [0, 1 - double], GUIDE, 1, dashed=True))
    marks.append(dots(scale(predicted), scale(measured), ACCENT, dot_size(len(measured))))
    return Plot(
        "Measured against predicted",
        caption,
        scale.ticks(7),
        scale.ticks(7),
        "Predicted Vs30 (m/s)",
        "Measured Vs30 (m/s)",
        aspect=1,
        marks=marks,
        swatches=[Swatch(INK, "equal", "line"), Swatch(GUIDE, "a factor of 2 apart", "dashed")],
    )


def residual_histograms(
    series: Mapping[str, Floats], caption: str, aspect: float = 1.6
) -> list[Plot]:
    """A histogram of ln residuals under each title, all on the same axes."""
    reach = max(np.ceil(2 * max(np.abs(values).max() for values in series.values())) / 2, 0.5)
    edges = np.linspace(-reach, reach, _HISTOGRAM_BINS + 1)
    counts = {title: np.histogram(values, edges)[0] for title, values in series.items()}
    x, y = Scale(-reach, reach), Scale(0, max(1.08 * max(map(max, counts.values())), 5))
    return [
        Plot(
            title,
            caption,
            x.ticks(),
            y.ticks(5),
            "ln(measured ÷ predicted)",
            "Sites",
            aspect=aspect,
            marks=[
                line(x(edges.repeat(2)), y([0, *heights.repeat(2), 0]), ACCENT)._replace(
                    style="area"
                ),
                line([0.5, 0.5], [0, 1], INK, 1),
            ],
        )
        for title, heights in counts.items()
    ]


def variograms(residuals: dict[str, Any] | None) -> Iterator[Plot]:
    """One for each kriging in a region's part of ``model.json``: local means has one a zone."""
    if residuals is None:
        return
    if residuals["kind"] == "kriging":
        yield _variogram(residuals, "Variogram of the residuals")
    zones: Sequence[dict[str, Any]] = residuals.get("zones", ())
    for zone in zones:
        if zone["kriging"]:
            title = (
                f"Variogram in {zone['name']}" if len(zones) > 1 else "Variogram of the residuals"
            )
            yield _variogram(zone["kriging"], title)


def _variogram(kriging: dict[str, Any], title: str) -> Plot:
    model, empirical = Variogram.from_dict(kriging["variogram"]), kriging["empirical_variogram"]
    lag_km, range_km = np.maximum(empirical["lag_m"], 1) / 1000, model.range_m / 1000
    x = Scale(lag_km.min(initial=range_km / 10) / 1.5, lag_km.max(initial=range_km) * 1.5, log=True)
    y = Scale(0, 1.15 * max([model.nugget + model.partial_sill, *empirical["semivariance"]]))
    method = " The fit is by likelihood, not to these dots." if model.origin == "fitted" else ""
    distance_km = np.geomspace(x.low, x.high, 80)
    return Plot(
        title,
        f"{model.model.capitalize()} ({model.origin}), with a nugget of {model.nugget:.3f}, a "
        f"partial sill of {model.partial_sill:.3f} and a range of {range_km:,.1f} km.{method}",
        x.ticks(),
        y.ticks(5),
        "Distance (km)",
        "Semivariance of ln Vs30",
        marks=[
            line(x(distance_km), y(model.semivariance(1000 * distance_km)), INK),
            dots(x(lag_km), y(empirical["semivariance"]), ACCENT, 7, ringed=True),
        ],
        swatches=[Swatch(ACCENT, "pairs of sites", "dot"), Swatch(INK, "model", "line")],
    )
