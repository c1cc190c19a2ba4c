"""Least squares without each fold in turn, from the one fit to all rows.

Let Z be the whitened design, so that Z'Z = I, and e the residuals. Without the rows Z_k of fold k,
the prediction at a whitened row z falls by z'u_k, where by the Woodbury identity

    u_k = (I - Z_k'Z_k)^-1 Z_k'e_k = Z_k' (I - Z_k Z_k')^-1 e_k.
"""

import numpy as np

from .._arrays import Floats, Ints, Mask, blocks, positions_by_code
from .._progress import Progress
from .linear import LinearFit

# When a fold holds more than this share of some direction, the inverse above loses digits, or does
# not exist. Such a fold is refitted.
_MOST_LEVERAGE = 0.99


def left_out(linear: LinearFit, y: Floats, folds: Ints) -> tuple[Floats, Floats]:
    """Each fold's u, (n_folds, rank), and each row's residual in the fit without its fold, (n,)."""
    whitened = linear.whitened(linear.rows)
    sizes = np.bincount(folds)
    if len(sizes) == linear.n:
        return _single_rows(linear, whitened, folds)
    residuals = y - linear.predict(linear.rows)
    rank = whitened.shape[1]
    changes = np.zeros((len(sizes), rank))
    held_out = residuals.copy()
    if rank == 0:
        return changes, held_out

    order = np.argsort(folds.astype(np.min_scalar_type(len(sizes))), kind="stable")
    starts = np.cumsum(sizes) - sizes
    unsafe: list[int] = []
    for size, same_size in positions_by_code(sizes).items():
        for block in blocks(len(same_size), size * rank, 1 << 20):
            stack = same_size[block]
            positions = order[starts[stack, None] + np.arange(size)]
            z = whitened.take(positions, axis=0)
            changes[stack], safe = _downdated(z, residuals[positions])
            held_out[positions] += (z @ changes[stack, :, None])[..., 0]
            unsafe += stack[~safe].tolist()
    with Progress(len(unsafe), "refits", "fold") as bar:
        for fold in unsafe:
            out = folds == fold
            predicted = LinearFit(linear.rows.take(~out), y[~out]).predict(linear.rows)
            changes[fold] = (y - residuals - predicted) @ whitened
            held_out[out] = (y - predicted)[out]
            bar.advance()
    return changes, held_out


def _downdated(z: Floats, e: Floats) -> tuple[Floats, Mask]:
    """u for a stack of folds of one size, (n_folds, rank), and for which folds it is accurate.

    z is (n_folds, size, rank) and e is (n_folds, size). The smaller of the two systems is solved.
    """
    z_t = z.transpose(0, 2, 1)
    few_rows = z.shape[1] < z.shape[2]
    hat = z @ z_t if few_rows else z_t @ z
    safe = np.trace(hat, axis1=1, axis2=2) <= _MOST_LEVERAGE
    safe[~safe] = np.linalg.eigvalsh(hat[~safe])[:, -1] <= _MOST_LEVERAGE
    hat[~safe] = 0.0
    system = np.eye(hat.shape[1]) - hat
    e = e[..., None]
    u = z_t @ np.linalg.solve(system, e) if few_rows else np.linalg.solve(system, z_t @ e)
    return u[..., 0], safe


def _single_rows(linear: LinearFit, whitened: Floats, folds: Ints) -> tuple[Floats, Floats]:
    """`left_out` for single rows: the held-out residual is e / (1 - h), and u is z times that."""
    residuals, _, residual_sd = linear.influence
    held_out = residuals / np.where(residual_sd > 0, residual_sd**2, 1.0)
    for row in np.flatnonzero(residual_sd == 0):
        held_out[row] = _held_out_alone(linear, whitened[row])
    changes = whitened  # overwritten, as it is as large as the design
    changes *= held_out[:, None]
    in_order = (folds[1:] > folds[:-1]).all()
    if not in_order:
        changes = changes[np.argsort(folds)]
    return changes, held_out


def _held_out_alone(linear: LinearFit, z: Floats) -> float:
    """The held-out residual of the whitened row z, whose leverage is 1.

    Without that row a column is aliased, and a refit would set its coefficient to 0.
    """
    step = linear.whitening @ z
    involved = np.abs(step) * linear.sizes
    last = np.flatnonzero(involved > linear.least_residual_sd * involved.max())[-1]
    return float(linear.coefficients[last] / linear.uncentred(step)[last])
