"""From all training rows and candidates to the few pairs that can decide each new row's windows.

Everything here is a bound that holds for many windows at once, so that no step costs the product of
the training rows, the new rows and the candidates. Cauchy-Schwarz bounds rho, as in
`_numerics.pruning`, and the symbols are those of `contest`.

1. Whatever the response, score_i**2 <= (n - p) (t**2 + rho**2) / (1 - t**2) under each candidate.
   That gives each window a far end.
2. Q and L never fall when a row joins. So D_i is at least what the n - 1 other training rows give,
   and at most what all n + 1 rows give. That drops most candidates, with no pass over the rows.
3. With x = r / sqrt(1 + z**2), log Q_i = log(1 + z**2) + log(1 - x**2), and the score rises with x.
   So D_i less that of the new row's winner is at least a part for the window plus a part for the
   row. The candidates that are left to a row give its score a bracket.

Order statistics of the brackets narrow the windows. Rows whose brackets miss them are settled, and
narrower windows leave fewer candidates. When that stalls, the windows are split into two batches.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from ..._arrays import ALL, EPS, ArrayTable, Floats, Ints, Mask, Rows, Side, blocks
from ..._numerics.crossings import crossings
from ..._numerics.masses import SortedScores, largest, mass_of
from ..._scores.scores import scores_for
from .contest import LARGEST_SCORE, Contest, Lines, along, log_of_q
from .fits import Extremes, Fits
from .path import TrainingRows
from .windows import Pairs, Windows

# A batch is turned into pairs once its windows times its rows times its candidates are this few.
_FEW = 1 << 20
# Until it stalls, it is first tightened if its rows times its candidates are more than this.
_FEW_OF_ROWS = 1 << 12
# A batch is split when a round leaves more than this share of that product.
_STALLED = 0.6
# With fewer rows than this for each column, Cauchy-Schwarz is too loose for the first bound.
_ROWS_FOR_EACH_COLUMN = 20
# Steps 1 and 2 are repeated while they leave more candidates than this.
_MANY_CANDIDATES = 32


@dataclass(frozen=True)
class Brackets(ArrayTable):
    """The training rows that are not yet settled, with bounds on their scores."""

    row: Ints
    low: Floats
    high: Floats


class _Batch(NamedTuple):
    """Some windows, with the rows and the candidates that can matter in any of them."""

    windows: Windows
    brackets: Brackets
    alive: Ints  # positions in `Narrowing._candidates`
    size_before: float = np.inf


class _Limits(NamedTuple):
    """What holds in all the windows of a batch. Each array is (n_candidates, 1)."""

    part: Floats  # the least of the windows' parts
    z: Floats  # the greatest |z|
    length: Floats  # the greatest


class Narrowing:
    """The work for one contest's new rows, `new`.

    `masses` has an entry for every training row. If `searching` is False the windows stay as they
    are, and only their mass is wanted.
    """

    def __init__(
        self, contest: Contest, new: Rows, side: Side, masses: Floats | None, searching: bool
    ) -> None:
        self._contest = contest
        self._fits = contest.fits
        self._n = contest.fits.menu.n
        self._scales = contest.fits.menu.scales
        self._new = new
        self._side = side
        self._masses = masses
        self._searching = searching
        self._own = self._lines_of(np.array([contest.winner]))

    def _lines_of(self, candidates: Ints) -> Lines:
        cuts = blocks(len(self._new), max(len(candidates), 16), 1 << 15)
        lines = (self._contest.lines(candidates, self._new.take(block)) for block in cuts)
        return Lines(*map(np.hstack, zip(*lines, strict=True)))

    def batches(
        self, windows: Windows, members: Ints, extremes: Extremes
    ) -> Iterator[tuple[Windows, Pairs | None]]:
        """All the windows, some at a time, with their pairs. Closed windows have None."""
        windows, brackets = self._first_bounds(windows, members, extremes)
        self._winner = int(self._candidates.searchsorted(self._contest.winner))
        self._lines = self._lines_of(self._candidates)

        waiting = [_Batch(windows, brackets, np.arange(len(self._candidates)))]
        del windows, brackets
        while waiting:
            batch = waiting.pop()
            if self._searching:
                windows = self._narrowed(batch.windows, *batch.brackets._arrays())
                closed = windows.closed(self._scales)
                yield windows.take(closed), None
                batch = batch._replace(windows=windows.take(~closed))
            if not len(batch.windows):
                continue
            batch = self._settled(batch)
            size = len(batch.windows) * max(1, len(batch.brackets)) * (len(batch.alive) + 8)
            stalled = size > _STALLED * batch.size_before
            few_rows = len(batch.brackets) * len(batch.alive) <= _FEW_OF_ROWS
            if (size <= _FEW and (few_rows or stalled)) or (stalled and len(batch.windows) == 1):
                yield self._paired(batch)
            elif stalled or (batch.size_before < np.inf and self._far_apart(batch)):
                waiting += self._halves(batch)
            else:
                waiting.append(self._tightened(batch)._replace(size_before=size))

    # Steps 1 and 2.

    def _first_bounds(
        self, windows: Windows, members: Ints, extremes: Extremes
    ) -> tuple[Windows, Brackets]:
        """Give the windows far ends and the rows brackets, and set `_candidates`."""
        contest = self._contest
        new = self._new
        self._candidates = contest.candidates
        used = np.unique(self._fits.path[contest.candidates])
        paths = [self._fits.paths[j] for j in used]
        members = _without(members, reduce(np.intersect1d, (contest.lone[j] for j in used)))
        lone = np.flatnonzero(np.isin(members, np.concatenate([path.lone for path in paths])))

        def brackets(t: Floats, rho: Floats) -> tuple[Floats, Floats]:
            squares = np.minimum(t * t, 1.0)
            with np.errstate(divide="ignore"):
                high = np.sqrt(self._n * (squares + rho * rho) / (1 - squares))
            high[..., lone] = np.inf
            low = np.zeros(high.shape) if self._side == "two-sided" else -high
            low[..., lone] = -np.inf
            return low, high

        t = extremes.t[members]
        g = max(p.largest_g(new.take(block)).max() for p in paths for block in p.blocks(len(new)))
        found = Brackets(members, *brackets(t, np.sqrt(extremes.odds[members] * g / (1 + g))))
        windows = self._narrowed(windows, members, found.low, found.high)
        if not len(lone):
            self._drop_candidates(windows, extremes)
        if self._searching and has_few_rows(self._fits) and len(members):
            while True:
                rho = self._fits.largest_rho(self._candidates, members, new)
                windows = self._narrowed(windows, members, *brackets(t, rho[windows.row]))
                if len(lone) or not self._drop_candidates(windows, extremes):
                    break
                rows = self._fits.training(self._candidates, members)
                t = (np.abs(rows.t) + rows.error).max(axis=0)
        return windows, found

    def _drop_candidates(self, windows: Windows, extremes: Extremes) -> bool:
        """Drop those that can score no row in any window, and say whether that was many."""
        contest = self._contest
        fits = self._fits
        candidates = self._candidates
        winner = contest.winner
        # The least, for each power, of its Jacobian less the winner's D on all n + 1 rows.
        least = np.full(len(self._scales.powers), np.inf)
        for block in blocks(len(windows), 16):
            some = windows.take(block)
            own = self._own.take(ALL, some.row)
            over = self._scales.over(some.near, some.far)
            z = along(over.t[:, contest.scale], own.centre, own.slope)
            most = own.part + self._n * np.log1p(z * z).max(axis=0)
            jacobians = (over.jacobian - over.jacobian[:, [contest.scale]]).min(axis=0)
            least = np.minimum(least, (jacobians - most).min(axis=1))
        least = least[fits.scale[candidates]] + contest.handicap(candidates)
        with np.errstate(divide="ignore"):
            least += self._n * np.log(np.maximum(extremes.least_q[candidates], 0.0))
        least += contest.weight_of_l(candidates)[:, 0] * np.log(extremes.least_kept[candidates])
        exponents = 2 * (fits.power[candidates] - fits.power[winner])
        least += np.outer(exponents, fits.menu.range_of_logs).min(axis=1)
        # log v lies between 0 and 2 a, for the row that leaves and for the one that joins.
        least -= 2 * np.abs(fits.growth[candidates]) - 2 * min(fits.growth[winner], 0.0)
        self._candidates = candidates[(least <= contest.tie) | (candidates == winner)]
        return _MANY_CANDIDATES < len(self._candidates) < _STALLED * len(candidates)

    # Step 3.

    def _window_parts(self, alive: Ints, windows: Windows) -> tuple[Floats, Floats, Floats]:
        """The fields of `_Limits` for each window, (n_candidates, n_windows)."""
        lines = self._lines.take(alive, windows.row)
        scale = self._fits.scale[self._candidates[alive]]
        over = self._scales.over(windows.near, windows.far)
        z = along(over.t[:, scale], lines.centre, lines.slope)
        ends, distance = log_of_q(self._n, 1.0, z, over.sag[scale] * lines.slope)
        ends += over.jacobian[:, scale] + lines.part
        winner = alive.searchsorted(self._winner)
        part = (ends - ends[:, [winner]]).min(axis=0) - distance - distance[winner]
        part[winner] = 0.0
        return part, np.abs(z).max(axis=0), lines.length

    def _row_parts(
        self, alive: Ints, rows: TrainingRows, part: Floats, limits: _Limits
    ) -> tuple[Floats, Floats, Floats]:
        """Each row's part under each candidate, (n_candidates, n_rows), and each row's bracket."""
        candidates = self._candidates[alive]
        winner = alive.searchsorted(self._winner)
        rho = np.sqrt(rows.leverage) / rows.room * limits.length
        secant = np.sqrt(1 + rho * rho)
        stretch = np.sqrt(1 + limits.z**2)
        # x = t cos / stretch - sin z / stretch
        t = scores_for(self._side, rows.t)
        damped = t / (secant * stretch)
        spread = rho / secant * (limits.z / stretch) + 2 * rows.error
        x = np.array([np.minimum(t, damped) - spread, np.maximum(t, damped) + spread])
        np.clip(x, 0.0 if self._side == "two-sided" else -1.0, 1.0, out=x)
        rest = 1 - x * x
        slack = 2 * self._contest.weight_of_l(candidates) * np.log(secant)
        most_rest = np.where(x[0, winner] * x[1, winner] > 0, rest[:, winner].max(axis=0), 1.0)
        with np.errstate(divide="ignore", invalid="ignore"):  # inf - inf: both are passed over
            most = part[winner] + self._n * np.log(np.maximum(most_rest, EPS)) + slack[winner]
            least = part + self._n * np.log(rest.min(axis=0)) - slack - most
            least[winner] = 0.0
            least[np.isinf(part)] = np.inf
            scores = x * np.sqrt(self._contest.dof[candidates, None] / rest)
        out = (least > self._contest.tie - limits.part) | np.isinf(part)
        low = np.where(out, np.inf, scores[0]).min(axis=0)
        return least, low, np.where(out, -np.inf, scores[1]).max(axis=0)

    def _tightened(self, batch: _Batch) -> _Batch:
        """The batch with new brackets, and without the candidates that no row can use."""
        windows, brackets, alive, _ = batch
        cuts = blocks(len(windows), len(alive), 1 << 14)
        each = [_limits(*self._window_parts(alive, windows.take(block))) for block in cuts]
        limits = _limits(*map(np.hstack, zip(*each, strict=True)))
        low = brackets.low.copy()
        high = brackets.high.copy()
        least = np.full(len(alive), np.inf)
        for block in blocks(len(brackets), max(len(alive), 16), 1 << 15):
            rows, part = self._contest.training(self._candidates[alive], brackets.row[block])
            part, below, above = self._row_parts(alive, rows, part, limits)
            np.maximum(low[block], below, out=low[block])
            np.minimum(high[block], above, out=high[block])
            np.minimum(least, part.min(axis=1), out=least)
        kept = (least <= self._contest.tie - limits.part[:, 0]) | (alive == self._winner)
        return _Batch(windows, Brackets(brackets.row, low, high), alive[kept])

    # Narrowing and splitting.

    def _mass(self, rows: Ints) -> Floats | None:
        return None if self._masses is None else self._masses[rows]

    def _narrowed(self, windows: Windows, rows: Ints, low: Floats, high: Floats) -> Windows:
        """The windows, given some rows' brackets: (n_rows,), or (n_windows, n_rows)."""
        if not self._searching:
            return windows
        masses = self._mass(rows)
        total = len(rows) if masses is None else masses.sum()
        lacking = windows.needed - windows.counted
        possible = np.flatnonzero((lacking > 0) & (lacking <= total))
        limits = np.tile(np.where(lacking > 0, -np.inf, np.inf), (2, 1))
        for limit, values in zip(limits, (low, high) if len(possible) else (), strict=False):
            if values.ndim == 1:
                limit[possible] = SortedScores(values, masses).threshold(lacking[possible])
            else:
                limit[possible] = largest(values[possible], masses, lacking[possible])
        return windows.narrowed(self._scales, *limits)

    def _settled(self, batch: _Batch) -> _Batch:
        """The batch without the rows that reach all of its windows, or none."""
        windows, brackets, *_ = batch
        near, far = windows.scores(self._scales)
        above = brackets.low >= far.max()
        counted = windows.counted + mass_of(above, self._mass(brackets.row))
        brackets = brackets.take(~above & (brackets.high >= near.min()))
        return batch._replace(windows=replace(windows, counted=counted), brackets=brackets)

    def _far_apart(self, batch: _Batch) -> bool:
        """Whether the windows lie further apart in tau than windows and brackets are wide."""
        near, far = batch.windows.scores(self._scales)
        sample = batch.brackets.take(slice(None, None, len(batch.brackets) // 100 + 1))
        if not len(sample):
            return False
        widths = np.minimum(sample.high, LARGEST_SCORE) - np.minimum(sample.low, LARGEST_SCORE)
        return bool(np.ptp(near) > 2 * (np.median(far - near) + np.median(widths)))

    def _halves(self, batch: _Batch) -> list[_Batch]:
        """Two batches of windows that are more alike: in tau, or else in how they bound rho."""
        windows = batch.windows
        far_apart = self._far_apart(batch)
        if far_apart:
            first = _lower_half(windows.scores(self._scales)[0])
        else:
            cuts = blocks(len(windows), len(batch.alive), 1 << 14)
            parts = (self._window_parts(batch.alive, windows.take(block)) for block in cuts)
            key = np.concatenate([(z * length).max(axis=0) for _, z, length in parts])
            first = key < key.max() / 2
            if not first.any() or first.all():
                first = _lower_half(key)
        # Brackets that are narrow beside the windows' distances gain little from another pass.
        size_before = np.finfo(float).max if far_apart else np.inf
        halves = (windows.take(first), windows.take(~first))
        return [batch._replace(windows=half, size_before=size_before) for half in halves]

    # Pairs.

    def _paired(self, batch: _Batch) -> tuple[Windows, Pairs | None]:
        """The batch's windows, narrowed by what is exact under the winner, and their pairs."""
        windows, brackets, alive, _ = batch
        if not len(brackets):
            return self._narrowed(windows, *brackets._arrays()), None
        contest = self._contest
        candidates = self._candidates[alive]
        rows, part = contest.training(candidates, brackets.row)
        window_parts = self._window_parts(alive, windows)
        row_parts, low, high = self._row_parts(alive, rows, part, _limits(*window_parts))
        if self._searching and len(alive) > 1:
            windows = self._narrowed(windows, brackets.row, low, high)
            window_parts = self._window_parts(alive, windows)
        # (n_candidates, n_windows, n_rows)
        contends = row_parts[:, None] <= contest.tie - window_parts[0][:, :, None]
        contends &= np.isfinite(part)[:, None]

        new, among = np.unique(windows.row, return_inverse=True)
        winner = alive.searchsorted(self._winner)
        d = self._fits.products(candidates[[winner]], brackets.row, self._new.take(new))[0][0]
        sign = np.sign(windows.unit)
        t = sign[:, None] * rows.t[winner]
        rho = (d / rows.room[winner])[among]
        # Under the new row's own winner, scores rank as studentized residuals do in one fit.
        crossing = crossings(t + rows.error[winner], rho)[0]
        if self._side == "two-sided":
            crossing = np.maximum(crossing, crossings(rows.error[winner] - t, -rho)[0])
        crossing *= np.sqrt(contest.dof[contest.winner])
        exact = contends[winner] & (contends.sum(axis=0) == 1)
        low = np.where(exact, crossing, low)
        high = np.where(exact, crossing, high)
        windows = self._narrowed(windows, brackets.row, low, high)
        near, far = windows.scores(self._scales)
        above = low >= (far if self._searching else near)[:, None]
        masses = self._mass(brackets.row)
        if self._searching:
            above[windows.closed(self._scales)] = True
        windows = replace(windows, counted=windows.counted + mass_of(above, masses))
        contends &= ~above & (high >= near[:, None])
        used = np.flatnonzero(contends.any(axis=(1, 2)))
        if not len(used):
            return self._paired(_Batch(windows, brackets.take(used), alive))
        j, i, c = np.nonzero(contends[used].transpose(1, 2, 0))

        candidates = candidates[used]
        products = self._fits.products(candidates, brackets.row, self._new.take(new))
        at_new = c * len(new) + among[j]
        at_row = used[c] * len(brackets) + i
        at_both = at_new * len(brackets) + i
        lines = Lines(*(values.take(at_new) for values in self._lines.take(alive[used], new)))
        inside = ~contest.outside[candidates][c]
        rho = inside * products[0].take(at_both) / rows.room.take(at_row)
        free_rho = inside * products[1].take(at_both) / rows.free_room.take(at_row)
        secant_squared = 1 + rho * rho
        roughness = np.log(secant_squared / (1 + free_rho * free_rho))
        cos = 1 / np.sqrt(secant_squared)
        return windows, Pairs(
            window=j,
            row=i,
            mass=np.ones(len(i)) if masses is None else masses[i],
            scale=self._fits.scale[candidates][c],
            centre=lines.centre,
            slope=lines.slope,
            t=rows.t.take(at_row),
            cos=cos,
            sin=rho * cos,
            error=rows.error.take(at_row),
            root_dof=sign[j] * np.sqrt(contest.dof[candidates])[c],
            part=lines.part + part.take(at_row) + contest.weight_of_l(candidates)[c, 0] * roughness,
            crossing=np.where((candidates == contest.winner)[c], crossing[j, i], np.nan),
        )


def has_few_rows(fits: Fits) -> bool:
    """Whether the first bound takes rho from every pair of a training row and a new row."""
    return fits.menu.n < _ROWS_FOR_EACH_COLUMN * max(path.turn.shape[1] for path in fits.paths)


def _limits(part: Floats, z: Floats, length: Floats) -> _Limits:
    return _Limits(part.min(axis=1)[:, None], z.max(axis=1)[:, None], length.max(axis=1)[:, None])


def _lower_half(values: Floats) -> Mask:
    lower = np.zeros(len(values), dtype=bool)
    lower[np.argpartition(values, len(values) // 2)[: len(values) // 2]] = True
    return lower


def _without(rows: Ints, dropped: Ints) -> Ints:
    return rows[~np.isin(rows, dropped)] if len(dropped) else rows
