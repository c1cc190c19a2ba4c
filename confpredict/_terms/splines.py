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
    """`np.clip`, in half its time on short columns."""
    raised = np.maximum(x, lower)
    return np.minimum(raised, upper, out=raised)


class Span(NamedTuple):
    """From a column's second smallest value to its second largest."""

    lower: float
    upper: float

    @property
    def width(self) -> float:
        """0 for an empty span."""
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
        """The ends of the span if each of `x` in turn joins the column."""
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
        return np.array([self.spans[column] for column in self.curved]).reshape(-1, 2).T

    def limits(self, columns: int, tail: float) -> Floats:
        """Where each design column levels off, below and above: `tail` widths beyond its span."""
        lower, upper = self._ends
        limits = np.full((2, columns), [[-np.inf], [np.inf]])
        limits[:, self.curved] = lower - tail * (upper - lower), upper + tail * (upper - lower)
        return limits

    def segments(self, x: Floats) -> tuple[Ints, Floats]:
        """For each smooth and each row of `x`: its segment, and how far along that it lies."""
        lower, upper = self._ends[:, :, None]
        place = levelled(x.T[self.curved], lower, upper)
        place -= lower
        place /= upper - lower
        place *= SEGMENTS
        start = np.minimum(np.floor(place), SEGMENTS - 1)
        place -= start
        return start.astype(np.intp), place

    def b_splines(self, x: Floats, below: Floats | None = None) -> Floats:
        """B transposed: a row for each spline of each smooth, and a column for each row of `x`.

        The rows of `below` are stacked under it.
        """
        segment, f = self.segments(x)
        n, height = len(x), len(self.curved) * _SPLINES
        splines = np.zeros((height + (0 if below is None else len(below)), n))
        if below is not None:
            splines[height:] = below
        first, flat = segment * n, splines.reshape(-1)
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
        """Delta^+ for all smooths, so that Z = B @ to_penalized."""
        return np.kron(np.eye(len(self.curved)), _DELTA_INVERSE)


def bezier_points(coefficients: Floats) -> Floats:
    """For each row of all smooths' B-spline coefficients: four control points by all segments."""
    curves, smooths = len(coefficients), coefficients.shape[1] // _SPLINES
    starts = (_SPLINES * np.arange(smooths)[:, None] + np.arange(SEGMENTS)).ravel()
    return _TO_BEZIER @ coefficients[:, starts + np.arange(4)[:, None]].reshape(curves, 4, -1)


def cubics_at(points: Floats, segment: Ints, t: Floats) -> Floats:
    """The cubics with these control points, a share t of the way along some segments."""
    p0, p1, p2, p3 = points
    value = (p3 - p0 + 3 * (p1 - p2))[segment]
    for coefficient in (3 * (p0 - 2 * p1 + p2), 3 * (p1 - p0), p0):
        value *= t
        value += coefficient[segment]
    return value


def lines(products: Floats) -> tuple[Floats, Floats]:
    """From B-splines to each smooth's 1 and place in segments, and back by least squares.

    `products` is B'B. The coefficients 1, 1, 1, ... and -1, 0, 1, ... give 1 and the place exactly.
    """
    smooths = np.eye(len(products) // _SPLINES)
    to_line = np.kron(smooths, [np.ones(_SPLINES), np.arange(_SPLINES) - 1])
    moments = (products * np.kron(smooths, np.ones((_SPLINES, _SPLINES)))) @ to_line.T
    return to_line, moments @ np.linalg.pinv(to_line @ moments)
