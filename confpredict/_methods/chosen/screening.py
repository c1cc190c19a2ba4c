"""Screening: bounds that give each window a far end, and drop the candidates that cannot win.

The symbols are those of `selection` and `path`, and a row's odds are h / (1 - h).

1. Whatever the response, score_i**2 <= (n - p) (t**2 + rho**2) / (1 - t**2) under each candidate.
   An order statistic of these bounds gives each window a far end.
2. Q and L never fall when a row joins. So D_i is at least what the n - 1 other training rows give,
   and at most what all n + 1 rows give. That drops most candidates, with no pass over the rows.

Fewer candidates give nearer ends, and those leave fewer candidates. There are three bounds on rho:

- Cauchy-Schwarz, rho**2 <= odds g / (1 + g), is close when leverages are small.
- Under one hat matrix the sum of rho**2 (1 - h) over the rows is at most g / (1 + g). So few rows
  can have a large rho, however high the leverages are.
- rho itself costs the product of the training rows and the new rows, and is the last resort.
"""

from collections.abc import Iterator
from functools import reduce

import numpy as np

from ..._arrays import Floats, Ints, Mask, blocks, positions_by_code, selector
from .fits import Extremes, Fits
from .query import Brackets, Query
from .selection import standardized
from .variants import n_columns_of
from .windows import Windows

# With fewer rows than this for each column, only rho itself is of any use.
_ROWS_FOR_EACH_COLUMN = 20
# A bound is tried while more candidates than this are left, and again if it leaves this share.
_MANY_CANDIDATES = 32
_STALLED = 0.6


def _has_few_rows(fits: Fits) -> bool:
    """Whether the first bound takes rho from every pair of a training row and a new row."""
    variants = fits.menu.variants
    width = max(each.width + (n_columns_of(each.swept) if each.swept else 0) for each in variants)
    return fits.menu.keeps_rows and fits.menu.n < _ROWS_FOR_EACH_COLUMN * width


def screened(
    query: Query, windows: Windows, members: Ints, extremes: Extremes
) -> tuple[Windows, Brackets, Ints]:
    """The windows with far ends, the members that can have a score, and the candidates left."""
    screening = _Screening(query, members, extremes)
    candidates = query.selection.candidates
    windows = query.narrowed(windows, screening.first_brackets)
    if not len(screening.members):
        return windows, screening.first_brackets, candidates
    candidates = screening.survivors(windows, candidates)
    if query.finds_ends and _has_few_rows(query.selection.fits):
        windows, candidates = screening.by_rho(windows, candidates)
    elif query.finds_ends and len(candidates) > _MANY_CANDIDATES:
        windows, candidates = screening.by_sums(windows, candidates)
        crowded = screening.needs_rho(windows, candidates)
        if crowded.any():
            nearer = screening.by_rho(windows.take(crowded), candidates)[0]
            windows = Windows.joined([windows.take(~crowded), nearer])
            candidates = screening.survivors(windows, candidates)
    return windows, screening.first_brackets, candidates


