"""The negative binomial's alpha, in the variance mu + alpha mu**2, by maximum likelihood.

With theta = 1 / alpha, the part of a count's log-likelihood that depends on it is

    log Gamma(y + theta) - log Gamma(theta) + y log(alpha) - (y + theta) log(1 + alpha mu)
"""

from typing import Any

import numpy as np
import scipy  # which loads its parts on first use

from .._arrays import Floats

# The search is for alpha times the mean count, which is the share that it adds to the variance.
_LEAST_EXCESS = 1e-4
_MOST_EXCESS = 1e12


def with_dispersion(family: Any, y: Floats, means: Floats) -> Any:
    """The negative binomial family with the alpha that is likeliest at these means."""
    counts, copies = np.unique(y, return_counts=True)

    def slope(log_alpha: float) -> float:
        """The derivative of the log-likelihood in theta, so it is negative below the best alpha."""
        alpha = np.exp(log_alpha)
        gammas = scipy.special.digamma(counts + 1 / alpha) - scipy.special.digamma(1 / alpha)
        rest = np.log1p(alpha * means) + alpha * (y - means) / (1 + alpha * means)
        return float(copies @ gammas - rest.sum())

    least, most = np.log(np.array([_LEAST_EXCESS, _MOST_EXCESS]) / max(y.mean(), 1.0))
    if slope(least) < 0 < slope(most):
        best = scipy.optimize.brentq(slope, least, most, xtol=1e-9)
    else:  # the counts are no more spread out than a Poisson's, or are all 0
        best = least
    return type(family)(family.link, float(np.exp(best)))
