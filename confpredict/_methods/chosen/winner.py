"""A candidate's fit to the training rows alone, as reports and diagnostics describe it."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._arrays import Floats, Ints
from ..._terms.term import Term
from .contest import Contest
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
        self._place = np.unravel_index(self._fits.place[candidate], self._path.candidates.shape)
        variance, power, penalty = self._place
        self.columns = self._path.columns
        self.layout = self.columns.variant.layout
        self.power = self.columns.variant.powers[power]
        self.growths = self.menu.growths[variance]
        self.criterion = float(contest.criteria[candidate])
        self.edf = float(self._path.rank + self._path.freedom[variance, penalty].sum())
        #: The rounding error of a typical residual.
        self.noise = float((self._path.noise * self._path.root_q)[self._place])
        # T(z) times this is on the scale that is reported: sqrt(y) as typed, not 2 sqrt(y).
        self._unit = 1.0 if len(self.layout.powers) > 1 else self.power or 1.0

        rank = self._path.rank
        slopes = self._path.slopes[self._place]
        linear = self.columns.linear
        free = linear.uncentred(linear.whitening @ (slopes[:rank] + self.columns.slopes[power]))
        if linear.rows.intercept:
            free[0] += self.columns.levels[power, 0] - self.columns.origin
        self._free_slopes = self._unit * free
        self._penalized_slopes = self._unit * slopes[rank:]

    @cached_property
    def rows(self) -> OwnRows:
        found = OwnRows(*np.empty((3, self.menu.n)))
        root_q = self._path.root_q[self._place]
        for block in self._path.blocks(self.menu.n):
            part = self._fits.training(self._candidate, np.arange(block.start, block.stop))
            found.residuals[block] = root_q * part.t[0]
            found.error[block] = root_q * part.error[0]
            found.leverages[block] = np.minimum(part.leverage[0], 1.0)
        found.residuals[self._path.lone] = np.nan
        return found

    def regressors(self) -> Floats:
        """The free columns in scaled rows, (n, rank)."""
        rows = self.menu.sample.rows
        log_v = self.columns.log_variances(rows)[self._place[0]]
        return (self.columns.whitened(rows) * np.exp(-log_v / 2)).T

    def raw_residuals(self, positions: Ints) -> Floats:
        """Of some training rows, on the scale of `effect`."""
        sample = self.menu.sample
        observed = transformed(sample.y[positions] + self.menu.scales.shift, self.power)
        fitted = self._fits.predictions(self._candidate, sample.rows.take(positions)).centre[0]
        return self._unit * (observed - fitted)

    @property
    def coefficients(self) -> Floats:
        """For each design column; NaN if aliased.

        A term's is the slope in x of the line that meets its free part at the ends of the span.
        """
        coefficients = self._free_slopes.copy()
        for term in self.layout.penalized:
            for row, column in enumerate(term.columns):
                positions = self.columns.positions[column]
                if not positions.empty:
                    x = np.array(positions.span)
                    ends = coefficients[column] * self._columns_of(term, x)[0][row]
                    coefficients[column] = (ends[1] - ends[0]) / (x[1] - x[0])
                    if self.columns.linear.rows.intercept:
                        coefficients[0] += ends[0] - coefficients[column] * x[0]
        coefficients[self.columns.linear.aliased] = np.nan
        return coefficients

    def _columns_of(self, term: Term, x: Floats) -> tuple[Floats, Floats]:
        """A term's free and penalized columns, where the columns that it reads are `x`."""
        design = np.broadcast_to(x[:, None], (len(x), len(self.layout.names)))
        arguments = (design, self.columns.positions, self.columns.variant.options)
        return term.free(*arguments), term.penalized(*arguments)

    @cached_property
    def _places(self) -> dict[Term, slice]:
        """Each term's place among the penalized columns."""
        places = {}
        start = 0
        for term in self.layout.penalized:
            places[term] = slice(start, start + len(self._columns_of(term, np.empty(0))[1]))
            start = places[term].stop
        return places

    def edf_of(self, term: Term) -> float:
        """A term's part of the trace of the hat matrix."""
        variance, _, penalty = self._place
        rank = self._path.rank
        shares = (
            self._path.freedom[variance, penalty] @ self._path.turn[variance, rank:, rank:] ** 2
        )
        n_free = np.isin(term.columns, self.columns.linear.kept).sum()
        return float(n_free + shares[self._places[term]].sum())

    def effect(self, term: Term, x: Floats) -> Floats:
        """What a term of one column adds to the fit at `x`, up to a constant."""
        free, penalized = self._columns_of(term, x)
        straight = self._free_slopes[list(term.columns)] @ free
        return straight + self._penalized_slopes[self._places[term]] @ penalized
