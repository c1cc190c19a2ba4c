"""The fits to one set of training rows plus a new row, as the new row's response varies.

The symbols H, nu_i, d_i and c_i are those of `bounds`.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..._arrays import EPS, Floats, Ints, Mask, Rows, blocks
from ..._families.losses import Loss
from ..._numerics.linear import LinearFit
from . import newton
from .bounds import Expansions, Residuals, distance_to_minimum
from .cases import AugmentedData, Cases

# The bound takes d_i exactly for this many rows of largest nu_i, and Cauchy-Schwarz for the rest.
_EXACT_ROWS = 128
# The rounding error of eta, in units of EPS times the sum of its terms' sizes.
_ROUNDINGS = 32
# A fit has converged if no eta can be further than this from the minimum's. Most are far closer.
_CONVERGED = 1e-4


@dataclass(frozen=True)
class TrainingData:
    """The distinct training rows, and how often each occurs. Continuous responses are near 1."""

    loss: Loss
    rows: Rows
    y: Floats
    copies: Floats


@dataclass(frozen=True)
class NewCases(Cases):
    """New rows in a path's coordinates, with the way that each pulls the training fit."""

    direction: Floats  # (n_new, p): H^-1 x, where H counts the row itself at its fitted mean
    undetermined: Mask  # whether the training fit leaves the row's eta free


@dataclass(frozen=True)
class Refits:
    """Fits that each include one new row."""

    expansions: Expansions
    residuals: Residuals  # of the scored training rows
    d: Floats  # (n_fits, n_scored)
    separated: Mask  # whether the new row is, so that the fit speaks for its own response only


