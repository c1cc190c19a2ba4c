"""The `Scores` of a chosen model: the windows of `search`, as regions and masses of responses."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ..._arrays import Floats, Ints, Rows, Side
from ..._numerics.pruning import Points
from ..._scores.scores import NumberScores, Pieces, scores_for
from .bisection import Runs
from .cache import FitCache
from .coordinates import CachedRows
from .decomposition import LEAST_NOISE
from .search import searched
from .selection import Selection
from .windows import Windows

# Pieces are joined across gaps of up to this many tolerances, which rounding can make.
_LEAST_GAP = 1000
# Ends this near 0 come from responses that are all exactly 0.
_ZERO = 1e5 * LEAST_NOISE


class ChosenScores(NumberScores):
    """The scores of the training rows at `members`, which change with each new row's response."""

    def __init__(self, cache: FitCache, side: Side, members: Ints, masses: Floats | None) -> None:
        self._cache = cache
        self._scales = cache.menu.scales
        self._side = side
        self._members = members
        self._masses = masses

    def centre(self, rows: Rows) -> Floats:
        z = np.empty(len(rows))
        for selection, positions in self._cache.selections(rows):
            if not selection.has_winner:  # the model may still predict, as with aliased columns
                selection = Selection.of_training_rows(selection.fits)
            fitted = selection.under_winner(CachedRows(rows.take(positions))).centre
            z[positions] = self._scales.back(fitted, np.full(len(fitted), selection.scale))
        return np.where(z > self._scales.bottom, z, 0.0) - self._scales.shift

    def own(self) -> Floats:
        rows = self._cache.winner.rows
        scores = scores_for(self._side, rows.residuals) + rows.error
        return np.where(np.isnan(scores), -np.inf, scores)[self._members]

    def ends(self, rows: Rows, needed: Floats) -> tuple[Floats, Floats]:
        return self.pieces(rows, needed).hull(len(rows))

    def pieces(self, rows: Rows, needed: Floats) -> Pieces:
        scales = self._scales
        whole = np.ones(len(rows), dtype=bool)
        found = [np.empty((4, 0))]
        for windows in self._searched(rows, needed, None):
            whole[windows.row] = False
            windows = windows.take(np.isfinite(windows.needed) | (windows.origin != windows.far))
            ends = np.sort([windows.origin, windows.far], axis=0)
            found.append(np.vstack([windows.row, ends, windows.tolerance(scales)]))
        unscored = np.flatnonzero(whole)
        found.append(np.array(np.broadcast_arrays(unscored, scales.bottom, scales.top, 0)))
        row, lower, upper = _merged(np.hstack(found))
        kept = (upper > scales.bottom) & (lower < scales.top)
        ends = np.array(scales.responses(lower[kept], upper[kept]))
        ends[np.abs(ends) < _ZERO * scales.unit(1.0)] = 0.0
        return Pieces(row[kept], *ends)

    def mass(self, rows: Rows, y: Floats) -> Floats:
        total = len(self._members) if self._masses is None else self._masses.sum()
        found = np.full(len(rows), float(total))
        z = y + self._scales.shift
        for windows in self._searched(rows, np.zeros(len(rows)), self._scales.clipped(z)):
            found[windows.row] = windows.counted
        return np.where(self._scales.positive & (z < 0), 0.0, found)

    def _searched(self, rows: Rows, needed: Floats, z: Floats | None) -> Iterator[Windows]:
        return searched(self._cache, self._side, *self._distinct, rows, needed, z)

    @cached_property
    def _distinct(self) -> tuple[Ints, Floats | None]:
        """The members, with one row for all that are equal, and each training row's mass."""
        sample = self._cache.menu.sample

        def identity(which: Ints) -> Floats:
            return np.column_stack([*sample.rows.take(which).columns, sample.y[which]])

        members = self._members
        # Sorting by y and by one combination of the columns puts equal rows side by side. These
        # weights have no whole-number relation, so rows of dummies or counts seldom share a key.
        # If they do, less is merged: `identity` compares the rows in full.
        unrelated_weights = np.cos(np.arange(sample.rows.x.shape[1]))
        key = (sample.rows.x @ unrelated_weights)[members]
        points = Points(members, sample.y[members], key, self._masses).merged(identity)
        if points.masses is None:
            return members, None
        return np.sort(points.rows), np.bincount(points.rows, points.masses, len(sample.y))


def _merged(intervals: Floats) -> Pieces:
    """Intervals that nearly touch, as one. They come as row, lower, upper and tolerance."""
    row, lower, upper, tolerance = intervals[:, np.lexsort(intervals[2::-1])]
    apart = np.ones(len(row), dtype=bool)
    apart[1:] = lower[1:] - upper[:-1] > _LEAST_GAP * np.minimum(tolerance[1:], tolerance[:-1])
    runs = Runs(row, np.cumsum(apart))
    return Pieces(row[runs.starts].astype(np.intp), runs.least(lower), runs.most(upper))
