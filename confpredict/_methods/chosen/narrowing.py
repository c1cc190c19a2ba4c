"""From the screened rows and candidates to the few pairs that can decide each window.

Bounds here hold for a batch of windows at once, so that no step costs the product of the training
rows, the new rows and the candidates. The symbols are those of `contest`, and Cauchy-Schwarz bounds
rho as in `_numerics.pruning`.

With x = r / sqrt(1 + z**2), log Q_i = log(1 + z**2) + log(1 - x**2), and the score rises with x. So
D_i less that of the new row's winner is at least a part for the window plus a part for the row. The
candidates that this leaves to a row give its score a bracket.

Order statistics of the brackets narrow the windows. Rows whose brackets miss them are settled, and
narrower windows leave fewer candidates. When that stalls, the batch is split.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._arrays import EPS, Floats, Ints, Mask, blocks, positions_by_code, selector
from ..._numerics.crossings import crossings
from ..._numerics.masses import mass_of
from ..._scores.scores import scores_for
from .contest import LARGEST_SCORE, along, log_of_q
from .path import TrainingRows
from .ranking import Brackets, ContestRanking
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
    alive: Ints  # positions among the screened candidates
    size_before: float = np.inf  # when it was last tightened

    def divided(self, parts: list[Ints], size_before: float) -> list["_Batch"]:
        """A batch for each part of the windows."""
        windows = (self.windows.take(part) for part in parts)
        return [self._replace(windows=each, size_before=size_before) for each in windows]


class _Limits(NamedTuple):
    """What holds all over a window. Each array is (n_candidates, n_windows)."""

    part: Floats  # the least of the window's part
    z: Floats  # the greatest |z|
    length: Floats

    def overall(self) -> "_Limits":
        """What holds in all the windows, as one column."""
        part = self.part.min(axis=1)[:, None]
        return _Limits(part, self.z.max(axis=1)[:, None], self.length.max(axis=1)[:, None])


class Narrowing:
    """The work for some windows of one ranking, with what screening leaves to them."""

    def __init__(
        self, ranking: ContestRanking, windows: Windows, brackets: Brackets, candidates: Ints
    ) -> None:
        self._ranking = ranking
        self._contest = ranking.contest
        self._fits = ranking.contest.fits
        self._scales = ranking.scales
        self._candidates = candidates
        self._winner = int(candidates.searchsorted(self._contest.winner))
        self._new = np.unique(windows.row)
        self._lines = self._contest.lines(candidates, ranking.new.take(self._new))
        self._waiting = [_Batch(windows, brackets, np.arange(len(candidates)))]

    def batches(self) -> Iterator[tuple[Windows, Pairs | None]]:
        """All the windows, some at a time, with their pairs. Those that are done have None."""
        waiting = self._waiting
        while waiting:
            batch = waiting.pop()
            if self._ranking.searching:
                windows = self._ranking.narrowed(batch.windows, batch.brackets)
                closed = windows.closed
                yield windows.take(closed), None
                if closed.all():
                    continue
                batch = batch._replace(windows=windows.take(selector(~closed)))
            batch = self._settled(batch)
            self._fits.keep(self._candidates[batch.alive], batch.brackets.row)
            size = len(batch.windows) * len(batch.brackets) * (len(batch.alive) + _SHARED)
            stalled = size > _STALLED * batch.size_before
            few = len(batch.brackets) * len(batch.alive) <= _FEW_FOR_A_WINDOW
            if (size <= _SMALL and (few or stalled)) or (stalled and len(batch.windows) == 1):
                yield self._paired(batch)
            elif batch.size_before < np.inf and self._far_apart(batch):
                # Their brackets are narrow enough as they are.
                near = batch.windows.scores(self._scales)[0]
                halves = np.array_split(np.argsort(near), 2)
                waiting += batch.divided(halves, 2 * size)
            elif stalled:
                waiting += batch.divided(self._split(batch, size), np.inf)
            else:
                waiting.append(self._tightened(batch)._replace(size_before=size))

    def _settled(self, batch: _Batch) -> _Batch:
        """The batch without the rows that reach all of its windows, or none."""
        windows, brackets, *_ = batch
        near, far = windows.scores(self._scales)
        above = brackets.low >= (far if self._ranking.searching else near).max()
        counted = windows.counted + mass_of(above, self._ranking.masses_of(brackets.row))
        brackets = brackets.take(selector(~above & (brackets.high >= near.min())))
        return batch._replace(windows=replace(windows, counted=counted), brackets=brackets)

    def _far_apart(self, batch: _Batch) -> bool:
        """Whether the windows lie further apart in tau than windows and brackets are wide."""
        near, far = batch.windows.scores(self._scales)
        sample = batch.brackets.take(slice(None, None, len(batch.brackets) // 100 + 1))
        widths = np.minimum(sample.high, LARGEST_SCORE) - np.minimum(sample.low, LARGEST_SCORE)
        return bool(np.ptp(near) > 2 * (np.median(far - near) + np.median(widths)))

    def _split(self, batch: _Batch, size: int) -> list[Ints]:
        """Windows that widen the brackets about alike, or if all do, parts that are small."""
        widening = np.hstack([(w.z * w.length).max(axis=0) for w in self._in_blocks(batch)])
        octaves = np.log2(np.clip(widening / (widening.max() or 1.0), 2.0**-_MOST_PARTS, 1.0))
        if np.ptp(octaves) > 2:
            return list(positions_by_code(octaves.astype(int)).values())
        n_parts = min(size // _SMALL + 1, _MOST_PARTS, len(widening))
        return np.array_split(np.argsort(widening), max(n_parts, 2))

    def _in_blocks(self, batch: _Batch) -> Iterator[_Limits]:
        for block in blocks(len(batch.windows), len(batch.alive) + _SHARED, 1 << 15):
            yield self._limits(batch.alive, batch.windows.take(block))

    def _limits(self, alive: Ints, windows: Windows) -> _Limits:
        lines = self._lines.take(alive, self._new.searchsorted(windows.row))
        scale = self._fits.scale[self._candidates[alive]]
        over = self._scales.over(windows.near, windows.far)
        z = along(over.t[:, scale], lines.centre, lines.slope)
        ends, distance = log_of_q(self._fits.menu.n, 1.0, z, over.sag[scale] * lines.slope)
        ends += over.jacobian[:, scale] + lines.part
        winner = alive.searchsorted(self._winner)
        part = (ends - ends[:, [winner]]).min(axis=0) - distance - distance[winner]
        part[winner] = 0.0
        return _Limits(part, np.abs(z).max(axis=0), lines.length)

    def _bounds_on_x(
        self, least_t: Floats, most_t: Floats, error: Floats, rho: Floats, z: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """The two ends of x = (t cos - z sin) / sqrt(1 + z**2), from bounds on t, |rho| and |z|.

        Then the most by which |x| can exceed |t|, and 1 / cos.
        """
        secant = np.sqrt(1 + rho * rho)
        stretch = np.sqrt(1 + z * z)
        damping = 1 / (secant * stretch)
        shift = rho / secant * (z / stretch) + 2 * error
        lower = np.minimum(least_t, least_t * damping) - shift
        x = np.array([lower, np.maximum(most_t, most_t * damping) + shift])
        np.clip(x, 0.0 if self._ranking.side == "two-sided" else -1.0, 1.0, out=x)
        return x, shift, secant

    def _row_parts(
        self, alive: Ints, rows: TrainingRows, leaving: Floats, limits: _Limits
    ) -> tuple[Floats, Floats, Floats]:
        """Each row's part, (n_candidates, n_rows), and the two ends of its bracket."""
        n = self._fits.menu.n
        candidates = self._candidates[alive]
        winner = alive.searchsorted(self._winner)
        rho = np.sqrt(rows.leverage) / rows.room * limits.length
        t = scores_for(self._ranking.side, rows.t)
        x, _, secant = self._bounds_on_x(t, t, rows.error, rho, limits.z)
        rest = 1 - x * x
        in_rho = 2 * self._contest.weight_of_l(candidates) * np.log(secant)
        with np.errstate(divide="ignore", invalid="ignore"):  # inf - inf: both are passed over
            most = leaving[winner] + n * np.log(_most_rest(x[:, winner])) + in_rho[winner]
            part = leaving + n * np.log(rest.min(axis=0)) - in_rho - most
            scores = x * np.sqrt(self._contest.dof[candidates, None] / rest)
        part[winner] = 0.0
        part[np.isinf(leaving)] = np.inf
        beaten = part + limits.part > self._contest.tie
        low = np.where(beaten, np.inf, scores[0]).min(axis=0)
        return part, low, np.where(beaten, -np.inf, scores[1]).max(axis=0)

    def _tightened(self, batch: _Batch) -> _Batch:
        """The batch with new brackets, and without the candidates that no row can use."""
        windows, brackets, alive, _ = batch
        each = [limits.overall() for limits in self._in_blocks(batch)]
        limits = _Limits(*map(np.hstack, zip(*each, strict=True))).overall()
        found = Brackets(brackets.row, brackets.low.copy(), brackets.high.copy())
        least = np.full(len(alive), np.inf)
        for block in blocks(len(brackets), len(alive) + 16, 1 << 15):
            rows, leaving = self._contest.training(self._candidates[alive], brackets.row[block])
            part, low, high = self._row_parts(alive, rows, leaving, limits)
            np.maximum(found.low[block], low, out=found.low[block])
            np.minimum(found.high[block], high, out=found.high[block])
            np.minimum(least, part.min(axis=1), out=least)
        kept = (least + limits.part[:, 0] <= self._contest.tie) | (alive == self._winner)
        return _Batch(windows, found, alive[kept])

    def _paired(self, batch: _Batch) -> tuple[Windows, Pairs | None]:
        """The batch's windows, narrowed by what is exact under the winner, and their pairs."""
        windows, brackets, alive, _ = batch
        ranking = self._ranking
        if not len(brackets):
            return ranking.narrowed(windows, brackets), None
        rows, leaving = self._contest.training(self._candidates[alive], brackets.row)
        limits = self._limits(alive, windows)
        part, low, high = self._row_parts(alive, rows, leaving, limits.overall())
        # (n_candidates, n_windows, n_rows)
        contends = part[:, None] <= self._contest.tie - limits.part[:, :, None]

        if len(alive) > 1 and np.count_nonzero(contends) > _FEW_PAIRS:
            windows, possible, tighter = self._by_rho(batch, rows, leaving, contends)
            contends &= possible
            low = np.maximum(low, tighter.low)
            high = np.minimum(high, tighter.high)

        winner = alive.searchsorted(self._winner)
        crossing = self._crossings(windows, brackets.row, rows.t[winner], rows.error[winner])
        exact = contends[winner] & (contends.sum(axis=0) == 1)
        low = np.where(exact, crossing, low)
        high = np.where(exact, crossing, high)
        windows = ranking.narrowed(windows, Brackets(brackets.row, low, high))
        near, far = windows.scores(self._scales)
        above = low >= (far if ranking.searching else near)[:, None]
        counted = windows.counted + mass_of(above, ranking.masses_of(brackets.row))
        windows = replace(windows, counted=counted)
        contends &= ~above & (high >= near[:, None])
        contends[:, windows.closed] = False
        if not contends.any():
            return self._paired(_Batch(windows, brackets.take(slice(0)), alive))
        return windows, self._pairs(batch, contends, rows, leaving, crossing)

    def _by_rho(
        self, batch: _Batch, rows: TrainingRows, leaving: Floats, contends: Mask
    ) -> tuple[Windows, Mask, Brackets]:
        """The windows narrowed, the contenders, and brackets for each window, from rho itself.

        Where leverages are high, most rows have a far smaller rho than Cauchy-Schwarz allows. Only
        the last step here costs the product of candidates, windows and rows.
        """
        windows, brackets, alive, _ = batch
        contest = self._contest
        n = self._fits.menu.n
        candidates = self._candidates[alive]
        new, among = np.unique(windows.row, return_inverse=True)
        used = candidates[contends.any(axis=(1, 2)) | (alive == self._winner)]
        rho = self._fits.largest_rho(used, brackets.row, self._ranking.new.take(new))[among]
        t = scores_for(self._ranking.side, rows.t)
        error = rows.error.max(axis=0)
        in_window = contends.any(axis=2)
        dofs = contest.dof[candidates]
        for _ in range(_ROUNDS_WITH_RHO if self._ranking.searching else 1):
            limits = self._limits(alive, windows)
            z = limits.z.max(axis=0, where=in_window, initial=0.0)[:, None]
            x, shift, secant = self._bounds_on_x(t.min(axis=0), t.max(axis=0), error, rho, z)
            with np.errstate(divide="ignore"):
                scores = x / np.sqrt(1 - x * x)
            low = scores[0] * np.sqrt(np.where(x[0] > 0, dofs.min(), dofs.max()))
            high = scores[1] * np.sqrt(np.where(x[1] > 0, dofs.max(), dofs.min()))
            tighter = Brackets(brackets.row, low, high)
            windows = self._ranking.narrowed(windows, tighter)

        # D_i is at least its value at rho = 0, less a slack that serves all the candidates.
        limits = self._limits(alive, windows)
        winner = alive.searchsorted(self._winner)
        weight = contest.weight_of_l(candidates)
        own_z = limits.z[winner, :, None]
        own_x = self._bounds_on_x(t[winner], t[winner], error, rho, own_z)[0]
        size = np.abs(t).max(axis=0)
        with np.errstate(divide="ignore", invalid="ignore"):
            least = leaving + n * np.log(1 - t * t) + 2 * weight * np.log(rows.free_room)
            slack = n * np.log((1 - size**2) / np.maximum(1 - (size + shift) ** 2, 0.0))
            most = (
                leaving[winner]
                + n * np.log(_most_rest(own_x))
                + 2 * weight[winner] * np.log(secant)
            )
            possible = ~(least[:, None] + limits.part[:, :, None] > contest.tie + slack + most)
        possible[winner] = True
        return windows, possible, tighter

    def _crossings(self, windows: Windows, positions: Ints, t: Floats, error: Floats) -> Floats:
        """The greatest tau that each row reaches under the new row's winner, (n_windows, n_rows).

        There scores rank as the studentized residuals of one fit to all n + 1 rows do.
        """
        winner = self._contest.winner
        new, among = np.unique(windows.row, return_inverse=True)
        rho = self._fits.rho(np.array([winner]), positions, self._ranking.new.take(new))[0, among]
        t = np.sign(windows.unit)[:, None] * t
        found = crossings(t + error, rho)[0]
        if self._ranking.side == "two-sided":
            found = np.maximum(found, crossings(error - t, -rho)[0])
        return found * np.sqrt(self._contest.dof[winner])

    def _pairs(
        self, batch: _Batch, contends: Floats, rows: TrainingRows, leaving: Floats, crossing: Floats
    ) -> Pairs:
        """A pair for each mark in `contends`."""
        windows, brackets, alive, _ = batch
        contest = self._contest
        used = np.flatnonzero(contends.any(axis=(1, 2)))
        j, i, c = np.nonzero(contends[used].transpose(1, 2, 0))
        candidates = self._candidates[alive[used]]
        new, among = np.unique(windows.row, return_inverse=True)
        at_row = used[c] * len(brackets) + i
        at_new = alive[used][c] * len(self._new) + self._new.searchsorted(windows.row)[j]
        hats, hat = np.unique(self._fits.first_power[candidates], return_inverse=True)
        at_both = (hat[c] * len(new) + among[j]) * len(brackets) + i
        rho, free_rho = (
            self._fits.rho(hats, brackets.row, self._ranking.new.take(new), free).take(at_both)
            * ~contest.outside[candidates][c]
            for free in (False, True)
        )
        in_rho = contest.weight_of_l(candidates)[c, 0] * np.log((1 + rho**2) / (1 + free_rho**2))
        cos = 1 / np.sqrt(1 + rho**2)
        masses = self._ranking.masses_of(brackets.row)
        return Pairs(
            window=j,
            row=i,
            mass=np.ones(len(i)) if masses is None else masses[i],
            scale=self._fits.scale[candidates][c],
            centre=self._lines.centre.take(at_new),
            slope=self._lines.slope.take(at_new),
            t=rows.t.take(at_row),
            cos=cos,
            sin=rho * cos,
            error=rows.error.take(at_row),
            root_dof=np.sign(windows.unit)[j] * np.sqrt(contest.dof[candidates])[c],
            part=self._lines.part.take(at_new) + leaving.take(at_row) + in_rho,
            crossing=np.where((candidates == contest.winner)[c], crossing[j, i], np.nan),
        )


def _most_rest(x: Floats) -> Floats:
    """The greatest 1 - x**2 between two ends, which is never taken below rounding."""
    return np.maximum(np.where(x[0] * x[1] > 0, 1 - np.square(x).min(axis=0), 1.0), EPS)
