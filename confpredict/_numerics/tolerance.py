"""Normal tolerance factors (Krishnamoorthy and Mathew 2009, chapters 2 and 3).

A fit has the standard error d sigma, and s estimates sigma on df degrees of freedom. With some
confidence, fit + k s or fit +- k s leaves out at most alpha of the population. On one side

    k = d t(confidence; df, noncentrality z(1 - alpha) / d)

On two, with Z standard normal and Phi(d Z + R) - Phi(d Z - R) = 1 - alpha, k solves

    E[P(chi-square(df) > df R**2 / k**2)] = confidence
"""

from functools import lru_cache

import numpy as np
import scipy  # which loads its parts on first use

from .._arrays import Floats, positions_by_code

# The midpoint rule in |Z|, which converges very fast for an even function that dies away.
_Z = (np.arange(256) + 0.5) / 32
_WEIGHTS = 2 * np.exp(-(_Z**2) / 2) / np.sqrt(2 * np.pi) / 32
# Below this d, k differs from its limit by less than its rounding in a table.
_LEAST_D = 1e-4
_DEGREE = 10
_NEWTON_STEPS = 12


def tolerance_factors(d: Floats, df: float, alpha: float, confidence: float, tails: int) -> Floats:
    """k for each d. It is smooth in log d, so a polynomial serves each octave, to about 1e-9."""
    log_d = np.log2(np.maximum(d, _LEAST_D))
    k = np.empty(len(d))
    for octave, members in positions_by_code(np.floor(log_d).astype(int)).items():
        k[members] = _polynomial(octave, df, alpha, confidence, tails)(log_d[members])
    return k


@lru_cache(1024)
def _polynomial(
    octave: int, df: float, alpha: float, confidence: float, tails: int
) -> np.polynomial.Chebyshev:
    factor = np.vectorize(_one_sided if tails == 1 else _two_sided)
    with np.errstate(all="ignore"):  # older scipy flags steps of a search that ends well
        return np.polynomial.Chebyshev.interpolate(
            lambda log_d: factor(2**log_d, df, alpha, confidence), _DEGREE, [octave, octave + 1]
        )


def _one_sided(d: float, df: float, alpha: float, confidence: float) -> float:
    return d * scipy.stats.nct.ppf(confidence, df, -scipy.special.ndtri(alpha) / d)


def _two_sided(d: float, df: float, alpha: float, confidence: float) -> float:
    radii = _radii(d * _Z, alpha)

    def excess(log_k: float) -> float:
        return _WEIGHTS @ scipy.special.chdtrc(df, df * (radii / np.exp(log_k)) ** 2) - confidence

    # If R were the same at every Z, k would be R times this.
    log_ratio = np.log(df / scipy.special.chdtri(df, confidence)) / 2
    least, most = np.log(radii[[0, -1]]) + log_ratio + [-0.01, 0.01]
    return float(np.exp(scipy.optimize.brentq(excess, least, most, xtol=1e-11)))


def _radii(centres: Floats, alpha: float) -> Floats:
    """R for each centre, by Newton's method from below."""
    radii = np.maximum(centres - scipy.special.ndtri(alpha), -scipy.special.ndtri(alpha / 2))
    for _ in range(_NEWTON_STEPS):
        distances = np.array([radii - centres, radii + centres])
        missed = scipy.special.ndtr(-distances).sum(axis=0)
        density = np.exp(-(distances**2) / 2).sum(axis=0) / np.sqrt(2 * np.pi)
        radii = radii + (missed - alpha) / density
    return radii
