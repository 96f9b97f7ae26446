"""Site amplification by Borcherdt (1994), Earthquake Spectra 10, 617–653, equations 7a and 7b."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from vs30scale.errors import Vs30Error

#: The velocity whose factor is 1. This one is ShakeMap's, and gives the tables published with it.
REFERENCE_VS30 = 686.0

_INPUT_PGA_G = (0.1, 0.2, 0.3, 0.4)
_EXPONENTS = {"short": (0.35, 0.25, 0.10, -0.05), "mid": (0.65, 0.60, 0.53, 0.45)}


def amplification(
    vs30: ArrayLike, pga_g: ArrayLike, period: str, reference_vs30: float = REFERENCE_VS30
) -> NDArray[np.floating]:
    """The factor ``(reference_vs30 / vs30) ** m``; NaN where either input is.

    Parameters
    ----------
    vs30
        In m/s.
    pga_g
        Peak acceleration on the reference ground, in g. The exponent ``m`` is linear in it
        between the published columns, 0.1 to 0.4 g, and constant beyond them.
    period
        ``"short"`` (for PGA and 0.3 s) or ``"mid"`` (for PGV and 1 s).
    """
    if period not in _EXPONENTS:
        raise Vs30Error(f"The period is 'short' or 'mid', not {period!r}.")
    exponent = np.interp(np.asarray(pga_g, dtype=np.float64), _INPUT_PGA_G, _EXPONENTS[period])
    # Not a power: 1 ** NaN and NaN ** 0 are both 1, which would give a missing cell a factor.
    return np.exp(exponent * np.log(reference_vs30 / np.asarray(vs30)))
