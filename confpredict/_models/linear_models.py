"""What the linear models that statsmodels fits by iteration have in common."""

from collections.abc import Callable

import numpy as np

from .._arrays import Floats, Mask, Rows
from .._errors import ConformalError
from .._numerics.linear import LinearFit


class Whitened:
    """The design in orthonormal coordinates, in which iterative solvers are well behaved."""

    def __init__(self, rows: Rows) -> None:
        self._linear = LinearFit(rows, rows.offset)
        self._scale = np.sqrt(len(rows))
        if not len(self._linear.kept):
            raise ConformalError("This model needs a term or an intercept. Write y ~ 1 at least.")

    def __call__(self, rows: Rows) -> Floats:
        """The rows in those coordinates, (n_rows, rank)."""
        return self._linear.whitened(rows) * self._scale

    def outside(self, rows: Rows) -> Mask:
        """The rows that those coordinates cannot express."""
        return self._linear.outside(rows)

    def coefficients(self, whitened: Floats) -> Floats:
        """The design's own coefficients from the whitened ones; NaN where aliased."""
        coefficients = self._linear.uncentred(self._linear.whitening @ whitened * self._scale)
        coefficients[self._linear.aliased] = np.nan
        return coefficients

    def to_design(self) -> Floats:
        """The same map as a matrix, (n_columns, rank)."""
        rank = self._linear.whitening.shape[1]
        return np.apply_along_axis(self.coefficients, 0, np.eye(rank))


def linear_predictor(coefficients: Floats) -> Callable[[Rows], Floats]:
    """The function from rows to x'b + offset. An aliased column's NaN counts as 0."""
    known = np.nan_to_num(coefficients)
    return lambda rows: rows.x @ known + rows.offset
