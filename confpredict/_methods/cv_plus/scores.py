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
from ..._numerics import pruning
from ..._numerics.masses import mass_of
from ..._numerics.pruning import Points
from ..._numerics.shifted import ShiftedPoints, SortedFolds
from ..._scores.fixed import EXTRA_ALLOWANCE
from ..._scores.scores import Scores, open_ends

# Searching sorted folds beats evaluating every point when folds have this many points on average.
_POINTS_A_FOLD = 24
# The most shifts to hold at once.
_SHIFT_CELLS = 1 << 22


@dataclass(frozen=True)
class Shifts:
    """How each fold's predictions at some new rows differ from the full model's."""

    caps: Floats  # a shift is at most its row's cap times its fold's reach
    of: Callable[[Selector, Ints], Floats]  # from rows and folds to a table; NaN is a failed model


class FoldModels(Protocol):
    folds: Ints
    reach: Floats  # of each fold
    width: int  # how many numbers `shifts` holds for each row

    def shifts(self, rows: Rows, fit: Floats) -> Shifts: ...


class PlusScores(Scores):
    def __init__(
        self,
        models: FoldModels,
        predict: Callable[[Rows], Floats],
        residuals: Floats,
        sizes: tuple[float, Floats],
        masses: Floats | None,
        side: Side,
    ) -> None:
        """`sizes` are of the numbers that a prediction, and each residual, was rounded with."""
        self._models, self._predict, self._side, self._size = models, predict, side, sizes[0]
        signed = {"upper": np.positive, "lower": np.negative, "two-sided": np.abs}[side](residuals)
        amplitude = np.nan_to_num(signed + ROUNDING * sizes[1], copy=False, nan=np.inf)
        rows, reach = np.arange(len(residuals)), models.reach[models.folds]
        self._points: Points = ShiftedPoints(rows, amplitude, reach, masses)
        #: The directions of the closed ends.
        self._signs = {"upper": [1], "lower": [-1], "two-sided": [-1, 1]}[side]
        self._sorted: SortedFolds | None = None

    def centre(self, rows: Rows) -> Floats:
        return self._predict(rows)

    def own(self) -> Floats:
        return self._points.amplitude

    def _parts(self, rows: Rows, fit: Floats) -> Iterator[tuple[slice, Shifts]]:
        for block in blocks(len(rows), self._models.width, _SHIFT_CELLS):
            yield block, self._models.shifts(rows.take(block), fit[block])

    def _values(self, points: Points, shifts: Shifts, members: Selector, sign: int) -> Floats:
        table = shifts.of(members, self._models.folds[points.rows])
        values = points.amplitude + table if sign > 0 else points.amplitude - table
        if not np.isfinite(shifts.caps[members]).all():
            values[np.isnan(values)] = np.inf  # a failed model rules nothing out
        return values

    def _sorted_folds(self, points: Points) -> SortedFolds | None:
        folds = self._models.folds[points.rows]
        few = _POINTS_A_FOLD * np.count_nonzero(np.bincount(folds)) <= len(points)
        plain = few and np.abs(points.amplitude).max() < np.finfo(float).max
        return SortedFolds(points.amplitude, points.masses, folds) if plain else None

    def ends(self, rows: Rows, needed: Floats) -> tuple[Floats, Floats]:
        fit = self.centre(rows)
        margins = {sign: np.full(len(rows), np.inf) for sign in (-1, 1)}
        for block, shifts in self._parts(rows, fit):
            for points, members in self._contenders(shifts.caps, needed[block]):
                wanted, places = needed[block][members], block.start + members
                ladders = (
                    self._sorted_folds(points) if np.isfinite(shifts.caps[members[0]]) else None
                )
                for sign in self._signs:
                    margins[sign][places] = self._largest(
                        points, ladders, shifts, members, sign, wanted
                    )
        allowance = ROUNDING * (self._size + np.abs(fit))
        lower, upper = (fit + sign * (margins[sign] + allowance) for sign in (-1, 1))
        return open_ends(self._side, lower, upper)

    def _contenders(self, caps: Floats, needed: Floats) -> Iterator[tuple[Points, Ints]]:
        """New rows in groups, each with the points that can set its ends."""
        points, bounded = self._points, np.flatnonzero(np.isfinite(caps))
        if len(bounded) < len(caps):
            yield points, np.flatnonzero(~np.isfinite(caps))
        if len(bounded) * len(points) > pruning.DIRECT_CELLS:
            for cap, members in pruning.buckets(caps[bounded]):
                points = points.narrowed(cap, needed)[0]
                yield points, bounded[members]
        elif len(bounded):
            yield points, bounded

    def _largest(
        self,
        points: Points,
        ladders: SortedFolds | None,
        shifts: Shifts,
        members: Ints,
        sign: int,
        needed: Floats,
    ) -> Floats:
        found = np.empty(len(members))
        if ladders is None:
            for block in blocks(len(members), len(points), 1 << 17):
                values = self._values(points, shifts, members[block], sign)
                found[block] = points.largest(values, needed[block])
            return found
        for block in blocks(len(members), len(ladders.folds), _SHIFT_CELLS):
            table = sign * shifts.of(members[block], ladders.folds)
            found[block] = ladders.largest(table, needed[block] - points.above)
        return found

    def mass(self, rows: Rows, y: Floats) -> Floats:
        fit, points = self.centre(rows), self._points
        allowance = ROUNDING * (EXTRA_ALLOWANCE * (self._size + np.abs(fit)) + np.abs(y) / 8)
        if self._sorted is None:
            self._sorted = self._sorted_folds(points)
        found = np.full(len(rows), np.inf)
        for block, shifts in self._parts(rows, fit):
            for sign in self._signs:
                thresholds = (sign * (y - fit) - allowance)[block]
                found[block] = np.minimum(found[block], self._mass(shifts, thresholds, sign))
        return found

    def _mass(self, shifts: Shifts, thresholds: Floats, sign: int) -> Floats:
        points, found = self._points, np.empty(len(thresholds))
        for row in np.flatnonzero(~np.isfinite(shifts.caps)):
            values = self._values(points, shifts, np.array([row]), sign)[0]
            found[row] = mass_of(values >= thresholds[row], points.masses)
        rows = np.flatnonzero(np.isfinite(shifts.caps))
        if self._sorted is None:

            def values_of(part: Points) -> Callable[[Selector], Floats]:
                return lambda members: self._values(part, shifts, rows[members], sign)

            found[rows] = pruning.mass_at_least(
                points, shifts.caps[rows], thresholds[rows], values_of
            )
            return found
        for block in blocks(len(rows), len(self._sorted.folds), _SHIFT_CELLS):
            table = sign * shifts.of(rows[block], self._sorted.folds)
            found[rows[block]] = self._sorted.mass_at_least(table, thresholds[rows[block]])
        return found
