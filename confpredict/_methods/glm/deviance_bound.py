"""A crude bound that holds however far the fit moves, for responses far above the fitted mean.

Let the fit with the new row move each eta_i by u_i, and the new row's own by u. Its gradient is 0,
as the training fit's is, so that

    sum_i (l_i'(eta_i + u_i) - l_i'(eta_i)) u_i  =  t u,    where t = -l'(y, eta + u).

Call a term on the left a row's *effort*. It grows with |u_i|. By convexity t u is at most half of
the new row's deviance in the training fit, and that much effort can lift only so many rows to a
given score. The new row's own score is t / sqrt(information at its mean). As t grows with y, and
the mean stays below y, it is at least an earlier t over the square root of the information at y.
"""

import numpy as np

from ..._arrays import Floats, Ints, Side
from .bounds import Anchors
from .cases import Cases
from .path import Path

# The moves in eta at which efforts are taken. A row that needs one between two gets the lesser.
_MOVES = np.append(2.0 ** np.arange(-3, 5), np.inf)
# An earlier t is sought at these shares of the way from the fitted mean to the stretch of y.
_SHARES = 2.0 ** -np.arange(16.0)[:, None]
# This factor on the effort is far more than the rounding of it and of the training fit.
_SLACK = 1.01


class Efforts:
    """How much mass can score as high as a new row. Scores are signed unless two-sided."""

    def __init__(self, path: Path, side: Side, scored: Ints, masses: Floats | None) -> None:
        self._path, self._loss, self._scored = path, path.loss, scored
        self._directions = (-1, 1) if side == "two-sided" else (-1,)
        self._masses = np.ones(len(scored)) if masses is None else masses
        self._curves: dict[int, tuple[Floats, Floats]] = {}
        self.total = float(self._masses.sum())

    def most_mass(self, new: Cases, anchors: Anchors, low: Floats, high: Floats) -> Floats:
        """A bound for every y from `low` to `high`, or inf. The link must be the log."""
        loss, mean = self._loss, self._loss.mean(anchors.eta, new.trials)
        earlier = mean + (low - mean) * _SHARES
        motion = anchors.motion(loss, new, earlier, earlier)
        t = -new.weights * loss.derivatives(earlier, motion.eta_high, new.trials)[0]
        t = t.max(axis=0, where=motion.known, initial=0.0)
        score = t / np.sqrt(new.weights * loss.information(np.log(high), new.trials))
        effort = _SLACK * new.weights * loss.deviance(high, anchors.eta, new.trials) / 2
        usable, octaves = (low > mean) & (score > 0), np.frexp(score)[1] - 1
        most = np.full(len(low), np.inf)
        for octave in np.unique(octaves[usable]).tolist():
            members = usable & (octaves == octave)
            efforts, masses = self._curve(octave)
            most[members] = masses[np.searchsorted(efforts, effort[members], side="right")]
        return most

    def _curve(self, octave: int) -> tuple[Floats, Floats]:
        """Running efforts and masses of rows that reach 2**octave, the cheapest by mass first."""
        if octave not in self._curves:
            each = np.min([self._efforts(2.0**octave, way) for way in self._directions], axis=0)
            order = np.argsort(each / self._masses)
            masses = np.append(np.cumsum(self._masses[order]), np.inf)
            self._curves[octave] = np.cumsum(each[order]), masses
        return self._curves[octave]

    def _efforts(self, score: float, direction: int) -> Floats:
        """At most each row's effort to reach the score, as its eta moves in that direction."""
        loss, rows = self._loss, self._path.residuals.take(self._scored)
        move = np.zeros(len(rows))
        for trial in direction * _MOVES:
            reached = rows.root_weights * loss.pearson(rows.y, rows.eta + trial, rows.trials)
            move[-direction * reached < score] = trial
        before, after = (loss.derivatives(rows.y, rows.eta + u, rows.trials)[0] for u in (0, move))
        weights = self._path.fitting.weights[self._scored]
        never = np.isinf(move) | (rows.limit == 0)  # a separated row stays at 0
        efforts = np.where(never, np.inf, weights * np.abs((after - before) * move))
        return np.where(weights > 0, efforts, 0.0)