class _Screening:
    """The two steps for one query. `t` and `odds` are bounds for each of the `members`."""

    def __init__(self, query: Query, members: Ints, extremes: Extremes) -> None:
        self._query = query
        self._selection = selection = query.selection
        self._fits = selection.fits
        self._extremes = extremes
        used = np.unique(self._fits.path[selection.candidates])
        never_scored = reduce(np.intersect1d, (selection.lone[position] for position in used))
        self.members = members[selector(~np.isin(members, never_scored))]
        lone = np.concatenate([self._fits.paths[position].lone for position in used])
        # Neither step holds for these rows, which may have no score or any.
        self._lone = np.flatnonzero(np.isin(self.members, lone))
        self.t = extremes.t[self.members]
        self.odds = extremes.odds[self.members]
        squares, _ = self._fits.squared_lengths(selection.candidates, query.new)
        #: By Cauchy-Schwarz, for every window and candidate.
        self.first_brackets = self.brackets(np.sqrt(self.odds * squares.max()))
        # What that allows of a typical row's rho**2 (1 - h).
        leverages = self.odds / (1 + self.odds)
        self._looseness = leverages.sum() / max(len(leverages), 1) * squares.max()

    # The first step.

    def brackets(self, rho: Floats, t: Floats | None = None) -> Brackets:
        """Bounds on the members' scores, from bounds on |rho| and |t|."""
        squares = np.minimum(np.square(self.t if t is None else t), 1.0)
        with np.errstate(divide="ignore"):
            high = np.sqrt(self._fits.menu.n * (squares + rho * rho) / (1 - squares))
        low = np.zeros(high.shape) if self._query.side == "two-sided" else -high
        high[..., self._lone] = np.inf
        low[..., self._lone] = -np.inf
        return Brackets(self.members, low, high)

    def by_sums(self, windows: Windows, candidates: Ints) -> tuple[Windows, Ints]:
        """Both steps with the second bound on rho, for as long as they drop candidates.

        Let total be a new row's sum of g / (1 + g) over the hat matrices. Fewer than m rows have
        rho**2 (1 - h) above total / m, and m is such that they have under half of the needed mass.
        """
        masses = self._query.masses_of(self.members)
        heaviest = 1.0 if masses is None else masses.max()
        while True:
            total = self._fits.squared_lengths(candidates, self._query.new)[1]
            with np.errstate(divide="ignore", invalid="ignore"):
                limits = 2 * heaviest * total[windows.row] / (windows.needed - windows.counted)
            useful = ~windows.closed & (limits > 0) & (limits < self._looseness)
            if useful.any():
                nearer = self._within(windows.take(useful), limits[useful])
                windows = Windows.joined([windows.take(~useful), *nearer])
            before = len(candidates)
            candidates = self.survivors(windows, candidates)
            if not (1 < len(candidates) < before):
                return windows, candidates

    def _within(self, windows: Windows, limits: Floats) -> Iterator[Windows]:
        """The windows, narrowed by those limits on rho**2 (1 - h). Like limits share a sort."""
        octaves = np.ceil(np.log2(np.maximum(limits, limits.max() / 64)))
        for octave, same in positions_by_code(octaves.astype(int)).items():
            own = windows.take(same)
            brackets = self.brackets(np.sqrt(2.0**octave * (1 + self.odds)))
            yield self._query.narrowed(own, brackets, excepted=(own.needed - own.counted) / 2)

    def needs_rho(self, windows: Windows, candidates: Ints) -> Mask:
        """The windows that leave many candidates, and would leave far fewer if rho were 0."""
        if len(self._lone):  # then no candidate can be dropped, but far ends still come nearer
            return np.full(len(windows), len(candidates) > _MANY_CANDIDATES)
        now = self._n_survivors(windows, candidates)
        if (now <= _MANY_CANDIDATES).all():
            return np.zeros(len(windows), dtype=bool)
        at_best = self._query.narrowed(windows, self.brackets(0 * self.odds))
        return (now > _MANY_CANDIDATES) & (self._n_survivors(at_best, candidates) < _STALLED * now)

    def by_rho(self, windows: Windows, candidates: Ints) -> tuple[Windows, Ints]:
        """Both steps with rho itself, for as long as they drop most of many candidates."""
        query = self._query
        t = self.t
        while True:
            parts = []
            for block in blocks(
                len(windows), len(self.members), self._fits.menu.spare_numbers // 2
            ):
                own = windows.take(block)
                new, new_of_window = np.unique(own.row, return_inverse=True)
                rho = self._fits.largest_rho(candidates, self.members, query.new.take(new))
                for some in blocks(len(own), len(self.members), 1 << 18):
                    parts.append(
                        query.narrowed(own.take(some), self.brackets(rho[new_of_window[some]], t))
                    )
            windows = Windows.joined(parts)
            before = len(candidates)
            candidates = self.survivors(windows, candidates)
            if not _MANY_CANDIDATES < len(candidates) < _STALLED * before:
                return windows, candidates
            t = np.concatenate(
                [
                    self._largest_t(candidates, block)
                    for block in blocks(len(t), len(candidates), 1 << 20)
                ]
            )

    def _largest_t(self, candidates: Ints, which: slice) -> Floats:
        rows = self._fits.training(candidates, self.members[which])
        return (np.abs(rows.t) + rows.error).max(axis=0)

    # The second step.

    def survivors(self, windows: Windows, candidates: Ints) -> Ints:
        """The candidates that can tie with the new rows' winner for some row and window."""
        if len(self._lone):
            return candidates
        joining = np.full(len(self._query.scales.powers), np.inf)
        for block in blocks(len(windows), 16):
            joining = np.minimum(joining, self._joining(windows.take(block)).min(axis=1))
        behind = self._least_behind(candidates) + joining[self._fits.scale[candidates]]
        return candidates[(behind <= self._selection.tie) | (candidates == self._selection.winner)]

    def _n_survivors(self, windows: Windows, candidates: Ints) -> Ints:
        """How many of the candidates can tie with the new rows' winner in each window."""
        behind = self._least_behind(candidates)[:, None]
        scale = self._fits.scale[candidates]
        counts = np.empty(len(windows), dtype=np.intp)
        for block in blocks(len(windows), len(candidates), 1 << 20):
            joining = self._joining(windows.take(block))[scale]
            counts[block] = (behind + joining <= self._selection.tie).sum(axis=0)
        return counts

    def _joining(self, windows: Windows) -> Floats:
        """The least of each power's Jacobian, less what the new row adds to the winner's D.

        It is (n_powers, n_windows).
        """
        own = self._query.under_winner
        row = windows.row
        scale = self._selection.scale
        ends = self._query.scales.over(windows.near, windows.far)
        t_new = standardized(ends.transformed[:, scale], own.centre[row], own.slope[row])
        most = own.part[row] + self._fits.menu.n * np.log1p(t_new * t_new).max(axis=0)
        return (ends.jacobian - ends.jacobian[:, [scale]]).min(axis=0) - most

    def _least_behind(self, candidates: Ints) -> Floats:
        """The least by which each candidate's D_i exceeds the winner's, but for `_joining`."""
        selection = self._selection
        fits = self._fits
        extremes = self._extremes
        winner = selection.winner
        with np.errstate(divide="ignore"):
            leaving = fits.menu.n * np.log(np.maximum(extremes.least_q[candidates], 0.0))
        leaving += selection.weight_of_roughness(candidates)[:, 0] * np.log(
            extremes.least_kept[candidates]
        )
        exponents = 2 * (fits.power[candidates] - fits.power[winner])
        leaving += np.outer(exponents, fits.menu.range_of_logs).min(axis=1)
        # From log v of the row that leaves, and of the one that joins.
        variances = fits.least_log_v[winner] + (fits.least_log_v - fits.most_log_v)[candidates]
        return selection.excess(candidates) + leaving + variances
