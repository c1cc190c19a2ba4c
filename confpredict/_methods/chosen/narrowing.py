"""Narrowing: bounds for many windows at once, which settle most training rows.

Scoring every training row under every candidate in every window costs the product of all three.
Here a batch of windows shares its bounds, and repeats these steps:

1. Give each row's score a bracket, over the candidates that can win for it (`_tightened`).
2. Narrow the windows to the order statistics of the brackets (`Query.narrowed`).
3. Count the rows that are above all the windows, and drop those below (`_settled`).

When that stalls, the batch is split. Once it is small, each row that is still in doubt is paired
with its possible winners in each window, for `bisection`.

The symbols are those of `selection`, and Cauchy-Schwarz bounds rho as in `_numerics.pruning`. With
x = r / sqrt(1 + t_new**2), the score rises with x, and

    log Q_i = log(1 + t_new**2) + log(1 - x**2).

So D_i less that of the new row's winner is at least a part for the window plus a part for the row.
A candidate for which those add up to more than a tie cannot win.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._arrays import EPS, Floats, Ints, Mask, blocks, positions_by_code, selector
from ..._numerics.crossings import crossings
from ..._numerics.masses import mass_of
from ..._scores.scores import scores_for
from .path import TrainingRows
from .query import Brackets, Query
from .selection import log_of_q, standardized
from .windows import Pairs, Windows

# A batch's size is its windows times its rows times its candidates, with so many more for the
# arrays that all candidates share. It is turned into pairs once it is this small.
_SHARED = 8
_SMALL = 1 << 20
# Until it stalls, it is first tightened if its rows times its candidates are more than this.
_FEW_FOR_A_WINDOW = 1 << 12
# It has stalled when a round leaves more than this share of its size.
_STALLED = 0.6
# It is then split into about this many parts at most.
_MOST_PARTS = 16
# If Cauchy-Schwarz leaves a batch more pairs than this, rho itself narrows it for some rounds.
_FEW_PAIRS = 1 << 14
_ROUNDS_WITH_RHO = 2


class _Batch(NamedTuple):
    """Some windows, with the rows and the candidates that can matter in any of them."""

    windows: Windows
    brackets: Brackets
    remaining: Ints  # positions among the screened candidates
    size_before: float = np.inf  # when it was last tightened


class _WindowBounds(NamedTuple):
    """What holds all over a window. Each array is (n_candidates, n_windows)."""

    part: Floats  # the least of the window's part
    t_new: Floats  # the greatest |t_new|
    length: Floats  # as in `NewResiduals`

    def overall(self) -> "_WindowBounds":
        """What holds in all the windows, as one column."""
        part = self.part.min(axis=1)[:, None]
        t_new = self.t_new.max(axis=1)[:, None]
        return _WindowBounds(part, t_new, self.length.max(axis=1)[:, None])


class Narrowing:
    """Some windows of one query, with the rows and the candidates that screening leaves them."""

    def __init__(
        self, query: Query, windows: Windows, brackets: Brackets, candidates: Ints
    ) -> None:
        self._query = query
        self._selection = query.selection
        self._fits = query.selection.fits
        self._scales = query.scales
        self._candidates = candidates
        self._winner = int(candidates.searchsorted(self._selection.winner))
        self._new_rows = np.unique(windows.row)
        self._new_residuals = self._selection.new_residuals(
            candidates, query.new.take(self._new_rows)
        )
        self._waiting = [_Batch(windows, brackets, np.arange(len(candidates)))]

    def batches(self) -> Iterator[tuple[Windows, Pairs | None]]:
        """All the windows, some at a time, with their pairs. Those that are done have None."""
        waiting = self._waiting
        while waiting:
            batch = waiting.pop()
            if self._query.finds_ends:
                windows = self._query.narrowed(batch.windows, batch.brackets)
                closed = windows.closed
                yield windows.take(closed), None
                if closed.all():
                    continue
                batch = batch._replace(windows=windows.take(selector(~closed)))
            batch = self._settled(batch)
            self._fits.keep(self._candidates[batch.remaining], batch.brackets.row)
            size = len(batch.windows) * len(batch.brackets) * (len(batch.remaining) + _SHARED)
            stalled = size > _STALLED * batch.size_before
            few = len(batch.brackets) * len(batch.remaining) <= _FEW_FOR_A_WINDOW
            cannot_shrink = stalled and len(batch.windows) == 1
            if cannot_shrink or (size <= _SMALL and (few or stalled)):
                yield self._paired(batch)
            elif stalled:
                parts = map(batch.windows.take, self._split(batch, size))
                waiting += [_Batch(part, batch.brackets, batch.remaining) for part in parts]
            else:
                waiting.append(self._tightened(batch)._replace(size_before=size))

    def _settled(self, batch: _Batch) -> _Batch:
        """The batch without the rows that reach all of its windows, or none."""
        windows, brackets, *_ = batch
        near, far = windows.scores(self._scales)
        above = brackets.low >= (far if self._query.finds_ends else near).max()
        counted = windows.counted + mass_of(above, self._query.masses_of(brackets.row))
        brackets = brackets.take(selector(~above & (brackets.high >= near.min())))
        return batch._replace(windows=replace(windows, counted=counted), brackets=brackets)

    def _split(self, batch: _Batch, size: int) -> list[Ints]:
        """Windows that widen the brackets about alike, or if all do, parts that are small.

        Given responses are first parted by their scores, as each part then settles most rows.
        """
        if not self._query.finds_ends:
            scores = batch.windows.scores(self._scales)[0]
            with np.errstate(invalid="ignore"):  # inf - inf, which parts nothing
                differ = np.ptp(scores) > np.median(batch.brackets.high - batch.brackets.low)
            if differ:
                return np.array_split(np.argsort(scores), min(len(scores), 4))
        widening = np.hstack([(w.t_new * w.length).max(axis=0) for w in self._in_blocks(batch)])
        octaves = np.log2(np.clip(widening / (widening.max() or 1.0), 2.0**-_MOST_PARTS, 1.0))
        if np.ptp(octaves) > 2:
            return list(positions_by_code(octaves.astype(int)).values())
        n_parts = min(size // _SMALL + 1, _MOST_PARTS, len(widening))
        return np.array_split(np.argsort(widening), max(n_parts, 2))

    def _in_blocks(self, batch: _Batch) -> Iterator[_WindowBounds]:
        for block in blocks(len(batch.windows), len(batch.remaining) + _SHARED, 1 << 15):
            yield self._window_bounds(batch.remaining, batch.windows.take(block))

    def _window_bounds(self, remaining: Ints, windows: Windows) -> _WindowBounds:
        new = self._new_residuals.take(remaining, self._new_rows.searchsorted(windows.row))
        scale = self._fits.scale[self._candidates[remaining]]
        ends = self._scales.over(windows.near, windows.far)
        t_new = standardized(ends.transformed[:, scale], new.centre, new.slope)
        criteria, distance = log_of_q(self._fits.menu.n, 1.0, t_new, ends.sag[scale] * new.slope)
        criteria += ends.jacobian[:, scale] + new.part
        winner = remaining.searchsorted(self._winner)
        part = (criteria - criteria[:, [winner]]).min(axis=0) - distance - distance[winner]
        part[winner] = 0.0
        return _WindowBounds(part, np.abs(t_new).max(axis=0), new.length)

    def _bounds_on_x(
        self, least_t: Floats, most_t: Floats, error: Floats, rho: Floats, t_new: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """The two ends of x, from bounds on t, |rho| and |t_new|.

        Then the most by which |x| can exceed |t|, and 1 / cos.
        """
        secant = np.sqrt(1 + rho * rho)
        stretch = np.sqrt(1 + t_new * t_new)
        damping = 1 / (secant * stretch)
        shift = rho / secant * (t_new / stretch) + 2 * error
        lower = np.minimum(least_t, least_t * damping) - shift
        x = np.array([lower, np.maximum(most_t, most_t * damping) + shift])
        np.clip(x, 0.0 if self._query.side == "two-sided" else -1.0, 1.0, out=x)
        return x, shift, secant

    def _row_parts(
        self, remaining: Ints, rows: TrainingRows, leaving: Floats, bounds: _WindowBounds
    ) -> tuple[Floats, Floats, Floats]:
        """Each row's part, (n_candidates, n_rows), and the two ends of its bracket."""
        n = self._fits.menu.n
        candidates = self._candidates[remaining]
        winner = remaining.searchsorted(self._winner)
        rho = np.sqrt(rows.leverage) / rows.room * bounds.length
        t = scores_for(self._query.side, rows.t)
        x, _, secant = self._bounds_on_x(t, t, rows.error, rho, bounds.t_new)
        rest = 1 - x * x
        from_rho = 2 * self._selection.weight_of_roughness(candidates) * np.log(secant)
        with np.errstate(divide="ignore", invalid="ignore"):  # inf - inf: both are passed over
            most = leaving[winner] + n * np.log(_most_rest(x[:, winner])) + from_rho[winner]
            part = leaving + n * np.log(rest.min(axis=0)) - from_rho - most
            scores = x * np.sqrt(self._selection.dof[candidates, None] / rest)
        part[winner] = 0.0
        part[np.isinf(leaving)] = np.inf
        beaten = part + bounds.part > self._selection.tie
        low = np.where(beaten, np.inf, scores[0]).min(axis=0)
        return part, low, np.where(beaten, -np.inf, scores[1]).max(axis=0)

    def _tightened(self, batch: _Batch) -> _Batch:
        """The batch with new brackets, and without the candidates that no row can use."""
        windows, brackets, remaining, _ = batch
        each = [bounds.overall() for bounds in self._in_blocks(batch)]
        bounds = _WindowBounds(*map(np.hstack, zip(*each, strict=True))).overall()
        found = Brackets(brackets.row, brackets.low.copy(), brackets.high.copy())
        least = np.full(len(remaining), np.inf)
        for block in blocks(len(brackets), len(remaining) + 16, 1 << 15):
            rows, leaving = self._selection.training(
                self._candidates[remaining], brackets.row[block]
            )
            part, low, high = self._row_parts(remaining, rows, leaving, bounds)
            np.maximum(found.low[block], low, out=found.low[block])
            np.minimum(found.high[block], high, out=found.high[block])
            np.minimum(least, part.min(axis=1), out=least)
        kept = (least + bounds.part[:, 0] <= self._selection.tie) | (remaining == self._winner)
        return _Batch(windows, found, remaining[kept])

    def _paired(self, batch: _Batch) -> tuple[Windows, Pairs | None]:
        """The batch's windows, narrowed by what is exact under the winner, and their pairs."""
        windows, brackets, remaining, _ = batch
        query = self._query
        if not len(brackets):
            return query.narrowed(windows, brackets), None
        rows, leaving = self._selection.training(self._candidates[remaining], brackets.row)
        bounds = self._window_bounds(remaining, windows)
        part, low, high = self._row_parts(remaining, rows, leaving, bounds.overall())
        # (n_candidates, n_windows, n_rows)
        contends = part[:, None] <= self._selection.tie - bounds.part[:, :, None]

        if len(remaining) > 1 and np.count_nonzero(contends) > _FEW_PAIRS:
            windows, possible, tighter = self._by_rho(batch, rows, leaving, contends)
            contends &= possible
            low = np.maximum(low, tighter.low)
            high = np.minimum(high, tighter.high)

        winner = remaining.searchsorted(self._winner)
        crossing = self._crossings(windows, brackets.row, rows.t[winner], rows.error[winner])
        exact = contends[winner] & (contends.sum(axis=0) == 1)
        low = np.where(exact, crossing, low)
        high = np.where(exact, crossing, high)
        windows = query.narrowed(windows, Brackets(brackets.row, low, high))
        near, far = windows.scores(self._scales)
        above = low >= (far if query.finds_ends else near)[:, None]
        counted = windows.counted + mass_of(above, query.masses_of(brackets.row))
        windows = replace(windows, counted=counted)
        contends &= ~above & (high >= near[:, None])
        contends[:, windows.closed] = False
        if not contends.any():
            return self._paired(_Batch(windows, brackets.take(slice(0)), remaining))
        return windows, self._pairs(batch, contends, rows, leaving, crossing)

    def _by_rho(
        self, batch: _Batch, rows: TrainingRows, leaving: Floats, contends: Mask
    ) -> tuple[Windows, Mask, Brackets]:
        """The windows narrowed, the contenders, and brackets for each window, from rho itself.

        Where leverages are high, most rows have a far smaller rho than Cauchy-Schwarz allows. Only
        the last step here costs the product of candidates, windows and rows.
        """
        windows, brackets, remaining, _ = batch
        selection = self._selection
        n = self._fits.menu.n
        candidates = self._candidates[remaining]
        new, new_of_window = np.unique(windows.row, return_inverse=True)
        used = candidates[contends.any(axis=(1, 2)) | (remaining == self._winner)]
        rho = self._fits.largest_rho(used, brackets.row, self._query.new.take(new))[new_of_window]
        t = scores_for(self._query.side, rows.t)
        error = rows.error.max(axis=0)
        in_window = contends.any(axis=2)
        dofs = selection.dof[candidates]
        for _ in range(_ROUNDS_WITH_RHO if self._query.finds_ends else 1):
            bounds = self._window_bounds(remaining, windows)
            t_new = bounds.t_new.max(axis=0, where=in_window, initial=0.0)[:, None]
            x, shift, secant = self._bounds_on_x(t.min(axis=0), t.max(axis=0), error, rho, t_new)
            with np.errstate(divide="ignore"):
                scores = x / np.sqrt(1 - x * x)
            low = scores[0] * np.sqrt(np.where(x[0] > 0, dofs.min(), dofs.max()))
            high = scores[1] * np.sqrt(np.where(x[1] > 0, dofs.max(), dofs.min()))
            tighter = Brackets(brackets.row, low, high)
            windows = self._query.narrowed(windows, tighter)

        # D_i is at least its value at rho = 0, less a slack that serves all the candidates.
        bounds = self._window_bounds(remaining, windows)
        winner = remaining.searchsorted(self._winner)
        weight = selection.weight_of_roughness(candidates)
        winner_t_new = bounds.t_new[winner, :, None]
        own_x = self._bounds_on_x(t[winner], t[winner], error, rho, winner_t_new)[0]
        size = np.abs(t).max(axis=0)
        with np.errstate(divide="ignore", invalid="ignore"):
            least = leaving + n * np.log(1 - t * t) + 2 * weight * np.log(rows.free_room)
            slack = n * np.log((1 - size**2) / np.maximum(1 - (size + shift) ** 2, 0.0))
            most = (
                leaving[winner]
                + n * np.log(_most_rest(own_x))
                + 2 * weight[winner] * np.log(secant)
            )
            possible = ~(least[:, None] + bounds.part[:, :, None] > selection.tie + slack + most)
        possible[winner] = True
        return windows, possible, tighter

    def _crossings(self, windows: Windows, positions: Ints, t: Floats, error: Floats) -> Floats:
        """The greatest tau that each row reaches under the new row's winner, (n_windows, n_rows).

        There scores rank as the studentized residuals of one fit to all n + 1 rows do.
        """
        winner = self._selection.winner
        new, new_of_window = np.unique(windows.row, return_inverse=True)
        rho = self._fits.rho(np.array([winner]), positions, self._query.new.take(new))[
            0, new_of_window
        ]
        t = np.sign(windows.unit)[:, None] * t
        found = crossings(t + error, rho)[0]
        if self._query.side == "two-sided":
            found = np.maximum(found, crossings(error - t, -rho)[0])
        return found * np.sqrt(self._selection.dof[winner])

    def _pairs(
        self, batch: _Batch, contends: Mask, rows: TrainingRows, leaving: Floats, crossing: Floats
    ) -> Pairs:
        """A pair for each mark in `contends`."""
        windows, brackets, remaining, _ = batch
        selection = self._selection
        used = np.flatnonzero(contends.any(axis=(1, 2)))
        # Each pair's window, training row and position among the candidates that are used.
        window, row, which = np.nonzero(contends[used].transpose(1, 2, 0))
        candidates = self._candidates[remaining[used]]

        # Each pair's flat index into the arrays of the training rows, and of the new rows.
        by_row = np.ravel_multi_index((used[which], row), leaving.shape)
        new_row = self._new_rows.searchsorted(windows.row)[window]
        new = self._new_residuals
        by_new_row = np.ravel_multi_index((remaining[used][which], new_row), new.centre.shape)

        rho, free_rho = self._rho_of_pairs(batch, candidates, window, row, which)
        weight = selection.weight_of_roughness(candidates)[which, 0]
        from_rho = weight * np.log((1 + rho**2) / (1 + free_rho**2))
        cos = 1 / np.sqrt(1 + rho**2)
        masses = self._query.masses_of(brackets.row)
        is_winner = (candidates == selection.winner)[which]
        return Pairs(
            window=window,
            row=row,
            mass=np.ones(len(row)) if masses is None else masses[row],
            scale=self._fits.scale[candidates][which],
            centre=new.centre.take(by_new_row),
            slope=new.slope.take(by_new_row),
            t=rows.t.take(by_row),
            cos=cos,
            sin=rho * cos,
            error=rows.error.take(by_row),
            root_dof=np.sign(windows.unit)[window] * np.sqrt(selection.dof[candidates])[which],
            part=new.part.take(by_new_row) + leaving.take(by_row) + from_rho,
            crossing=np.where(is_winner, crossing[window, row], np.nan),
        )

    def _rho_of_pairs(
        self, batch: _Batch, candidates: Ints, window: Ints, row: Ints, which: Ints
    ) -> tuple[Floats, Floats]:
        """Each pair's rho, and that of the free columns alone. Powers share a hat matrix."""
        hats, hat_of_candidate = np.unique(self._fits.first_power[candidates], return_inverse=True)
        new_rows, new_of_window = np.unique(batch.windows.row, return_inverse=True)
        new = self._query.new.take(new_rows)
        shape = (len(hats), len(new), len(batch.brackets))
        places = np.ravel_multi_index((hat_of_candidate[which], new_of_window[window], row), shape)
        inside = ~self._selection.outside[candidates][which]
        rho = self._fits.rho(hats, batch.brackets.row, new).take(places)
        free_rho = self._fits.rho(hats, batch.brackets.row, new, free=True).take(places)
        return rho * inside, free_rho * inside


def _most_rest(x: Floats) -> Floats:
    """The greatest 1 - x**2 between two ends, which is never taken below rounding."""
    return np.maximum(np.where(x[0] * x[1] > 0, 1 - np.square(x).min(axis=0), 1.0), EPS)
