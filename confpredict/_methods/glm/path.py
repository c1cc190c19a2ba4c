"""The fits to one set of training rows plus a new row, as the new row's response varies."""

from dataclasses import dataclass, replace

import numpy as np

from ..._arrays import EPS, Floats, Ints, Mask, Rows, blocks
from ..._families.losses import Loss
from ..._numerics.linear import LinearFit
from . import newton
from .bounds import Anchors, Residuals, distance_to_minimum
from .cases import Batch, Cases, Parallel

# The bound takes d_i exactly for this many rows of largest nu_i, and Cauchy-Schwarz for the rest.
_EXACT_ROWS = 128
# The rounding error of eta, in units of EPS times the sum of its terms' sizes.
_ROUNDINGS = 32
# A fit has converged if no eta can be further than this from the minimum's. Most are far closer.
_CONVERGED = 1e-4


@dataclass(frozen=True)
class Training:
    """The distinct training rows. Responses are in units of an ordinary one, unless whole."""

    loss: Loss
    rows: Rows
    y: Floats
    copies: Floats


@dataclass(frozen=True)
class NewRows(Parallel):
    """New rows in a path's coordinates, each with the training fit as its anchor."""

    x: Floats
    offset: Floats
    weights: Floats
    trials: Floats
    direction: Floats  # H^-1 x, where H counts the row itself at its fitted mean
    undetermined: Mask

    @property
    def cases(self) -> Cases:
        return Cases(self.x, self.offset, self.weights, self.trials)


@dataclass(frozen=True)
class Refits:
    """Fits that include a new row, with a line for each."""

    anchors: Anchors
    residuals: Residuals  # of the training rows that were asked for
    d: Floats
    separated: Mask  # the new row is, so that the fit speaks for its own response only


