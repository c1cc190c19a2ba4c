"""Brackets for every training row's value under one candidate, without its penalized coordinates.

Those coordinates are most of the cost of a score, and serve only for the leverage h. Let
s = sqrt(h), and let e be the residual. Whatever the new row, the value v of `crossings` is between

    e / (1 + s)   and   e / (1 - s),

so a bound on s is enough to settle all rows but those near the order statistic.

sqrt(h) is the length of (u, sqrt(shrink) z), which is linear in u and the B-splines. Each smooth's
B-splines are split into a straight line in the row's place, and a bend. The lines join u, where
they cancel much of it, and that part's length is exact. A bend is cubic on each segment, so its
length is at most that of its longest Bezier control point. The triangle inequality adds the parts.
"""

import numpy as np

from ..._arrays import Floats, Ints, as_slice, blocks
from ..._terms.splines import SEGMENTS, bezier_points, cubics_at, lines
from .path import RidgePath

_BLOCK_ROWS = 1 << 13
# Brackets are widened by this share, to hold the exact score's rounding allowance. A row for which
# that is not so many times the allowance gets no bracket, and so is scored exactly.
_MARGIN, _ERRORS = 1e-3, 8
# Nor does a row whose bound on s is past this: its bracket is too wide to settle much.
_MOST_ROOT_LEVERAGE = 0.5


def rough_scores(path: RidgePath, place: int, positions: Ints) -> tuple[Floats, Floats]:
    """Residuals, and reaches so long that their brackets hold those of the exact scores."""
    power, penalty = which = divmod(place, len(path.penalties))
    splines, rank = path.free.splines, path.free.rank
    on_u, on_b = path.slopes(*which)
    fitted = bezier_points(on_b[None])[0]
    straight, bends = _lengths(path, penalty)
    first = SEGMENTS * np.arange(len(splines.curved))[:, None]
    residuals, reach = np.empty((2, len(positions)))
    for block in blocks(len(positions), 1, _BLOCK_ROWS):
        some = as_slice(positions[block])
        rows = path.free.rows.take(some)
        u, log_v = path.free_coordinates(rows)
        scale = np.exp(-log_v / 2) if path.variance.a else 1.0
        root = path.free.root_weights(rows) * scale
        segment, along = splines.segments(rows.x)
        linear = np.vstack([u, root * (segment + along), root])
        segment += first

        target = path.free.targets(rows, path.free.y[some], slice(power, power + 1))[0] * scale
        e = target - on_u @ linear[:rank] - root * cubics_at(fitted, segment, along).sum(axis=0)
        linear = straight @ linear
        s = np.sqrt(np.einsum("ij,ij->j", linear, linear)) + root * bends[segment].sum(axis=0)

        known = s < _MOST_ROOT_LEVERAGE
        known &= _ERRORS * path.allowance(which, s * s) < _MARGIN * np.abs(e)
        s[~known] = 0.0
        factor = (1 + _MARGIN + _ERRORS * path.g_error[penalty]) / (1 - s)
        residuals[block], reach[block] = e, np.where(known, (factor - 1 / factor) / 2, np.inf)
    return residuals, reach


def _lengths(path: RidgePath, penalty: int) -> tuple[Floats, Floats]:
    """A matrix that keeps the length of the straight part, and the longest bend of each segment.

    The matrix takes u, each smooth's place in segments, and 1.
    """
    rank, root_shrink = path.free.rank, np.sqrt(path.shrink[penalty])[:, None]
    from_b, from_u = root_shrink * path.from_b, root_shrink * path.from_u
    # Any split is valid. The least-squares one, over the training rows, leaves the shortest bends.
    to_line, from_line = lines(path.spline_products)
    slopes = from_b @ from_line
    bends = np.linalg.norm(bezier_points(from_b - slopes @ to_line), axis=0).max(axis=0)
    level = slopes[:, ::2].sum(axis=1, keepdims=True)
    straight = np.hstack([from_u, slopes[:, 1::2], level])
    with_u = np.vstack([np.eye(rank, straight.shape[1]), straight])
    return np.asarray(np.linalg.qr(with_u, mode="r")), bends
