"""The families of a censored response, as R's survreg has them.

Each gives a law for z = (log y - eta) / sigma, or for (y - eta) / sigma.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy  # which loads its parts on first use

from .._arrays import Floats
from .._numerics.powers import Transform

_Function = Callable[[Floats], Floats]


class Law(NamedTuple):
    """A standard distribution, and the scale on which the response has it."""

    title: str
    transform: Transform
    median: float
    log_cdf: _Function
    log_survival: _Function
    #: The logarithm of the density, and that logarithm's first two derivatives.
    log_density: Callable[[Floats], tuple[Floats, Floats, Floats]]


def _extreme_value(z: Floats) -> tuple[Floats, Floats, Floats]:
    hazard = np.exp(z)
    return z - hazard, 1 - hazard, -hazard


def _normal(z: Floats) -> tuple[Floats, Floats, Floats]:
    return -(z * z + np.log(2 * np.pi)) / 2, -z, np.full(len(z), -1.0)


def _logistic(z: Floats) -> tuple[Floats, Floats, Floats]:
    log_density = -np.logaddexp(0, z) - np.logaddexp(0, -z)
    return log_density, -np.tanh(z / 2), -2 * np.exp(log_density)


_LOG = Transform(0.0, positive=True)
_GAUSSIAN = Law(
    "Gaussian",
    Transform(),
    median=0.0,
    log_cdf=lambda z: scipy.special.log_ndtr(z),
    log_survival=lambda z: scipy.special.log_ndtr(-z),
    log_density=_normal,
)
LAWS = {
    "weibull": Law(
        "Weibull",
        _LOG,
        median=float(np.log(np.log(2))),
        log_cdf=lambda z: np.log(-np.expm1(-np.exp(z))),
        log_survival=lambda z: -np.exp(z),
        log_density=_extreme_value,
    ),
    "lognormal": _GAUSSIAN._replace(title="log-normal", transform=_LOG),
    "loglogistic": Law(
        "log-logistic",
        _LOG,
        median=0.0,
        log_cdf=lambda z: -np.logaddexp(0, -z),
        log_survival=lambda z: -np.logaddexp(0, z),
        log_density=_logistic,
    ),
    "gaussian": _GAUSSIAN,
}


def log_law_named(family: Any) -> str | None:
    """The key in `LAWS` of family=, if it is one that only a censored response has."""
    letters = "".join(filter(str.isalnum, family.lower())) if isinstance(family, str) else ""
    return letters if letters in LAWS and letters != "gaussian" else None


def is_for_logs(family: Any) -> bool:
    """Whether family= gives a censored response a model of its logarithm. Each default does."""
    return family is None or log_law_named(family) is not None
