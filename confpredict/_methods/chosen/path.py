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

from ..._arrays import ALL, EPS, Floats, Ints, Rows, Selector, as_slice, blocks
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


class RidgePath:
    """One variant's candidates. An array that describes them broadcasts to (V, P, K)."""

    def __init__(self, menu: Menu, variant: Variant, setting: Setting, progress: Progress) -> None:
        self.menu = menu
        self.columns = Columns(menu, variant, setting)
        self.rank = self.columns.rank
        self.candidates = np.stack(variant.candidates, axis=1)
        self._every_row: Encoded | None = None
        products = self._cross_products(progress)
        self._decompose(products, variant.penalties * setting.penalty_unit)
        self._find_rooms()

    # Fitting.

    def blocks(self, n_rows: int) -> Iterator[slice]:
        """Slices over some rows, small enough for all the variances."""
        layout = self.columns.variant.layout
        width = len(layout.names) + sum(term.n_penalized for term in layout.penalized)
        width = len(self.candidates) * (width + 1)
        return blocks(n_rows, width, max(_BLOCK, _FEWEST_ROWS * width))

    def _encoded(self, which: Selector) -> Encoded:
        """Some training rows. If all fit in one block they are encoded once."""
        rows = self.menu.sample.rows
        if self._every_row is None and next(self.blocks(self.menu.n)).stop == self.menu.n:
            self._every_row = self.columns.encoded(rows)
        if self._every_row is not None:
            return Encoded(*(part[..., which] for part in self._every_row))
        return self.columns.encoded(rows.take(which))

    def _residuals(self, which: Selector, rows: Encoded) -> Floats:
        """From the free columns at constant variance, (P, n_rows). They are the targets here.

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
            rows = self._encoded(block)
            free = rows.x[: self.rank]
            high.append(block.start + np.flatnonzero((free * free).sum(axis=0) > _HIGH_LEVERAGE))
            scaled = _scaled(np.concatenate([rows.x, self._residuals(block, rows)]), rows.log_v)
            products = products + scaled @ scaled.swapaxes(1, 2)
            self.sum_log_v[:, 0, 0] += rows.log_v.sum(axis=1)
            progress.advance(block.stop - block.start)
        self._high = np.concatenate(high)
        return products

    def _decompose(self, products: Floats, penalties: Floats) -> None:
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
        # An error E in Z'Z moves the penalized part of a fit by a share of about E * shrink.
        largest_shrink = self.shrink[:, :, penalized].max(axis=2, initial=0.0)[:, None]
        slip = EPS * np.trace(z_z, axis1=1, axis2=2)[:, None, None] * largest_shrink
        self._allow_for_rounding(q, total, slip)

    def _allow_for_rounding(self, q: Floats, total: Floats, slip: Floats) -> None:
        """Set sqrt(Q), which is never below its own rounding, and two errors in units of it."""
        root_n = np.sqrt(self.menu.n)
        most_root_weight = np.exp(-self.menu.growths.min(axis=1, initial=0.0))[:, None, None]
        noise = np.maximum(self.columns.noise[:, None] * most_root_weight, LEAST_NOISE)
        noise = noise + self.columns.linear.precision * np.sqrt(q) / root_n
        self.perfect = np.sqrt(q) <= root_n * noise
        self.root_q = np.maximum(np.sqrt(q), root_n * noise)
        self.noise = noise / self.root_q
        self._slip = 4 * slip * np.sqrt(total) / (root_n * self.root_q)

    def _find_rooms(self) -> None:
        """Set 1 - h of the rows of high free leverage, from h (1 - h) = sum of the others' H_ij**2.

        Those for which it is 0 are `lone`: only a new row can put them in the others' row space.
        """
        high = self._high
        own = self._coordinates(self._encoded(high), ALL)[:, : self.rank].swapaxes(1, 2)
        room = np.zeros(own.shape[:2])
        for block in self.blocks(self.menu.n if len(high) else 0):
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
        """(n_variances, W, n_rows)"""
        turned = self.turn[variances] @ rows.x
        if len(self.turn) > 1:
            turned *= np.exp(-rows.log_v[variances, None] / 2)
        return turned

    def _training(self, positions: Ints, variances: Selector) -> tuple[Encoded, Floats, Floats]:
        """Some training rows, their coordinates, and 1 - h for the free columns alone."""
        rows = self._encoded(as_slice(positions))
        at = self._coordinates(rows, variances)
        room = 1 - np.einsum("vwi,vwi->vi", at[:, : self.rank], at[:, : self.rank])
        if len(self._high):
            high = np.flatnonzero(np.isin(positions, self._high))
            room[:, high] = self._high_room[variances][:, self._high.searchsorted(positions[high])]
            at[:, self.rank :, np.isin(positions, self.lone)] = 0.0
        return rows, at, room

    def _penalized_part(self, at: Floats, variances: Selector) -> Floats:
        """x'Ax less that of the free columns alone, (n_variances, K, n_rows)."""
        return self.shrink[variances, :, self.rank :] @ np.square(at[:, self.rank :])

    def training(self, places: Ints, positions: Ints) -> TrainingRows:
        v, power, k = which = np.unravel_index(places, self.candidates.shape)
        variances, among = np.unique(v, return_inverse=True)
        rows, at, free_room = self._training(positions, variances)
        free_room = free_room[among]
        penalized = self._penalized_part(at, variances)[among, k]
        leverage = np.abs(1 - free_room) + penalized
        kept = np.maximum(1 - penalized / free_room, EPS)
        free_room = np.sqrt(free_room)
        room = free_room * np.sqrt(kept)

        e = self._residuals(as_slice(positions), rows)[power] - self.slopes[which] @ rows.x
        e *= np.exp(-rows.log_v[variances] / 2)[among] / self.root_q[which][:, None]
        inverse = np.where(room > _NO_ROOM, 1 / room, 0.0)
        error = self.noise[which][:, None] * (1 + np.sqrt(self.menu.n * leverage))
        error = error * np.maximum(inverse, 1.0) + self._slip[which][:, None] / kept
        t = np.minimum(np.maximum(e * inverse, -1.0), 1.0)
        return TrainingRows(t, error, leverage, room, free_room, rows.log_v[v])

    def predictions(self, places: Ints, new: Rows) -> Predictions:
        v, power, k = which = np.unravel_index(places, self.candidates.shape)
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

    def products(self, places: Ints, positions: Ints, new: Rows) -> tuple[Floats, Floats]:
        """x_i'Ax, and the same for the free columns alone: (n_candidates, n_new, n_rows) each."""
        v, _, k = np.unravel_index(places, self.candidates.shape)
        variances, among = np.unique(v, return_inverse=True)
        at = self._training(positions, variances)[1]
        new_at = self._coordinates(self.columns.encoded(new), variances).swapaxes(1, 2)
        free = new_at[:, :, : self.rank] @ at[:, : self.rank]
        return (new_at[among] * self.shrink[v, k, None]) @ at[among], free[among]

    # Bounds over all of its candidates. A lone row is taken to have no leverage.

    def extremes(self, positions: Ints) -> tuple[Floats, Floats, Floats, Floats]:
        """Each row's greatest |t| and h / (1 - h), and each candidate's greatest t**2 and least
        share of the free columns' 1 - h."""
        rows, at, free_room = self._training(positions, ALL)
        lone = free_room[0] <= _NO_ROOM**2
        free_room[:, lone] = 1.0
        kept = np.maximum(1 - self._penalized_part(at, ALL) / free_room[:, None], EPS)
        inverse = 1 / (free_room[:, None] * kept)  # (V, K, n_rows)
        squares = self.slopes.reshape(self.candidates.size, -1) @ rows.x
        squares = squares.reshape(*self.candidates.shape, -1)
        squares -= self._residuals(as_slice(positions), rows)[:, None]
        squares /= self.root_q[..., None]
        squares *= squares
        squares *= (inverse * (np.exp(-rows.log_v) * ~lone)[:, None])[:, None]
        squares = squares.reshape(self.candidates.size, -1)
        most_inverse = inverse.max(axis=(0, 1))
        error = self.noise.max() * (1 + np.sqrt(self.menu.n * np.abs(1 - 1 / most_inverse)))
        error = error * np.sqrt(most_inverse) + self._slip.max() / kept.min(axis=(0, 1))
        return (
            np.sqrt(squares.max(axis=0)) + error,
            np.abs(most_inverse - 1),
            squares.max(axis=1).reshape(self.candidates.shape),
            kept.min(axis=2)[:, None],
        )

    def largest_g(self, new: Rows) -> Floats:
        """Each new row's greatest x'Ax, (n_new,). The last penalty is the least."""
        at = self._coordinates(self.columns.encoded(new), ALL)
        return (self.shrink[:, -1:] @ np.square(at)).max(axis=(0, 1))

    def largest_rho(self, positions: Ints, new: Rows) -> Floats:
        """The greatest square of rho = x_i'Ax / (w sqrt(1 - h)), (n_new, n_rows)."""
        _, at, free_room = self._training(positions, ALL)
        room = np.maximum(free_room[:, None] - self._penalized_part(at, ALL), _NO_ROOM**2)
        new_at = self._coordinates(self.columns.encoded(new), ALL).swapaxes(1, 2)
        largest = np.empty((len(new), len(positions)))
        for block in blocks(len(new), room.size, 1 << 18):
            shrunk = self.shrink[:, :, None] * new_at[:, None, block]  # (V, K, n_new, W)
            w = np.sqrt(1 + (shrunk * new_at[:, None, block]).sum(axis=3, keepdims=True))
            d = (shrunk / w).reshape(len(at), room.shape[1] * shrunk.shape[2], -1) @ at
            d = np.square(d, out=d).reshape(*shrunk.shape[:3], -1)
            d /= room[:, :, None]
            largest[block] = d.max(axis=(0, 1))
        return largest


def _scaled(x: Floats, log_v: Floats) -> Floats:
    """Columns over sqrt(v), with a first axis for the variances."""
    return x * np.exp(-log_v[:, None] / 2) if len(log_v) > 1 else x[None]
