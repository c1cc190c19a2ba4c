"""What a test finds, and the tests of dependence between rows.

The first two take values u = (I - H) b, `(n,)`, and orthonormal columns Q, `(n, rank)`, where
H = Q Q' and f = n - rank. Values with a variance below `least_variance` count as ties.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._arrays import Floats, Ints

# The columns leave too little of the groups' means to test, below this many dimensions.
_FEWEST_DIMENSIONS = 2
_FEWEST_LINES = 8


@dataclass(frozen=True)
class Evidence:
    """The result of a test."""

    effect: float  # a signed correlation
    p_value: float


def serial_correlation(u: Floats, q: Floats, least_variance: float) -> Evidence | None:
    """The correlation of u_i and u_(i+1), less the -sum_i H_(i,i+1) / f that fitting puts there."""
    f = len(u) - q.shape[1]
    if f < _FEWEST_DIMENSIONS:
        return None
    products = u[1:] * u[:-1]
    squares = max(u @ u, least_variance * f)
    correlation = products.sum() / squares + np.einsum("ij,ij->", q[1:], q[:-1]) / f
    noise = max(1 / f, products @ products / squares**2)
    return Evidence(float(correlation), two_sided_p(correlation / np.sqrt(noise)))


def intraclass_correlation(
    u: Floats, q: Floats, groups: Ints, least_variance: float
) -> Evidence | None:
    """One-way analysis of variance, by the share R = u'Pu / u'u that the groups' means hold.

    P projects on the K groups of two rows or more. With A = (I - H) P, t1 = tr A and t2 = tr A^2,
    independent normal errors give, as for Durbin and Watson's ratio,

        E R = t1 / f,   var R = 2 (f t2 - t1^2) / (f^2 (f + 2)).

    A beta with these moments gives the p-value, which is the F test's when H fits only a mean.
    The effect is the correlation of two rows of one group.
    """
    from scipy.special import betainc

    codes = groups + 1
    sizes = np.bincount(codes)
    grouped = sizes > 1
    grouped[0] = False  # the rows that are in no group
    sizes = sizes[grouped]

    def sums(values: Floats) -> Floats:
        return np.bincount(codes, values)[grouped]

    m = np.column_stack([sums(column) for column in q.T]) / np.sqrt(sizes)[:, None]
    gram = m.T @ m  # Q'PQ
    f = len(u) - q.shape[1]
    t1 = len(sizes) - np.trace(gram)
    t2 = len(sizes) - 2 * np.trace(gram) + np.sum(gram**2)
    if min(t1, f - t1) < _FEWEST_DIMENSIONS or u @ u <= least_variance * f:
        return None
    squares = u**2
    ratio = min(1.0, np.sum(sums(u) ** 2 / sizes) / squares.sum())  # R
    mean = t1 / f
    variance = 2 * (f * t2 - t1**2) / (f**2 * (f + 2))
    # Scores that are not normal add to it: where large ones share a group, and by their
    # kurtosis when the diagonal of P is uneven.
    pairs = np.sum((sums(squares) ** 2 - sums(squares**2)) / sizes**2)
    variance *= max(1.0, pairs / (squares.mean() ** 2 * np.sum(1 - 1 / sizes)))
    kurtosis = max(0.0, np.mean(squares**2) / squares.mean() ** 2 - 3)
    variance += kurtosis * (np.sum(1 / sizes) - len(sizes) ** 2 / len(u)) / f**2
    precision = mean * (1 - mean) / variance - 1  # the sum of the beta's two parameters
    p_value = 1.0
    if precision > 0:
        p_value = betainc(precision * (1 - mean), precision * mean, 1 - ratio)
    correlation = min(1.0, (ratio * f - t1) / np.sum(sizes - 1))
    return Evidence(float(correlation), float(p_value))


def fanning(scores: Floats, x: Floats, clusters: Ints, gate: float) -> Evidence | None:
    """Whether the clusters' own lines in x fan out, or close in, as x rises.

    With a cluster's mean m and slope b, the variance at x grows as 2 cov(m, b) (x - mean x). So
    the effect is Spearman's correlation of m and b, as in Pitman's test of paired variances. A few
    clusters give that test little power, while the F test that their slopes differ has much. The F
    test alone would also take serial correlation for a fan, so its p-value counts only once that
    of the correlation is below `gate`.
    """
    from scipy.special import fdtrc

    sizes = np.bincount(clusters)
    means = np.bincount(clusters, scores) / sizes
    within = scores - means[clusters]
    x = x - (np.bincount(clusters, x) / sizes)[clusters]
    squares = np.bincount(clusters, x * x)
    has_slope = squares > 1e-9 * squares.max()
    n_lines = int(has_slope.sum())
    degrees = len(scores) - len(sizes) - n_lines
    if min(n_lines, degrees) < _FEWEST_LINES:
        return None
    squares = squares[has_slope]
    slopes = np.bincount(clusters, x * within)[has_slope] / squares
    between = squares @ (slopes - np.average(slopes, weights=squares)) ** 2
    left = within @ within - squares @ slopes**2
    if left <= 0 or not (np.ptp(slopes) and np.ptp(means[has_slope])):
        return None
    p_of_slopes = float(fdtrc(n_lines - 1, degrees, between / (n_lines - 1) / (left / degrees)))
    correlation = rank_correlation(means[has_slope], slopes)
    t = correlation * np.sqrt((n_lines - 2) / max(1 - correlation**2, 1e-12))
    p_of_correlation = two_sided_p(t, n_lines - 2)
    if p_of_correlation > gate:
        return Evidence(correlation, max(p_of_slopes, p_of_correlation))
    return Evidence(correlation, p_of_slopes)


def rank_correlation(a: Floats, b: Floats) -> float:
    """Spearman's correlation over the complete pairs, or 0 if either side is constant."""
    ranks = pd.DataFrame({"a": a, "b": b}).dropna().rank()
    return float(ranks["a"].corr(ranks["b"])) if ranks.nunique().min() > 1 else 0.0


def two_sided_p(z: float, degrees: float = np.inf) -> float:
    """The p-value of z under Student's t, or by default under the normal."""
    from scipy.special import ndtr, stdtr

    return float(2 * (ndtr(-abs(z)) if np.isinf(degrees) else stdtr(degrees, -abs(z))))
