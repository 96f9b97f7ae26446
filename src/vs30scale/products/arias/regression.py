"""Linear regression with one random effect per earthquake, by restricted maximum likelihood."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize_scalar

Floats = NDArray[np.float64]

# The likelihood can have several maxima in the ratio of the two variances, so scan before refining.
_RATIOS = np.concatenate([[0.0], np.logspace(-4, 6, 61)])


class Regression(NamedTuple):
    coefficients: Floats
    standard_errors: Floats
    #: Both are None for plain least squares.
    sigma_between: float | None
    sigma_within: float | None
    sigma_total: float
    #: For each record: observed minus predicted, and its earthquake's share of that.
    residuals: Floats
    event_terms: Floats | None


def least_squares(design: Floats, observed: Floats) -> Regression:
    coefficients, variance, gram = _solve(design, observed)
    errors = np.sqrt(variance * np.diag(np.linalg.inv(gram)))
    residuals = observed - design @ coefficients
    return Regression(coefficients, errors, None, None, variance**0.5, residuals, None)


def mixed_effects(design: Floats, observed: Floats, events: NDArray[np.intp]) -> Regression:
    """``events`` numbers the earthquakes from 0 without a gap."""
    records = np.bincount(events)
    table = np.column_stack([design, observed])
    event_means = np.column_stack([np.bincount(events, column) / records for column in table.T])
    freedom = len(observed) - design.shape[1]

    def solve(ratio: float) -> tuple[Floats, float, Floats]:
        # Taking this share of its event's mean from each record makes the errors independent.
        share = 1 - 1 / np.sqrt(1 + ratio * records)
        whitened = table - (share[:, None] * event_means)[events]
        return _solve(whitened[:, :-1], whitened[:, -1])

    def deviance(ratio: float) -> float:
        _, variance, gram = solve(ratio)
        determinants = np.log1p(ratio * records).sum() + np.linalg.slogdet(gram)[1]
        return float(freedom * np.log(max(variance, 1e-300)) + determinants)

    best = int(np.argmin([deviance(ratio) for ratio in _RATIOS]))
    low, high = _RATIOS[max(best - 1, 0)], _RATIOS[min(best + 1, len(_RATIOS) - 1)]
    refined = minimize_scalar(deviance, bounds=(low, high), options={"xatol": 1e-8 * high}).x
    ratio = float(min(_RATIOS[best], refined, key=deviance))

    coefficients, within, gram = solve(ratio)
    residuals = observed - design @ coefficients
    event_terms = np.bincount(events, residuals) * ratio / (1 + ratio * records)
    return Regression(
        coefficients,
        np.sqrt(within * np.diag(np.linalg.inv(gram))),
        (ratio * within) ** 0.5,
        within**0.5,
        ((1 + ratio) * within) ** 0.5,
        residuals,
        event_terms[events],
    )


def _solve(design: Floats, observed: Floats) -> tuple[Floats, float, Floats]:
    coefficients = np.linalg.lstsq(design, observed)[0].astype(np.float64)
    squares = np.sum((observed - design @ coefficients) ** 2)
    return coefficients, float(squares) / (len(observed) - design.shape[1]), design.T @ design
