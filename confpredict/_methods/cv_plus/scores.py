"""The regions of jackknife+ and CV+ (Barber, Candes, Ramdas and Tibshirani 2021).

Training row i has the residual R_i from the model without its fold, whose prediction at a new row
is the full model's plus a shift. It admits responses from

    fit + shift_i - R_i    to    fit + shift_i + R_i,

and each end of the region is an order statistic of those limits.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..._arrays import ROUNDING, Floats, Ints, Rows, Selector, Side, blocks
from ..._models.interface import FittedModel
from ..._numerics import pruning
from ..._numerics.masses import mass_of
from ..._numerics.pruning import Points
from ..._numerics.shifted import ShiftedPoints, SortedFolds
from ..._scores.fixed import EXTRA_ALLOWANCE
from ..._scores.scores import NumberScores, open_ends, scores_for

# Searching sorted folds beats evaluating every point when folds have this many points on average.
_POINTS_A_FOLD = 24
# The most shifts to hold at once.
_SHIFT_CELLS = 1 << 22


@dataclass(frozen=True)
class Shifts:
    """How each fold's predictions at some new rows differ from the full model's."""

    #: (n_new,). A shift is at most its row's length times its fold's.
    lengths: Floats
    #: From new rows and folds to their shifts, (n_new, n_folds). NaN is a model that failed.
    of: Callable[[Selector, Ints], Floats]


class FoldModels(Protocol):
    """The full model, and the models that each lack one fold."""

    model: FittedModel
    folds: Ints  # (n,): each training row's
    fold_lengths: Floats  # (n_folds,): see `Shifts.lengths`
    numbers_a_row: int  # how many `shifts` holds for each new row

    def shifts(self, rows: Rows, fit: Floats) -> Shifts: ...


class PlusScores(NumberScores):
    """The held-out residuals, (n,), each of which is set against its own fold's prediction.

    `sizes` are those of the numbers that each residual was rounded with.
    """

    def __init__(
        self,
        models: FoldModels,
        residuals: Floats,
        sizes: Floats,
        masses: Floats | None,
        side: Side,
    ) -> None:
        self._models = models
        self._side = side
        scores = scores_for(side, residuals) + ROUNDING * sizes
        scores = np.nan_to_num(scores, copy=False, nan=np.inf)
        lengths = models.fold_lengths[models.folds]
        self._points: Points = ShiftedPoints(np.arange(len(scores)), scores, lengths, masses)
        #: The directions of the closed ends.
        self._signs = {"upper": [1], "lower": [-1], "two-sided": [-1, 1]}[side]
        self._all_sorted: SortedFolds | None = None

    def centre(self, rows: Rows) -> Floats:
        return self._models.model.predict(rows)

    def own(self) -> Floats:
        return self._points.score

    def ends(self, rows: Rows, needed: Floats) -> tuple[Floats, Floats]:
        fit = self.centre(rows)
        margins = {sign: np.full(len(rows), np.inf) for sign in (-1, 1)}
        for block, shifts in self._shifts_by_block(rows, fit):
            for points, members in self._contenders(shifts.lengths, needed[block]):
                bounded = np.isfinite(shifts.lengths[members[0]])
                by_fold = self._sorted_folds(points) if bounded else None
                wanted = needed[block][members]
                for sign in self._signs:
                    found = self._largest(points, by_fold, shifts, members, sign, wanted)
                    margins[sign][block.start + members] = found
        allowance = ROUNDING * (self._models.model.size + np.abs(fit))
        lower = fit - (margins[-1] + allowance)
        upper = fit + (margins[1] + allowance)
        return open_ends(self._side, lower, upper)

    def mass(self, rows: Rows, y: Floats) -> Floats:
        fit = self.centre(rows)
        size = self._models.model.size + np.abs(fit)
        allowance = ROUNDING * (EXTRA_ALLOWANCE * size + np.abs(y) / 8)
        if self._all_sorted is None:
            self._all_sorted = self._sorted_folds(self._points)
        found = np.full(len(rows), np.inf)
        for block, shifts in self._shifts_by_block(rows, fit):
            for sign in self._signs:
                thresholds = (sign * (y - fit) - allowance)[block]
                found[block] = np.minimum(found[block], self._mass(shifts, thresholds, sign))
        return found

    def _shifts_by_block(self, rows: Rows, fit: Floats) -> Iterator[tuple[slice, Shifts]]:
        for block in blocks(len(rows), self._models.numbers_a_row, _SHIFT_CELLS):
            yield block, self._models.shifts(rows.take(block), fit[block])

    def _limits(self, points: Points, shifts: Shifts, members: Selector, sign: int) -> Floats:
        """How far from the fit each point admits responses, in one direction: (n_new, n_points)."""
        table = shifts.of(members, self._models.folds[points.rows])
        limits = points.score + table if sign > 0 else points.score - table
        if not np.isfinite(shifts.lengths[members]).all():
            limits[np.isnan(limits)] = np.inf  # a failed model rules nothing out
        return limits

    def _sorted_folds(self, points: Points) -> SortedFolds | None:
        """The points sorted within their folds, if the folds are large and every score finite."""
        folds = self._models.folds[points.rows]
        large = _POINTS_A_FOLD * np.count_nonzero(np.bincount(folds)) <= len(points)
        if large and np.abs(points.score).max() < np.finfo(float).max:
            return SortedFolds(points.score, points.masses, folds)
        return None

    def _contenders(self, lengths: Floats, needed: Floats) -> Iterator[tuple[Points, Ints]]:
        """New rows in groups, each with the points that can set its ends."""
        points = self._points
        bounded = np.flatnonzero(np.isfinite(lengths))
        if len(bounded) < len(lengths):
            yield points, np.flatnonzero(~np.isfinite(lengths))
        if len(bounded) * len(points) > pruning.DIRECT_CELLS:
            for new_length, members in pruning.buckets(lengths[bounded]):
                points = points.narrowed(new_length, needed)[0]
                yield points, bounded[members]
        elif len(bounded):
            yield points, bounded

    def _largest(
        self,
        points: Points,
        by_fold: SortedFolds | None,
        shifts: Shifts,
        members: Ints,
        sign: int,
        needed: Floats,
    ) -> Floats:
        """For each of some new rows, the order statistic of the `_limits`."""
        found = np.empty(len(members))
        if by_fold is None:
            for block in blocks(len(members), len(points), 1 << 17):
                limits = self._limits(points, shifts, members[block], sign)
                found[block] = points.largest(limits, needed[block])
            return found
        for block in blocks(len(members), len(by_fold.folds), _SHIFT_CELLS):
            table = sign * shifts.of(members[block], by_fold.folds)
            found[block] = by_fold.largest(table, needed[block] - points.above)
        return found

    def _mass(self, shifts: Shifts, thresholds: Floats, sign: int) -> Floats:
        """For each new row, the mass of the points whose `_limits` reach its threshold."""
        points = self._points
        by_fold = self._all_sorted
        found = np.empty(len(thresholds))
        for row in np.flatnonzero(~np.isfinite(shifts.lengths)):
            limits = self._limits(points, shifts, np.array([row]), sign)[0]
            found[row] = mass_of(limits >= thresholds[row], points.masses)
        rows = np.flatnonzero(np.isfinite(shifts.lengths))
        if by_fold is None:

            def limits_of(part: Points) -> Callable[[Selector], Floats]:
                return lambda members: self._limits(part, shifts, rows[members], sign)

            lengths = shifts.lengths[rows]
            found[rows] = pruning.mass_at_least(points, lengths, thresholds[rows], limits_of)
            return found
        for block in blocks(len(rows), len(by_fold.folds), _SHIFT_CELLS):
            table = sign * shifts.of(rows[block], by_fold.folds)
            found[rows[block]] = by_fold.mass_at_least(table, thresholds[rows[block]])
        return found
