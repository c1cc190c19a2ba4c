"""te(x, z, ...) under REML: a Matern kernel with a length for each column, projected on knots.

    K = (1 + r) exp(-r)        r**2 = 3 sum over the columns of d_j**2 / length_j**2

d_j is a difference of positions, or 1/2 between two levels of a factor; `surfaces` says where a
missing value lies. With knots A and K_AA = L L', the term's values are K_.A L^-T, whose products
are K_.A K_AA^-1 K_A. (Williams and Seeger 2001). The parameters are the log variance; the mean of
log 1 / length**2; and each column's departure from that mean.
"""

import numpy as np

from .._arrays import Floats, Rows, spread_out
from .._numerics.triangular import inverse_root
from .positions import PositionFinder
from .surfaces import Surface
from .tuned import Parameters, TunedTerm, log_variance

# Added to the diagonal of K_AA, which is singular to rounding when the lengths are long.
_JITTER = 1e-8
_LENGTH_BOUNDS = (-5.0, 5.0)


class Kernel(TunedTerm):
    """A surface's kernel, on at most so many of the rows as knots."""

    moves = True

    def __init__(self, surface: Surface, rows: Rows, most_knots: int) -> None:
        self.label = surface.label
        self.arguments = surface.arguments
        self._positions = {c: PositionFinder(rows.column(c)).own for c in surface.columns}
        #: The argument that each coordinate belongs to. A factor has one for each level.
        widths = [(len(each.levels) or 1) + each.has_gaps for each in self.arguments]
        self._owners = np.repeat(np.arange(len(self.arguments)), widths)
        read = [rows.column(argument.column) for argument in self.arguments]
        self._knots = self._coordinates(rows.take(spread_out(read, most_knots)))
        self.width = len(self._knots)
        self.parameters = Parameters.joined(
            [
                log_variance(0.0),
                Parameters.alike(1, 1.4, 8.0, bounds=_LENGTH_BOUNDS),
                Parameters.alike(len(self.arguments), 1.5, 3.0, bounds=_LENGTH_BOUNDS),
            ]
        )
        self._latest: tuple[bytes, Floats] = (b"", np.empty(0))

    def _coordinates(self, rows: Rows) -> Floats:
        """Points whose differences are the d_j, (n_rows, n_coordinates)."""
        parts = []
        for argument in self.arguments:
            x = rows.column(argument.column)
            if argument.levels:
                parts.append((x[:, None] == np.arange(len(argument.levels))) / np.sqrt(8))
            else:
                parts.append(self._positions[argument.column].of(x))
            if argument.has_gaps:
                parts.append(argument.is_missing(rows) / (np.sqrt(8) if argument.levels else 2))
        return np.column_stack(parts)

    def lengths(self, theta: Floats) -> Floats:
        """One for each argument, where a column's span is 1."""
        return np.exp(-(theta[1] + theta[2:]) / 2)

    def named_lengths(self, theta: Floats) -> dict[str, float]:
        names = (argument.name for argument in self.arguments)
        return dict(zip(names, self.lengths(theta).tolist(), strict=True))

    def _stretched(self, points: Floats, theta: Floats) -> Floats:
        """Coordinates whose distances are r."""
        return points * (np.sqrt(3) / self.lengths(theta))[self._owners]

    def _distances(self, points: Floats, theta: Floats) -> Floats:
        """r from some points to each knot."""
        from scipy.spatial.distance import cdist

        return cdist(self._stretched(points, theta), self._stretched(self._knots, theta))

    def _kernel(self, points: Floats, theta: Floats) -> Floats:
        r = self._distances(points, theta)
        return (1 + r) * np.exp(-r)

    def _whitening(self, theta: Floats) -> Floats:
        """L^-1. Many blocks of rows ask for it at the same parameters."""
        key, found = self._latest
        if key != theta.tobytes():
            found = inverse_root(self._kernel(self._knots, theta) + _JITTER * np.eye(self.width))
            self._latest = (theta.tobytes(), found)
        return found

    def values(self, rows: Rows, theta: Floats) -> Floats:
        return self._kernel(self._coordinates(rows), theta) @ self._whitening(theta).T

    def remainder(self, theta: Floats, values: Floats) -> Floats:
        """A row between the knots has its own part of K, which counts as noise in a fit."""
        return np.exp(theta[0]) * np.maximum(1 - np.einsum("ij,ij->i", values, values), 0.0)

    def root(self, theta: Floats) -> Floats:
        return np.exp(theta[0] / 2) * np.eye(self.width)

    def gradient(self, theta: Floats, root: Floats, in_root: Floats) -> Floats:
        found = np.zeros(len(theta))
        found[0] = root[0, 0] * in_root.trace() / 2
        return found

    def gradient_through_values(
        self, theta: Floats, rows: Rows, values: Floats, in_values: Floats
    ) -> Floats:
        """With G that derivative, the one in K_.A is G L^-1, and in K_AA -L^-T values' G L^-1 / 2.

        The derivative of K in log 1 / length_j**2 is -exp(-r) / 2 times column j's part of r**2.
        """
        whitening = self._whitening(theta)
        in_rows = in_values @ whitening
        in_knots = -whitening.T @ (values.T @ in_rows) / 2
        points = np.vstack([self._coordinates(rows), self._knots])
        weights = np.vstack([in_rows, in_knots]) * np.exp(-self._distances(points, theta))
        a = self._stretched(points, theta)
        b = self._stretched(self._knots, theta)
        squares = weights.sum(axis=1) @ a**2 + weights.sum(axis=0) @ b**2
        squares -= 2 * (a * (weights @ b)).sum(axis=0)
        each = -np.bincount(self._owners, squares) / 2
        return np.array([0.0, each.sum(), *each])
