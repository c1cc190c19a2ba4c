"""Training rows and new rows under the candidates of one `Decomposition`, in its symbols.

A row's coordinates `at` begin with the `rank` that it has in a fit of the free columns alone, so
that the rest give what the penalized terms add to x'Ax. Without a sweep they are the
decomposition's. With one they are, in turn:

    those of the free columns alone, with a shrink of 1
    the group's, which count only between two rows of one group
    those of the free columns alone again, with a shrink of -1, since the next replace them
    the decomposition's

A `place` is a flat index into (V, P, K).
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._arrays import ALL, EPS, Floats, Ints, Rows, Selector, as_slice, positions_by_code
from .columns import Encoded
from .decomposition import Decomposition

# Stands for sqrt(1 - h) at leverage 1, where the formulas in rho = d / sqrt(1 - h) have limits.
_NO_ROOM = 1e-100


class TrainingRows(NamedTuple):
    """Some training rows under some candidates. Each array is (n_candidates, n_rows)."""

    t: Floats  # e / sqrt((1 - h) Q), which is at most 1 in size; 0 at leverage 1
    error: Floats  # the rounding error of t
    leverage: Floats
    room: Floats  # sqrt(1 - h)
    free_room: Floats  # the same for the free columns alone
    log_v: Floats


class Predictions(NamedTuple):
    """Some new rows under some candidates. Each array is (n_candidates, n_new)."""

    centre: Floats  # T(z) as fitted
    unit: Floats  # sqrt((1 + g) Q v / weight)
    error: Floats  # the rounding error of the centre
    g: Floats  # x'Ax
    free_g: Floats  # the same for the free columns alone
    log_v: Floats


class _Placed(NamedTuple):
    """Some training rows in a path's terms. The last axis of each array has an entry for each."""

    x: Floats  # (V, W + P, n_rows): the columns and the targets; without a sweep, one for all V
    log_v: Floats  # (V, n_rows)
    at: Floats  # (V, n_coordinates, n_rows)
    free_room: Floats  # (V, n_rows): 1 - h for the free columns alone
    kept: Floats  # (V, K, n_rows): the share of that which the penalized terms leave
    codes: Ints | None  # (n_rows,): the groups of the sweep


