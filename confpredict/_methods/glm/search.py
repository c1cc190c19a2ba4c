"""The part of each new row's region that lies in one stretch of y, by brackets and bisection.

Brackets over a cell give an interval that is surely in the region, and one outside of which nothing
is. What lies between is examined again: as it is if it has shrunk well, and otherwise in halves or
at the next level of cost.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ..._arrays import EPS, Floats, Ints, Mask, Side
from ..._families.losses import Loss
from .bounds import Anchors
from .cases import Cases
from .path import NewRows
from .ranking import Cutoffs, Ranking
from .stretches import Cells, Found

# Up to this many distinct training rows, a refit costs less than the means of avoiding it.
_FEW_ROWS = 256
# The training fit is too far away to help once the bound's error can move some eta by this much.
_FAR = 0.05


def responses(
    loss: Loss, side: Side, new: Cases, cutoff: Floats, etas: tuple[Floats, Floats], outward: int
) -> tuple[Floats, Floats]:
    """The responses whose scores are at most the cutoff, with an eta for each end.

    An end is mu +- cutoff * sqrt(V(mu) / weight). It is rounded outward, or inward for -1.
    """
    ends = []
    for sign, eta, open_side in zip((-1, 1), etas, ("upper", "lower"), strict=True):
        mean = loss.mean(eta, new.trials)
        reach = cutoff * loss.deviation(eta, new.trials) / np.sqrt(new.weights)
        rounding = 8 * EPS * (mean + np.where(np.isinf(reach), 0.0, np.abs(reach)))
        end = mean + sign * (reach + outward * rounding)
        ends.append(np.full(len(end), sign * np.inf) if side == open_side else end)
    return (np.ceil(ends[0]), np.floor(ends[1])) if loss.support.whole else (ends[0], ends[1])


class Search:
    """A search along one path. It adds what is in each new row's region to `found`."""

    def __init__(
        self, ranking: Ranking, new: NewRows, anchors: Anchors, needed: Floats, found: Found
    ) -> None:
        self._ranking, self._loss, self._found = ranking, ranking.loss, found
        self._new, self._anchors, self._needed = new, anchors, needed
        self._step = 1.0 if self._loss.support.whole else 0.0

    def between(self, low: Floats, high: Floats) -> None:
        y = self._ranking.path.y
        least_size = float(y.min(where=y > 0, initial=1.0))

        def examined(examine: Callable[[Cells], tuple[Cells, Cells]], cells: Cells) -> Cells:
            """Examine cells until none is worth another try. Give those that need more."""
            stuck = [cells.take(slice(0))]
            while len(cells := self._found.unsettled(cells, least_size)):
                cells, more = examine(cells)
                stuck.append(more)
            return Cells.joined(stuck)

        cells = Cells(np.arange(len(low)), low, high)
        if len(y) > _FEW_ROWS:
            cells = examined(partial(self._by_training_fit, coarse=True), cells)
            cells = self._by_effort(examined(self._by_training_fit, cells))
            if len(cells):
                rows = np.unique(cells.row)
                self._anchors = self._ranking.path.sharpened(self._new, self._anchors, rows)
                cells = self._by_effort(examined(self._by_training_fit, cells))
        else:
            cells = examined(self._by_training_fit, cells)
        examined(self._by_refits, cells)

    def _by_effort(self, cells: Cells) -> Cells:
        """Decide the cells where the new row's residual is plainly among the largest."""
        if self._loss.support.bounded or not self._ranking.path.converged:
            return cells
        new, anchors = self._new.take(cells.row).cases, self._anchors.take(cells.row)
        efforts, needed = self._ranking.efforts, self._needed[cells.row]
        most = efforts.most_mass(new, anchors, cells.low, cells.high)
        if self._ranking.side != "lower":
            return cells.take(most >= needed)
        inside = efforts.total - most >= needed
        self._found.keep(cells.take(inside))
        return cells.take(~inside)

    def _by_training_fit(self, cells: Cells, coarse: bool = False) -> tuple[Cells, Cells]:
        new, anchors = self._new.take(cells.row), self._anchors.take(cells.row)
        motion = anchors.motion(self._loss, new.cases, cells.low, cells.high)
        if coarse:
            cutoffs = self._ranking.coarse(motion, self._needed[cells.row])
        else:
            cutoffs = self._ranking.fine(new, motion, self._needed[cells.row])
        left, parent, shrunk = self._narrowed(cells, cutoffs, 0.25 if coarse else 0.5)
        if shrunk.all():
            return left, left.take(~shrunk)

        # Halving helps if the brackets would be far tighter at the cell's end nearest the fit.
        stuck, parent = left.take(~shrunk), parent[~shrunk]
        new, anchors, motion = new.take(parent), anchors.take(parent), motion.take(parent)
        y = np.clip(self._loss.mean(anchors.eta, new.trials), stuck.low, stuck.high)
        nearest = anchors.motion(self._loss, new.cases, y, y)
        if coarse:
            tighter = motion.distance > 2 * nearest.distance
        else:
            sweep = anchors.nu * (motion.t_high - motion.t_low) / 2
            tighter = sweep + motion.error > 4 * nearest.error
        near = nearest.known & (nearest.error * np.maximum(anchors.largest_nu, anchors.nu) < _FAR)
        halve = near & (tighter | ~motion.known) & (stuck.low < stuck.high)
        halved = stuck.take(halve)
        middle = self._middle(halved)
        halves = [replace(halved, high=middle), replace(halved, low=middle + self._step)]
        return Cells.joined([left.take(shrunk), *halves]), stuck.take(~halve)

    def _by_refits(self, cells: Cells) -> tuple[Cells, Cells]:
        y = self._middle(cells)
        cutoffs, inside, failed = self._ranking.refitted(
            self._new.take(cells.row), y, cells.low, cells.high, self._needed[cells.row]
        )
        self._found.keep(cells.take(failed))
        self._found.keep(replace(cells, low=y, high=y).take(inside))
        cells, cutoffs, y = cells.take(~failed), cutoffs.take(~failed), y[~failed]
        left, parent, _ = self._narrowed(cells, cutoffs, 0.5)
        y = y[parent]  # now decided, so that what is left is at most half as wide
        below = replace(left, high=np.minimum(left.high, y - self._step))
        above = replace(left, low=np.maximum(left.low, y + self._step))
        halves = [below.take(left.low < y), above.take(left.high > y)]
        return Cells.joined(halves), left.take(slice(0))

    def _narrowed(self, cells: Cells, cutoffs: Cutoffs, share: float) -> tuple[Cells, Ints, Mask]:
        """Keep what is surely in. Give what is undecided, its cell, and whether it shrank."""
        new, side = self._new.take(cells.row).cases, self._ranking.side
        etas, known = (cutoffs.eta_low, cutoffs.eta_high), cutoffs.known
        low, high = responses(self._loss, side, new, cutoffs.high, etas, 1)
        low = np.where(known, np.fmax(low, cells.low), cells.low)
        high = np.where(known, np.fmin(high, cells.high), cells.high)
        sure_low, sure_high = responses(self._loss, side, new, cutoffs.low, etas[::-1], -1)
        sure_low, sure_high = np.maximum(sure_low, low), np.minimum(sure_high, high)
        sure = known & (sure_low <= sure_high)
        self._found.keep(replace(cells, low=sure_low, high=sure_high).take(sure))

        below = replace(cells, low=low, high=np.where(sure, sure_low - self._step, high))
        above = replace(cells, low=sure_high + self._step, high=high)
        exists = np.append(np.where(sure, low < sure_low, low <= high), sure & (sure_high < high))
        left = Cells.joined([below, above]).take(exists)
        parent = np.flatnonzero(exists) % len(cells)
        return left, parent, left.high - left.low < share * (cells.high - cells.low)[parent]

    def _middle(self, cells: Cells) -> Floats:
        middle = (cells.low + cells.high) / 2
        return np.floor(middle) if self._loss.support.whole else middle
