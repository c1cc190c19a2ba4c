"""A crude bound that holds however far the fit moves, for responses far above the fitted mean.

Let the fit with the new row move each eta_i by u_i, and the new row's own by u. Its gradient is 0,
as the training fit's is, so that

    sum_i (l_i'(eta_i + u_i) - l_i'(eta_i)) u_i  =  t u,    where t = -l'(y, eta + u).

A term on the left is a row's symmetrised Bregman *divergence*. It grows with |u_i|. By convexity
t u is at most half of the new row's deviance in the training fit, and that much divergence can lift
only so many rows to a given score. The new row's own score is t / sqrt(information at its mean). As
t grows with y, and the mean stays below y, it is at least an earlier t over the square root of the
information at y.
"""

import numpy as np

from ..._arrays import Floats, Ints, Side
from .bounds import Expansions
from .cases import Cases
from .path import Path

# The moves in eta at which divergences are taken. A row that needs one between two gets the lesser.
_MOVES = np.append(2.0 ** np.arange(-3, 5), np.inf)
# An earlier t is sought at these shares of the way from the fitted mean to the stretch of y.
_SHARES = 2.0 ** -np.arange(16.0)[:, None]
# This factor on the deviance is far more than the rounding of it and of the training fit.
_SLACK = 1.01


class DevianceBound:
    """A bound on the mass of the rows `scored` that can score as high as a new row.

    Scores are signed residuals, unless the side is two-sided. The link must be the log.
    """

    def __init__(self, path: Path, side: Side, scored: Ints, masses: Floats | None) -> None:
        self._path = path
        self._loss = path.loss
        self._scored = scored
        self._directions = (-1, 1) if side == "two-sided" else (-1,)
        self._masses = np.ones(len(scored)) if masses is None else masses
        self._curves: dict[int, tuple[Floats, Floats]] = {}
        self.total_mass = float(self._masses.sum())

    def most_mass(self, new: Cases, expansions: Expansions, low: Floats, high: Floats) -> Floats:
        """For each new row, a bound that holds for every y from `low` to `high`; inf if none."""
        loss = self._loss
        mean = loss.mean(expansions.eta, new.trials)
        earlier = mean + (low - mean) * _SHARES
        bounds = expansions.eta_bounds(loss, new, earlier, earlier)
        t = -new.weights * loss.derivatives(earlier, bounds.eta_high, new.trials)[0]
        t = t.max(axis=0, where=bounds.known, initial=0.0)
        score = t / np.sqrt(new.weights * loss.information(np.log(high), new.trials))
        budget = _SLACK * new.weights * loss.deviance(high, expansions.eta, new.trials) / 2

        usable = (low > mean) & (score > 0)
        exponents = np.frexp(score)[1] - 1  # of the power of 2 at or below each score
        most = np.full(len(low), np.inf)
        for exponent in np.unique(exponents[usable]).tolist():
            members = usable & (exponents == exponent)
            divergences, masses = self._curve(exponent)
            most[members] = masses[np.searchsorted(divergences, budget[members], side="right")]
        return most

    def _curve(self, exponent: int) -> tuple[Floats, Floats]:
        """Cumulative divergences, (n_scored,), and masses, (n_scored + 1,), to score 2**exponent.

        The rows with the least divergence for their mass come first. The last mass is inf.
        """
        if exponent not in self._curves:
            score = 2.0**exponent
            each = np.min([self._divergences(score, way) for way in self._directions], axis=0)
            order = np.argsort(each / self._masses)
            masses = np.append(np.cumsum(self._masses[order]), np.inf)
            self._curves[exponent] = (np.cumsum(each[order]), masses)
        return self._curves[exponent]

    def _divergences(self, score: float, direction: int) -> Floats:
        """A lower bound on each row's divergence at that score, as its eta moves that way."""
        loss = self._loss
        rows = self._path.residuals.take(self._scored)
        move = np.zeros(len(rows))
        for tried in direction * _MOVES:
            reached = rows.root_weights * loss.pearson(rows.y, rows.eta + tried, rows.trials)
            move[-direction * reached < score] = tried
        before = loss.derivatives(rows.y, rows.eta, rows.trials)[0]
        after = loss.derivatives(rows.y, rows.eta + move, rows.trials)[0]
        weights = self._path.fitting.weights[self._scored]
        never = np.isinf(move) | (rows.limit == 0)  # a separated row stays at 0
        divergences = np.where(never, np.inf, weights * np.abs((after - before) * move))
        return np.where(weights > 0, divergences, 0.0)
