"""Which design columns are combinations of earlier ones, up to rounding.

Let column j be Z_kept c + rest, with rest orthogonal to the kept columns. It is aliased when

    |rest| <= ALIASED sum(|v| size) + sqrt(sum((v size resolution)^2)),   v = (-c, 1),

where size is a column's length before centring. The first part is the rounding of our own
arithmetic. The second is that of float32 or float16 storage, independent from column to column.
"""

import numpy as np

from .._arrays import Floats, Ints

# About 450 ulps: above the error of a QR factorization, and below what a raw cubic in years leaves.
ALIASED = 1e-13


def independent_columns(
    factor: Floats, sizes: Floats, resolution: Floats
) -> tuple[Ints, Floats, Floats]:
    """The positions of the columns that are not aliased, with their Q and the inverse of their R.

    `factor`, (height, width), is the triangular factor of all columns. Q is (height, rank) and the
    inverse is (rank, rank). Columns are kept from left to right, as `lm` keeps them.
    """
    height, width = factor.shape
    if height >= width and np.all(np.abs(np.diag(factor)) > ALIASED * sizes):
        inverse = np.linalg.inv(factor[:width])  # column j is v / |rest|
        if np.all(_rounding(inverse, sizes, resolution) < 1):
            return np.arange(width), np.eye(height, width), inverse
    full_rank = min(height, width)
    basis = np.zeros((full_rank, height))
    inverse = np.zeros((full_rank, full_rank))
    kept: list[int] = []
    for j in range(width):
        rank = len(kept)
        rest = factor[:, j].copy()
        along = np.zeros(rank)
        for _ in range(2):  # Gram-Schmidt needs a second pass to stay orthogonal
            step = basis[:rank] @ rest
            rest -= step @ basis[:rank]
            along += step
        c = inverse[:rank, :rank] @ along
        length = np.linalg.norm(rest)
        joined = [*kept, j]
        rounding = _rounding(np.append(c, 1.0), sizes[joined], resolution[joined])
        if rank < full_rank and length > rounding:
            basis[rank] = rest / length
            inverse[:rank, rank] = -c / length
            inverse[rank, rank] = 1 / length
            kept.append(j)
    rank = len(kept)
    return np.array(kept, dtype=int), basis[:rank].T, inverse[:rank, :rank]


def _rounding(v: Floats, sizes: Floats, resolution: Floats) -> Floats:
    """The right side of the inequality above, for a vector v or for each column of a matrix."""
    rounding = ALIASED * (sizes @ np.abs(v))
    if resolution.any():
        rounding = rounding + np.linalg.norm(v.T * (sizes * resolution), axis=-1)
    return rounding
