"""A formula fitted to some rows at fixed parameters, a block of rows at a time."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ..._arrays import EPS, Floats, Rows, blocks
from ..._numerics.linear import LinearFit
from ..._numerics.mixed import CrossProducts, MixedEquations, MixedRows
from ..._progress import Progress
from ..._scores.studentized import LocatedRows
from ..._terms.spread import log_variances
from ..least_squares import PERFECT_FIT
from .columns import TunedColumns

_CELLS = 1 << 20  # in a block of rows
# The rounding error of the fitted values, in ulps of the terms that add up to them, for each unit
# of the condition number.
_ULPS = 16


class FreeFit:
    """The least-squares fit of the transformed response, over its `scale`, on the free columns.

    The penalized terms are fitted to what is left, so a response far from 0 loses no digits.
    """

    def __init__(self, columns: TunedColumns, rows: Rows, y: Floats, power: float) -> None:
        t = columns.transform(power).of(y)
        known = columns.known(rows, power)
        self.scale = float(2.0 ** np.frexp(np.abs(t - known).max())[1])
        target = (t - known) / self.scale
        free = columns.free(rows, rows.weights)
        self.linear = LinearFit(free, target)
        #: Unweighted, (n,).
        self.residuals = target - self.linear.predict(free)
        weights = 1.0 if rows.weights is None else rows.weights
        # The logarithm turns a share of the response into an amount.
        sizes = (np.abs(t) + np.abs(known) + (power == 0)) / self.scale
        #: The rounding error of a typical weighted residual.
        self.rounding = self.linear.rounding + 4 * EPS * np.sqrt(np.mean(weights * sizes**2))
        noise = np.sqrt(np.mean(weights * self.residuals**2))
        self.is_perfect = bool(noise <= PERFECT_FIT * self.rounding)


class MixedFit:
    """The fit of `y` on `rows` at the parameters `theta`, with weights read in units of `unit`.

    Its methods take rows under every formula of a list. It keeps the training rows only in `free`.
    `least_variance` and `is_known` are as in `Criterion`.
    """

    def __init__(
        self,
        columns: TunedColumns,
        theta: Floats,
        unit: float,
        rows: Rows,
        y: Floats,
        least_variance: float = 0.0,
        is_known: bool = False,
    ) -> None:
        self.columns = columns
        self.layout = columns.layout
        self.formula = columns.formula
        self.thetas = columns.split(theta)
        self.transform = columns.transform(self.thetas.power)
        self.unit = unit
        self.n = len(y)
        own = rows.of_formula(self.formula)
        self.free = FreeFit(columns, own.reweighted(unit), y, self.thetas.power)
        self.rank = len(self.free.linear.kept)
        self.places = columns.places(self.rank)
        self.roots = columns.roots(self.thetas)

        #: The sum of the logarithms of the variances of the rows' noise, over sigma**2.
        self.log_noise = 0.0
        sums, moments, squares = self._summed(own)
        self.equations = MixedEquations(sums, self.places, self.roots)
        #: For each whitened free column and then each of the `places`, over `free.scale`.
        self.coefficients = self.equations.solved(moments)
        self._free_products = sums.of_columns[: self.rank, : self.rank].copy()
        sizes = np.sqrt(sums.of_columns.diagonal())
        terms = sizes @ np.abs(self.coefficients[: len(sizes)]) + np.sqrt(squares)
        error = _ULPS * EPS * self.equations.condition * terms
        #: The rounding error of a typical weighted fitted value.
        self.rounding = self.free.rounding + error / np.sqrt(self.n)
        #: The generalised residual sum of squares, over the square of `free.scale`.
        self.q = max(squares - moments @ self.coefficients, _ULPS * EPS * squares)
        #: The standard deviation of a weighted error, likewise.
        self.sigma = max(
            0.0 if is_known else float(np.sqrt(self.q / max(self.n - self.rank, 1))),
            np.sqrt(least_variance / unit) / self.free.scale,
            self.rounding,
            EPS**2,
        )

    def _summed(self, own: Rows) -> tuple[CrossProducts, Floats, float]:
        """The weighted rows' cross-products, their moments with the response, and its squares."""
        totals: list = [0.0] * 5
        with Progress(self.n, "fitting") as progress:
            for block in self.blocks(self.n):
                rows, root_weights = self._weighted(own.take(block))
                t = self.free.residuals[block] * root_weights
                self.log_noise -= 2 * float(np.log(root_weights).sum())
                parts = (*rows.sums(), rows.moments(t), t @ t)
                totals = [total + part for total, part in zip(totals, parts, strict=True)]
                progress.advance(len(t))
        return CrossProducts(*totals[:3]), totals[3], float(totals[4])

    def forget_rows(self) -> None:
        """Keep only what is needed to predict other rows."""
        self.free.linear.forget_rows()
        self.free.residuals = np.empty(0)

    def blocks(self, n_rows: int) -> Iterator[slice]:
        width = self.columns.numbers_a_row
        return blocks(n_rows, width, max(_CELLS, width * width))

    def log_variances(self, rows: Rows) -> Floats:
        """log v, (n_rows,)."""
        return log_variances(self.columns.of_spread(rows), self.thetas.of_spread)[0]

    def _weighted(self, own: Rows) -> tuple[MixedRows, Floats]:
        """Some rows over the standard deviation of their noise, and 1 over that."""
        rows = self.columns.mixed(own, self.free.linear, self.thetas)
        variances = np.exp(self.log_variances(own))
        if own.weights is not None:
            variances *= self.unit / own.weights
        each = zip(self.columns.terms, self.thetas.of_terms, self.places, strict=True)
        variances += sum(term.remainder(theta, rows.x[:, place]) for term, theta, place in each)
        root_weights = 1 / np.sqrt(variances)
        return rows.weighted(root_weights), root_weights

    def fitted(self, own: Rows, coefficients: Floats) -> Floats:
        """The fit of T(y) at some rows of its formula by these coefficients, without offsets."""
        found = self.free.linear.predict(self.columns.free(own))
        for block in self.blocks(len(own)):
            rows = self.columns.mixed(own.take(block), self.free.linear, self.thetas)
            found[block] += rows.times(coefficients)
        return self.free.scale * found

    def centres(self, rows: Rows) -> Floats:
        """T(y) as fitted, (n_rows,)."""
        own = rows.of_formula(self.formula)
        return self.fitted(own, self.coefficients) + self.columns.known(own, self.thetas.power)

    def located(self, rows: Rows) -> LocatedRows:
        """Some rows in the terms of the fit. All their columns are made at once."""
        own = rows.of_formula(self.formula)
        weighted, root_weights = self._weighted(own)
        fit = self.free.linear.predict(self.columns.free(own))
        fit += weighted.times(self.coefficients) / root_weights
        fit = self.free.scale * fit + self.columns.known(own, self.thetas.power)
        return LocatedRows(fit, root_weights / self.free.scale, self.equations.directions(weighted))

    def predicted(self, rows: Rows) -> Floats:
        """For some rows, (3, n_rows): T(y) as fitted, its error's w sigma, and its rounding."""
        found = np.empty((3, len(rows)))
        for block in self.blocks(len(rows)):
            fit, root_weights, directions = self.located(rows.take(block))
            g = directions.paired(directions)
            rounding = self.rounding * (1 + np.sqrt(self.n * g))
            found[0, block] = fit
            found[1:, block] = np.array([self.sigma * np.sqrt(1 + g), rounding]) / root_weights
        return found

    def own_rows(self, rows: Rows) -> tuple[Floats, Floats]:
        """The weighted residuals and the leverages of the `rows` that it was fitted to."""
        own = rows.of_formula(self.formula)
        residuals, leverages = np.empty((2, self.n))
        with Progress(self.n, "scoring") as progress:
            for block in self.blocks(self.n):
                weighted, root_weights = self._weighted(own.take(block))
                t = self.free.residuals[block] * root_weights
                residuals[block] = t - weighted.times(self.coefficients)
                directions = self.equations.directions(weighted)
                leverages[block] = np.minimum(directions.paired(directions), 1.0)
                progress.advance(len(t))
        return residuals, leverages

    @cached_property
    def edf(self) -> list[float]:
        """Each term's effective degrees of freedom, without its free columns."""
        pairs = zip(self.equations.determinant_slopes(), self.roots, strict=True)
        return [float(np.sum(slopes * root)) for slopes, root in pairs]

    @property
    def roughness(self) -> float:
        """log|V| + log|X'V^-1 X|, less the same without the penalized terms."""
        return self.equations.log_determinant - float(np.linalg.slogdet(self._free_products)[1])
