"""The usual large-sample figures of a least-squares fit. No interval depends on them."""

import numpy as np

from .._arrays import Floats, blocks
from .linear import LinearFit


def hc3_errors(linear: LinearFit) -> Floats:
    """MacKinnon and White's (1985) HC3 standard errors, one for each design column.

    They are the roots of the diagonal of A [sum_i x_i x_i' e_i**2 / (1 - h_i)**2] A, with
    A = (X'X)^-1. An aliased column gets NaN. So does one that rests on a row of leverage 1, whose
    variance no residual can show.
    """
    residuals, _, residual_sd = linear.influence
    width = linear.rows.x.shape[1]
    if not len(linear.kept):
        return np.full(width, np.nan)
    to_coefficients = _to_coefficients(linear)
    negligible = linear.least_residual_sd * np.linalg.norm(to_coefficients, axis=1)
    variances = np.zeros(width)
    unknown = np.zeros(width, dtype=bool)
    for block in blocks(linear.n, width, 1 << 18):
        xa = linear.whitened(linear.rows.take(block)) @ to_coefficients.T  # the rows of XA
        leverage_one = ~(residual_sd[block] > 0)
        held_out = residuals[block] / np.where(leverage_one, np.inf, residual_sd[block] ** 2)
        variances += held_out**2 @ xa**2
        unknown |= (np.abs(xa[leverage_one]) > negligible).any(axis=0)
    unknown[linear.aliased] = True
    return np.where(unknown, np.nan, np.sqrt(variances))


def cr3_errors(linear: LinearFit, changes: Floats) -> Floats:
    """Bell and McCaffrey's (2002) CR3 standard errors, one for each design column.

    They are the roots of sum_k (b - b_k)**2, where b_k is fitted without cluster k, which is HC3
    for clusters of one row. `changes`, (n_clusters, rank), are the whitened b - b_k.
    """
    if len(changes) < 2 or not len(linear.kept):
        return np.full(linear.rows.x.shape[1], np.nan)
    errors = np.linalg.norm(changes @ _to_coefficients(linear).T, axis=0)
    errors[linear.aliased] = np.nan
    return errors


def classical_errors(linear: LinearFit) -> Floats:
    """The roots of the diagonal of (X'X)^-1, which sigma turns into standard errors."""
    errors = np.full(linear.rows.x.shape[1], np.nan)
    if len(linear.kept):
        errors[linear.kept] = np.linalg.norm(_to_coefficients(linear), axis=1)[linear.kept]
    return errors


def _to_coefficients(linear: LinearFit) -> Floats:
    """The matrix, (width, rank), that turns whitened coefficients into the design's own."""
    return np.apply_along_axis(linear.uncentred, 0, linear.whitening)


def r_squared(linear: LinearFit, y: Floats) -> float:
    """1 - RSS / TSS of the response less its offset. With no intercept TSS is uncentred."""
    rows = linear.rows
    residuals = linear.influence[0]
    target = y - rows.offset
    if rows.intercept:
        if rows.x.shape[1] == 1 or np.ptp(target) == 0:
            return np.nan
        target = target - np.average(target, weights=rows.weights)
    weighted = target if rows.weights is None else target * rows.weights
    total = target @ weighted
    return float(1 - residuals @ residuals / total) if total > 0 else np.nan
