"""Regions and plausibilities, when each row is scored by the candidate that the others choose."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..._arrays import Floats, Ints, Rows, Side, blocks
from ..._numerics.pruning import Points
from ..._progress import Progress
from ..._scores.scores import Pieces, Scores, scores_for
from .contest import Contest
from .decomposition import LEAST_NOISE
from .library import Library
from .narrowing import Narrowing
from .placement import Newcomers
from .ranking import ContestRanking
from .screening import screened
from .search import Runs, Search
from .windows import RESOLUTION, Pairs, Windows

# The pairs of several contests are searched together, about this many at a time.
_BATCH = 1 << 15
# The most windows times candidates that are narrowed together, which bounds the memory.
_MOST_AT_ONCE = 1 << 23
# A window closes at this many times the rounding error of tau, if that exceeds `RESOLUTION`.
_ERRORS = 4
# `mass` allows for this many times the doubt that `pieces` does, so that an end is plausible.
_GENEROUS = 3
# Pieces are joined across gaps of up to this many tolerances, which rounding can make.
_LEAST_GAP = 1000
# Ends this near 0 come from responses that are all exactly 0.
_ZERO = 1e5 * LEAST_NOISE


class ChosenScores(Scores):
    """The scores of the training rows at `members`, which change with each new row's response."""

    def __init__(self, library: Library, side: Side, members: Ints, masses: Floats | None) -> None:
        self._library = library
        self._scales = library.menu.scales
        self._side = side
        self._members = members
        self._masses = masses

    def centre(self, rows: Rows) -> Floats:
        z = np.empty(len(rows))
        for contest, positions in self._library.contests(rows):
            if not contest.has_winner:  # the model may still predict, as with aliased columns
                contest = Contest.of_training_rows(contest.fits)
            fitted = contest.own_lines(Newcomers(rows.take(positions))).centre
            z[positions] = self._scales.back(fitted, np.full(len(fitted), contest.scale))
        return np.where(z > self._scales.bottom, z, 0.0) - self._scales.shift

    def own(self) -> Floats:
        rows = self._library.winner.rows
        scores = scores_for(self._side, rows.residuals) + rows.error
        return np.where(np.isnan(scores), -np.inf, scores)[self._members]

    def ends(self, rows: Rows, needed: Floats) -> tuple[Floats, Floats]:
        return self.pieces(rows, needed).hull(len(rows))

    def pieces(self, rows: Rows, needed: Floats) -> Pieces:
        scales = self._scales
        whole = np.ones(len(rows), dtype=bool)
        found = [np.empty((4, 0))]
        for windows in self._worked(rows, needed, None):
            whole[windows.row] = False
            windows = windows.take(np.isfinite(windows.needed) | (windows.origin != windows.far))
            ends = np.sort([windows.origin, windows.far], axis=0)
            found.append(np.vstack([windows.row, ends, windows.tolerance(scales)]))
        unscored = np.flatnonzero(whole)
        found.append(np.array(np.broadcast_arrays(unscored, scales.bottom, scales.top, 0)))
        row, lower, upper = _merged(np.hstack(found))
        kept = (upper > scales.bottom) & (lower < scales.top)
        ends = np.array(scales.responses(lower[kept], upper[kept]))
        ends[np.abs(ends) < _ZERO] = 0.0
        return Pieces(row[kept], *ends)

    def mass(self, rows: Rows, y: Floats) -> Floats:
        total = len(self._members) if self._masses is None else self._masses.sum()
        found = np.full(len(rows), float(total))
        z = y + self._scales.shift
        for windows in self._worked(rows, np.zeros(len(rows)), self._scales.clipped(z)):
            found[windows.row] = windows.counted
        return np.where(self._scales.positive & (z < 0), 0.0, found)

    def _worked(self, rows: Rows, needed: Floats, z: Floats | None) -> Iterator[Windows]:
        """The closed windows of the rows' regions, or given `z`, a counted window around each.

        A row that no candidate can score has none.
        """

        def finished(parts: list[tuple[Windows, Pairs]]) -> Windows:
            usual = self._library.usual
            search = Search(parts, self._scales, usual.fits.menu.n, usual.tie, self._side)
            return search.closed() if z is None else search.counted()

        waiting: list[tuple[Windows, Pairs]] = []
        each = 2 if z is None and self._side == "two-sided" else 1
        with Progress(each * len(rows), "searching", "end") as progress:
            for windows, pairs in self._batches(rows, needed, z):
                if pairs is None:
                    yield windows
                else:
                    waiting.append((windows, pairs))
                if sum(len(pairs) for _, pairs in waiting) >= _BATCH:
                    yield finished(waiting)
                    waiting = []
                progress.advance(len(windows))
        if waiting:
            yield finished(waiting)

    def _batches(
        self, rows: Rows, needed: Floats, z: Floats | None
    ) -> Iterator[tuple[Windows, Pairs | None]]:
        """`Narrowing.batches` for every contest that has a winner."""
        members, masses = self._distinct
        for contest, positions in self._library.contests(rows):
            if not contest.has_winner:
                continue
            new = Newcomers(rows.take(positions))
            ranking = ContestRanking(contest, new, self._side, masses, z is None)
            windows = self._windows(ranking, needed[positions], None if z is None else z[positions])
            extremes = self._library.extremes(contest.fits)
            windows, brackets, candidates = screened(ranking, windows, members, extremes)
            for block in blocks(len(windows), len(candidates), _MOST_AT_ONCE):
                narrowing = Narrowing(ranking, windows.take(block), brackets, candidates)
                for narrowed, pairs in narrowing.batches():
                    yield replace(narrowed, row=positions[narrowed.row]), pairs

    def _windows(self, ranking: ContestRanking, needed: Floats, z: Floats | None) -> Windows:
        """The whole range, split at the centre if it has two sides; or else the doubt about z."""
        scales = self._scales
        contest = ranking.contest
        new = ranking.new
        centre, error, slope, *_ = ranking.own
        unit = 1 / (slope * np.sqrt(contest.dof[contest.winner]))
        scale = np.full(len(new), contest.scale)
        row = np.arange(len(new))
        sign = np.full(len(new), -1.0 if self._side == "lower" else 1.0)
        if self._side == "two-sided" and z is None:
            row = np.repeat(row, 2)
            sign = np.tile([-1.0, 1.0], len(new))
        elif self._side == "two-sided" and z is not None:
            sign[scales.forward(z, scale) < centre] = -1.0
        near = np.where(sign > 0, scales.bottom, scales.top)
        if self._side == "two-sided":
            near = scales.back(centre, scale)[row]
        windows = Windows(
            row=row,
            origin=near,
            near=near if z is None else z,
            far=np.where(sign > 0, scales.top, scales.bottom),
            needed=needed[row],
            counted=np.zeros(len(row)),
            scale=scale[row],
            centre=centre[row] + sign * error[row],
            unit=sign * unit[row],
            resolution=(RESOLUTION + _ERRORS * error / unit)[row],
        )
        if z is None:
            return windows
        doubt = _GENEROUS * sign * windows.tolerance(scales)
        return replace(windows, near=scales.clipped(z - doubt), far=scales.clipped(z + doubt))

    @cached_property
    def _distinct(self) -> tuple[Ints, Floats | None]:
        """The members, with one row for all that are equal, and each training row's mass."""
        sample = self._library.menu.sample

        def identity(which: Ints) -> Floats:
            rows = sample.rows.take(which)
            formulas = (rows, *rows.other_formulas)
            parts = [
                part
                for formula in formulas
                for part in (formula.x, formula.offset, formula.term_inputs)
            ]
            parts += [rows.weights, rows.spread, sample.y[which]]
            return np.column_stack([part for part in parts if part is not None])

        members = self._members
        key = (sample.rows.x @ np.cos(np.arange(sample.rows.x.shape[1])))[members]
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