class Path:
    """The training fit, without the row `left_out` if there is one, and refits near it.

    Coordinates make the design orthonormal under the starting weights, so that levels whose means
    differ by many orders of magnitude are fitted equally well.
    """

    def __init__(self, training: Training, left_out: int | None = None) -> None:
        self.loss, self.y = loss, y = training.loss, training.y
        raw = Cases.of(training.rows)
        weights, start = raw.weights * training.copies, loss.start(y, raw.trials)
        if left_out is not None:  # the row keeps its columns alive, but not with its own size
            start[left_out] = start.min()
        working = weights * loss.information(start, raw.trials)
        self.linear = LinearFit(replace(training.rows, weights=working), start)
        self.cases = self.placed(training.rows)
        if left_out is not None:
            weights[left_out] = 0.0
        #: The rows with their weights in the fit.
        self.fitting = replace(self.cases, weights=weights)
        self._cold = (working * (start - raw.offset)) @ self.cases.x
        centred = self.linear.centred(replace(training.rows, weights=None))
        self._term_sizes = np.abs(centred).max(axis=0) @ np.abs(self.linear.whitening)
        self._least_size = 1 + np.abs(raw.offset).max()

        nobody = Cases(np.zeros((1, len(self._cold))), *np.zeros((3, 1)))
        batch = Batch.of(self.fitting, y, nobody, np.ones(1))
        fits = newton.fit(loss, batch, self._cold[None], may_be_free=True)
        self.beta, self.inverse, self.free = fits.beta[0], fits.inverse[0], fits.free[0]
        self.curvature, self.separated = fits.curvature[0, :-1], fits.undetermined[0, :-1]
        self._inverse_error = fits.inverse_error[0]
        self.rounding = self._rounding(fits.beta)[0]
        self._gradient = self._with_rounding(fits, self.rounding)[0]
        limit = self._limits(fits)[0]
        root_weights = np.sqrt(raw.weights)
        self.residuals = Residuals(
            y, raw.trials, root_weights, fits.eta[0, :-1], fits.nu[0, :-1], limit
        )
        nu = np.where(weights > 0, self.residuals.nu, 0.0)
        ranked = np.argpartition(-nu, min(_EXACT_ROWS, len(nu) - 1))
        self._leading = ranked[:_EXACT_ROWS][nu[ranked[:_EXACT_ROWS]] > 0]
        self._largest_nu, self._other_nu = nu.max(), nu[ranked[_EXACT_ROWS:]].max(initial=0.0)
        #: Each eta_i is within nu_i times this of the minimum's; inf if that is unknown.
        self.error = float(distance_to_minimum(self._gradient, self._largest_nu))
        self.converged = self.error * self._largest_nu < _CONVERGED

    def predicted(self, new: NewRows, anchors: Anchors) -> tuple[Floats, Floats]:
        """A bracket on each new row's eta in the training fit."""
        nu = np.sqrt(np.abs(np.einsum("ij,ij->i", new.x @ self.inverse, new.x)))
        margin = nu * self.error + self.rounding
        return anchors.eta - margin, anchors.eta + margin

    def placed(self, rows: Rows) -> Cases:
        """Rows in this path's coordinates."""
        return replace(Cases.of(rows), x=self.linear.whitened(replace(rows, weights=None)))

    def anchored(self, rows: Rows) -> tuple[NewRows, Anchors]:
        """The training fit is also the fit with a new row whose response is its fitted mean."""
        new = self.placed(rows)
        eta = new.x @ self.beta + new.offset
        curvature = new.weights * self.loss.information(eta, new.trials)
        squares = np.einsum("ij,ij->i", new.x, new.x)
        undetermined = np.einsum("ij,ij->i", new.x @ self.free, new.x) > newton.OUTSIDE * squares
        direction = new.x @ self.inverse
        alone = np.abs(np.einsum("ij,ij->i", direction, new.x))
        shrink = 1 / (1 + curvature * alone)  # Sherman-Morrison
        direction *= shrink[:, None]
        largest_d, quartic = self._moves(direction, self._leading)
        other_d = self._other_nu * np.sqrt(alone) * shrink
        other_quartic = other_d * np.sqrt(alone) * shrink  # as the sum of c_i d_i**2 is x' H^-1 x
        each = np.ones(len(eta))
        anchors = Anchors(
            eta=eta,
            slope=0 * each,
            curvature=curvature,
            nu=np.sqrt(alone * shrink),
            largest_nu=self._largest_nu * each,
            largest_d=np.maximum(largest_d, other_d),
            quartic=np.hypot(quartic, other_quartic),
            gradient=np.where(undetermined, np.inf, self._gradient),
            inverse_error=self._inverse_error * each,
            rounding=self.rounding * each,
        )
        return NewRows(new.x, new.offset, new.weights, new.trials, direction, undetermined), anchors

    def sharpened(self, new: NewRows, anchors: Anchors, which: Ints) -> Anchors:
        """The anchors, with d_i taken exactly for every training row for some of them."""
        largest_d, quartic = anchors.largest_d.copy(), anchors.quartic.copy()
        moving = np.flatnonzero((self.fitting.weights > 0) & ~self.separated)
        largest_d[which], quartic[which] = self._moves(new.direction[which], moving)
        return replace(anchors, largest_d=largest_d, quartic=quartic)

    def _moves(self, directions: Floats, rows: Ints) -> tuple[Floats, Floats]:
        """max |d_i| and sqrt(sum c_i d_i**4), over some training rows."""
        largest, total = np.zeros((2, len(directions)))
        for block in blocks(len(rows), len(directions), 1 << 17):
            squares = (directions @ self.cases.x[rows[block]].T) ** 2
            largest = np.maximum(largest, squares.max(axis=1, initial=0.0))
            total += (squares * squares) @ self.curvature[rows[block]]
        return np.sqrt(largest), np.sqrt(total)

    def refit(self, new: NewRows, y: Floats, scored: Ints) -> Refits:
        """Fit with each new row at its y. The result depends on no other row of the batch."""
        batch = Batch.of(self.fitting, self.y, new.cases, y)
        fits = newton.fit(self.loss, batch, self._starts(new, y), bool(self.free.any()))
        eta, separated = fits.eta[:, -1], fits.undetermined[:, -1]
        d = batch.times(np.einsum("bjk,bk->bj", fits.inverse, new.x))[:, :-1]
        d[fits.undetermined[:, :-1] | separated[:, None]] = 0.0
        in_fit = self.fitting.weights > 0
        rounding, squares = self._rounding(fits.beta), d * d
        anchors = Anchors(
            eta=eta,
            slope=new.weights * self.loss.derivatives(y, eta, new.trials)[0],
            curvature=fits.curvature[:, -1],
            nu=fits.nu[:, -1],
            largest_nu=fits.nu[:, :-1].max(axis=1, where=in_fit, initial=0.0),
            largest_d=np.sqrt(squares.max(axis=1, where=in_fit, initial=0.0)),
            quartic=np.sqrt(np.einsum("bi,bi->b", fits.curvature[:, :-1], squares * squares)),
            gradient=self._with_rounding(fits, rounding),
            inverse_error=fits.inverse_error,
            rounding=rounding,
        )
        residuals = replace(
            self.residuals.take(scored),
            eta=fits.eta[:, scored],
            nu=fits.nu[:, scored],
            limit=self._limits(fits)[:, scored],
        )
        return Refits(anchors, residuals, d[:, scored], separated)

    def _starts(self, new: NewRows, y: Floats) -> Floats:
        """One step of weighted least squares from the training fit, toward the new response."""
        beta = np.where(new.undetermined[:, None], self._cold, self.beta)
        target = self.loss.start(y, new.trials)
        weights = new.weights * self.loss.information(target, new.trials)
        gap = target - new.offset - np.einsum("ij,ij->i", beta, new.x)
        share = weights * gap / (1 + weights * np.einsum("ij,ij->i", new.x, new.x))
        return beta + share[:, None] * new.x

    def _rounding(self, beta: Floats) -> Floats:
        return _ROUNDINGS * EPS * (self._least_size + np.abs(beta) @ self._term_sizes)

    @staticmethod
    def _with_rounding(fits: newton.Fits, rounding: Floats) -> Floats:
        """The gradient's length, plus what the rounding of each eta can hide of it."""
        return fits.gradient + rounding * np.sqrt(fits.curvature.max(axis=1))

    def _limits(self, fits: newton.Fits) -> Floats:
        """A separated row is fitted exactly. An outlier that nothing predicts is the strangest."""
        limits = np.where(self.fitting.weights > 0, 0.0, np.inf)
        return np.where(fits.undetermined[:, :-1], limits, np.nan)
