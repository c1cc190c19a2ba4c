"""The likelihood of censored responses under a location and a scale, and its maximum.

On the scale of the law, let a response lie in [a, b], with z_a = tau a - u and z_b = tau b - u. It
adds log(F(z_b) - F(z_a)), or log f(z_a) + log tau if a = b. Here tau is 1 / sigma and u is
eta / sigma. In those two the sum is concave (Burridge 1981; Pratt 1981), so Newton's method finds
its maximum from any start.
"""

from typing import Any, NamedTuple

import numpy as np

from .._arrays import Floats, blocks, selector
from .._families.laws import Law
from .glm import DIVERGING_STEP

_MOST_STEPS = 100
_MOST_HALVINGS = 30
_TERMS_PER_ROW = 6
_ROWS_TO_START = 5_000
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
    points, others = selector(is_point), selector(~is_point)
    terms = np.empty((6, len(u)))
    with np.errstate(all="ignore"):
        a = ends[0, points]
        log_f, slope, bend = law.log_density(tau * a - u[points])
        in_tau = (a * slope + 1 / tau, a * a * bend - 1 / tau**2)
        terms[:, points] = (log_f + np.log(tau), -slope, in_tau[0], bend, -a * bend, in_tau[1])
        terms[:, others] = _interval_terms(law, ends[:, others], u[others], tau)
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
        finite = selector(np.isfinite(end))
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
    high, low = selector(is_high), selector(~is_high)
    tails[:, high] = law.log_survival(z[:, high])
    tails[:, low] = law.log_cdf(z[::-1, low])
    return tails[0] + np.log(-np.expm1(tails[1] - tails[0]))


class Maximum(NamedTuple):
    """The estimates. A pickle stores them as a plain tuple."""

    coefficients: Floats
    scale: float
    covariance: Floats  # of the coefficients
    converged: bool
    separated: bool  # whether some coefficients run off to infinity


class _Totals(NamedTuple):
    """The log-likelihood, and its derivatives in the coefficients of u and then tau."""

    value: float
    size: float  # of the terms that make up the value
    gradient: Floats
    hessian: Floats


def _totals(law: Law, x: Floats, ends: Floats, theta: Floats) -> _Totals:
    """The sums over all rows, a block at a time, which keeps the terms in the cache."""
    parts: list[Any] = []
    for block in blocks(len(x), _TERMS_PER_ROW):
        own = x[block]
        terms = row_terms(law, ends[:, block], own @ theta[:-1], theta[-1])
        with np.errstate(all="ignore"):
            gradient = np.append(terms.u @ own, terms.tau.sum())
            mixed = (terms.u_tau @ own)[:, None]
            hessian = np.block([[own.T * terms.uu @ own, mixed], [mixed.T, terms.tau_tau.sum()]])
        parts.append((terms.value.sum(), np.abs(terms.value).sum(), gradient, hessian))
    return _Totals._make(sum(each) for each in zip(*parts, strict=True))


def maximised(law: Law, x: Floats, ends: Floats) -> Maximum:
    """The fit of responses between `ends`, (2, n). The columns of x are orthogonal, of size 1."""
    # Least squares on a point of each interval gives the origin and the unit.
    points = np.nanmean(np.where(np.isinf(ends), np.nan, ends), axis=0)
    origin = points @ x / len(x)
    errors = points - x @ origin
    unit = max(errors.std(), np.abs(errors).max() / _FURTHEST_START, 1e-8 * np.abs(points).max())
    unit = unit or 1.0
    ends = (ends - x @ origin) / unit

    # The sums are quicker if rows of a kind lie together, and each column is in one piece.
    order = np.argsort(np.isinf(ends).any(axis=0), kind="stable")
    x, ends = x.T.take(order, axis=1).T, ends.take(order, axis=1)

    # Many rows start from the fit to a few thousand of them.
    theta = np.append(np.zeros(x.shape[1]), 1.0)
    if len(x) >= 4 * _ROWS_TO_START:
        some = slice(None, None, len(x) // _ROWS_TO_START)
        rough = _newton(law, x[some], ends[:, some], theta)
        if rough.converged and not rough.separated:
            theta = rough.theta
    theta, inverse, converged, separated = _newton(law, x, ends, theta)

    scale = unit / theta[-1]
    jacobian = scale * np.column_stack([np.eye(x.shape[1]), -theta[:-1] / theta[-1]])
    covariance = jacobian @ inverse @ jacobian.T
    return Maximum(origin + scale * theta[:-1], float(scale), covariance, converged, separated)


class _Ascent(NamedTuple):
    """Where Newton's method stops."""

    theta: Floats
    inverse: Floats  # of the information
    converged: bool
    separated: bool


def _newton(law: Law, x: Floats, ends: Floats, theta: Floats) -> _Ascent:
    """Newton's method from theta. A step that loses is halved."""
    here = _totals(law, x, ends, theta)
    for _ in range(_MOST_STEPS):
        inverse = np.linalg.pinv(-here.hessian, hermitian=True)
        step = inverse @ here.gradient
        if abs(here.gradient @ step) < _SETTLED:
            separated = bool(np.abs(x @ step[:-1]).max() > DIVERGING_STEP)
            return _Ascent(theta if separated else theta + step, inverse, True, separated)
        least = here.value - _VALUE_ROUNDING * here.size
        for trial in (theta + step / 2**halvings for halvings in range(_MOST_HALVINGS)):
            found = _totals(law, x, ends, trial)
            if trial[-1] > 0 and found.value >= least and np.isfinite(found.hessian).all():
                theta, here = trial, found
                break
        if theta is not trial or theta[-1] > _MOST_SHRINKAGE:
            break
    return _Ascent(theta, inverse, False, False)
