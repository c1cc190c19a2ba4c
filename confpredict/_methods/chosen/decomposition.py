"""The fits of one variant to the training rows, at some variances and every power and penalty.

Rows are scaled by sqrt(weight / v), and swept if there is a group term. Any other group term has
columns, times its Lambda and under a ridge of 1. U is those and the free ones, made orthonormal.

Let B be the penalized columns with U projected out, turned so that B'B = diag(s**2). That takes one
eigendecomposition for each variance. A row's coordinates are c = (u, b), and shrink is 1 for u and
1 / (s**2 + penalty) for b. For a target T with moments m = (U'T, B'T):

    x'Ax* = sum(shrink c c*)              fit = sum(shrink m c)
    Q = T'T - sum(shrink m**2)            L = sum(log(1 + s**2 / penalty)) + the group terms' part

Shapes are written with V variances, P powers, K penalties and W columns.
"""

from collections.abc import Iterator

import numpy as np

from ..._arrays import EPS, Floats, Ints, Selector, blocks
from ..._progress import Progress
from .columns import Columns, Encoded
from .size import FEWEST_ROWS
from .sweep import GroupedRows, GroupSweep
from .variants import n_columns_of

# Rows are taken in blocks of about this many numbers, which stay in cache.
_BLOCK = 1 << 17
# Above this free leverage at constant variance, 1 - h cancels and is computed another way.
_HIGH_LEVERAGE = 0.99
# The rounding error of a fit to responses that are all exactly 0.
LEAST_NOISE = 1e-150


