"""Regions and plausibilities, joined from the three zones of y that the outlier rule makes.

A response is an outlier, and is scored but not fitted, when it is more than twice the next largest
of the n + 1, plus a margin for counts. With m the largest training response:

    y > 2 m + margin        the new row is the outlier, so the fit is the training fit
    2 y + margin < m        the row of m is, if it also stands that far above the other rows
    otherwise               every row is fitted
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ..._arrays import Floats, Ints, Rows, Side
from ..._numerics.masses import SortedScores
from ..._progress import Progress
from ..._scores.scores import Pieces, Scores, open_ends
from .bounds import Anchors
from .cases import Cases
from .path import NewRows
from .ranking import Ranking
from .search import Search, responses
from .stretches import Cells, Found
from .training import Model, quietly

# New rows are taken in batches, which grow while they need few refits, so that progress shows.
_FIRST_BATCH = 128
_LARGEST_BATCH = 1 << 13
_CHEAP_BATCH = 1 << 20  # refits times training rows
# A one-sided region has no width, so its tolerance is a share of the distance from its end to the
# median's, or of this share of the distance between the quartiles if that is more.
_LEAST_SHARE = 0.01


class PearsonScores(Scores):
    """`sets` gives each scored row's place among the model's distinct rows."""

    def __init__(self, model: Model, side: Side, sets: Ints, masses: Floats | None) -> None:
        self._model, self._side, self._sets = model, side, sets
        totals = np.bincount(sets, masses, minlength=len(model.plain.y)).astype(float)
        self._scored = np.flatnonzero(np.bincount(sets))
        self._total = float(totals.sum())
        self._masses = None if (totals[self._scored] == 1).all() else totals[self._scored]
        paths = filter(None, (model.plain, model.trimmed))
        self._rankings = [Ranking(path, side, self._scored, self._masses) for path in paths]

    def centre(self, rows: Rows) -> Floats:
        return self._model.predict(rows)

    @quietly
    def own(self) -> Floats:
        path = self._model.trimmed or self._model.plain
        still = np.zeros(1)
        return path.residuals.brackets(path.loss, self._side, still, still)[1][self._sets]

    def ends(self, rows: Rows, needed: Floats) -> tuple[Floats, Floats]:
        lower, upper = self._regions(rows, needed, gaps=False).hull(len(rows))
        empty = np.isnan(lower)
        lower, upper = open_ends(self._side, lower, upper)
        return np.where(empty, np.nan, lower), np.where(empty, np.nan, upper)

    def pieces(self, rows: Rows, needed: Floats) -> Pieces:
        return self._regions(rows, needed, gaps=True)

    @quietly
    def mass(self, rows: Rows, y: Floats) -> Floats:
        model, cases = self._model, Cases.of(rows)
        first, sets = cases.distinct(y)
        rows, y = model.rescaled(rows.take(first)), y[first] / model.unit
        mass = np.zeros(len(y))
        possible = np.isfinite(y) & model.loss.support.spans(y, cases.trials[first])
        zones = np.where(possible, (y >= model.trimmed_below) * 1 + (y > model.outlier_above), -1)
        plain, trimmed = self._rankings[0], self._rankings[-1]
        for block in _batches(len(y), self._rankings):
            for zone, ranking in enumerate((trimmed, plain, plain)):
                members = block.start + np.flatnonzero(zones[block] == zone)
                if len(members):
                    new, anchors = ranking.path.anchored(rows.take(members))
                    find = self._outlier_mass if zone == 2 else ranking.mass
                    mass[members] = find(new, anchors, y[members])
        return mass[sets]

    @quietly
    def _regions(self, rows: Rows, needed: Floats, gaps: bool) -> Pieces:
        first, sets = Cases.of(rows).distinct(needed)
        rows, needed = self._model.rescaled(rows.take(first)), needed[first]
        rankings = [ranking.expecting(needed) for ranking in self._rankings]
        found = []
        for block in _batches(len(needed), rankings):
            pieces = self._searched(rankings, rows.take(block), needed[block], gaps)
            found.append(pieces._replace(row=pieces.row + block.start))
        row, lower, upper = map(np.concatenate, zip(*found, strict=True))
        # Each row takes the pieces of the first row that equals it.
        sizes = np.bincount(row, minlength=len(first))
        starts, sizes = (np.cumsum(sizes) - sizes)[sets], sizes[sets]
        source = np.repeat(starts - (np.cumsum(sizes) - sizes), sizes) + np.arange(sizes.sum())
        lower, upper = (end[source] * self._model.unit for end in (lower, upper))
        return Pieces(np.repeat(np.arange(len(sets)), sizes), lower, upper)

    def _searched(self, rankings: list[Ranking], rows: Rows, needed: Floats, gaps: bool) -> Pieces:
        model, each, whole = self._model, np.ones(len(rows)), self._model.loss.support.whole
        new, anchors = model.plain.anchored(rows)
        found = Found(whole, self._widest(new, anchors, needed), gaps)
        if not model.loss.support.bounded:
            found.keep(self._outlier_cells(new, anchors, needed))
        change = np.ceil(model.trimmed_below) if whole else model.trimmed_below
        top = new.trials if model.loss.support.bounded else model.outlier_above * each
        Search(rankings[0], new, anchors, needed, found).between(change * each, top)
        if model.trimmed is not None:
            new, anchors = model.trimmed.anchored(rows)
            Search(rankings[1], new, anchors, needed, found).between(
                0 * each, (change - whole) * each
            )
        return found.pieces()

    @cached_property
    def _ladder(self) -> SortedScores:
        """The scores in the training fit, rounded up."""
        path = self._model.plain
        residuals = path.residuals.take(self._scored)
        reach = residuals.nu * path.error + path.rounding
        return SortedScores(
            residuals.brackets(path.loss, self._side, -reach, reach)[1], self._masses
        )

    def _outlier_mass(self, new: NewRows, anchors: Anchors, y: Floats) -> Floats:
        etas = self._model.plain.predicted(new, anchors)
        limit = np.where(new.undetermined, np.inf, np.nan)
        own = self._rankings[0].own_brackets(new, y, etas, limit)[0]
        return self._ladder.mass_at_least(
            np.where(np.isfinite(self._model.plain.error), own, -np.inf)
        )

    def _outlier_cells(self, new: NewRows, anchors: Anchors, needed: Floats) -> Cells:
        """Past the threshold nothing moves, so that the ends have a closed form."""
        model, cutoff = self._model, self._ladder.threshold(needed)
        etas = model.plain.predicted(new, anchors)
        low, high = responses(model.loss, self._side, new.cases, cutoff, etas, 1)
        low[new.undetermined] = 0.0  # such an outlier's residual is +inf
        high[new.undetermined] = np.inf if self._side == "lower" else -np.inf
        if not np.isfinite(model.plain.error):
            low[:], high[:] = 0.0, np.inf
        low = np.maximum(low, model.outlier_above + model.loss.support.whole)
        cells = Cells(np.arange(len(low)), low, high)
        return cells.take(low <= high)

    def _widest(self, new: NewRows, anchors: Anchors, needed: Floats) -> Floats:
        loss = self._model.loss
        if loss.support.whole or self._side == "two-sided":
            return np.full(len(needed), np.inf)
        quarters = self._total * np.array([0.25, 0.5, 0.75])
        high, median, low = self._ladder.threshold(quarters)
        distance = np.abs(self._ladder.threshold(needed) - median)
        distance = np.maximum(distance, _LEAST_SHARE * (high - low))
        widest = distance * loss.deviation(anchors.eta, new.trials) / np.sqrt(new.weights)
        return np.where(new.undetermined, np.inf, widest)


def _batches(length: int, rankings: list[Ranking]) -> Iterator[slice]:
    def work() -> int:
        return sum(ranking.refits * len(ranking.path.y) for ranking in rankings)

    start, size = 0, _FIRST_BATCH
    with Progress(length, "GLM regions") as bar:
        while start < length:
            before, stop = work(), min(start + size, length)
            yield slice(start, stop)
            bar.advance(stop - start)
            start = stop
            if work() - before < _CHEAP_BATCH:
                size = min(8 * size, _LARGEST_BATCH)
