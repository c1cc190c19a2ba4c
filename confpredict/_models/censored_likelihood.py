"""The likelihood of censored responses under a location and a scale, and its maximum.

On the scale of the law, let a response lie in [a, b], with z_a = tau a - u and z_b = tau b - u. It
adds log(F(z_b) - F(z_a)), or log f(z_a) + log tau if a = b. Here tau is 1 / sigma and u is
eta / sigma. In those two the sum is concave (Burridge 1981; Pratt 1981), so Newton's method finds
its maximum from any start.
"""

from typing import NamedTuple

import numpy as np

from .._arrays import Floats
from .._families.laws import Law
from .glm import DIVERGING_STEP

_MOST_STEPS = 100
_MOST_HALVINGS = 30
_SETTLED = 1e-10  # twice the gain that a further step promises
_VALUE_ROUNDING = 1e-12
# An interval this narrow, in units of sigma, is a point: its two ends would cancel.
_NARROW = 1e-6
# A scale that has shrunk so many times belongs to a perfect fit, which has no maximum.
_MOST_SHRINKAGE = 1e6
_FURTHEST_START = 4  # scales from the centre, since exp(z) falls only by e at each step


class RowTerms(NamedTuple):
    """Each row's log-likelihood, and its derivatives in u and tau. Each array is (n,)."""

    value: Floats
    u: Floats
    tau: Floats
    uu: Floats
    u_tau: Floats
    tau_tau: Floats


def row_terms(law: Law, ends: Floats, u: Floats, tau: float) -> RowTerms:
    """The terms of responses between `ends`, (2, n), which are in units near sigma."""
    is_point = ends[1] - ends[0] < _NARROW
    terms = np.empty((6, len(u)))
    with np.errstate(all="ignore"):
        a = ends[0, is_point]
        log_f, slope, bend = law.log_density(tau * a - u[is_point])
        in_tau = (a * slope + 1 / tau, a * a * bend - 1 / tau**2)
        terms[:, is_point] = (log_f + np.log(tau), -slope, in_tau[0], bend, -a * bend, in_tau[1])
        terms[:, ~is_point] = _interval_terms(law, ends[:, ~is_point], u[~is_point], tau)
    return RowTerms(*terms)


def _interval_terms(law: Law, ends: Floats, u: Floats, tau: float) -> RowTerms:
    """The terms of log P, where P = F(z_b) - F(z_a).

    An end adds g = +-f(z) / P to the slope in z, and g (log f)'(z) to the bend. Then the product
    of the two slopes comes off each second derivative.
    """
    z = tau * ends - u
    log_p = _log_probabilities(law, z)
    first = np.zeros((2, len(u)))  # in u and in tau
    second = np.zeros((3, len(u)))
    for sign, end, z_end in zip((-1, 1), ends, z, strict=True):
        finite = np.isfinite(end)
        t = end[finite]
        log_f, slope, _ = law.log_density(z_end[finite])
        g = sign * np.exp(log_f - log_p[finite])
        bend = np.where(g == 0, 0.0, g * slope)
        first[:, finite] += (-g, t * g)
        second[:, finite] += (bend, -t * bend, t * t * bend)
    in_u, in_tau = first
    second -= (in_u * in_u, in_u * in_tau, in_tau * in_tau)
    return RowTerms(log_p, in_u, in_tau, *second)


def _log_probabilities(law: Law, z: Floats) -> Floats:
    """log(F(z[1]) - F(z[0])), from whichever tail keeps its digits."""
    is_high = (z[0] > 0) | (z[1] == np.inf)
    tails = np.empty(z.shape)
    tails[:, is_high] = law.log_survival(z[:, is_high])
    tails[:, ~is_high] = law.log_cdf(z[::-1, ~is_high])
    return tails[0] + np.log(-np.expm1(tails[1] - tails[0]))


class Maximum(NamedTuple):
    """The estimates. A pickle stores them as a plain tuple."""

    coefficients: Floats
    scale: float
    covariance: Floats  # of the coefficients
    converged: bool
    separated: bool  # whether some coefficients run off to infinity


def maximised(law: Law, x: Floats, ends: Floats) -> Maximum:
    """The fit of responses between `ends`, (2, n). The columns of x are orthogonal, of size 1."""
    # Least squares on a point of each interval gives the origin and the unit.
    points = np.nanmean(np.where(np.isinf(ends), np.nan, ends), axis=0)
    origin = points @ x / len(x)
    errors = points - x @ origin
    unit = max(errors.std(), np.abs(errors).max() / _FURTHEST_START, 1e-8 * np.abs(points).max())
    unit = unit or 1.0
    ends = (ends - x @ origin) / unit

    def terms_at(theta: Floats) -> RowTerms:
        return row_terms(law, ends, x @ theta[:-1], theta[-1])

    theta = np.append(np.zeros(x.shape[1]), 1.0)  # the coefficients of u, and then tau
    terms = terms_at(theta)
    for _ in range(_MOST_STEPS):
        gradient = np.append(terms.u @ x, terms.tau.sum())
        mixed = (terms.u_tau @ x)[:, None]
        hessian = np.block([[x.T * terms.uu @ x, mixed], [mixed.T, terms.tau_tau.sum()]])
        inverse = np.linalg.pinv(-hessian, hermitian=True)
        step = inverse @ gradient
        converged = bool(abs(gradient @ step) < _SETTLED)
        least = terms.value.sum() - _VALUE_ROUNDING * np.abs(terms.value).sum()
        for trial in (theta + step / 2**halvings for halvings in range(_MOST_HALVINGS)):
            found = terms_at(trial)
            if trial[-1] > 0 and found.value.sum() >= least and np.isfinite(found).all():
                theta, terms = trial, found
                break
        if converged or theta is not trial or theta[-1] > _MOST_SHRINKAGE:
            break

    scale = unit / theta[-1]
    jacobian = scale * np.column_stack([np.eye(x.shape[1]), -theta[:-1] / theta[-1]])
    separated = converged and bool(np.abs(x @ step[:-1]).max() > DIVERGING_STEP)
    covariance = jacobian @ inverse @ jacobian.T
    return Maximum(origin + scale * theta[:-1], float(scale), covariance, converged, separated)