class Decomposition:
    """All that the formulas above give. An array of candidates broadcasts to (V, P, K)."""

    def __init__(self, columns: Columns, variances: Ints, progress: Progress) -> None:
        self.columns = columns
        self.menu = columns.menu
        self.rank = columns.rank
        self.variances = variances
        self.candidates = columns.variant.candidates(variances)
        #: Each variance's position in `Menu.spreads`.
        self.spreads = columns.variant.spreads_of(variances)
        #: The number of columns of U.
        self.n_whitened = self.rank + sum(map(n_columns_of, columns.variant.unswept))
        self.sweep = self._fitted_sweep()
        products, free_products = self._cross_products(progress)
        free_root = np.linalg.cholesky(free_products)
        #: From the free columns to their coordinates in a fit of them alone, (V, rank, rank).
        self.free_turn = np.linalg.inv(free_root)
        self.roughness = -2 * _log_determinant(free_root)
        self._decompose(products)

    def blocks(self, n_rows: int) -> Iterator[slice]:
        """Slices over some rows, small enough for all the variances."""
        n_columns = self.columns.variant.width + 1
        width = len(self.variances) * n_columns
        return blocks(n_rows, width, max(_BLOCK, max(FEWEST_ROWS, n_columns) * width))

    def with_targets(self, which: Selector) -> tuple[Encoded, Floats]:
        """Some training rows, and their columns above their targets, (W + P, n_rows).

        The targets are the residuals from the free columns at constant variance. Their
        cross-products keep the digits of a nearly perfect fit.
        """
        sample = self.menu.sample
        rows = self.columns.encoded(sample.rows.take(which))
        targets = self.columns.targets(sample.y[which], rows.known, rows.root_weights)
        return rows, np.concatenate([rows.x, targets - self.columns.slopes @ rows.x[: self.rank]])

    def scaled(self, x: Floats, log_v: Floats, variances: Selector) -> Floats:
        """Columns, (1 or n_variances, n_columns, n_rows), over sqrt(v). `log_v` is `Encoded`'s."""
        if len(log_v) == 1:
            return x
        return x * np.exp(-log_v[self.spreads[variances], None] / 2)

    def _fitted_sweep(self) -> GroupSweep | None:
        term = self.columns.variant.swept
        if term is None:
            return None
        spreads, among = np.unique(self.spreads, return_inverse=True)

        def training_rows() -> Iterator[tuple[GroupedRows, Floats, Floats]]:
            for block in self.blocks(self.menu.n):
                rows, x = self.with_targets(block)
                assert rows.groups is not None
                yield rows.groups, x, np.exp(-rows.log_v[spreads])

        roots = self.columns.roots(term, self.variances)
        return GroupSweep(roots, among, term.n_groups, training_rows())

    def _cross_products(self, progress: Progress) -> tuple[Floats, Floats]:
        """Of the columns and the targets, (V, W + P, W + P); and of the free columns, unswept."""
        every = np.arange(len(self.variances))
        products = np.zeros(1) if self.sweep is None else self.sweep.products
        free_products = np.zeros((len(every), self.rank, self.rank))
        self.sum_log_v = np.zeros((len(every), 1, 1))
        high = []
        for block in self.blocks(self.menu.n):
            rows, x = self.with_targets(block)
            free = rows.x[: self.rank]
            high.append(block.start + np.flatnonzero((free * free).sum(axis=0) > _HIGH_LEVERAGE))
            if self.sweep is not None and rows.groups is not None:
                x = self.sweep.swept(rows.groups, x, every)[0]
                free_products += _products_of(self.scaled(free[None], rows.log_v, every))
            else:
                x = x[None]
            products = products + _products_of(self.scaled(x, rows.log_v, every))
            self.sum_log_v[:, 0, 0] += rows.log_v.sum(axis=1)[self.spreads]
            progress.advance(block.stop - block.start)
        #: The training rows of high leverage in the free columns.
        self.high = np.concatenate(high)
        if self.sweep is None:
            return products, products[:, : self.rank, : self.rank]
        del self.sweep.products  # as large as `turn`
        return products, free_products

    def _whitening(self, products: Floats) -> tuple[Floats, Floats]:
        """The map to U from its columns, given their products; and its magnification of rounding.

        That is the sum of the columns' variance inflation factors. The group terms' part of L is
        added to `roughness`.
        """
        scaling = np.eye(self.n_whitened)
        unswept = self.columns.variant.unswept
        if unswept:
            roots = [self.columns.roots(term, self.variances) for term in unswept]
            scaling = np.array([self._scaling(each) for each in zip(*roots, strict=True)])
            products = scaling @ products @ scaling.swapaxes(1, 2)
            ridge = np.arange(self.rank, self.n_whitened)
            products[:, ridge, ridge] += 1.0
        root = np.linalg.cholesky(products)
        self.roughness += 2 * _log_determinant(root)
        if self.sweep is not None:
            self.roughness += self.sweep.roughness
        inverse = np.linalg.inv(root)
        inflation = np.einsum("vjj,vij,vij->v", products, inverse, inverse)
        return inverse @ scaling, inflation

    def _scaling(self, roots: tuple[Floats, ...]) -> Floats:
        """The matrix that multiplies each group's columns by Lambda', for one variance."""
        from scipy.linalg import block_diag

        terms = zip(self.columns.variant.unswept, roots, strict=True)
        parts = (np.kron(np.eye(term.n_groups + 1), root.T) for term, root in terms)
        return block_diag(np.eye(self.rank), *parts)

    def _decompose(self, products: Floats) -> None:
        """Set all that the formulas above give from the cross-products."""
        penalties = self.columns.variant.penalties * self.columns.penalty_unit
        width = products.shape[1] - self.candidates.shape[1]
        whitened = slice(self.n_whitened)
        penalized = slice(self.n_whitened, width)
        whitening, inflation = self._whitening(products[:, whitened, whitened])
        u_b = whitening @ products[:, whitened, penalized]
        b_b = products[:, penalized, penalized]
        squares, rotation = np.linalg.eigh(b_b - u_b.swapaxes(1, 2) @ u_b)
        squares = np.maximum(squares, 0.0)[:, None]
        #: From `Encoded.x`, swept, to coordinates: (V, W, W).
        self.turn = np.zeros((len(products), width, width))
        self.turn[:, whitened, whitened] = whitening
        self.turn[:, penalized, penalized] = rotation.swapaxes(1, 2)
        self.turn[:, penalized, whitened] = -(u_b @ rotation).swapaxes(1, 2) @ whitening
        #: (V, K, W)
        self.shrink = np.ones((len(products), len(penalties), width))
        self.shrink[:, :, penalized] = 1 / (squares + penalties[:, None])
        #: Each penalized coordinate's effective degrees of freedom, (V, K, W - n_whitened).
        self.freedom = squares * self.shrink[:, :, penalized]
        bending = np.log1p(squares / penalties[:, None]).sum(axis=2)
        #: L, (V, 1, K).
        self.roughness = (self.roughness[:, None] + bending)[:, None]

        moments = products[:, width:, :width] @ self.turn.swapaxes(1, 2)
        shrunk = moments[:, :, None] * self.shrink[:, None]
        #: Of the targets on `Encoded.x`, (V, P, K, W).
        self.slopes = shrunk @ self.turn[:, None]
        total = np.diagonal(products, axis1=1, axis2=2)[:, width:, None]
        q = np.maximum(total - moments**2 @ self.shrink.swapaxes(1, 2), 0.0)
        b_size = np.trace(b_b, axis1=1, axis2=2)[:, None, None]
        self._allow_for_rounding(q, total, b_size, inflation[:, None, None], penalties)

    def _allow_for_rounding(
        self, q: Floats, total: Floats, b_size: Floats, inflation: Floats, penalties: Floats
    ) -> None:
        """Set sqrt(Q), which is never below its own rounding, and the errors of a typical t.

        `total` is T'T and `b_size` the trace of B'B. Making U moves the fit and x'Ax by a share of
        EPS `inflation`. An error E in B'B moves the penalized part of x'Ax by a share of E shrink,
        and the fit by a length of E sqrt(shrink) |slopes|.
        """
        root_n = np.sqrt(self.menu.n)
        most_root_weight = np.exp(-self.menu.spreads.least[self.spreads, None, None] / 2)
        noise = np.maximum(root_n * self.columns.noise[:, None] * most_root_weight, LEAST_NOISE)
        noise = noise + self.columns.linear.precision * np.sqrt(q)
        self.perfect = np.sqrt(q) <= noise
        self.root_q = np.maximum(np.sqrt(q), noise)
        shrink = self.shrink[:, None, :, self.n_whitened :].max(axis=3, initial=0.0)
        slopes = np.linalg.norm(self.slopes[..., self.n_whitened :], axis=3) / self.root_q
        e = EPS * b_size / root_n
        self._plain_noise = (noise / self.root_q + EPS * inflation) / root_n
        self._plain_slip = 4 * EPS * (inflation + (np.sqrt(total) / self.root_q) ** 2) / root_n
        #: The error from the residual, at leverage 0.
        self.noise = self._plain_noise + e * np.sqrt(shrink) * slopes
        #: The error from 1 - h and from Q, for a score of a few standard deviations.
        self.slip = self._plain_slip + 4 * e * shrink
        # However high a leverage is, |A b|**2 is at most (1 - h) / penalty.
        self._most_from_e = e * (root_n * slopes / np.sqrt(penalties) + 4 / penalties)

    def error_of_t(self, which: tuple[Ints, ...], growth: Floats, kept: Floats) -> Floats:
        """For some candidates and rows, given the factor by which leverage magnifies `noise`."""
        error = self.noise[which][:, None] * growth + self.slip[which][:, None] / kept
        if self.columns.kernel is None:  # then leverages are seldom near 1
            return error
        plain = self._plain_noise[which][:, None] * growth + self._plain_slip[which][:, None] / kept
        return np.minimum(error, plain + self._most_from_e[which][:, None])


def _products_of(x: Floats) -> Floats:
    return x @ x.swapaxes(1, 2)


def _log_determinant(triangles: Floats) -> Floats:
    return np.log(np.diagonal(triangles, axis1=1, axis2=2)).sum(axis=1)
