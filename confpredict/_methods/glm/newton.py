"""Newton's method on many data sets at once, and what is known about each fit where it stops.

Under separation, or with a level whose counts are all 0, the loss has no minimum: some means tend
to the edge of the support, while the rest settle. The fit is then that limit, and the *separated*
rows have a Pearson residual of 0.
"""

from dataclasses import dataclass

import numpy as np

from ..._arrays import EPS, Floats, Mask
from ..._families.losses import Loss
from .cases import AugmentedData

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
_RANK_TOLERANCE = 1e-13
# A row leaves a subspace if this share of its squared length lies outside.
SPAN_TOLERANCE = 1e-12


@dataclass(frozen=True)
class NewtonFits:
    """For each data set, a point at or near the minimum, where the Hessian is H.

    Every field's first axis is the data set. The comments give the other axes.
    """

    beta: Floats  # (p,)
    eta: Floats  # (n + 1,)
    curvature: Floats  # (n + 1,): the weighted l''; 0 for a row that is separated or left out
    inverse: Floats  # (p, p): of H, on the directions that the fit determines
    free: Floats  # (p, p): the projection on the directions that it does not
    nu: Floats  # (n + 1,): sqrt(x' H^-1 x); 0 if the fit does not determine the row's eta
    undetermined: Mask  # (n + 1,): separated rows, and left-out rows that need a free direction
    gradient: Floats  # the length of what is left of it, in the norm of H^-1; inf if unknown
    inverse_error: Floats  # the relative rounding error of `inverse`


def fit(loss: Loss, data: AugmentedData, beta: Floats, may_be_free: bool) -> NewtonFits:
    """Minimise each data set's loss from `beta`. `may_be_free=False` promises a unique minimum."""
    at_edge = loss.at_edge(data.y, data.trials)
    start_curvature = loss.derivatives(data.y, loss.start(data.y, data.trials), data.trials)[1]
    floor = np.where(at_edge, _NEGLIGIBLE * data.weights * start_curvature, 0.0)
    beta = _minimised(loss, data, beta, floor)

    eta = data.times(beta) + data.offset
    slope, curvature = _derivatives(loss, data, eta)
    n_sets, p = beta.shape
    free = np.zeros((n_sets, p, p))
    undetermined = np.zeros(eta.shape, dtype=bool)
    negligible = curvature <= floor
    if may_be_free and negligible[:, :-1].any():
        free, undetermined = _free_directions(data, negligible)
        slope[undetermined] = 0.0
        curvature[undetermined] = 0.0

    inverse, inverse_error = _inverted(data.gram(curvature), free)
    nu = np.where(undetermined, 0.0, np.sqrt(data.quadratic_forms(inverse)))
    gradient = data.transpose_times(slope)
    length = np.sqrt(np.abs(np.einsum("bj,bjk,bk->b", gradient, inverse, gradient)))
    length[~(inverse_error < 0.1) | np.isnan(length)] = np.inf
    return NewtonFits(beta, eta, curvature, inverse, free, nu, undetermined, length, inverse_error)


def _derivatives(loss: Loss, data: AugmentedData, eta: Floats) -> tuple[Floats, Floats]:
    """The weighted l' and l'', each (n_sets, n + 1)."""
    slope, curvature = loss.derivatives(data.y, eta, data.trials)
    return data.weights * slope, data.weights * curvature


def _trace(matrices: Floats) -> Floats:
    return np.einsum("bjj->b", matrices).copy()


def _inverted(hessian: Floats, free: Floats) -> tuple[Floats, Floats]:
    """H^-1 on the directions that are not free, (n_sets, p, p), and its relative rounding error."""
    size = _trace(hessian)
    size[size == 0] = 1.0  # every row is separated
    regularised = hessian + size[:, None, None] * (free + EPS * np.eye(hessian.shape[1]))
    inverse = np.linalg.inv(regularised)
    return inverse, 4 * EPS * size * np.abs(inverse).sum(axis=(1, 2))


def _minimised(loss: Loss, data: AugmentedData, beta: Floats, floor: Floats) -> Floats:
    """The coefficients, (n_sets, p), at which Newton's method stops.

    Each data set stops on its own, once only rows with l'' at most `floor` still move.
    """
    beta = beta.copy()
    active = np.arange(len(beta))
    identity = np.eye(beta.shape[1])
    for _ in range(MOST_STEPS):
        eta = data.times(beta[active]) + data.offset
        slope, curvature = _derivatives(loss, data, eta)
        hessian = data.gram(curvature)
        damping = _RANK_TOLERANCE * _trace(hessian) + np.finfo(float).tiny
        hessian += damping[:, None, None] * identity
        step = -np.linalg.solve(hessian, data.transpose_times(slope)[:, :, None])[:, :, 0]
        change = data.times(step)
        longest = np.abs(change).max(axis=1, where=curvature > floor, initial=0.0)
        share = _step_shares(loss, data, eta, change, longest)
        beta[active] += np.where(share[:, None] > 0, share[:, None] * step, 0.0)
        moving = (longest > _LAST_STEP) & (share > 0)
        if not moving.any():
            break
        if not moving.all():
            active = active[moving]
            data = data.take(moving)
            floor = floor[moving]
    return beta


def _step_shares(
    loss: Loss, data: AugmentedData, eta: Floats, change: Floats, longest: Floats
) -> Floats:
    """A share s of each step that lowers the loss f, or 0, (n_sets,). A step adds `change` to eta.

    By convexity f(s) - f(0) <= s/2 * (f'(s/2) + f'(s)). Unlike f itself, this does not cancel when
    counts are huge.
    """
    share = _LONGEST_STEP / np.maximum(longest, _LONGEST_STEP)
    reach = np.abs(change).max(axis=1, where=data.weights > 0, initial=0.0)
    unsure = np.arange(len(share))
    for _ in range(_MOST_HALVINGS):
        safe = share[unsure] * reach[unsure] <= _SAFE_STEP
        unsure = unsure[~safe]
        if not len(unsure):
            return share
        part = data.take(unsure)
        move = share[unsure, None] * change[unsure]
        slopes = _derivatives(loss, part, eta[unsure] + 0.5 * move)[0]
        slopes += _derivatives(loss, part, eta[unsure] + move)[0]
        lowered = np.einsum("bi,bi->b", slopes, move) <= 0
        unsure = unsure[~lowered]
        share[unsure] /= 2
    share[unsure] = 0.0
    return share


def _free_directions(data: AugmentedData, negligible: Mask) -> tuple[Floats, Mask]:
    """The projection on what the other rows do not span, and the negligible rows that need it."""
    n_sets, p = data.last_x.shape
    squares = data.quadratic_forms(np.broadcast_to(np.eye(p), (n_sets, p, p)))
    gram = data.gram(np.where(negligible | (squares == 0), 0.0, 1 / squares))
    values, vectors = np.linalg.eigh(gram)
    is_null = values <= _RANK_TOLERANCE * _trace(gram)[:, None]
    null = vectors * is_null[:, None, :]
    free = null @ null.transpose(0, 2, 1)
    return free, negligible & (data.quadratic_forms(free) > SPAN_TOLERANCE * squares)
