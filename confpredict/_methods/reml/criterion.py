"""The REML criterion of one formula on the tuning rows, with its gradient.

For a response t with p free columns X and the covariance sigma**2 V, it is

    (n - p) log sigma**2 + Q / sigma**2 + log|V| + log|X'V^-1 X| + the priors

where Q is the generalised residual sum of squares, and sigma**2 is Q / (n - p) unless that is below
its floor. With e the weighted residuals and h the leverages, the derivative is

    in a term's root Lambda         2 (B'P B - B'e e'B / sigma**2) Lambda
    in the weighted columns         2 (swept columns Omega Omega' - e coefficients' / sigma**2)
    in a row's log variance         1 - h - e**2 / sigma**2
    in the weighted response        2 e / sigma**2

Each term turns those into derivatives in its own parameters. `_numerics.mixed` has the notation.
"""

import numpy as np
import scipy  # which loads its parts on first use

from ..._arrays import Floats, Rows
from ..._numerics.mixed import MixedEquations, MixedRows
from ..._terms.spread import SpreadPrior, log_variances
from ..._terms.tuned import Parameters
from .columns import Thetas, TunedColumns
from .fit import FreeFit

# The floor of sigma**2, as a share of the response's variance. Below it lies rounding.
_LEAST_VARIANCE = 1e-14
# A logarithm further than this from its mean would overflow.
_MOST_LOG = 100.0
# Without a constant among the free columns, y**power / power has no limit at 0.
_LEAST_POWER_THROUGH_ZERO = 0.1
# If more than this share of the responses tie for the least, as zero counts do, the likelihood
# favours a negative power for the ties alone, and upper ends balloon. The least power is then 0.
_MOST_TIED = 0.05


