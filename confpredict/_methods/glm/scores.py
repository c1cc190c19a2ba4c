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

from ..._arrays import Floats, Ints, Rows, Side, consecutive
from ..._numerics.masses import SortedScores
from ..._progress import Progress
from ..._scores.scores import NumberScores, Pieces, open_ends
from .bounds import Expansions
from .cases import Cases
from .path import NewCases
from .ranking import Ranking
from .search import RegionSearch, responses_within
from .stretches import RegionBuilder, Stretches
from .training import TrainingFits, quietly

# New rows are taken in blocks, which grow while they need few refits, so that progress shows.
_FIRST_BLOCK = 128
_LARGEST_BLOCK = 1 << 13
_CHEAP_BLOCK = 1 << 20  # refits times training rows
# A one-sided region has no width, so its tolerance is a share of the distance from its end to the
# median's, or of this share of the distance between the quartiles if that is more.
_LEAST_SHARE = 0.01


class PearsonScores(NumberScores):
    """The Pearson residuals of some training rows, in the fit that includes each new row.

    `codes`, (n_scored,), gives each one's place among the distinct training rows.
    """

    def __init__(self, fits: TrainingFits, side: Side, codes: Ints, masses: Floats | None) -> None:
        self._fits = fits
        self._side = side
        self._codes = codes
        totals = np.bincount(codes, masses, minlength=len(fits.plain.y)).astype(float)
        self._scored = np.flatnonzero(np.bincount(codes))
        self._total_mass = float(totals.sum())
        self._masses = None if (totals[self._scored] == 1).all() else totals[self._scored]
        # The plain path's ranking, and then the trimmed path's if there is one.
        self._rankings = [Ranking(fits.plain, side, self._scored, self._masses)]
        if fits.trimmed is not None:
            self._rankings.append(Ranking(fits.trimmed, side, self._scored, self._masses))

    def centre(self, rows: Rows) -> Floats:
        return self._fits.predict(rows)

    @quietly
    def own(self) -> Floats:
        path = self._fits.trimmed or self._fits.plain
        no_move = np.zeros(1)
        return path.residuals.brackets(path.loss, self._side, no_move, no_move)[1][self._codes]

    def ends(self, rows: Rows, needed: Floats) -> tuple[Floats, Floats]:
        lower, upper = self._regions(rows, needed, gaps=False).hull(len(rows))
        empty = np.isnan(lower)
        lower, upper = open_ends(self._side, lower, upper)
        return np.where(empty, np.nan, lower), np.where(empty, np.nan, upper)

    def pieces(self, rows: Rows, needed: Floats) -> Pieces:
        return self._regions(rows, needed, gaps=True)

    @quietly
    def mass(self, rows: Rows, y: Floats) -> Floats:
        fits = self._fits
        cases = Cases.of(rows)
        distinct, codes = cases.distinct(y)
        rows = fits.rescaled(rows.take(distinct))
        y = y[distinct] / fits.unit
        possible = np.isfinite(y) & fits.loss.support.spans(y, cases.trials[distinct])
        below = y < fits.trimmed_below
        above = y > fits.outlier_above
        plain = self._rankings[0]
        trimmed = self._rankings[-1]
        zones = [
            (possible & below, trimmed.path, trimmed.mass),
            (possible & ~below & ~above, plain.path, plain.mass),
            (possible & above, plain.path, self._outlier_mass),
        ]
        mass = np.zeros(len(y))
        for block in _growing_blocks(len(y), self._rankings):
            for in_zone, path, find_mass in zones:
                members = block.start + np.flatnonzero(in_zone[block])
                if len(members):
                    new, expansions = path.expand(rows.take(members))
                    mass[members] = find_mass(new, expansions, y[members])
        return mass[codes]

    @quietly
    def _regions(self, rows: Rows, needed: Floats, gaps: bool) -> Pieces:
        """The regions, in the response's own units. Equal rows share one search."""
        distinct, codes = Cases.of(rows).distinct(needed)
        rows = self._fits.rescaled(rows.take(distinct))
        needed = needed[distinct]
        rankings = [ranking.for_needed(needed) for ranking in self._rankings]
        parts = []
        for block in _growing_blocks(len(needed), rankings):
            pieces = self._searched(rankings, rows.take(block), needed[block], gaps)
            parts.append(pieces._replace(row=pieces.row + block.start))
        row, lower, upper = map(np.concatenate, zip(*parts, strict=True))
        row, source = _repeated(row, len(distinct), codes)
        return Pieces(row, lower[source] * self._fits.unit, upper[source] * self._fits.unit)

    def _searched(self, rankings: list[Ranking], rows: Rows, needed: Floats, gaps: bool) -> Pieces:
        """The regions of one block of rescaled rows, zone by zone from the top."""
        fits = self._fits
        loss = fits.loss
        n_new = len(rows)
        new, expansions = fits.plain.expand(rows)
        regions = RegionBuilder(loss.spacing, self._widest(new, expansions, needed), gaps)
        if loss.support.bounded:
            plain_high = new.trials
        else:
            plain_high = np.full(n_new, fits.outlier_above)
            regions.keep(self._outlier_stretches(new, expansions, needed))
        plain_low = np.full(n_new, fits.trimmed_below)
        if loss.support.whole:
            plain_low = np.ceil(plain_low)
        RegionSearch(rankings[0], new, expansions, needed, regions).between(plain_low, plain_high)
        if fits.trimmed is not None:
            new, expansions = fits.trimmed.expand(rows)
            search = RegionSearch(rankings[1], new, expansions, needed, regions)
            search.between(np.zeros(n_new), plain_low - loss.spacing)
        return regions.pieces()

    @cached_property
    def _training_scores(self) -> SortedScores:
        """The scores in the training fit, rounded up."""
        path = self._fits.plain
        residuals = path.residuals.take(self._scored)
        reach = residuals.nu * path.error + path.rounding
        high = residuals.brackets(path.loss, self._side, -reach, reach)[1]
        return SortedScores(high, self._masses)

    def _outlier_mass(self, new: NewCases, expansions: Expansions, y: Floats) -> Floats:
        """`mass` for new rows that are outliers, and so leave the training fit as it is."""
        path = self._fits.plain
        etas = path.training_etas(new, expansions)
        limit = np.where(new.undetermined, np.inf, np.nan)
        own_low = self._rankings[0].own_brackets(new, y, etas, limit)[0]
        if not np.isfinite(path.error):
            own_low[:] = -np.inf
        return self._training_scores.mass_at_least(own_low)

    def _outlier_stretches(
        self, new: NewCases, expansions: Expansions, needed: Floats
    ) -> Stretches:
        """The part of each region in which the new row is an outlier.

        The fit does not move there, so the ends have a closed form.
        """
        fits = self._fits
        cutoff = self._training_scores.threshold(needed)
        etas = fits.plain.training_etas(new, expansions)
        low, high = responses_within(fits.loss, self._side, new, cutoff, etas, outward=True)
        low[new.undetermined] = 0.0  # such an outlier's residual is +inf
        high[new.undetermined] = np.inf if self._side == "lower" else -np.inf
        if not np.isfinite(fits.plain.error):
            low[:] = 0.0
            high[:] = np.inf
        low = np.maximum(low, fits.outlier_above + fits.loss.spacing)
        return Stretches(np.arange(len(low)), low, high).take(low <= high)

    def _widest(self, new: NewCases, expansions: Expansions, needed: Floats) -> Floats:
        """What stands for the width of each continuous one-sided region; inf for any other."""
        loss = self._fits.loss
        if loss.support.whole or self._side == "two-sided":
            return np.full(len(needed), np.inf)
        quarters = self._total_mass * np.array([0.25, 0.5, 0.75])
        high, median, low = self._training_scores.threshold(quarters)
        distance = np.abs(self._training_scores.threshold(needed) - median)
        distance = np.maximum(distance, _LEAST_SHARE * (high - low))
        widest = distance * loss.root_variance(expansions.eta, new.trials) / np.sqrt(new.weights)
        return np.where(new.undetermined, np.inf, widest)


def _repeated(distinct_row: Ints, n_distinct: int, codes: Ints) -> tuple[Ints, Ints]:
    """Give every row the pieces of its distinct row: each copy's row, and the piece it copies.

    `distinct_row`, (n_pieces,), is sorted. `codes`, (n_new,), names each row's distinct row.
    """
    distinct_counts = np.bincount(distinct_row, minlength=n_distinct)
    distinct_starts = np.cumsum(distinct_counts) - distinct_counts
    counts = distinct_counts[codes]
    source = consecutive(distinct_starts[codes], counts)
    return np.repeat(np.arange(len(codes)), counts), source


def _growing_blocks(n_new: int, rankings: list[Ranking]) -> Iterator[slice]:
    """Slices over the new rows, under a progress bar."""

    def work() -> int:
        return sum(ranking.n_refits * len(ranking.path.y) for ranking in rankings)

    start = 0
    size = _FIRST_BLOCK
    with Progress(n_new, "GLM regions") as bar:
        while start < n_new:
            work_before = work()
            stop = min(start + size, n_new)
            yield slice(start, stop)
            bar.advance(stop - start)
            start = stop
            if work() - work_before < _CHEAP_BLOCK:
                size = min(8 * size, _LARGEST_BLOCK)