class RidgePath:
    """The candidates of the decomposition `fit`, as the search asks about them."""

    def __init__(self, fit: Decomposition) -> None:
        self.fit = fit
        self.menu = fit.menu
        self.columns = fit.columns
        self.rank = fit.rank
        self.candidates = fit.candidates
        self._width = fit.turn.shape[1]
        self._every = np.arange(len(fit.variances))
        #: The training rows, once they are wanted, if they are few. It may be dropped.
        self.every_row: _Placed | None = None
        self._keeps_rows = self.menu.keeps_rows or next(fit.blocks(self.menu.n)).stop == self.menu.n
        swept = self.columns.variant.swept
        self._group = slice(self.rank, self.rank + (0 if swept is None else len(swept.effects)))
        self._shrink = fit.shrink
        if swept is not None:
            signs = np.repeat([1.0, -1.0], [self._group.stop, self.rank])
            before = np.broadcast_to(signs, (*fit.shrink.shape[:2], len(signs)))
            self._shrink = np.concatenate([before, fit.shrink], axis=2)
        self._find_rooms()

    def _find_rooms(self) -> None:
        """Set 1 - h of the rows of high free leverage, from h (1 - h) = sum of the others' H_ij**2.

        Those for which it is 0 are `lone`: only a new row can put them in the others' row space.
        """
        high = self.fit.high
        self.lone = high
        if not len(high):
            return

        def free_coordinates(which: Selector) -> Floats:
            rows = self.menu.sample.rows.take(which)
            at = self.fit.free_turn @ self.columns.whitened(rows)
            return self.fit.scaled(at, self.columns.log_variances(rows), ALL)

        own = free_coordinates(high).swapaxes(1, 2)
        room = np.zeros(own.shape[:2])
        for block in self.fit.blocks(self.menu.n):
            hat = own @ free_coordinates(block)
            inside = np.flatnonzero((high >= block.start) & (high < block.stop))
            hat[:, inside, high[inside] - block.start] = 0.0
            room += (hat * hat).sum(axis=2)
        room /= (own * own).sum(axis=2)
        is_lone = room.min(axis=0) < self.columns.linear.least_residual_sd**2
        self.lone = high[is_lone]
        self._high_room = np.where(is_lone, _NO_ROOM**2, room)

    # Rows in its terms.

    def _coordinates(self, rows: Encoded, x: Floats, variances: Ints) -> tuple[Floats, Floats]:
        """`_Placed.x` and `_Placed.at` under some variances, from the columns and targets `x`."""
        fit = self.fit
        turn = fit.turn[as_slice(variances)]
        n_rows = x.shape[1]
        if fit.sweep is None or rows.groups is None:
            at = (
                turn.reshape(len(turn) * self._width, self._width) @ rows.x
            )  # quicker as one product
            at = at.reshape(len(turn), self._width, n_rows)
            x = x[None]
        else:
            x, group = fit.sweep.swept(rows.groups, x, variances)
            free = fit.free_turn[variances] @ rows.x[: self.rank]
            at = np.concatenate([free, group, free, turn @ x[:, : self._width]], axis=1)
        return x, fit.scaled(at, rows.log_v, variances)

    def _new(self, new: Rows, variances: Ints) -> tuple[Encoded, Floats, Floats]:
        """New rows, encoded, with their `_coordinates`. Their targets are 0."""
        rows = self.columns.encoded(new, new=True)
        x = np.concatenate([rows.x, np.zeros(rows.known.shape)])
        return rows, *self._coordinates(rows, x, variances)

    def _penalized_part(self, at: Floats, variances: Selector) -> Floats:
        """x'Ax less that of the free columns alone, (n_variances, K, n_rows)."""
        part = self._shrink[variances, :, self.rank :] @ np.square(at[:, self.rank :])
        return part if self.fit.sweep is None else np.maximum(part, 0.0)

    def _residuals(self, x: Floats, among: Ints, which: tuple[Ints, ...]) -> Floats:
        """Targets less fits, (n_candidates, n_rows). `among` are the variances' places in `x`."""
        slopes = self.fit.slopes[which]
        targets = self._width + which[1]
        if len(x) == 1:
            return x[0, targets] - slopes @ x[0, : self._width]
        residuals = x[among, targets]
        for place, same in positions_by_code(among).items():
            residuals[same] -= slopes[same] @ x[place, : self._width]
        return residuals

    def _placed(self, positions: Ints, v: Ints) -> tuple[_Placed, Selector, Ints]:
        """Some training rows under the variances `v`, with where both are in the answer."""
        if not self._keeps_rows:
            variances, among = np.unique(v, return_inverse=True)
            return self._place(positions, variances), ALL, among
        self.every_row = self.every_row or self._place(np.arange(self.menu.n), self._every)
        return self.every_row, as_slice(positions), v

    def _place(self, positions: Ints, variances: Ints) -> _Placed:
        rows, x = self.fit.with_targets(as_slice(positions))
        x, at = self._coordinates(rows, x, variances)
        room = 1 - np.square(at[:, : self.rank]).sum(axis=1)
        if len(self.fit.high):
            high = np.flatnonzero(np.isin(positions, self.fit.high))
            places = self.fit.high.searchsorted(positions[high])
            room[:, high] = self._high_room[variances][:, places]
            at[:, self.rank :, np.isin(positions, self.lone)] = 0.0
        kept = np.maximum(1 - self._penalized_part(at, variances) / room[:, None], EPS)
        codes = None if rows.groups is None else rows.groups.codes
        return _Placed(x, rows.log_v[self.fit.spreads[variances]], at, room, kept, codes)

    def training(self, places: Ints, positions: Ints) -> TrainingRows:
        """The training rows at `positions`, under the candidates at `places`."""
        fit = self.fit
        which = np.unravel_index(places, self.candidates.shape)
        v, _, k = which
        rows, own, among = self._placed(positions, v)
        kept = rows.kept[among, k][:, own]
        free_room = np.sqrt(rows.free_room[:, own])[among]
        room = free_room * np.sqrt(kept)
        leverage = np.abs(1 - room * room)
        log_v = rows.log_v[:, own]
        e = self._residuals(rows.x, among, which)[:, own]
        e *= np.exp(-log_v / 2)[among] / fit.root_q[which][:, None]
        inverse = (room > 2 * _NO_ROOM) / room
        error = fit.noise[which][:, None] * (1 + np.sqrt(self.menu.n * leverage))
        error = error * np.maximum(inverse, 1.0) + fit.slip[which][:, None] / kept
        t = np.minimum(np.maximum(e * inverse, -1.0), 1.0)
        return TrainingRows(t, error, leverage, room, free_room, log_v[among])

    def predictions(self, places: Ints, new: Rows) -> Predictions:
        """New rows under the candidates at `places`."""
        fit = self.fit
        which = np.unravel_index(places, self.candidates.shape)
        v, power, k = which
        variances, among = np.unique(v, return_inverse=True)
        rows, x, at = self._new(new, variances)
        free_g = np.square(at[:, : self.rank]).sum(axis=1)[among]
        g = free_g + self._penalized_part(at, variances)[among, k]
        fitted = (self.columns.slopes @ rows.x[: self.rank])[power] - self._residuals(
            x, among, which
        )
        centre = fitted / rows.root_weights + rows.known[power]
        log_v = rows.log_v[fit.spreads[v]]
        scale = fit.root_q[which][:, None] * np.exp(log_v / 2) / rows.root_weights
        error = fit.noise[which][:, None] * (1 + np.sqrt(self.menu.n * g)) * scale
        error += 4 * EPS * (np.abs(centre) + np.abs(rows.known[power]))
        unit = scale * np.sqrt(1 + g)
        error += fit.slip[which][:, None] * unit
        return Predictions(centre, unit, error, g, free_g, log_v)

    def _products(
        self, places: Ints, positions: Ints, new: Rows, free: bool
    ) -> Iterator[tuple[Ints, Floats, Floats]]:
        """For each variance: which places have it, x_i'Ax / w under those, and sqrt(1 - h)."""
        v, _, k = np.unravel_index(places, self.candidates.shape)
        rows, own, among = self._placed(positions, v)
        groups = positions_by_code(v)
        encoded, _, every_new_at = self._new(new, np.array(list(groups)))
        used = slice(self.rank) if free else ALL
        same_group = None
        if not free and encoded.groups is not None and rows.codes is not None:
            same_group = np.nonzero(encoded.groups.codes[:, None] == rows.codes[own])
        for (variance, same), new_at in zip(groups.items(), every_new_at[:, used], strict=True):
            place = among[same[0]]
            at = rows.at[place, used][:, own]
            shrink = self._shrink[variance, k[same], used]
            shrunk = shrink[:, None] * np.ascontiguousarray(new_at.T)
            w = np.sqrt(1 + shrink @ np.square(new_at))
            shrunk /= w[:, :, None]
            shrunk[:, :, self._group] = 0.0
            d = (shrunk.reshape(len(same) * len(new), -1) @ at).reshape(len(same), len(new), -1)
            if same_group is not None:
                j, i = same_group
                d[:, j, i] += (new_at[self._group, j] * at[self._group, i]).sum(axis=0) / w[:, j]
            room = rows.free_room[place] * (1.0 if free else rows.kept[place, k[same], None])
            yield same, d, np.sqrt(room[..., own])

    def rho(self, places: Ints, positions: Ints, new: Rows, free: bool) -> Floats:
        """x_i'Ax / (w sqrt(1 - h)), (n_candidates, n_new, n_rows); if `free`, of those columns."""
        rho = np.empty((len(places), len(new), len(positions)))
        for same, d, room in self._products(places, positions, new, free):
            rho[same] = d / room
        return rho

    def largest_rho(self, places: Ints, positions: Ints, new: Rows) -> Floats:
        """A bound on |rho| under all of these candidates, (n_new, n_rows)."""
        largest = np.zeros((len(new), len(positions)))
        for _, d, room in self._products(places, positions, new, False):
            np.maximum(largest, np.abs(d, out=d).max(axis=0) / room.min(axis=0), out=largest)
        return largest

    # Bounds over all of its candidates.

    def extremes(self, positions: Ints) -> tuple[Floats, Floats, Floats, Floats]:
        """The fields of `fits.Extremes`, from some rows."""
        fit = self.fit
        rows, own, _ = self._placed(positions, self._every)
        x, log_v, free_room, kept = (
            each[..., own] for each in (rows.x, rows.log_v, rows.free_room, rows.kept)
        )
        scored = free_room > _NO_ROOM**2
        inverse = scored[:, None] / (free_room[:, None] * kept)  # 1 / (1 - h)
        slopes = fit.slopes.reshape(len(x), self.candidates.size // len(x), self._width)
        squares = (slopes @ x[:, : self._width]).reshape(*self.candidates.shape, -1)
        squares -= x[:, self._width :, None]
        squares /= fit.root_q[..., None]
        squares *= squares
        squares *= (inverse * np.exp(-log_v)[:, None])[:, None]
        odds = np.maximum(inverse.max(axis=(0, 1)) - 1, 0.0)
        error = fit.noise.max() * (np.sqrt(1 + odds) + np.sqrt(self.menu.n * odds))
        error += fit.slip.max() / kept.min(axis=(0, 1))
        t = np.sqrt(squares.max(axis=(0, 1, 2))) + error
        return t, odds, 1 - squares.max(axis=3), kept.min(axis=2)[:, None]

    def largest_g(self, new: Rows) -> Floats:
        """Each new row's greatest x'Ax, (n_new,). The last penalty is the least."""
        at = self._new(new, self._every)[2]
        return (self._shrink[:, -1:] @ np.square(at)).max(axis=(0, 1))
