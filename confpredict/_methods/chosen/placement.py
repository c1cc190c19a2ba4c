"""Rows in the coordinates of a `Decomposition`, and in its symbols.

A row's coordinates begin with the `rank` that it has in a fit of the free columns alone, so that
the rest give what the penalized terms add to x'Ax. Without a sweep they are the decomposition's.
With one they are, in turn:

    those of the free columns alone, with a shrink of 1
    the group's, which count only between two rows of one group
    those of the free columns alone again, with a shrink of -1, since the next replace them
    the decomposition's

Placing a row costs W**2, so rows are kept once they are placed, as far as memory allows.
"""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from ..._arrays import ALL, EPS, Floats, Ints, Rows, Selector, as_slice
from .columns import Encoded
from .decomposition import Decomposition

#: Stands for sqrt(1 - h) at leverage 1, where the formulas in rho = d / sqrt(1 - h) have limits.
NO_ROOM = 1e-100
# New rows are kept if they make no more numbers than this, in all paths together.
_KEPT_NEW_NUMBERS = 1 << 23


class Placed(NamedTuple):
    """Some rows under some variances. The last axis of each array has an entry for each row."""

    x: Floats  # (V, W + P, n_rows): the columns and the targets; without a sweep, one for all V
    at: Floats  # (V, n_coordinates, n_rows)
    log_v: Floats  # (V, n_rows)
    free_g: Floats  # (V, n_rows): x'Ax of the free columns alone
    added_g: Floats  # (V, K, n_rows): what the penalized terms add to that
    free_room: Floats  # (V, n_rows): 1 - free_g, for training rows
    encoded: Encoded  # with only the free columns


class View(NamedTuple):
    """The rows and the variances that were asked for, among those of a `Placed`."""

    placed: Placed
    rows: Selector
    variances: Ints

    def of(self, values: Floats, *more: Ints) -> Floats:
        """The entries of one of its arrays, given any further indexes after the variances'."""
        return values[..., self.rows][(self.variances, *more)]


@dataclass(frozen=True)
class Newcomers:
    """Some of the new `rows`. Those taken from one set share what has been placed."""

    rows: Rows
    which: Ints | None = None
    placed: dict[Any, Placed] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.rows if self.which is None else self.which)

    def take(self, which: Selector) -> "Newcomers":
        own = np.arange(len(self.rows)) if self.which is None else self.which
        return replace(self, which=own[which])


