"""The fits of every power and penalty to one design, from one eigendecomposition.

Rows are scaled by sqrt(weight / v). Let U be the orthonormal free columns, and Z the penalized
ones with U projected out, turned so that Z'Z = diag(s**2). For a target T and a row (u, z):

    shrink = 1 / (s**2 + penalty)         gamma = shrink * Z'T
    fit = u.U'T + z.gamma                 Q = |T|**2 - |U'T|**2 - gamma.Z'T
    g0 = |u|**2                           g = g0 + shrink.z**2   (the leverage h of a training row)
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._arrays import EPS, Floats, Ints, Mask, Rows, as_slice, blocks
from .free import FreeColumns
from .menu import Menu, Setting

# The rounding error of a cross-product or a sum of logarithms, relative to its size.
_SUM_ERROR = 8 * EPS
# Above this leverage, 1 - h cancels and is computed another way.
_HIGH_LEVERAGE = 0.99


class CrossProducts(NamedTuple):
    """Of A, the whitened free columns and then their residuals, and of the B-splines B."""

    aa: Floats
    ab: Floats
    bb: Floats
    sum_log_v: float


class Coordinates(NamedTuple):
    """Some rows, as columns."""

    u: Floats
    z: Floats
    log_v: Floats
    root: Floats  # sqrt(weight / v)


class Influence(NamedTuple):
    """Some training rows, with a row of numbers for each of some candidates."""

    at: Coordinates
    studentized: Floats  # 0 at leverage 1
    leverage: Floats
    freedom: Floats  # sqrt(1 - h), but 1 at leverage 1
    allowance: Floats  # the rounding error of `studentized`
    unscored: Mask  # leverage 1, under every candidate alike


class RidgePath:
    """Arrays of results have a row for each power and a column for each penalty."""

    def __init__(
        self, menu: Menu, setting: Setting, free: FreeColumns, variance: int, sums: CrossProducts
    ) -> None:
        self.free, self.variance, self.setting = free, menu.variances[variance], setting
        self.candidates = np.array(
            [own[:, variance] for own in free.entry.tails[free.tail].values()]
        )
        self.penalties = free.entry.penalties * setting.penalty_unit
        self.spline_products = sums.bb
        rank, to_z = free.rank, free.splines.to_penalized

        factor = np.linalg.cholesky(sums.aa[:rank, :rank])
        self._whitening = np.linalg.inv(factor)
        u_t = self._whitening @ sums.aa[:rank, rank:]
        u_z = self._whitening @ sums.ab[:rank] @ to_z
        z_z = to_z.T @ sums.bb @ to_z
        squares, self.rotation = np.linalg.eigh(z_z - u_z.T @ u_z)
        self.squares = np.maximum(squares, 0.0)
        #: z = from_b b + from_u u, for a row's B-splines b.
        self._to_z = self.rotation.T @ np.hstack([to_z.T, -u_z.T])
        self.from_b, self.from_u = np.hsplit(self._to_z, [len(to_z)])
        z_t = sums.ab[rank:] @ self.from_b.T + u_t.T @ self.from_u.T
        self.shrink = 1 / (self.squares + self.penalties[:, None])
        self._slopes = free.slopes @ factor + u_t.T
        self._gamma = z_t[:, None] * self.shrink
        t_t = np.diag(sums.aa)[rank:, None]
        self.q = np.maximum(t_t - (u_t**2).sum(axis=0)[:, None] - z_t**2 @ self.shrink.T, 0.0)
        self.edf = rank + self.shrink @ self.squares

        jacobian = (2 - 2 * np.array(free.powers))[:, None] * menu.sum_of_logs
        parameters = rank + 2 * bool(self.variance.a) + (len(free.entry.layout.powers) > 1)
        roughness = np.log1p(self.squares / self.penalties[:, None]).sum(axis=1)
        #: The criterion of the training rows, but for N log Q.
        self.base = sums.sum_log_v + jacobian + roughness + 2 * parameters

        # Rounding. An error E in Z'Z moves gamma by shrink * E gamma, and Q by gamma'E gamma.
        n, z_size = menu.n, np.sqrt(np.trace(z_z))
        most_shrink = self.shrink.max(axis=1, initial=0.0)
        size = z_size * np.linalg.norm(self._gamma, axis=2) + np.sqrt(t_t)
        noise = free.noise[:, None] * np.exp(max(0.0, -self.variance.a))
        self.noise = noise + free.linear.precision * np.sqrt(self.q / n)
        self._noise_growth = np.sqrt(n) * self.noise
        self._noise_growth += _SUM_ERROR * z_size * size * np.sqrt(most_shrink)
        #: The relative error of the penalized part of g.
        self.g_error = _SUM_ERROR * z_size**2 * most_shrink
        root_error, error = np.sqrt(n) * self.noise, _SUM_ERROR * size**2
        self.q_low = np.maximum(np.sqrt(self.q) - root_error, 0.0) ** 2 - error
        self.q_high = (np.sqrt(self.q) + root_error) ** 2 + error
        logs = np.abs(np.log(np.maximum(self.q_high, np.finfo(float).tiny)))
        self.base_error = _SUM_ERROR * (n * (logs + 1) + np.abs(jacobian) + abs(sums.sum_log_v)) + (
            _SUM_ERROR * z_size**2 * self.shrink.sum(axis=1) + self.g_error
        )
        self.base_error += free.linear.precision

    def free_coordinates(self, rows: Rows) -> tuple[Floats, Floats]:
        log_v = self.variance.logarithm(rows, self.setting.spread)
        u = self._whitening @ self.free.whitened(rows)
        return (u * np.exp(-log_v / 2) if self.variance.a else u), log_v

    def coordinates(self, rows: Rows) -> Coordinates:
        u, log_v = self.free_coordinates(rows)
        root = self.free.root_weights(rows)
        both = self.free.splines.b_splines(rows.x, below=u)
        if self.variance.a or rows.weights is not None:
            root *= np.exp(-log_v / 2)
            both[: len(both) - len(u)] *= root
        return Coordinates(u, self._to_z @ both, log_v, root)

    def predict(self, rows: Rows, at: Coordinates) -> Floats:
        """T(z) as fitted, by power, penalty and row."""
        fitted = (self._slopes @ at.u)[:, None] + self._gamma @ at.z
        return fitted / at.root + self.free.known(rows)[:, None]

    def allowance(self, which: tuple[Ints, Ints] | tuple[int, int], g: Floats) -> Floats:
        """The rounding error of a scaled fitted value. `which` is (power, penalty)."""
        return self.noise[which] + self._noise_growth[which] * np.sqrt(g)

    def influence(self, positions: Ints, power: Ints, penalty: Ints) -> Influence:
        which = as_slice(positions)
        rows = self.free.rows.take(which)
        at = self.coordinates(rows)
        free_leverage = np.einsum("ij,ij->j", at.u, at.u)
        room = 1 - free_leverage
        high = np.flatnonzero(free_leverage > _HIGH_LEVERAGE)
        if len(high):
            known, exact = self._room_of_high_rows
            room[high] = exact[np.searchsorted(known, positions[high])]
        unscored = room == 0
        at.z[:, unscored], room[unscored] = 0.0, 1.0
        penalized = self.shrink[penalty] @ (at.z * at.z)
        leverage = free_leverage + penalized
        room = np.maximum(room - penalized, EPS * room)
        freedom = np.sqrt(room)

        targets = self.free.targets(rows, self.free.y[which])
        if self.variance.a:
            targets *= np.exp(-at.log_v / 2)
        residuals = (targets - self._slopes @ at.u)[power] - self._gamma[power, penalty] @ at.z
        residuals[:, unscored] = 0.0
        studentized = residuals / freedom
        allowance = self.allowance((power[:, None], penalty[:, None]), leverage) / freedom
        allowance += self.g_error[penalty, None] * np.abs(studentized) * penalized / room
        return Influence(at, studentized, leverage, freedom, allowance, unscored)

    @cached_property
    def _room_of_high_rows(self) -> tuple[Ints, Floats]:
        """Rows of high free leverage h, and 1 - h from h (1 - h) = sum of the others' H_ij**2."""
        rows = self.free.rows
        cuts = list(blocks(len(rows), self.free.rank))
        found, directions = [], []
        for block in cuts:
            u = self.free_coordinates(rows.take(block))[0]
            near_one = np.flatnonzero(np.einsum("ij,ij->j", u, u) > _HIGH_LEVERAGE**2)
            found.append(block.start + near_one)
            directions.append(u[:, near_one].T)
        high, own = np.concatenate(found), np.vstack(directions)
        room = np.zeros(len(high))
        for block in cuts:
            hat = own @ self.free_coordinates(rows.take(block))[0]
            inside = np.flatnonzero((high >= block.start) & (high < block.stop))
            hat[inside, high[inside] - block.start] = 0.0
            room += np.einsum("ij,ij->i", hat, hat)
        room /= np.einsum("ij,ij->i", own, own)
        return high, np.where(room < self.free.linear.least_residual_sd**2, 0.0, room)

    def slopes(self, power: int, penalty: int) -> tuple[Floats, Floats]:
        """Of the scaled target on u, and on the scaled B-splines."""
        gamma = self._gamma[power, penalty]
        return self._slopes[power] + gamma @ self.from_u, gamma @ self.from_b

    def coefficients(self, power: int, penalty: int) -> tuple[Floats, Floats]:
        """Of T(z) on the design's free columns, 0 if aliased, and on the B-splines."""
        (on_u, on_b), linear = self.slopes(power, penalty), self.free.linear
        free = linear.uncentred(linear.whitening @ (on_u @ self._whitening))
        free[: int(self.free.rows.intercept)] += self.free.levels[power] - self.free.origin
        return free, on_b
