"""s(x) and s(x, by=) under REML: P-splines whose variance is tuned, and may drift along x.

Column j of Z carries the j-th second difference of the B-splines' coefficients. At its place u,

    log variance = theta_0 + sum over k = 1, ..., 6 of theta_k cos(k pi u) / k

so a curve can be rough in one part of its range and smooth in another.
"""

from functools import cache

import numpy as np

from .._arrays import Floats, Ints, Rows
from .positions import PositionFinder
from .splines import Smooth, b_splines
from .surfaces import Surface
from .tuned import Parameters, TunedTerm, log_variance

_FEWEST_SEGMENTS = 12
_MOST_SEGMENTS = 60
_MOST_FOR_A_LEVEL = 20
_ROWS_FOR_A_SEGMENT = 5
_SEGMENTS_FOR_A_VALUE = 2  # at most, in a column with few distinct values
_USUAL = -3.0  # the log variance at the centre of its prior
_DRIFTS = 6
_MOST_DRIFT = 8.0


def segments_for(n_rows: int, n_curves: int) -> int:
    """How many segments each of so many curves has, unless its k= says."""
    shared = n_rows // (_ROWS_FOR_A_SEGMENT * max(n_curves, 1))
    return min(max(shared, _FEWEST_SEGMENTS), _MOST_SEGMENTS)


class Spline:
    """The free column and the penalized columns of a smooth, as some rows set them."""

    def __init__(self, smooth: Smooth, rows: Rows, segments: int) -> None:
        self.smooth = smooth
        self.positions = PositionFinder(rows.column(smooth.argument.column)).own
        u = self.positions.of(rows.column(smooth.argument.column))
        # The splines cover the extreme rows too, as a curve has a kink where they end.
        self._range = (min(u.min(), 0.0), max(u.max(), 1.0))
        n_values = len(np.unique(rows.column(smooth.argument.column)))
        self._segments = min(segments, max(_SEGMENTS_FOR_A_VALUE * n_values, _FEWEST_SEGMENTS))
        if smooth.k is not None:
            self._segments = smooth.k if smooth.period else max(smooth.k - 3, 1)
        #: From the B-splines to Z.
        self._combinations = _ridge_form(self._segments, bool(smooth.period))
        if smooth.k == 3 and not smooth.period:  # equal second differences make a parabola
            self._combinations = self._combinations.sum(axis=1, keepdims=True)
        self.width = self._combinations.shape[1]
        self._by_size = 1.0
        if smooth.by is not None:
            self._by_size = float(np.abs(rows.x[:, smooth.by.column]).mean()) or 1.0

    def free(self, rows: Rows) -> Floats:
        """The line that the penalty leaves alone. It is u, in the units of x."""
        x = rows.column(self.smooth.argument.column)
        if self.smooth.period:
            return np.zeros(len(x))
        start, stop, _ = self.positions
        if self.positions.empty:
            line = np.nan_to_num(x)
        else:
            line = start + (stop - start) * self.positions.of(x)
        return line if self.smooth.by is None else line * rows.x[:, self.smooth.by.column]

    def place(self, rows: Rows) -> Floats:
        """Where each row lies along the curve, from 0 to 1."""
        x = rows.column(self.smooth.argument.column)
        if self.smooth.period:
            return np.nan_to_num(x) % self.smooth.period / self.smooth.period
        return np.interp(self.positions.of(x), self._range, (0.0, 1.0))

    def penalized(self, rows: Rows) -> Floats:
        """Z, (n_rows, width)."""
        z = b_splines(self.place(rows), self._segments).T @ self._combinations
        if self.smooth.by is not None:
            z *= rows.x[:, self.smooth.by.column, None] / self._by_size
        return z


@cache
def _ridge_form(segments: int, cyclic: bool) -> Floats:
    """Delta^+, scaled so that a variance means the same at any number of segments.

    On a circle the last three B-splines are the first three, and the differences go round.
    """
    if cyclic:
        each = np.eye(segments)
        differences = np.roll(each, 1, axis=1) - 2 * each + np.roll(each, -1, axis=1)
        # Adding a constant makes them invertible, and a column has no constant part to be changed.
        inverse = np.linalg.solve(differences + 1 / segments, each - 1 / segments)
        inverse = inverse[(np.arange(segments + 3) - 1) % segments]
    else:
        inverse = np.linalg.pinv(np.diff(np.eye(segments + 3), 2, axis=0))
    return inverse * (_FEWEST_SEGMENTS / segments) ** 1.5


class Curve(TunedTerm):
    """The bends of one smooth. A cyclic one has no drift, as its ends must be alike."""

    def __init__(self, spline: Spline) -> None:
        self.spline = spline
        self.label = spline.smooth.label
        self.width = spline.width
        k = np.arange(1, 1 if spline.smooth.period else _DRIFTS + 1)
        places = np.linspace(0, 1, self.width)[:, None]
        self._shapes = np.column_stack([np.ones(self.width), np.cos(k * np.pi * places) / k])
        drifts = Parameters.alike(len(k), 2.0, 1 / k**2, bounds=(-_MOST_DRIFT, _MOST_DRIFT))
        self.parameters = Parameters.joined([log_variance(_USUAL), drifts])

    def values(self, rows: Rows, theta: Floats) -> Floats:
        return self.spline.penalized(rows)

    def root(self, theta: Floats) -> Floats:
        return np.diag(np.exp(self._shapes @ theta / 2))

    def gradient(self, theta: Floats, root: Floats, in_root: Floats) -> Floats:
        return (root.diagonal() * in_root.diagonal()) @ self._shapes / 2


class Departures(TunedTerm):
    """How each level's curve departs from the common one, in s(x, by=g).

    The levels share two variances: one of their slopes, and one of their bends.
    """

    def __init__(self, surface: Surface, smooth: Smooth, rows: Rows, segments: int) -> None:
        self.label = surface.label
        [factor] = (argument for argument in surface.arguments if argument.levels)
        self._spline = Spline(smooth, rows, min(segments, _MOST_FOR_A_LEVEL))
        self._factor = factor
        self.n_groups = len(factor.levels) + factor.has_gaps
        self.width = 1 + self._spline.width
        self.parameters = Parameters.joined([log_variance(0.0), log_variance(_USUAL)])
        self._which = np.minimum(np.arange(self.width), 1)  # of the two variances

    def codes(self, rows: Rows) -> Ints:
        # A missing level is -1, and so the last.
        return rows.column(self._factor.column).astype(np.intp) % self.n_groups

    def values(self, rows: Rows, theta: Floats) -> Floats:
        spline = self._spline
        line = spline.positions.of(rows.column(spline.smooth.argument.column)) - 0.5
        if spline.smooth.period:
            line[:] = 0.0
        return np.column_stack([line, spline.penalized(rows)])

    def root(self, theta: Floats) -> Floats:
        return np.diag(np.exp(theta[self._which] / 2))

    def gradient(self, theta: Floats, root: Floats, in_root: Floats) -> Floats:
        return np.bincount(self._which, root.diagonal() * in_root.diagonal()) / 2
