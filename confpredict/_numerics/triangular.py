"""Triangular systems, by numpy alone.

scipy's solvers do the same with threads of their own, which slow numpy's by up to three times.
"""

import numpy as np

from .._arrays import Floats

_SOLVED_AT_ONCE = 32


def forward_solved(lower: Floats, right: Floats) -> Floats:
    """lower^-1 right, in place of `right`."""
    if len(lower) <= _SOLVED_AT_ONCE:
        right[:] = np.linalg.solve(lower, right)
        return right
    half = len(lower) // 2
    right[half:] -= lower[half:, :half] @ forward_solved(lower[:half, :half], right[:half])
    forward_solved(lower[half:, half:], right[half:])
    return right


def inverse_root(matrix: Floats) -> Floats:
    """L^-1, where L L' is a positive definite matrix and L is lower triangular."""
    return _inverted(np.linalg.cholesky(matrix))


def _inverted(lower: Floats) -> Floats:
    """lower^-1, in place."""
    if len(lower) <= _SOLVED_AT_ONCE:
        lower[:] = np.linalg.inv(lower)
        return lower
    half = len(lower) // 2
    first = _inverted(lower[:half, :half])
    second = _inverted(lower[half:, half:])
    lower[half:, :half] = -second @ lower[half:, :half] @ first
    return lower
