"""One least-squares fit: weights, ridge, aliased columns and leverages, in bounded memory.

With weights w, let Z = sqrt(w) (x - centre) and t = sqrt(w) (y - offset - level), where centre
and level are weighted means if there is an intercept, and 0 otherwise. Ridge adds the rows
diag(penalty) to Z, and zeros to t. Then, on the kept columns,

    Z = Q R,   whitening = R^-1,   slopes = R^-1 Q't,
    residual e = t - Z slopes,   leverage h_i = |Z_i R^-1|^2.

See Golub and Van Loan, Matrix Computations, section 5.3, for both ways to R.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from .._arrays import EPS, Floats, Ints, Mask, Rows, blocks
from .aliasing import ALIASED, independent_columns

# Cholesky squares the condition number: up to this one, it keeps about 11 of the 16 digits.
_CHOLESKY_CONDITION = 200.0
# Above this leverage, 1 - h loses two digits to cancellation, and is computed another way.
_HIGH_LEVERAGE = 0.99
# Rounding in the fitted values, in ulps: of |t|, from sums over many rows; of the sum of
# |slope| |column|, whose terms can cancel; and of |offset|, which is subtracted and added back.
_TARGET_ULPS = 2048
_TERM_ULPS = 16
_OFFSET_ULPS = 4
# At leverage 1, sqrt(1 - h) comes out as rounding: below a floor plus a multiple of the fit's
# precision. The cap keeps a badly conditioned fit from taking real leverages for 1.
_LEAST_SD_FLOOR = 1e-11
_LEAST_SD_MULTIPLE = 10
_LEAST_SD_CAP = 1e-4


class LinearFit:
    """The least-squares fit of `y` less the offset on `rows`.

    `kept` and `aliased` are positions of design columns, of which `rank` are kept. `whitening` is
    R^-1, (width, rank), with zeros for the aliased columns. `sizes`, (width,), are the lengths of
    the columns of Z.
    """

    def __init__(self, rows: Rows, y: Floats, ridge: float = 0.0) -> None:
        self.rows = rows
        self.n = len(rows)
        width = rows.x.shape[1]
        has_offset = rows.offset.any()
        self._target = y - rows.offset if has_offset else y
        self._resolution = np.zeros(width) if rows.resolution is None else rows.resolution
        weights = np.broadcast_to(1.0, self.n) if rows.weights is None else rows.weights
        total_weight = self.n if rows.weights is None else weights.sum()
        self._centre = np.zeros(width)
        self._level = 0.0
        self._penalty = np.full(width, np.sqrt(ridge))
        if rows.intercept:
            self._penalty[0] = 0.0
            for block in blocks(self.n, 1):
                shares = weights[block] / total_weight
                self._centre[1:] += shares @ rows.predictors[block]
                self._level += shares @ self._target[block]

        triangle = self._by_cholesky()
        self.used_cholesky = triangle is not None
        if triangle is None:
            triangle = self._by_householder()
        factor = triangle[:, :width]
        target = triangle[:, width]
        self.sizes = np.linalg.norm(factor, axis=0)
        self._uncentred_sizes = np.hypot(self.sizes, self._centre * np.sqrt(total_weight))
        self._solve(factor, target)

        condition = max(1.0, _condition(self.whitening, self.sizes))
        #: The relative rounding error of the solution.
        self.precision = EPS * condition ** (2 if self.used_cholesky else 1)
        rounding = self._rounding(target)
        if has_offset:
            rounding += _OFFSET_ULPS * EPS * np.linalg.norm(rows.offset * np.sqrt(weights))
        #: The rounding error in a typical fitted value, in the units of a weighted residual.
        self.rounding = rounding / np.sqrt(self.n)

    def forget_rows(self) -> None:
        """Keep only what is needed to predict and to whiten other rows."""
        self.rows = self.rows.take(np.arange(0))
        self._target = np.empty(0)

    def _solve(self, factor: Floats, target: Floats) -> None:
        """Set aside the aliased columns, and find the slopes of the others."""
        width = factor.shape[1]
        self.kept, basis, inverse = independent_columns(
            factor, self._uncentred_sizes, self._resolution
        )
        self.aliased = np.delete(np.arange(width), self.kept)
        self.whitening = np.zeros((width, len(self.kept)))
        self.whitening[self.kept] = inverse
        self._slopes = self.whitening @ (basis.T @ target)
        # Each column of this is a combination of design columns that is zero in training.
        self._null = -self.whitening @ (basis.T @ factor[:, self.aliased])
        self._null[self.aliased, np.arange(len(self.aliased))] = 1.0

    def _rounding(self, target: Floats) -> Floats:
        """The length of the rounding error in Z slopes."""
        relative = _TARGET_ULPS * EPS
        if self.used_cholesky:
            relative += self.precision
        terms = self.sizes @ np.abs(self._slopes)
        return relative * np.linalg.norm(target) + _TERM_ULPS * EPS * terms

    def centred(self, rows: Rows) -> Floats:
        """sqrt(w) (x - centre), (n_rows, width)."""
        centred = rows.x - self._centre
        return centred if rows.weights is None else centred * np.sqrt(rows.weights)[:, None]

    def whitened(self, rows: Rows) -> Floats:
        """Rows in the coordinates that make the training design orthonormal, (n_rows, rank).

        There x' (X'X)^-1 x is a squared length.
        """
        whitened = np.empty((len(rows), len(self.kept)))
        for block in blocks(len(rows), rows.x.shape[1], 1 << 18):
            np.matmul(self.centred(rows.take(block)), self.whitening, out=whitened[block])
        return whitened

    def predict(self, rows: Rows) -> Floats:
        fitted = np.empty(len(rows))
        for block in blocks(*rows.x.shape):
            fitted[block] = (rows.x[block] - self._centre) @ self._slopes
        return fitted + self._level + rows.offset

    def uncentred(self, slopes: Floats) -> Floats:
        """Coefficients of the centred columns, as coefficients of the design's own."""
        coefficients = slopes.copy()
        if self.rows.intercept:
            coefficients[0] -= self._centre @ slopes
        return coefficients

    @property
    def coefficients(self) -> Floats:
        """One for each design column; NaN for an aliased column, as in R."""
        coefficients = self.uncentred(self._slopes)
        if self.rows.intercept:
            coefficients[0] += self._level
        coefficients[self.aliased] = np.nan
        return coefficients

    def outside(self, rows: Rows) -> Mask:
        """Rows that break a linear relation which all training rows keep.

        For a relation Z null = 0, these have |z null| above what rounding can explain: that of
        the row's own terms, and that of null, which moves z null by |z R^-1| times the training
        columns' rounding.
        """
        if not len(self.aliased):
            return np.zeros(len(rows), dtype=bool)
        centred = self.centred(rows)
        scale = 1.0 if rows.weights is None else np.sqrt(rows.weights)[:, None]
        null_sizes = np.abs(self._null)
        rounding = ALIASED * ((np.abs(rows.x) * scale + self._uncentred_sizes) @ null_sizes)
        # The relation itself is only known to the precision of the fit.
        reach = np.linalg.norm(centred @ self.whitening, axis=1)
        rounding += ALIASED * np.outer(reach, self._uncentred_sizes @ null_sizes)
        resolution = self._resolution
        if rows.resolution is not None:
            resolution = np.fmax(resolution, rows.resolution)
        if resolution.any():
            rounding += (np.abs(rows.x) * scale * resolution) @ null_sizes
            rounding += np.outer(reach, (self._uncentred_sizes * self._resolution) @ null_sizes)
        return (np.abs(centred @ self._null) > rounding).any(axis=1)

    @property
    def least_residual_sd(self) -> float:
        """A value of sqrt(1 - h) below which a leverage counts as 1."""
        return least_residual_sd(self.precision)

    @cached_property
    def influence(self) -> tuple[Floats, Floats, Floats]:
        """The weighted residuals, the leverages h, and `residual_sd`, each (n,).

        `residual_sd` is sqrt(1 - h): the standard deviation of a residual, in units of the noise's.
        It is exactly 0 at leverage 1.
        """
        residuals = np.empty(self.n)
        leverages = np.empty(self.n)
        residual_sd = np.empty(self.n)
        for block, centred, target in self._blocks():
            residuals[block] = target - centred @ self._slopes
            whitened = self.whitening.T @ centred.T
            leverages[block] = np.minimum(np.einsum("ji,ji->i", whitened, whitened), 1.0)
            residual_sd[block] = np.sqrt(1 - leverages[block])
        high = np.flatnonzero(leverages > _HIGH_LEVERAGE)
        if len(high):
            residual_sd[high], residuals[high] = self._from_the_others(high, residuals, leverages)
            residual_sd[high[residual_sd[high] < self.least_residual_sd]] = 0.0
        return residuals, leverages, residual_sd

    def _from_the_others(self, high: Ints, residuals: Floats, h: Floats) -> tuple[Floats, Floats]:
        """sqrt(1 - h) and e for the rows `high`, without cancellation.

        The hat matrix H is a projection with H e = 0. So h_i (1 - h_i) = sum of H_ij^2, and
        h_i e_i = -sum of H_ij e_j, both over j other than i.
        """
        directions = self.whitening @ self.whitened(self.rows.take(high)).T
        penalty = self._penalty[:, None] * directions  # ridge acts as extra rows
        squares = (penalty**2).sum(axis=0)
        products = -(self._penalty * self._slopes) @ penalty
        for block, centred, _ in self._blocks():
            hat = centred @ directions
            own = np.flatnonzero((high >= block.start) & (high < block.stop))
            hat[high[own] - block.start, own] = 0.0
            squares += np.einsum("ij,ij->j", hat, hat)
            products += residuals[block] @ hat
        return np.sqrt(squares / h[high]), -products / h[high]

    def _blocks(self) -> Iterator[tuple[slice, Floats, Floats]]:
        """Blocks of the training rows, each with its part of Z and of t."""
        width = self.rows.x.shape[1]
        for block in blocks(self.n, width, max(1 << 16, 4 * width * width)):
            rows = self.rows.take(block)
            target = self._target[block] - self._level
            scale = 1.0 if rows.weights is None else np.sqrt(rows.weights)
            yield block, self.centred(rows), target * scale

    def _by_cholesky(self) -> Floats | None:
        """R of the design with the response beside it, or None if that would lose digits.

        R'R = Z'Z; the last column is R^-T Z't, above sqrt(t't - |R^-T Z't|^2).
        """
        width = len(self._penalty)
        gram = np.diag(self._penalty**2)
        moments = np.zeros(width)
        squares = 0.0
        with np.errstate(all="ignore"):
            for _, centred, target in self._blocks():
                gram += centred.T @ centred
                moments += target @ centred
                squares += target @ target
            try:
                factor = np.linalg.cholesky(gram).T
                inverse = np.linalg.inv(factor)
            except np.linalg.LinAlgError:
                return None
            if not _condition(inverse, np.sqrt(np.diag(gram))) <= _CHOLESKY_CONDITION:
                return None
        explained = moments @ inverse
        triangle = np.zeros((width + 1, width + 1))
        triangle[:width, :width] = factor
        triangle[:width, width] = explained
        triangle[width, width] = np.sqrt(max(0.0, float(squares - explained @ explained)))
        return triangle

    def _by_householder(self) -> Floats:
        """The same triangle by QR of [Z t], with each block of rows stacked under the last R."""
        width = len(self._penalty)
        triangle = np.eye(width, width + 1) * self._penalty[:, None]
        triangle = triangle[self._penalty > 0]
        for _, centred, target in self._blocks():
            stacked = np.empty((len(triangle) + len(target), width + 1), order="F")
            stacked[: len(triangle)] = triangle
            stacked[len(triangle) :, :width] = centred
            stacked[len(triangle) :, width] = target
            triangle = np.linalg.qr(stacked, mode="r")
        return triangle


def least_residual_sd(precision: float) -> float:
    """A value of sqrt(1 - h) below which a leverage counts as 1, in a fit of this precision."""
    return min(_LEAST_SD_CAP, _LEAST_SD_FLOOR + _LEAST_SD_MULTIPLE * precision)


def _condition(inverse: Floats, sizes: Floats) -> float:
    """About the condition number of the design once its columns have unit length."""
    return float(np.linalg.norm(inverse * sizes[:, None]))
