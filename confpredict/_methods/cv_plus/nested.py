"""The regions of CV+ when a fold's model has a scale, or a transform, of its own.

Training row i has the score t_i from the model without its fold. At a new row that model offers
the responses whose scores are at most t_i:

    from T^-1(fit - t_i scale)    to    T^-1(fit + t_i scale),

and each end of the region is an order statistic of those limits. The offers are nested in t, so the
proof of CV+ holds (Gupta, Kuchibhotla and Ramdas 2022).
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..._arrays import Floats, Ints, Rows, Side, blocks, positions_by_code
from ..._numerics.masses import SortedScores, largest
from ..._scores.censored import CensoredPrediction
from ..._scores.fixed import Prediction
from ..._scores.scores import NumberScores, open_ends

# The most predictions, and the most limits, to hold at once.
_CELLS = 1 << 22
# Blocks of new rows are this many times smaller than would fit, as fewer rows keep fewer scores.
_FINER = 32
# The scores that can set an end are kept with this much to spare, for rounding.
_SLACK = 1e-9


class _Fold(NamedTuple):
    """The model without a fold, and that fold's distinct scores in rising order."""

    predict: Callable[[Rows], Prediction]
    scores: Floats
    masses: Floats


class NestedScores(NumberScores):
    """The held-out `scores`, (n,), each of which is set against its own fold's model.

    `centre` gives the point predictions, and `models` has one model for each fold.
    """

    def __init__(
        self,
        centre: Callable[[Rows], Floats],
        models: Sequence[Callable[[Rows], Prediction]],
        folds: Ints,
        scores: Floats,
        masses: Floats | None,
        side: Side,
    ) -> None:
        self._centre = centre
        self._pooled = SortedScores(scores, masses)
        self._side = side
        #: The directions of the closed ends.
        self._signs = {"upper": [1], "lower": [-1], "two-sided": [-1, 1]}[side]
        self._folds = []
        for fold, own in positions_by_code(folds).items():
            distinct, place = np.unique(scores[own], return_inverse=True)
            summed = np.bincount(place, None if masses is None else masses[own])
            self._folds.append(_Fold(models[fold], distinct, summed.astype(float)))

    def centre(self, rows: Rows) -> Floats:
        return self._centre(rows)

    def own(self) -> Floats:
        return self._pooled.scores

    def ends(self, rows: Rows, needed: Floats) -> tuple[Floats, Floats]:
        ends = {sign: np.full(len(rows), sign * np.inf) for sign in (-1, 1)}
        least = -np.inf
        for block, predictions in self._predictions(rows):
            least = predictions[0].transform.least
            for sign in self._signs:
                ends[sign][block] = self._ends(predictions, needed[block], sign)
        return open_ends(self._side, ends[-1], ends[1], least)

    def _ends(self, predictions: list[Prediction], needed: Floats, sign: int) -> Floats:
        """The ends on one side, for a block of new rows.

        At a horizon many scores share one limit. If that is the end, none of them need be sorted.
        """
        ends = np.empty(len(needed))
        open_rows = np.arange(len(needed))
        if isinstance(predictions[0], CensoredPrediction):
            pooled = self._pooled.threshold(needed)
            ends = sign * np.max([_limits(each, pooled, sign) for each in predictions], axis=0)
            open_rows = np.flatnonzero(self._reaching(predictions, ends, sign) < needed)
        if not len(open_rows):
            return ends
        predictions = [each.take(open_rows) for each in predictions]
        needed = needed[open_rows]
        low, high = self._window(predictions, needed, sign)
        scores = self._pooled.scores
        n_kept = int(np.count_nonzero((low <= scores) & (scores <= high)))
        for part in blocks(len(open_rows), min(_FINER * n_kept, len(scores)), _CELLS):
            some = [each.take(part) for each in predictions]
            ends[open_rows[part]] = self._end(some, needed[part], sign)
        return ends

    def mass(self, rows: Rows, y: Floats) -> Floats:
        found = np.zeros((len(self._signs), len(rows)))
        for block, predictions in self._predictions(rows):
            for total, sign in zip(found, self._signs, strict=True):
                total[block] = self._reaching(predictions, y[block], sign)
            for prediction in predictions:
                found[:, block][:, y[block] < prediction.transform.least] = 0.0
        return found.min(axis=0)

    def _reaching(self, predictions: list[Prediction], y: Floats, sign: int) -> Floats:
        """For some new rows, the mass of the scores whose limits on one side reach y."""
        total = np.zeros(len(y))
        for fold, prediction in zip(self._folds, predictions, strict=True):
            from_each = np.append(np.cumsum(fold.masses[::-1])[::-1], 0.0)
            total += from_each[fold.scores.searchsorted(prediction.least_score(y, sign))]
        return total

    def _predictions(self, rows: Rows) -> Iterator[tuple[slice, list[Prediction]]]:
        """New rows in blocks, each with every fold's prediction."""
        for block in blocks(len(rows), len(self._folds), _CELLS // 4):
            part = rows.take(block)
            yield block, [fold.predict(part) for fold in self._folds]

    def _end(self, predictions: list[Prediction], needed: Floats, sign: int) -> Floats:
        """The order statistic of the limits on one side, for some new rows."""
        low, high = self._window(predictions, needed, sign)
        limits = []
        masses = []
        for fold, prediction in zip(self._folds, predictions, strict=True):
            kept = slice(fold.scores.searchsorted(low), fold.scores.searchsorted(high, "right"))
            needed = needed - fold.masses[kept.stop :].sum()
            limits.append(_limits(prediction, fold.scores[kept, None], sign))
            masses.append(fold.masses[kept])
        return sign * largest(np.concatenate(limits).T, np.concatenate(masses), needed)

    def _window(self, predictions: list[Prediction], needed: Floats, sign: int) -> Floats:
        """The least and the greatest score whose limit can be the end of any of these rows.

        If all folds had one model, the end would be its limit at the order statistic of the pooled
        scores. So it lies between the least and the greatest of the folds' limits at that score.
        """
        pooled = self._pooled.threshold(needed)
        limits = np.array([_limits(prediction, pooled, sign) for prediction in predictions])
        outer = sign * np.array([limits.min(axis=0), limits.max(axis=0)])
        if not np.isfinite(outer).all() and not isinstance(predictions[0], CensoredPrediction):
            return np.array([-np.inf, np.inf])
        scores = [prediction.least_score(outer, sign) for prediction in predictions]
        window = np.array([min(np.min(scores), pooled.min()), max(np.max(scores), pooled.max())])
        return window * (1 + _SLACK * np.sign(window) * [-1, 1])


def _limits(prediction: Prediction, scores: Floats, sign: int) -> Floats:
    """The limits at some scores, times the sign. A model that failed rules nothing out."""
    with np.errstate(over="ignore", invalid="ignore"):
        limits = sign * prediction.end(scores, sign)
    return np.where(np.isnan(limits), np.inf, limits)
