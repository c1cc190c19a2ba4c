"""How sure a proportion is, when its rows may have masses and come in clusters."""

import numpy as np

from .._arrays import Floats, Ints, Mask

_TAIL = 0.025  # on each side of a 95% interval


def weighted_mean(values: Floats, masses: Floats | None) -> float:
    """The mean under `masses`, or NaN when there is nothing to weigh."""
    if masses is None:
        return float(values.mean()) if len(values) else np.nan
    return float(np.average(values, weights=masses)) if masses.any() else np.nan


def cluster_masses(clusters: Ints) -> Floats:
    """Masses that count each cluster alike, whatever its size."""
    return 1 / np.bincount(clusters)[clusters]


def effective_size(hits: Mask, masses: Floats | None, clusters: Ints | None) -> float:
    """How many independent rows of equal mass would measure the share of hits as well.

    With masses m that sum to 1, and p = sum m_i hit_i, it is Kish's 1 / sum m_i^2. In clusters
    it is Korn and Graubard's p (1 - p) / v, where v = K / (K - 1) sum_k e_k^2 and e_k sums
    m_i (hit_i - p) over cluster k of K. That is kept between Kish's count of the rows and his
    count of whole clusters, which is right if the rows of a cluster all agree.
    """
    if masses is None and clusters is None:
        return float(len(hits))
    m = np.ones(len(hits)) if masses is None else masses
    if not m.any():
        return 0.0
    m = m / m.sum()
    if clusters is None:
        return float(1 / (m @ m))
    p = weighted_mean(hits, m)
    _, codes = np.unique(clusters, return_inverse=True)
    errors = np.bincount(codes, m * (hits - p))
    totals = np.bincount(codes, m)
    fewest = 1 / (totals @ totals)
    most = 1 / (m @ m)
    n_clusters = np.count_nonzero(totals)
    if n_clusters == 1 or not 0 < p < 1:  # nothing shows how far the rows of a cluster agree
        return float(fewest)
    from scipy.special import ndtri, stdtrit

    # v is estimated from K clusters, so the count shrinks by (z / t)^2 on K - 1 degrees.
    variance = n_clusters / (n_clusters - 1) * (errors @ errors)
    variance *= (stdtrit(n_clusters - 1, _TAIL) / ndtri(_TAIL)) ** 2
    return float(max(fewest, p * (1 - p) / max(variance, p * (1 - p) / most)))


def estimate(
    hits: Mask, masses: Floats | None, clusters: Ints | None
) -> tuple[float, float, float]:
    """The share of hits, and the ends of its 95% interval."""
    p = weighted_mean(hits, masses)
    n = effective_size(hits, masses, clusters)
    low, high = _clopper_pearson(p * n, n)
    return p, low, high


def _clopper_pearson(n_hits: float, n: float) -> tuple[float, float]:
    """The 95% interval for a proportion. It is exact when the counts are of plain rows."""
    from scipy.special import betaincinv

    low = betaincinv(n_hits, n - n_hits + 1, _TAIL) if n_hits > 0 else 0.0
    high = betaincinv(n_hits + 1, n - n_hits, 1 - _TAIL) if n_hits < n else 1.0
    return float(low), float(high)
