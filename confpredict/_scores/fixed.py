"""Scores that do not change when a new row joins: one selection gives the region."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import ROUNDING, Floats, Rows, Side
from .._numerics.masses import SortedScores
from .scores import Scores, open_ends

#: `mass` allows this much more for rounding than `ends`, so that an end is always plausible.
EXTRA_ALLOWANCE = 1.25


class FixedScores(Scores):
    """The region is where the score is at most one of the training scores."""

    def __init__(self, scores: Floats, masses: Floats | None) -> None:
        self._ladder = SortedScores(scores, masses)

    @abstractmethod
    def _solver(self, rows: Rows) -> Callable[[Any], tuple[Floats, Floats]]:
        """A function from thresholds to the ends of the regions of `rows`."""

    def own(self) -> Floats:
        return self._ladder.scores

    def threshold(self, needed: float) -> float:
        return float(self._ladder.threshold(np.array([needed]))[0])

    def ends(self, rows: Rows, needed: Floats) -> tuple[Floats, Floats]:
        return self._solver(rows)(self._ladder.threshold(needed))

    def mass(self, rows: Rows, y: Floats) -> Floats:
        """By the largest rank whose region holds y, so that the two can never disagree."""
        solve, n = self._solver(rows), len(self._ladder.scores)
        counts = np.zeros(len(rows), dtype=np.int64)
        for bit in reversed(range(n.bit_length())):
            trial = np.minimum(counts + (1 << bit), n)
            lower, upper = solve(self._ladder.descending[trial - 1])
            counts = np.where((lower <= y) & (y <= upper), trial, counts)
        return self._ladder.cumulative[counts]


@dataclass(frozen=True)
class Prediction:
    """Where a model puts the response: a score is the distance outside, in units of `scale`."""

    fit: Floats
    low: Floats
    high: Floats
    size: Any  # of the terms that were added up, which sets the rounding allowance
    scale: Any = 1.0
    anchor: Floats | None = None  # a point that every region keeps

    @classmethod
    def around(cls, fit: Floats, size: Any, scale: Any = 1.0) -> "Prediction":
        return cls(fit, fit, fit, size, scale)

    def allowance(self, y: Any) -> Floats:
        # With nothing added to the response, as in y ~ 1, nothing is rounded.
        return np.where(self.size > 0, ROUNDING * (self.size + np.abs(y)), 0.0)


class ResidualScores(FixedScores):
    """Scores from a band. Without a model, `shifted` moves the fit by the median residual."""

    def __init__(
        self,
        predict: Callable[[Rows], Prediction],
        rows: Rows,
        y: Floats,
        masses: Floats | None,
        side: Side,
        shifted: bool,
    ) -> None:
        prediction = predict(rows)
        below = -np.inf if side == "upper" else prediction.low - y
        above = -np.inf if side == "lower" else y - prediction.high
        scores = (np.maximum(below, above) + prediction.allowance(y)) / prediction.scale
        # A row that the model cannot predict counts against every new row.
        super().__init__(np.where(np.isnan(scores), np.inf, scores), masses)
        self._predict, self._side = predict, side
        self._shift = _median(y - prediction.fit) if shifted else 0.0

    def centre(self, rows: Rows) -> Floats:
        return self._predict(rows).fit + self._shift

    def _solver(self, rows: Rows) -> Callable[[Any], tuple[Floats, Floats]]:
        prediction = self._predict(rows)

        def solve(threshold: Any) -> tuple[Floats, Floats]:
            margin = threshold * prediction.scale
            margin = margin + prediction.allowance(margin)
            lower, upper = prediction.low - margin, prediction.high + margin
            if prediction.anchor is not None:
                lower, upper = (
                    np.minimum(lower, prediction.anchor),
                    np.maximum(upper, prediction.anchor),
                )
            return open_ends(self._side, lower, upper)

        return solve


def _median(values: Floats) -> float:
    """As np.median, whose overhead is most of the cost of a small fit's scores."""
    n = len(values)
    values.partition([(n - 1) // 2, n // 2, n - 1])  # a NaN goes last
    return np.nan if np.isnan(values[-1]) else float(values[(n - 1) // 2] + values[n // 2]) / 2


def summed(rows: Rows, weight: float) -> Prediction:
    """The offset plus `weight` times the sum of the design columns, intercept aside."""
    size = abs(weight) * np.abs(rows.predictors).sum(axis=1) + np.abs(rows.offset)
    return Prediction.around(weight * rows.predictors.sum(axis=1) + rows.offset, size)
