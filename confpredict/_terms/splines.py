"""Spans, and the columns of s() terms: P-splines (Eilers and Marx 1996) written as a plain ridge.

With B the cubic B-splines on equal segments and Delta the second differences of their
coefficients, the penalized columns are Z = B Delta^+. What the penalty leaves alone is a straight
line, which is one free column for each smooth.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._arrays import Floats, Ints

SEGMENTS = 12
_SPLINES = SEGMENTS + 3
_DELTA_INVERSE = np.linalg.pinv(np.diff(np.eye(_SPLINES), 2, axis=0))
#: The number of penalized columns of one smooth.
PENALIZED = _SPLINES - 2
# From the four B-spline coefficients of a segment to its Bezier control points.
_TO_BEZIER = np.array([[1, 4, 1, 0], [0, 4, 2, 0], [0, 2, 4, 0], [0, 1, 4, 1]]) / 6


def levelled(x: Floats, lower: Floats, upper: Floats) -> Floats:
    """x clipped to [lower, upper], in half the time of `np.clip` on short columns."""
    raised = np.maximum(x, lower)
    return np.minimum(raised, upper, out=raised)


class Span(NamedTuple):
    """The range from a column's second smallest value to its second largest."""

    lower: float
    upper: float

    @property
    def width(self) -> float:
        """The length of the span, which is 0 if it is empty."""
        return max(0.0, self.upper - self.lower)

    def position(self, x: Floats) -> Floats:
        """x clipped to the span and scaled to [0, 1], on a log scale if the span is positive."""
        if not self.width:
            return np.zeros(len(x))
        along = np.clip(x, self.lower, self.upper) - self.lower
        if self.lower > 0:
            return np.log1p(along / self.lower) / np.log1p(self.width / self.lower)
        return along / self.width


class Extremes:
    """A column's two smallest and two largest values, which fix its span after one more row."""

    def __init__(self, x: Floats) -> None:
        self._smallest = np.partition(np.append(x, np.inf), 1)[:2].tolist()
        self._largest = np.partition(np.append(x, -np.inf), -2)[-2:].tolist()
        self.span = Span(self._smallest[1], self._largest[0])

    def spans_with(self, x: Floats) -> tuple[Floats, Floats]:
        """The span's lower and upper ends, each (n_new,), if each of `x` in turn joins."""
        return np.clip(x, *self._smallest), np.clip(x, *self._largest)


@dataclass(frozen=True)
class PSplines:
    """The s() terms of one design, on given spans. A term with an empty span is just its x."""

    spans: dict[int, Span]  # by design column

    @cached_property
    def curved(self) -> list[int]:
        """The design columns that have penalized columns, in the order of those."""
        return [column for column, span in self.spans.items() if span.width]

    @cached_property
    def _ends(self) -> Floats:
        """The lower and the upper ends of the curved columns' spans, (2, n_curved)."""
        return np.array([self.spans[column] for column in self.curved]).reshape(-1, 2).T

    def limits(self, columns: int, tail: float) -> Floats:
        """Where each design column levels off, below and above: (2, columns).

        A curved column does so `tail` widths beyond its span, and any other never.
        """
        lower, upper = self._ends
        limits = np.full((2, columns), [[-np.inf], [np.inf]])
        margin = tail * (upper - lower)
        limits[0, self.curved] = lower - margin
        limits[1, self.curved] = upper + margin
        return limits

    def segments(self, x: Floats) -> tuple[Ints, Floats]:
        """Each row's segment of each smooth, and how far along that it lies: (n_curved, n) each.

        `x` is the design matrix, (n, n_columns).
        """
        lower, upper = self._ends[:, :, None]
        place = levelled(x.T[self.curved], lower, upper)
        place -= lower
        place /= upper - lower
        place *= SEGMENTS
        start = np.minimum(np.floor(place), SEGMENTS - 1)
        place -= start
        return start.astype(np.intp), place

    def b_splines(self, x: Floats, below: Floats | None = None) -> Floats:
        """B transposed, (n_curved * _SPLINES, n), for the design matrix `x`, (n, n_columns).

        The rows of `below`, (n_below, n), are stacked under it.
        """
        segment, f = self.segments(x)
        n = len(x)
        height = len(self.curved) * _SPLINES
        splines = np.zeros((height + (0 if below is None else len(below)), n))
        if below is not None:
            splines[height:] = below
        flat = splines.reshape(-1)
        first = segment * n  # where in `flat` the first of each row's four splines lies
        first += _SPLINES * n * np.arange(len(self.curved))[:, None]
        first += np.arange(n)
        # At a share t of the way along, the spline that starts there is t**3 / 6, and the one that
        # peaks there is 2/3 - t**2 + t**3 / 2. The other two mirror these.
        for t, starting, peaking in ((f, 3, 1), (1 - f, 0, 2)):
            square = t * t
            cube = square * t
            flat[starting * n :][first] = cube / 6
            flat[peaking * n :][first] = 2 / 3 - square + cube / 2
        return splines

    @cached_property
    def to_penalized(self) -> Floats:
        """Delta^+ for all smooths, (n_curved * _SPLINES, n_curved * PENALIZED): Z = B @ this."""
        return np.kron(np.eye(len(self.curved)), _DELTA_INVERSE)


def bezier_points(coefficients: Floats) -> Floats:
    """The four control points of every segment, (n_curves, 4, n_curved * SEGMENTS).

    `coefficients` are those of all smooths' B-splines, (n_curves, n_curved * _SPLINES).
    """
    curves = len(coefficients)
    smooths = coefficients.shape[1] // _SPLINES
    starts = (_SPLINES * np.arange(smooths)[:, None] + np.arange(SEGMENTS)).ravel()
    return _TO_BEZIER @ coefficients[:, starts + np.arange(4)[:, None]].reshape(curves, 4, -1)


def cubics_at(points: Floats, segment: Ints, t: Floats) -> Floats:
    """The values of cubics, a share t of the way along some segments, by Horner's rule.

    `points` are the control points, (4, n_segments). `segment`, `t` and the result have one shape.
    """
    p0, p1, p2, p3 = points
    value = (p3 - p0 + 3 * (p1 - p2))[segment]
    for coefficient in (3 * (p0 - 2 * p1 + p2), 3 * (p1 - p0), p0):
        value *= t
        value += coefficient[segment]
    return value


def lines(products: Floats) -> tuple[Floats, Floats]:
    """The maps from B-splines to each smooth's 1 and place in segments, and back by least squares.

    They are (2 * n_curved, n_splines) and (n_splines, 2 * n_curved), and `products` is B'B,
    (n_splines, n_splines). The coefficients 1, 1, 1, ... and -1, 0, 1, ... give 1 and the place
    exactly.
    """
    smooths = np.eye(len(products) // _SPLINES)
    to_line = np.kron(smooths, [np.ones(_SPLINES), np.arange(_SPLINES) - 1])
    moments = (products * np.kron(smooths, np.ones((_SPLINES, _SPLINES)))) @ to_line.T
    return to_line, moments @ np.linalg.pinv(to_line @ moments)
