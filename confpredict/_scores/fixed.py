"""Scores that do not change when a new row joins: one selection gives the region."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import EPS, ROUNDING, Floats, Rows, Selector, Side
from .._numerics.masses import SortedScores
from .._numerics.powers import Transform
from .scores import NumberScores, open_ends

#: `mass` allows this much more for rounding than `ends`, so that an end is always plausible.
EXTRA_ALLOWANCE = 1.25


class FixedScores(NumberScores):
    """Scores that ignore the new row. Its region is where its score is at most one of them."""

    def __init__(self, scores: Floats, masses: Floats | None) -> None:
        self._sorted = SortedScores(scores, masses)

    @abstractmethod
    def _solver(self, rows: Rows) -> Callable[[Any], tuple[Floats, Floats]]:
        """A function from thresholds to the ends of the regions of `rows`."""

    def own(self) -> Floats:
        return self._sorted.scores

    def threshold(self, needed: float) -> float:
        """The greatest score in a region."""
        return float(self._sorted.threshold(np.array([needed]))[0])

    def ends(self, rows: Rows, needed: Floats) -> tuple[Floats, Floats]:
        return self._solver(rows)(self._sorted.threshold(needed))

    def mass(self, rows: Rows, y: Floats) -> Floats:
        # Bisect for the largest rank whose region holds y, so that `ends` can never disagree.
        solve = self._solver(rows)
        n = len(self._sorted.scores)
        ranks = np.zeros(len(rows), dtype=np.int64)
        for bit in reversed(range(n.bit_length())):
            trial = np.minimum(ranks + (1 << bit), n)
            lower, upper = solve(self._sorted.descending[trial - 1])
            ranks = np.where((lower <= y) & (y <= upper), trial, ranks)
        return self._sorted.cumulative[ranks]


@dataclass(frozen=True)
class Prediction:
    """Where a model puts each row's response: from `low` to `high`, which may be one point.

    A score is the distance outside that, in units of `scale`. All but `fit` are on the scale of
    the `transform`. Each array is (n_rows,).
    """

    fit: Floats
    low: Floats
    high: Floats
    size: Any  # of the terms that were added up, which sets the allowance for rounding
    scale: Any = 1.0
    always_in: Floats | None = None  # a response that every region keeps
    transform: Transform = Transform()  # noqa: RUF009 (a tuple)

    @classmethod
    def point(cls, fit: Floats, size: Any) -> "Prediction":
        return cls(fit, fit, fit, size)

    def take(self, which: Selector) -> "Prediction":
        """That of some of the rows, if each field has an entry for each row."""
        arrays = (self.fit, self.low, self.high, self.size, self.scale)
        fit, low, high, size, scale = (values[which] for values in arrays)
        return Prediction(fit, low, high, size, scale, transform=self.transform)

    def allowance(self, y: Any) -> Floats:
        """The rounding error of adding y to the prediction. In y ~ 1 nothing is added."""
        return np.where(self.size > 0, ROUNDING * (self.size + np.abs(y)), 0.0)

    def scores(self, y: Floats, side: Side) -> Floats:
        """The responses' scores, rounded up. A row that the model cannot predict gets inf."""
        t = self.transform.of(y)
        below = -np.inf if side == "upper" else self.low - t
        above = -np.inf if side == "lower" else t - self.high
        scores = (np.maximum(below, above) + self.allowance(t)) / self.scale
        return np.where(np.isnan(scores), np.inf, scores)

    def residuals(self, y: Floats) -> Floats:
        """The responses' signed errors from a point, in units of `scale`."""
        t = self.transform.of(y)
        errors = np.where(np.isnan(self.fit), np.nan, t - self.low)
        # The scale of a perfect fit is itself rounding, and would make its errors look real.
        return errors * (np.abs(errors) > self.allowance(t)) / self.scale

    def end(self, score: Any, sign: int) -> Floats:
        """The upper (sign 1) or lower (-1) response that has this score, rounded outward."""
        margin = score * self.scale
        margin = margin + self.allowance(margin)
        return self.transform.end(self.high + margin if sign > 0 else self.low - margin, sign)

    def least_score(self, y: Floats, sign: int) -> Floats:
        """The score from which an `end` reaches y, rounded down so that an end is plausible."""
        t = self.transform.of(y - sign * EPS * abs(self.transform.shift))  # the shift rounds an end
        distance = sign * (t - self.low)
        allowance = EXTRA_ALLOWANCE * self.allowance(np.where(np.isinf(t), 0.0, distance))
        scores = (distance - allowance) / self.scale
        return np.where(np.isnan(scores), -np.inf, scores)


class ResidualScores(FixedScores):
    """Scores that are the responses' distances outside a `Prediction`.

    A method that estimates nothing asks for `add_median`, which moves the point prediction by the
    median residual.
    """

    def __init__(
        self,
        predict: Callable[[Rows], Prediction],
        rows: Rows,
        y: Floats,
        masses: Floats | None,
        side: Side,
        add_median: bool = False,
    ) -> None:
        prediction = predict(rows)
        super().__init__(prediction.scores(y, side), masses)
        self._predict = predict
        self._side = side
        self._shift = _median(y - prediction.fit) if add_median else 0.0

    def centre(self, rows: Rows) -> Floats:
        return self._predict(rows).fit + self._shift

    def _solver(self, rows: Rows) -> Callable[[Any], tuple[Floats, Floats]]:
        prediction = self._predict(rows)

        def solve(threshold: Any) -> tuple[Floats, Floats]:
            lower = prediction.end(threshold, -1)
            upper = prediction.end(threshold, 1)
            if prediction.always_in is not None:
                lower = np.minimum(lower, prediction.always_in)
                upper = np.maximum(upper, prediction.always_in)
            return open_ends(self._side, lower, upper, prediction.transform.least)

        return solve


def _median(values: Floats) -> float:
    """The median, without np.median's overhead, which is most of the cost of a small fit."""
    n = len(values)
    values.partition([(n - 1) // 2, n // 2, n - 1])  # a NaN goes last
    return np.nan if np.isnan(values[-1]) else float(values[(n - 1) // 2] + values[n // 2]) / 2


def summed(rows: Rows, weight: float) -> Prediction:
    """The offset plus `weight` times the sum of the design columns, intercept aside."""
    size = abs(weight) * np.abs(rows.predictors).sum(axis=1) + np.abs(rows.offset)
    return Prediction.point(weight * rows.predictors.sum(axis=1) + rows.offset, size)
