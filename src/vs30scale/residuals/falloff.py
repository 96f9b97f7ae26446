"""How a site's influence falls with distance, and direct sums of it over sites.

Positions are in metres, stored by axis, shape (3, n), so that loops over points vectorise.
"""

import math
from typing import NamedTuple

import numpy as np

from vs30scale.grid import Floats
from vs30scale.kernels.jit import helper, kernel

INVERSE_POWER, EXPONENTIAL, MATERN = range(3)

# Within a micrometre of a site, that site alone decides and nothing is divided by zero.
_LEAST_SQUARED_M = 1e-12
_EXP_SERIES = tuple(1 / math.factorial(term) for term in range(10, -1, -1))


class Falloff(NamedTuple):
    """``d**-rate``, ``exp(-rate·d)`` or ``(1 + rate·d)·exp(-rate·d)``, by ``kind``."""

    kind: int
    rate: float

    def matrix(self, sites: Floats, targets: Floats) -> Floats:
        """The influence of each site (rows) on each target (columns)."""
        out = np.empty((sites.shape[1], targets.shape[1]))
        _fill_matrix(*self, np.ascontiguousarray(sites), np.ascontiguousarray(targets), out)
        return out

    def sums(self, sites: Floats, weights: Floats, targets: Floats) -> Floats:
        """``weights @ matrix(sites, targets)``, in a fixed order and without the matrix."""
        out = np.zeros((len(weights), targets.shape[1]))
        arrays = (np.ascontiguousarray(array) for array in (sites, weights, targets))
        blocks = np.array([[0, sites.shape[1], 0, targets.shape[1]]])
        add_block_sums(*self, *arrays, blocks, np.empty(targets.shape[1]), out)
        return out


@helper
def _decay(exponent: float) -> float:
    """``exp(-exponent)`` to 1e-13, by arithmetic alone: a call of `exp` does not vectorise."""
    small = min(exponent, 40.0) * (-1 / 128)
    value = 0.0
    for term in range(len(_EXP_SERIES)):
        value = value * small + _EXP_SERIES[term]
    for _ in range(7):
        value *= value
    return value


@helper
def apply_falloff(kind: int, rate: float, values: Floats, count: int) -> None:
    """Turn the first ``count`` squared distances into influences, in place."""
    if kind != INVERSE_POWER:
        linear = 1.0 if kind == MATERN else 0.0
        for i in range(count):
            exponent = min(rate * math.sqrt(values[i]), 40.0)
            values[i] = (1 + linear * exponent) * _decay(exponent)
    elif rate == 2:
        for i in range(count):
            values[i] = 1 / max(values[i], _LEAST_SQUARED_M)
    elif rate == 1 or rate == 3:
        for i in range(count):
            squared = max(values[i], _LEAST_SQUARED_M)
            values[i] = 1 / (math.sqrt(squared) * (squared if rate == 3 else 1.0))
    else:
        for i in range(count):
            values[i] = max(values[i], _LEAST_SQUARED_M) ** (-rate / 2)


@helper
def squared_distances(
    sites: Floats, site: int, targets: Floats, start: int, stop: int, out: Floats
) -> None:
    """From one site to a run of targets, into the beginning of ``out``."""
    x, y, z = sites[0, site], sites[1, site], sites[2, site]
    for i in range(stop - start):
        at = np.uint64(start + i)
        dx, dy, dz = targets[0, at] - x, targets[1, at] - y, targets[2, at] - z
        out[i] = dx * dx + dy * dy + dz * dz


@kernel
def _fill_matrix(kind: int, rate: float, sites: Floats, targets: Floats, out: Floats) -> None:
    count = targets.shape[1]
    for site in range(sites.shape[1]):
        squared_distances(sites, site, targets, np.int64(0), count, out[site])
        apply_falloff(kind, rate, out[site], count)


@kernel
def add_block_sums(
    kind: int,
    rate: float,
    sites: Floats,
    weights: Floats,
    targets: Floats,
    blocks: np.ndarray,
    scratch: Floats,
    out: Floats,
) -> None:
    """Add weighted influences for each block: start and stop of its sites, then of its targets."""
    for block in range(len(blocks)):
        start, stop = blocks[block, 2], blocks[block, 3]
        for site in range(blocks[block, 0], blocks[block, 1]):
            squared_distances(sites, site, targets, start, stop, scratch)
            apply_falloff(kind, rate, scratch, stop - start)
            for channel in range(len(weights)):
                weight = weights[channel, site]
                for i in range(stop - start):
                    out[channel, np.uint64(start + i)] += weight * scratch[i]