class Path:
    """The training fit, without the row `left_out` if there is one, and refits near it.

    Coordinates make the design orthonormal under the starting weights, so that levels whose means
    differ by many orders of magnitude are fitted equally well.
    """

    def __init__(self, data: TrainingData, left_out: int | None = None) -> None:
        self.loss = data.loss
        self.y = data.y
        raw = Cases.of(data.rows)
        weights = raw.weights * data.copies
        start = self.loss.start(self.y, raw.trials)
        if left_out is not None:  # the row keeps its columns alive, but not with its own size
            start[left_out] = start.min()
        working_weights = weights * self.loss.information(start, raw.trials)
        self.linear = LinearFit(replace(data.rows, weights=working_weights), start)
        self.cases = self.whitened(data.rows)
        self._start_beta = (working_weights * (start - raw.offset)) @ self.cases.x
        if left_out is not None:
            weights[left_out] = 0.0
        #: The rows with their weights in the fit.
        self.fitting = replace(self.cases, weights=weights)

        # The sizes of the terms of eta, on which its rounding error depends.
        centred = self.linear.centred(replace(data.rows, weights=None))
        self._term_sizes = np.abs(centred).max(axis=0) @ np.abs(self.linear.whitening)
        self._least_size = 1 + np.abs(raw.offset).max()

        self._fit_training_rows()
        self._rank_by_nu()
        #: Each eta_i is within nu_i times this of the minimum's; inf if that is unknown.
        self.error = float(distance_to_minimum(self._gradient, self._largest_nu))
        self.converged = self.error * self._largest_nu < _CONVERGED

    def _fit_training_rows(self) -> None:
        """Fit one data set, whose last row has no weight."""
        zero = np.zeros(1)
        blank = Cases(np.zeros((1, len(self._start_beta))), offset=zero, weights=zero, trials=zero)
        data = AugmentedData.of(self.fitting, self.y, blank, np.ones(1))
        fits = newton.fit(self.loss, data, self._start_beta[None], may_be_free=True)
        self.beta = fits.beta[0]
        self.inverse = fits.inverse[0]
        self.free = fits.free[0]
        self.curvature = fits.curvature[0, :-1]
        self.separated = fits.undetermined[0, :-1]
        self.rounding = self._eta_rounding(fits.beta)[0]
        self._inverse_error = fits.inverse_error[0]
        self._gradient = _gradient_bound(fits, self.rounding)[0]
        self.residuals = Residuals(
            y=self.y,
            trials=self.cases.trials,
            root_weights=np.sqrt(self.cases.weights),
            eta=fits.eta[0, :-1],
            nu=fits.nu[0, :-1],
            limit=self._limits(fits)[0],
        )

    def _rank_by_nu(self) -> None:
        """Find the fitted rows of largest nu_i, and the largest nu_i among the others."""
        nu = np.where(self.fitting.weights > 0, self.residuals.nu, 0.0)
        ranked = np.argpartition(-nu, min(_EXACT_ROWS, len(nu) - 1))
        leading = ranked[:_EXACT_ROWS]
        self._leading = leading[nu[leading] > 0]
        self._largest_nu = nu.max()
        self._other_nu = nu[ranked[_EXACT_ROWS:]].max(initial=0.0)

    def whitened(self, rows: Rows) -> Cases:
        """Rows in this path's coordinates."""
        return replace(Cases.of(rows), x=self.linear.whitened(replace(rows, weights=None)))

    def training_etas(self, new: NewCases, expansions: Expansions) -> tuple[Floats, Floats]:
        """A bracket on each new row's eta in the training fit."""
        nu = np.sqrt(np.abs(np.einsum("ij,ij->i", new.x @ self.inverse, new.x)))
        margin = nu * self.error + self.rounding
        return expansions.eta - margin, expansions.eta + margin

    def expand(self, rows: Rows) -> tuple[NewCases, Expansions]:
        """New rows in this path's coordinates, and their expansions about the training fit.

        The training fit is also the fit with a new row whose response is its fitted mean.
        """
        new = self.whitened(rows)
        n_new = len(new.x)
        eta = new.x @ self.beta + new.offset
        curvature = new.weights * self.loss.information(eta, new.trials)
        squares = np.einsum("ij,ij->i", new.x, new.x)
        free_squares = np.einsum("ij,ij->i", new.x @ self.free, new.x)
        undetermined = free_squares > newton.SPAN_TOLERANCE * squares

        direction = new.x @ self.inverse
        nu_squared = np.abs(np.einsum("ij,ij->i", direction, new.x))  # before H counts the row
        shrink = 1 / (1 + curvature * nu_squared)  # Sherman-Morrison
        direction *= shrink[:, None]
        largest_d, quartic = self._d_norms(direction, self._leading)
        other_d = self._other_nu * np.sqrt(nu_squared) * shrink
        # The sum of c_i d_i**2 is x' H^-1 x.
        other_quartic = other_d * np.sqrt(nu_squared) * shrink
        expansions = Expansions(
            eta=eta,
            slope=np.zeros(n_new),
            curvature=curvature,
            nu=np.sqrt(nu_squared * shrink),
            largest_nu=np.full(n_new, self._largest_nu),
            largest_d=np.maximum(largest_d, other_d),
            quartic=np.hypot(quartic, other_quartic),
            gradient=np.where(undetermined, np.inf, self._gradient),
            inverse_error=np.full(n_new, self._inverse_error),
            rounding=np.full(n_new, self.rounding),
        )
        cases = NewCases(new.x, new.offset, new.weights, new.trials, direction, undetermined)
        return cases, expansions

    def sharpened(self, new: NewCases, expansions: Expansions, which: Ints) -> Expansions:
        """The expansions, with every training row's d_i taken exactly for the new rows `which`."""
        largest_d = expansions.largest_d.copy()
        quartic = expansions.quartic.copy()
        moving = np.flatnonzero((self.fitting.weights > 0) & ~self.separated)
        largest_d[which], quartic[which] = self._d_norms(new.direction[which], moving)
        return replace(expansions, largest_d=largest_d, quartic=quartic)

    def _d_norms(self, directions: Floats, positions: Ints) -> tuple[Floats, Floats]:
        """max |d_i| and sqrt(sum c_i d_i**4) over some training rows, each (n_directions,)."""
        largest = np.zeros(len(directions))
        total = np.zeros(len(directions))
        for block in blocks(len(positions), len(directions), 1 << 17):
            squares = (directions @ self.cases.x[positions[block]].T) ** 2
            largest = np.maximum(largest, squares.max(axis=1, initial=0.0))
            total += (squares * squares) @ self.curvature[positions[block]]
        return np.sqrt(largest), np.sqrt(total)

    def refit(self, new: NewCases, y: Floats, scored: Ints) -> Refits:
        """The fit with each new row at its y. None depends on the other new rows."""
        data = AugmentedData.of(self.fitting, self.y, new, y)
        fits = newton.fit(self.loss, data, self._refit_starts(new, y), bool(self.free.any()))
        eta = fits.eta[:, -1]
        separated = fits.undetermined[:, -1]
        d = data.times(np.einsum("bjk,bk->bj", fits.inverse, new.x))[:, :-1]
        d[fits.undetermined[:, :-1] | separated[:, None]] = 0.0
        squares = d * d
        in_fit = self.fitting.weights > 0
        rounding = self._eta_rounding(fits.beta)
        expansions = Expansions(
            eta=eta,
            slope=new.weights * self.loss.derivatives(y, eta, new.trials)[0],
            curvature=fits.curvature[:, -1],
            nu=fits.nu[:, -1],
            largest_nu=fits.nu[:, :-1].max(axis=1, where=in_fit, initial=0.0),
            largest_d=np.sqrt(squares.max(axis=1, where=in_fit, initial=0.0)),
            quartic=np.sqrt(np.einsum("bi,bi->b", fits.curvature[:, :-1], squares * squares)),
            gradient=_gradient_bound(fits, rounding),
            inverse_error=fits.inverse_error,
            rounding=rounding,
        )
        residuals = replace(
            self.residuals.take(scored),
            eta=fits.eta[:, scored],
            nu=fits.nu[:, scored],
            limit=self._limits(fits)[:, scored],
        )
        return Refits(expansions, residuals, d[:, scored], separated)

    def _refit_starts(self, new: NewCases, y: Floats) -> Floats:
        """The coefficients, (n_new, p), after one step of weighted least squares toward each y."""
        beta = np.where(new.undetermined[:, None], self._start_beta, self.beta)
        target = self.loss.start(y, new.trials)
        weights = new.weights * self.loss.information(target, new.trials)
        gap = target - new.offset - np.einsum("ij,ij->i", beta, new.x)
        share = weights * gap / (1 + weights * np.einsum("ij,ij->i", new.x, new.x))
        return beta + share[:, None] * new.x

    def _eta_rounding(self, beta: Floats) -> Floats:
        """The rounding error of any eta in each fit, (n_fits,)."""
        return _ROUNDINGS * EPS * (self._least_size + np.abs(beta) @ self._term_sizes)

    def _limits(self, fits: newton.NewtonFits) -> Floats:
        """The residuals of the undetermined training rows, and NaN for the others, (n_fits, n).

        A separated row is fitted exactly. An outlier that nothing predicts is the strangest.
        """
        limits = np.where(self.fitting.weights > 0, 0.0, np.inf)
        return np.where(fits.undetermined[:, :-1], limits, np.nan)


def _gradient_bound(fits: newton.NewtonFits, rounding: Floats) -> Floats:
    """The gradient's length, plus what the rounding of each eta can hide of it."""
    return fits.gradient + rounding * np.sqrt(fits.curvature.max(axis=1))
