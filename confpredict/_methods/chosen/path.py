"""The fits of one variant at every variance, power and penalty, to the training rows.

Rows are scaled by sqrt(weight / v). Let U be the orthonormal free columns, and Z the penalized
ones with U projected out, turned so that Z'Z = diag(s**2). That takes one eigendecomposition for
each variance. A row's coordinates are c = (u, z), and shrink is 1 for u and 1 / (s**2 + penalty)
for z. For a target T with moments m = (U'T, Z'T):

    x'Ax* = sum(shrink c c*)              fit = sum(shrink m c)
    Q = T'T - sum(shrink m**2)            L = sum(log(1 + s**2 / penalty))

Shapes are written with V variances, P powers, K penalties and W coordinates. A `place` is a flat
index into (V, P, K).
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._arrays import ALL, EPS, Floats, Ints, Rows, Selector, as_slice, blocks, positions_by_code
from ..._progress import Progress
from .columns import Columns, Encoded
from .menu import Menu, Setting, Variant

# Rows are taken in blocks of about this many numbers, which stay in cache.
_BLOCK = 1 << 17
_FEWEST_ROWS = 256
# Above this free leverage at constant variance, 1 - h cancels and is computed another way.
_HIGH_LEVERAGE = 0.99
# Stands for sqrt(1 - h) at leverage 1, where the formulas in rho = d / sqrt(1 - h) have limits.
_NO_ROOM = 1e-100
# The rounding error of a fit to responses that are all exactly 0.
LEAST_NOISE = 1e-150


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

    x: Floats  # (W, n_rows), as in `Encoded`
    targets: Floats  # (P, n_rows)
    log_v: Floats  # (V, n_rows)
    at: Floats  # (V, W, n_rows): the coordinates
    free_room: Floats  # (V, n_rows): 1 - h for the free columns alone
    kept: Floats  # (V, K, n_rows): the share of that which the penalized columns leave


class RidgePath:
    """One variant's candidates. An array that describes them broadcasts to (V, P, K)."""

    def __init__(self, menu: Menu, variant: Variant, setting: Setting, progress: Progress) -> None:
        self.menu = menu
        self.columns = Columns(menu, variant, setting)
        self.rank = self.columns.rank
        self.candidates = np.stack(variant.candidates, axis=1)
        #: The training rows, once they are wanted, if they fit in one block. It may be dropped.
        self.every_row: _Placed | None = None
        products = self._cross_products(progress)
        self._decompose(products, variant.penalties * setting.penalty_unit)
        self._find_rooms()

    # Fitting.

    def blocks(self, n_rows: int) -> Iterator[slice]:
        """Slices over some rows, small enough for all the variances."""
        width = len(self.candidates) * (self.columns.variant.width + 1)
        return blocks(n_rows, width, max(_BLOCK, _FEWEST_ROWS * width))

    def _targets(self, which: Selector, rows: Encoded) -> Floats:
        """The residuals from the free columns at constant variance, (P, n_rows).

        Their cross-products keep the digits of a nearly perfect fit.
        """
        targets = self.columns.targets(self.menu.sample.y[which], rows.known, rows.root_weights)
        return targets - self.columns.slopes @ rows.x[: self.rank]

    def _cross_products(self, progress: Progress) -> Floats:
        """Of the columns and then the targets, (V, W + P, W + P)."""
        products = np.zeros(1)
        self.sum_log_v = np.zeros((len(self.candidates), 1, 1))
        high = []
        for block in self.blocks(self.menu.n):
            rows = self.columns.encoded(self.menu.sample.rows.take(block))
            free = rows.x[: self.rank]
            high.append(block.start + np.flatnonzero((free * free).sum(axis=0) > _HIGH_LEVERAGE))
            scaled = _scaled(np.concatenate([rows.x, self._targets(block, rows)]), rows.log_v)
            products = products + scaled @ scaled.swapaxes(1, 2)
            self.sum_log_v[:, 0, 0] += rows.log_v.sum(axis=1)
            progress.advance(block.stop - block.start)
        self._high = np.concatenate(high)
        return products

    def _decompose(self, products: Floats, penalties: Floats) -> None:
        """Set all that the formulas above give from the cross-products."""
        width = products.shape[1] - self.candidates.shape[1]
        free = slice(self.rank)
        penalized = slice(self.rank, width)
        whitening = np.linalg.inv(np.linalg.cholesky(products[:, free, free]))
        u_z = whitening @ products[:, free, penalized]
        z_z = products[:, penalized, penalized]
        squares, rotation = np.linalg.eigh(z_z - u_z.swapaxes(1, 2) @ u_z)
        squares = np.maximum(squares, 0.0)[:, None]
        #: From `Encoded.x` to coordinates, (V, W, W).
        self.turn = np.zeros((len(products), width, width))
        self.turn[:, free, free] = whitening
        self.turn[:, penalized, penalized] = rotation.swapaxes(1, 2)
        self.turn[:, penalized, free] = -(u_z @ rotation).swapaxes(1, 2) @ whitening
        #: (V, K, W)
        self.shrink = np.ones((len(products), len(penalties), width))
        self.shrink[:, :, penalized] = 1 / (squares + penalties[:, None])
        #: Each penalized coordinate's effective degrees of freedom, (V, K, W - rank).
        self.freedom = squares * self.shrink[:, :, penalized]
        self.roughness = np.log1p(squares / penalties[:, None]).sum(axis=2)[:, None]

        moments = products[:, width:, :width] @ self.turn.swapaxes(1, 2)
        shrunk = moments[:, :, None] * self.shrink[:, None]
        #: Of the targets on `Encoded.x`, (V, P, K, W).
        self.slopes = shrunk @ self.turn[:, None]
        total = np.diagonal(products, axis1=1, axis2=2)[:, width:, None]
        q = np.maximum(total - moments**2 @ self.shrink.swapaxes(1, 2), 0.0)
        self._allow_for_rounding(q, total, np.trace(z_z, axis1=1, axis2=2)[:, None, None])

    def _allow_for_rounding(self, q: Floats, total: Floats, z_size: Floats) -> None:
        """Set sqrt(Q), which is never below its own rounding, and the errors of a typical t.

        `total` is T'T and `z_size` the trace of Z'Z. An error E in Z'Z moves the penalized part of
        x'Ax by a share of E shrink, and the fit by a length of E sqrt(shrink) |slopes|.
        """
        root_n = np.sqrt(self.menu.n)
        most_root_weight = np.exp(-self.menu.growths.min(axis=1, initial=0.0))[:, None, None]
        noise = np.maximum(root_n * self.columns.noise[:, None] * most_root_weight, LEAST_NOISE)
        noise = noise + self.columns.linear.precision * np.sqrt(q)
        self.perfect = np.sqrt(q) <= noise
        self.root_q = np.maximum(np.sqrt(q), noise)
        shrink = self.shrink[:, None, :, self.rank :].max(axis=3, initial=0.0)
        slopes = np.linalg.norm(self.slopes[..., self.rank :], axis=3)
        noise += EPS * z_size * np.sqrt(shrink) * slopes
        #: The error from the residual, at leverage 0.
        self.noise = noise / self.root_q / root_n
        # The error from 1 - h and from Q, for a score of a few standard deviations.
        self._slip = 4 * EPS * (z_size * shrink + (np.sqrt(total) / self.root_q) ** 2) / root_n

    def _find_rooms(self) -> None:
        """Set 1 - h of the rows of high free leverage, from h (1 - h) = sum of the others' H_ij**2.

        Those for which it is 0 are `lone`: only a new row can put them in the others' row space.
        """
        high = self._high
        self.lone = high
        if not len(high):
            return
        encoded = self.columns.encoded(self.menu.sample.rows.take(high))
        own = self._coordinates(encoded, ALL)[:, : self.rank].swapaxes(1, 2)
        room = np.zeros(own.shape[:2])
        for block in self.blocks(self.menu.n):
            rows = self.menu.sample.rows.take(block)
            scaled = _scaled(self.columns.whitened(rows), self.columns.log_variances(rows))
            hat = own @ self.turn[:, : self.rank, : self.rank] @ scaled
            inside = np.flatnonzero((high >= block.start) & (high < block.stop))
            hat[:, inside, high[inside] - block.start] = 0.0
            room += (hat * hat).sum(axis=2)
        room /= (own * own).sum(axis=2)
        is_lone = room[0] < self.columns.linear.least_residual_sd**2
        self.lone = high[is_lone]
        self._high_room = np.where(is_lone, _NO_ROOM**2, room)

    # Rows in its terms.

    def _coordinates(self, rows: Encoded, variances: Selector) -> Floats:
        """The rows' coordinates under some variances, (n_variances, W, n_rows)."""
        turn = self.turn[variances]
        width, n_rows = rows.x.shape
        turned = turn.reshape(len(turn) * width, width) @ rows.x  # quicker as one product
        turned = turned.reshape(len(turn), width, n_rows)
        if len(self.turn) > 1:
            turned *= np.exp(-rows.log_v[variances, None] / 2)
        return turned

    def _penalized_part(self, at: Floats, variances: Selector) -> Floats:
        """x'Ax less that of the free columns alone, (n_variances, K, n_rows)."""
        return self.shrink[variances, :, self.rank :] @ np.square(at[:, self.rank :])

    def _placed(self, positions: Ints, v: Ints) -> tuple[_Placed, Selector, Ints]:
        """Some training rows under the variances `v`, with where both are in the answer."""
        if next(self.blocks(self.menu.n)).stop < self.menu.n:
            variances, among = np.unique(v, return_inverse=True)
            return self._place(positions, variances), ALL, among
        self.every_row = self.every_row or self._place(np.arange(self.menu.n), ALL)
        return self.every_row, as_slice(positions), v

    def _place(self, positions: Ints, variances: Selector) -> _Placed:
        which = as_slice(positions)
        rows = self.columns.encoded(self.menu.sample.rows.take(which))
        at = self._coordinates(rows, variances)
        room = 1 - np.square(at[:, : self.rank]).sum(axis=1)
        if len(self._high):
            high = np.flatnonzero(np.isin(positions, self._high))
            room[:, high] = self._high_room[variances][:, self._high.searchsorted(positions[high])]
            at[:, self.rank :, np.isin(positions, self.lone)] = 0.0
        kept = np.maximum(1 - self._penalized_part(at, variances) / room[:, None], EPS)
        return _Placed(rows.x, self._targets(which, rows), rows.log_v[variances], at, room, kept)

    def training(self, places: Ints, positions: Ints) -> TrainingRows:
        """The training rows at `positions`, under the candidates at `places`."""
        which = np.unravel_index(places, self.candidates.shape)
        v, power, k = which
        rows, own, among = self._placed(positions, v)
        kept = rows.kept[among, k][:, own]
        free_room = np.sqrt(rows.free_room[:, own])[among]
        room = free_room * np.sqrt(kept)
        leverage = np.abs(1 - room * room)
        log_v = rows.log_v[:, own]
        e = rows.targets[:, own][power] - self.slopes[which] @ rows.x[:, own]
        e *= np.exp(-log_v / 2)[among] / self.root_q[which][:, None]
        inverse = (room > 2 * _NO_ROOM) / room
        error = self.noise[which][:, None] * (1 + np.sqrt(self.menu.n * leverage))
        error = error * np.maximum(inverse, 1.0) + self._slip[which][:, None] / kept
        t = np.minimum(np.maximum(e * inverse, -1.0), 1.0)
        return TrainingRows(t, error, leverage, room, free_room, log_v[among])

    def predictions(self, places: Ints, new: Rows) -> Predictions:
        """New rows under the candidates at `places`."""
        which = np.unravel_index(places, self.candidates.shape)
        v, power, k = which
        variances, among = np.unique(v, return_inverse=True)
        rows = self.columns.encoded(new)
        at = self._coordinates(rows, variances)
        free_g = np.square(at[:, : self.rank]).sum(axis=1)[among]
        g = free_g + self._penalized_part(at, variances)[among, k]
        fitted = self.slopes[which] @ rows.x + (self.columns.slopes @ rows.x[: self.rank])[power]
        centre = fitted / rows.root_weights + rows.known[power]
        scale = self.root_q[which][:, None] * np.exp(rows.log_v[v] / 2) / rows.root_weights
        error = self.noise[which][:, None] * (1 + np.sqrt(self.menu.n * g)) * scale
        error += 4 * EPS * (np.abs(centre) + np.abs(rows.known[power]))
        unit = scale * np.sqrt(1 + g)
        error += self._slip[which][:, None] * unit
        return Predictions(centre, unit, error, g, free_g, rows.log_v[v])

    def _products(
        self, places: Ints, positions: Ints, new: Rows, free: bool
    ) -> Iterator[tuple[Ints, Floats, Floats]]:
        """For each variance: which places have it, x_i'Ax / w under those, and sqrt(1 - h)."""
        v, _, k = np.unravel_index(places, self.candidates.shape)
        rows, own, among = self._placed(positions, v)
        encoded = self.columns.encoded(new)
        used = slice(self.rank) if free else ALL
        for variance, same in positions_by_code(v).items():
            place = among[same[0]]
            shrink = self.shrink[variance, k[same], used]
            new_at = self._coordinates(encoded, slice(variance, variance + 1))[0, used]
            shrunk = shrink[:, None] * np.ascontiguousarray(new_at.T)
            shrunk /= np.sqrt(1 + shrink @ np.square(new_at))[:, :, None]
            d = shrunk.reshape(len(same) * len(new), -1) @ rows.at[place, used][:, own]
            room = rows.free_room[place] * (1.0 if free else rows.kept[place, k[same], None])
            yield same, d.reshape(len(same), len(new), -1), np.sqrt(room[..., own])

    def rho(self, places: Ints, positions: Ints, new: Rows, free: bool) -> Floats:
        """x_i'Ax / (w sqrt(1 - h)), (n_candidates, n_new, n_rows); if `free`, without Z."""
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
        rows, _, _ = self._placed(positions, np.arange(len(self.turn)))
        scored = rows.free_room > _NO_ROOM**2
        inverse = scored[:, None] / (rows.free_room[:, None] * rows.kept)  # 1 / (1 - h)
        squares = self.slopes.reshape(self.candidates.size, -1) @ rows.x
        squares = squares.reshape(*self.candidates.shape, -1)
        squares -= rows.targets[:, None]
        squares /= self.root_q[..., None]
        squares *= squares
        squares *= (inverse * np.exp(-rows.log_v)[:, None])[:, None]
        odds = np.maximum(inverse.max(axis=(0, 1)) - 1, 0.0)
        error = self.noise.max() * (np.sqrt(1 + odds) + np.sqrt(self.menu.n * odds))
        error += self._slip.max() / rows.kept.min(axis=(0, 1))
        t = np.sqrt(squares.max(axis=(0, 1, 2))) + error
        return t, odds, 1 - squares.max(axis=3), rows.kept.min(axis=2)[:, None]

    def largest_g(self, new: Rows) -> Floats:
        """Each new row's greatest x'Ax, (n_new,). The last penalty is the least."""
        at = self._coordinates(self.columns.encoded(new), ALL)
        return (self.shrink[:, -1:] @ np.square(at)).max(axis=(0, 1))


def _scaled(x: Floats, log_v: Floats) -> Floats:
    """Columns over sqrt(v), with a first axis for the variances."""
    return x * np.exp(-log_v[:, None] / 2) if len(log_v) > 1 else x[None]