class Criterion:
    """A function from a formula's parameters to the criterion and its gradient.

    `rows` are the formula's own, with weights near 1, and sigma**2 is at least `least_variance`. If
    it `is_known`, it is just that.
    """

    def __init__(
        self,
        columns: TunedColumns,
        rows: Rows,
        y: Floats,
        least_variance: float,
        is_known: bool = False,
    ) -> None:
        self._is_known = is_known
        self._columns = columns
        self._rows = rows
        self._root_weights = np.ones(len(y)) if rows.weights is None else np.sqrt(rows.weights)
        self._of_spread = columns.of_spread(rows)
        free = FreeFit(columns, rows, y, columns.layout.powers[0])
        rank = len(free.linear.kept)
        self._dof = len(y) - rank
        self._places = columns.places(rank)
        #: Whether the rows say anything about the parameters.
        self.is_informative = self._dof > 0 and not free.is_perfect
        size = float(np.sqrt(np.mean(free.residuals**2))) if self.is_informative else 1.0
        self._target = free.residuals / size
        self._least = _LEAST_VARIANCE
        if least_variance:
            self._least = max(self._least, least_variance / (size * free.scale) ** 2)

        self._spread_prior = SpreadPrior(self._of_spread)
        parts = [*(term.parameters for term in columns.terms), self._spread_prior.parameters]
        if columns.has_power:
            whitened = free.linear.whitened(columns.free(rows, rows.weights))
            fitted_ones = whitened @ (self._root_weights @ whitened) / self._root_weights
            self._box_cox = _BoxCox(y + columns.layout.shift, np.allclose(fitted_ones, 1.0))
            parts.append(self._box_cox.parameters)
        self.parameters = Parameters.joined(parts)
        #: The positions of the spread's parameters.
        self._spread = columns.split(np.arange(len(self.parameters))).of_spread
        self._plain = columns.mixed(rows, free.linear, columns.split(self.parameters.centre))
        self._weighted = self._plain
        if rows.weights is not None:
            self._weighted = self._plain.weighted(self._root_weights)
        self._sums = self._weighted.sums()

    def curvature(self) -> Floats:
        """A guess at the matrix of second derivatives."""
        parameters = self.parameters
        matrix = np.diag(parameters.curvature + 2 / parameters.sd**2)
        matrix[np.ix_(self._spread[:-1], self._spread[:-1])] += self._spread_prior.curvature
        return matrix

    def priors(self, theta: Floats) -> tuple[float, Floats]:
        """Their part of the criterion, and of its gradient."""
        departures = (theta - self.parameters.centre) / self.parameters.sd
        gradient = 2 * departures / self.parameters.sd
        of_spread, in_spread = self._spread_prior(theta[self._spread])
        gradient[self._spread] += in_spread
        return float(departures @ departures + of_spread), gradient

    def __call__(self, theta: Floats) -> tuple[float, Floats]:
        columns = self._columns
        thetas = columns.split(theta)
        value, gradient = self.priors(theta)
        parts = columns.split(gradient)  # views, through which it is added to

        rows = self._weighted
        sums = self._sums
        root_weights = self._root_weights
        if columns.moves:
            log_v, log_v_slopes = log_variances(self._of_spread, thetas.of_spread)
            value += log_v.sum()
            root_weights = root_weights * np.exp(-log_v / 2)
            rows = self._moved(thetas).weighted(root_weights)
            sums = rows.sums()
        t = self._target
        if columns.has_power:
            t, t_slopes = self._box_cox.at(thetas.power)
        t = t * root_weights

        roots = columns.roots(thetas)
        equations = MixedEquations(sums, self._places, roots)
        coefficients = equations.solved(rows.moments(t))
        e = t - rows.times(coefficients)
        moments = rows.moments(e)
        q = e @ e + coefficients @ moments  # the second part is the penalty, b'b
        variance = self._least if self._is_known else max(q / self._dof, self._least)
        value += self._dof * np.log(variance) + q / variance + equations.log_determinant

        slopes = equations.determinant_slopes()
        for j, term in enumerate(columns.terms):
            by_group = moments[self._places[j]].reshape(term.n_groups, term.width)
            in_root = 2 * (slopes[j] - by_group.T @ (by_group @ roots[j]) / variance)
            parts.of_terms[j] += term.gradient(thetas.of_terms[j], roots[j], in_root)
        if columns.has_power:
            gradient[-1] += 2 * e @ (t_slopes * root_weights) / variance
        if not columns.moves:
            return float(value), gradient

        directions = equations.directions(rows)
        in_log_v = 1 - directions.paired(directions) - e**2 / variance
        parts.of_spread[:-1] += (in_log_v * log_v_slopes) @ self._of_spread
        for j, (term, place) in enumerate(zip(columns.terms, self._places, strict=True)):
            if term.moves:
                in_values = directions.common @ equations.whitening[place].T
                in_values -= np.outer(e / variance, coefficients[place])
                in_values *= 2 * root_weights[:, None]
                parts.of_terms[j] += term.gradient_through_values(
                    thetas.of_terms[j], self._rows, self._plain.x[:, place], in_values
                )
        return float(value), gradient

    def _moved(self, thetas: Thetas) -> MixedRows:
        """The unweighted rows, with the values that depend on the parameters made anew."""
        each = zip(self._columns.terms, thetas.of_terms, self._places, strict=True)
        for term, theta, place in each:
            if term.moves:
                self._plain.x[:, place] = term.values(self._rows, theta)
        return self._plain


class _BoxCox:
    """(z**power - 1) / power, for z over its geometric mean, which makes the Jacobian 1."""

    def __init__(self, z: Floats, has_constant: bool) -> None:
        logs = np.log(z)
        self._logs = np.clip(logs - logs.mean(), -_MOST_LOG, _MOST_LOG)
        self._size = float(self._logs.std()) or 1.0
        self._has_constant = has_constant
        least = -1.0
        if not has_constant:
            least = _LEAST_POWER_THROUGH_ZERO
        elif np.count_nonzero(z == z.min()) > 1 + _MOST_TIED * len(z):
            least = 0.0
        curvature = 8 * len(z) * self._size**2
        self.parameters = Parameters.alike(1, 2.0, curvature, centre=1.0, bounds=(least, 1.0))

    def at(self, power: float) -> tuple[Floats, Floats]:
        """The responses, and their derivatives in the power."""
        x = power * self._logs
        ratio = scipy.special.exprel(x)  # (exp(x) - 1) / x
        is_small = np.abs(x) < 1e-5
        slope = np.where(is_small, 1 / 2 + x / 3, (np.exp(x) - ratio) / np.where(is_small, 1, x))
        t, slopes = self._logs * ratio, self._logs**2 * slope
        if not self._has_constant:
            t, slopes = t + 1 / power, slopes - 1 / power**2
        return t / self._size, slopes / self._size