class Placement:
    """Places training rows and new rows for one decomposition."""

    def __init__(self, fit: Decomposition) -> None:
        self._fit = fit
        self._menu = fit.menu
        self._columns = fit.columns
        self._rank = fit.rank
        self.every_variance = np.arange(len(fit.variances))
        swept = fit.columns.variant.swept
        #: The group's place among the coordinates.
        self.group = slice(fit.rank, fit.rank + (0 if swept is None else len(swept.effects)))
        #: Of each coordinate, (V, K, n_coordinates).
        self.shrink = fit.shrink
        if swept is not None:
            signs = np.repeat([1.0, -1.0], [self.group.stop, fit.rank])
            before = np.broadcast_to(signs, (*fit.shrink.shape[:2], len(signs)))
            self.shrink = np.concatenate([before, fit.shrink], axis=2)
        self._find_rooms()
        self.forget()

    def _find_rooms(self) -> None:
        """Set 1 - h of the rows of high free leverage, from h (1 - h) = sum of the others' H_ij**2.

        Those for which it is 0 are `lone`: only a new row can put them in the others' row space.
        """
        fit = self._fit
        high = fit.high
        self.lone = high
        if not len(high):
            return

        def free_coordinates(which: Selector) -> Floats:
            rows = self._menu.sample.rows.take(which)
            at = fit.free_turn @ self._columns.whitened(rows)
            return fit.scaled(at, self._columns.log_variances(rows), ALL)

        own = free_coordinates(high).swapaxes(1, 2)
        room = np.zeros(own.shape[:2])
        for block in fit.blocks(self._menu.n):
            hat = own @ free_coordinates(block)
            inside = np.flatnonzero((high >= block.start) & (high < block.stop))
            hat[:, inside, high[inside] - block.start] = 0.0
            room += (hat * hat).sum(axis=2)
        room /= (own * own).sum(axis=2)
        is_lone = room.min(axis=0) < self._columns.linear.least_residual_sd**2
        self.lone = high[is_lone]
        self._high_room = np.where(is_lone, NO_ROOM**2, room)

    # Training rows.

    def forget(self) -> None:
        """Drop the training rows that were kept."""
        self._kept: tuple[Placed, Ints, Ints] | None = None

    def keep(self, positions: Ints, variances: Ints) -> None:
        """Keep some training rows under some variances. Both are distinct and in order."""
        self._kept = (self._training(positions, variances), positions, variances)

    def has(self, positions: Ints, variances: Ints) -> bool:
        """Whether those are kept."""
        return not len(positions) or self._among_kept(positions, variances) is not None

    def _among_kept(self, positions: Ints, v: Ints) -> View | None:
        if self._kept is None:
            return None
        placed, kept_positions, kept_variances = self._kept
        rows = kept_positions.searchsorted(positions)
        variances = kept_variances.searchsorted(v)
        has_rows = (kept_positions.take(rows, mode="clip") == positions).all()
        if has_rows and (kept_variances.take(variances, mode="clip") == v).all():
            return View(placed, as_slice(rows), variances)
        return None

    def training(self, positions: Ints, v: Ints) -> View:
        """Some training rows under the variances `v`."""
        if self._menu.keeps_rows and self._kept is None:
            self.keep(self._menu.scored, self.every_variance)
        found = self._among_kept(positions, v)
        if found is not None:
            return found
        variances, among = np.unique(v, return_inverse=True)
        return View(self._training(positions, variances), ALL, among)

    def _training(self, positions: Ints, variances: Ints) -> Placed:
        placed = self._placed(*self._fit.with_targets(as_slice(positions)), variances)
        if len(self._fit.high):
            high = np.flatnonzero(np.isin(positions, self._fit.high))
            places = self._fit.high.searchsorted(positions[high])
            placed.free_room[:, high] = self._high_room[variances][:, places]
            lone = np.isin(positions, self.lone)
            placed.at[:, self._rank :, lone] = 0.0
            placed.added_g[:, :, lone] = 0.0
        return placed

    # New rows.

    def new(self, new: Newcomers, v: Ints) -> View:
        """Some new rows under the variances `v`. Their targets are 0."""
        which = ALL if new.which is None else as_slice(new.which)
        if len(new.rows) * self._menu.numbers_for_a_row <= _KEPT_NEW_NUMBERS:
            if self not in new.placed:
                new.placed[self] = self._new(new.rows, self.every_variance)
            return View(new.placed[self], which, v)
        variances, among = np.unique(v, return_inverse=True)
        return View(self._new(new.rows.take(which), variances), ALL, among)

    def _new(self, new: Rows, variances: Ints) -> Placed:
        rows = self._columns.encoded(new, new=True)
        return self._placed(rows, np.concatenate([rows.x, np.zeros(rows.known.shape)]), variances)

    def _placed(self, rows: Encoded, x: Floats, variances: Ints) -> Placed:
        """Some rows, whose columns and targets are `x`."""
        fit = self._fit
        rank = self._rank
        turn = fit.turn[as_slice(variances)]
        width, n_rows = rows.x.shape
        free_columns = rows.x[:rank].copy()
        if fit.sweep is None or rows.groups is None:
            at = turn.reshape(len(turn) * width, width) @ rows.x  # quicker as one product
            at = at.reshape(len(turn), width, n_rows)
            x = x[None]
        else:
            x, group = fit.sweep.swept(rows.groups, x, variances)
            free = fit.free_turn[variances] @ free_columns
            at = np.concatenate([free, group, free, turn @ x[:, :width]], axis=1)
        at = fit.scaled(at, rows.log_v, variances)
        squares = np.square(at)
        free_g = squares[:, :rank].sum(axis=1)
        added_g = np.maximum(self.shrink[variances, :, rank:] @ squares[:, rank:], 0.0)
        log_v = rows.log_v[fit.spreads[variances]]
        return Placed(x, at, log_v, free_g, added_g, 1 - free_g, rows._replace(x=free_columns))


def kept_share(added_g: Floats, free_room: Floats) -> Floats:
    """The share of the free columns' 1 - h that the penalized terms leave."""
    return np.maximum(1 - added_g / free_room, EPS)
