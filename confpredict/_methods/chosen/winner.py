"""A candidate's fit to the training rows alone, as reports and diagnostics describe it."""

from functools import cached_property
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from ..._arrays import Floats, Ints, Rows
from ..._terms.term import ColumnTerm, GroupTerm
from .contest import Contest
from .placement import Newcomers
from .scales import transformed


class OwnRows(NamedTuple):
    """The training rows under the winner. Each array is (n,)."""

    residuals: Floats  # studentized; NaN at leverage 1
    error: Floats  # their rounding error
    leverages: Floats


class Winner:
    """The best candidate of a contest, or of one formula in it."""

    def __init__(self, contest: Contest, candidate: int) -> None:
        self.menu = contest.fits.menu
        self._fits = contest.fits
        self._candidate = np.array([candidate])
        self._path = self._fits.paths[self._fits.path[candidate]]
        self._fit = fit = self._path.fit
        self._place = np.unravel_index(self._fits.place[candidate], fit.candidates.shape)
        variance, power, _ = self._place
        self.columns = fit.columns
        self.variant = self.columns.variant
        self.layout = self.variant.layout
        self.power = self.variant.powers[power]
        #: Its position in `Menu.spreads`.
        self.spread = int(fit.spreads[variance])
        self.criterion = float(contest.criteria[candidate])
        #: The rounding error of a typical residual.
        self.noise = float((fit.noise * fit.root_q)[self._place])
        # T(z) times this is on the scale that is reported: sqrt(y) as typed, not 2 sqrt(y).
        self._unit = 1.0 if len(self.layout.powers) > 1 else self.power or 1.0
        #: The residual standard deviation, where v and the weight are 1.
        self.sigma = float(self._unit * fit.root_q[self._place] / np.sqrt(contest.dof[candidate]))

        slopes = fit.slopes[self._place]
        linear = self.columns.linear
        whitened = slopes[: fit.rank] + self.columns.slopes[power]
        free = linear.uncentred(linear.whitening @ whitened)
        if linear.rows.intercept:
            free[0] += self.columns.levels[power, 0] - self.columns.origin
        self._free_slopes = self._unit * free
        self._penalized_slopes = self._unit * slopes[fit.n_whitened :]

    @cached_property
    def rows(self) -> OwnRows:
        found = OwnRows(*np.empty((3, self.menu.n)))
        root_q = self._fit.root_q[self._place]
        for block in self._fit.blocks(self.menu.n):
            part = self._fits.training(self._candidate, np.arange(block.start, block.stop))
            found.residuals[block] = root_q * part.t[0]
            found.error[block] = root_q * part.error[0]
            found.leverages[block] = np.minimum(part.leverage[0], 1.0)
        found.residuals[self._path.lone] = np.nan
        return found

    def regressors(self) -> Floats:
        """The free columns in scaled rows, (n, rank)."""
        rows = self.menu.sample.rows
        log_v = self.columns.log_variances(rows)[self.spread]
        return (self.columns.whitened(rows) * np.exp(-log_v / 2)).T

    def raw_residuals(self, positions: Ints) -> Floats:
        """Of some training rows, on the scale of `fixed_part`."""
        sample = self.menu.sample
        observed = transformed(sample.y[positions] + self.menu.scales.shift, self.power)
        rows = Newcomers(sample.rows.take(positions))
        fitted = self._fits.predictions(self._candidate, rows).centre[0]
        return self._unit * (observed - fitted)

    def fixed_part(self, own: Rows) -> Floats:
        """The fit at some rows of its formula, without offsets and random effects."""
        fitted = self.columns.with_free_columns(own) @ self._free_slopes
        *of_smooths, of_kernels = (self._penalized_slopes[place] for place in self._places)
        for slopes, z in zip(of_smooths, self.columns.smooth_columns(own), strict=True):
            fitted += slopes @ z
        if self.columns.kernel is not None:
            fitted += self.columns.kernel.fitted(of_kernels, own)
        return fitted

    @property
    def coefficients(self) -> Floats:
        """For each design column; NaN if aliased.

        A term's is the slope in x of the line that meets its free part at the ends of the span.
        """
        coefficients = self._free_slopes.copy()
        ends = Rows(np.zeros((2, len(coefficients))), False, np.zeros(2))
        bent = [c for term in self.layout.penalized for c in term.columns]
        for column in bent:
            ends.x[:, column] = self.columns.positions[column].span
        heights = self._free_slopes * self.columns.with_free_columns(ends)
        for column in bent:
            lower, upper = ends.x[:, column]
            if upper > lower:
                coefficients[column] = (heights[1, column] - heights[0, column]) / (upper - lower)
                if self.columns.linear.rows.intercept:
                    coefficients[0] += heights[0, column] - coefficients[column] * lower
        coefficients[self.columns.linear.aliased] = np.nan
        return coefficients

    @cached_property
    def _places(self) -> list[slice]:
        """Each smooth's place among the penalized columns, and then that of the kernels."""
        no_rows = self.menu.sample.rows.of_formula(self.variant.formula).take(slice(0))
        starts = accumulate(map(len, self.columns.smooth_columns(no_rows)), initial=0)
        return [slice(*ends) for ends in pairwise([*starts, len(self._penalized_slopes)])]

    @cached_property
    def _edf_of_columns(self) -> Floats:
        """Each penalized column's part of the trace of the hat matrix."""
        variance, _, penalty = self._place
        penalized = slice(self._fit.n_whitened, None)
        rotation = self._fit.turn[variance, penalized, penalized]
        return self._fit.freedom[variance, penalty] @ rotation**2

    def edf_of(self, term: ColumnTerm) -> float:
        """A smooth's effective degrees of freedom."""
        n_free = np.isin(term.columns, self.columns.linear.kept).sum()
        place = self._places[self.layout.penalized.index(term)]
        return float(n_free + self._edf_of_columns[place].sum())

    @property
    def edf_of_kernels(self) -> float:
        """The effective degrees of freedom that the surfaces add to their main effects."""
        return float(self._edf_of_columns[self._places[-1]].sum())

    def covariance_of(self, term: GroupTerm) -> Floats:
        """That of a group's effects, in the units of the fit and of their columns: (r, r)."""
        [root] = self.columns.roots(term, self._fit.variances[[self._place[0]]])
        return self.sigma**2 * term.covariance(root, self.columns.positions)
