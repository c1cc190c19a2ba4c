"""Where a value lies in its column, on a scale that spreads out a skewed one.

1. The span runs from the second smallest value to the second largest, so that a lone outlier cannot
   stretch it. t is the place in the span, from 0 to 1. If the mean of t, clipped to [0, 1], exceeds
   0.6, the ends are swapped, so that any long tail is on the right.
2. phi(t) = log(1 + kappa t) / log(1 + kappa), and its tangent below 0. For kappa = 0 it is t. The
   first kappa that lifts the mean of phi(clipped t) to 0.4 is taken, or else the last.
3. The position u is phi(t), clipped to [-1/4, 5/4].

The column is that of the training rows and one new row, so all n + 1 are treated alike. A missing
value has no say in the span, and its position is 1/2.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .._arrays import Floats

_KAPPAS = (0, 4, 16, 64, 256, 1024, 4096)
# Designed doses can have a mean of exactly 0.4 or 0.6, which rounding must not decide.
_LEAST_MEAN = 0.4 - 1e-12
_MOST_MEAN = 0.6 + 1e-12
_OVERHANG = 0.25
_KEPT_SUMS = 256


class Positions(NamedTuple):
    """The map from a column's values to u, which is 0 at `start` and 1 at `stop`."""

    start: float
    stop: float
    kappa: float

    @property
    def empty(self) -> bool:
        """Whether the span has no length. Then u is 0."""
        return self.start == self.stop

    @property
    def span(self) -> tuple[float, float]:
        """The lower end and the upper one."""
        return min(self.start, self.stop), max(self.start, self.stop)

    def of(self, x: Floats) -> Floats:
        """u at each value."""
        return _clipped(self._bent(x), -_OVERHANG, 1 + _OVERHANG)

    def within_span(self, x: Floats) -> Floats:
        """u clipped to [0, 1]."""
        return _clipped(self._bent(x), 0.0, 1.0)

    def values_at(self, u: Floats) -> Floats:
        """The values that have some positions in [0, 1]."""
        t = np.expm1(u * np.log1p(self.kappa)) / self.kappa if self.kappa else u
        return self.start + t * (self.stop - self.start)

    def place(self, x: Floats) -> Floats:
        """t from the lower end to the upper one, neither bent nor clipped."""
        lower, upper = self.span
        return np.zeros(len(x)) if self.empty else _with_middle((x - lower) / (upper - lower))

    def _bent(self, x: Floats) -> Floats:
        if self.empty:
            return np.zeros(len(x))
        t = (x - self.start) / (self.stop - self.start)
        if self.kappa:
            t *= self.kappa
            t = (np.log1p(np.maximum(t, 0.0)) + np.minimum(t, 0.0)) / np.log1p(self.kappa)
        return _with_middle(t)


def _with_middle(u: Floats) -> Floats:
    """The positions, with 1/2 put in place of NaN."""
    u[np.isnan(u)] = 0.5
    return u


def _clipped(u: Floats, lower: float, upper: float) -> Floats:
    """`np.clip` in place, in half of its time on short columns."""
    return np.minimum(np.maximum(u, lower, out=u), upper, out=u)


class PositionFinder:
    """A training column, which gives the `Positions` that it has with any one value added."""

    def __init__(self, x: Floats) -> None:
        if np.isnan(x).any():
            x = x[~np.isnan(x)]
        self._n = len(x)
        self._smallest = np.partition(np.append(x, [np.inf] * 2), 1)[:2].tolist()
        self._largest = np.partition(np.append(x, [-np.inf] * 2), -2)[-2:].tolist()
        self._sum = lru_cache(_KEPT_SUMS)(lambda positions: positions.within_span(x).sum())
        self._span = (self._smallest[1], self._largest[0])
        #: The positions of the training rows alone.
        self.own = Positions(*self._on_span(*self._span, None)[0].tolist())

    def with_each(self, new: Floats) -> Floats:
        """The fields of `Positions`, (n_new, 3), if each of the new values in turn joins."""
        spans = np.column_stack([np.clip(new, *self._smallest), np.clip(new, *self._largest)])
        found = self._on_span(*self._span, new)
        found[np.isnan(new)] = self.own
        moved = np.flatnonzero((spans != self._span).any(axis=1) & ~np.isnan(new))
        for span in set(map(tuple, spans[moved].tolist())):
            same = moved[(spans[moved] == span).all(axis=1)]
            found[same] = self._on_span(span[0], span[1], new[same])
        return found

    def _on_span(self, lower: float, upper: float, new: Floats | None) -> Floats:
        """The same for new values that give this span. None adds no value."""

        def mean(positions: Positions) -> Floats:
            if new is None:
                return np.array([self._sum(positions) / self._n])
            return (self._sum(positions) + positions.within_span(new)) / (self._n + 1)

        found = np.zeros((1 if new is None else len(new), 3))
        if lower >= upper:
            return found
        swapped = mean(Positions(lower, upper, 0)) > _MOST_MEAN
        for start, stop, waiting in ((lower, upper, ~swapped), (upper, lower, swapped)):
            for kappa in _KAPPAS:
                if waiting.any():
                    found[waiting] = (start, stop, kappa)
                    waiting &= mean(Positions(start, stop, kappa)) < _LEAST_MEAN
        return found
