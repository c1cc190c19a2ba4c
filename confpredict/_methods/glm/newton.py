"""Newton's method on a batch of data sets, and what is known about each fit where it stops.

Under separation, or with a level whose counts are all 0, the loss has no minimum: some means tend
to the edge of the support, while the rest settle. The fit is then that limit, and the *separated*
rows have a Pearson residual of 0.
"""

from dataclasses import dataclass

import numpy as np

from ..._arrays import EPS, Floats, Mask
from ..._families.losses import Loss
from .cases import Batch

# A separated row's eta moves by about 1 a step, so it takes 20 to 60 steps to become negligible.
MOST_STEPS = 150
# Convergence is quadratic: after a step this short in eta, only rounding error is left.
_LAST_STEP = 1e-7
# As |l'''| <= l'', a step this short in eta always lowers the loss.
_SAFE_STEP = 1.0
# A longer step than this in eta is cut before it is tried, and then halved at most so many times.
_LONGEST_STEP = 8.0
_MOST_HALVINGS = 60
# A row at the edge of the support is negligible once its l'' is this share of what it began with.
_NEGLIGIBLE = 1e-9
# This share of a matrix's trace could be rounding error. It damps steps and decides ranks.
_FLAT = 1e-13
# A row leaves a subspace if this share of its squared length lies outside.
OUTSIDE = 1e-12


@dataclass(frozen=True)
class Fits:
    """For each data set, a point at or near the minimum, where the Hessian is H."""

    beta: Floats
    eta: Floats
    curvature: Floats  # each row's weighted l''; 0 if it is separated or left out
    inverse: Floats  # of H, on the directions that the fit determines
    free: Floats  # the projection on the directions that it does not
    nu: Floats  # sqrt(x' H^-1 x) for each row; 0 if the fit does not determine its eta
    undetermined: Mask  # the separated rows, and any left-out row that needs a free direction
    gradient: Floats  # the length of what is left of it, in the norm of H^-1; inf if unknown
    inverse_error: Floats  # the relative rounding error of `inverse`


def fit(loss: Loss, batch: Batch, beta: Floats, may_be_free: bool) -> Fits:
    """Minimise each data set's loss from `beta`. `may_be_free=False` promises a unique minimum."""
    at_edge = loss.at_edge(batch.y, batch.trials)
    first = loss.derivatives(batch.y, loss.start(batch.y, batch.trials), batch.trials)[1]
    floor = np.where(at_edge, _NEGLIGIBLE * batch.weights * first, 0.0)
    beta = _minimised(loss, batch, beta, floor)

    eta = batch.times(beta) + batch.offset
    slope, curvature = _derivatives(loss, batch, eta)
    width = beta.shape[1]
    free, undetermined = np.zeros((len(beta), width, width)), np.zeros(eta.shape, dtype=bool)
    negligible = curvature <= floor
    if may_be_free and negligible[:, :-1].any():
        free, undetermined = _free_directions(batch, negligible)
        slope[undetermined] = curvature[undetermined] = 0.0
    hessian = batch.gram(curvature)
    size = _trace(hessian)
    size[size == 0] = 1.0  # every row is separated
    stiffened = hessian + size[:, None, None] * (free + EPS * np.eye(width))
    inverse = np.linalg.inv(stiffened)
    inverse_error = 4 * EPS * size * np.abs(inverse).sum(axis=(1, 2))
    nu = np.where(undetermined, 0.0, np.sqrt(batch.forms(inverse)))
    total = batch.total(slope)
    gradient = np.sqrt(np.abs(np.einsum("bj,bjk,bk->b", total, inverse, total)))
    gradient[~(inverse_error < 0.1) | np.isnan(gradient)] = np.inf
    return Fits(beta, eta, curvature, inverse, free, nu, undetermined, gradient, inverse_error)


def _derivatives(loss: Loss, batch: Batch, eta: Floats) -> tuple[Floats, Floats]:
    slope, curvature = loss.derivatives(batch.y, eta, batch.trials)
    return batch.weights * slope, batch.weights * curvature


def _trace(matrices: Floats) -> Floats:
    return np.einsum("bjj->b", matrices).copy()


def _minimised(loss: Loss, batch: Batch, beta: Floats, floor: Floats) -> Floats:
    """Each data set stops on its own, once only rows with l'' at most `floor` still move."""
    beta, active = beta.copy(), np.arange(len(beta))
    identity = np.eye(beta.shape[1])
    for _ in range(MOST_STEPS):
        eta = batch.times(beta[active]) + batch.offset
        slope, curvature = _derivatives(loss, batch, eta)
        hessian = batch.gram(curvature)
        hessian += (_FLAT * _trace(hessian) + np.finfo(float).tiny)[:, None, None] * identity
        step = -np.linalg.solve(hessian, batch.total(slope)[:, :, None])[:, :, 0]
        change = batch.times(step)
        longest = np.abs(change).max(axis=1, where=curvature > floor, initial=0.0)
        share = _step_shares(loss, batch, eta, change, longest)
        beta[active] += np.where(share[:, None] > 0, share[:, None] * step, 0.0)
        moving = (longest > _LAST_STEP) & (share > 0)
        if not moving.any():
            break
        if not moving.all():
            active, batch, floor = active[moving], batch.take(moving), floor[moving]
    return beta


def _step_shares(loss: Loss, batch: Batch, eta: Floats, change: Floats, longest: Floats) -> Floats:
    """A share s of each step that lowers the loss f, or 0.

    By convexity f(s) - f(0) <= s/2 * (f'(s/2) + f'(s)). Unlike f itself, this does not cancel when
    counts are huge.
    """
    share = _LONGEST_STEP / np.maximum(longest, _LONGEST_STEP)
    reach = np.abs(change).max(axis=1, where=batch.weights > 0, initial=0.0)
    unsure = np.arange(len(share))
    for _ in range(_MOST_HALVINGS):
        unsure = unsure[~(share[unsure] * reach[unsure] <= _SAFE_STEP)]
        if not len(unsure):
            return share
        part, move = batch.take(unsure), share[unsure, None] * change[unsure]
        slopes = sum(_derivatives(loss, part, eta[unsure] + s * move)[0] for s in (0.5, 1.0))
        unsure = unsure[~(np.einsum("bi,bi->b", slopes, move) <= 0)]
        share[unsure] /= 2
    share[unsure] = 0.0
    return share


def _free_directions(batch: Batch, negligible: Mask) -> tuple[Floats, Mask]:
    """The projection on what the other rows do not span, and the negligible rows that need it."""
    width = batch.last.shape[1]
    squares = batch.forms(np.broadcast_to(np.eye(width), (len(batch.last), width, width)))
    gram = batch.gram(np.where(negligible | (squares == 0), 0.0, 1 / squares))
    values, vectors = np.linalg.eigh(gram)
    null = vectors * (values <= _FLAT * _trace(gram)[:, None])[:, None, :]
    free = null @ null.transpose(0, 2, 1)
    return free, negligible & (batch.forms(free) > OUTSIDE * squares)
