"""The part of each new row's region that lies in one stretch of y, by brackets and bisection.

Brackets over a stretch give an interval that is surely in the region, and one outside of which
nothing is. What lies between is examined again: as it is if it has shrunk well, and otherwise in
halves or at the next level of cost.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ..._arrays import EPS, Floats, Ints, Mask, Side
from ..._errors import warn
from ..._families.losses import Loss
from ..._scores.scores import GAVE_UP, open_ends
from .bounds import EtaBounds, Expansions
from .cases import Cases
from .path import NewCases
from .ranking import Cutoffs, Ranking
from .stretches import RegionBuilder, Stretches

# Up to this many distinct training rows, a refit costs less than the means of avoiding it.
_FEW_ROWS = 256
# The training fit is too far away to help once the bound's error can move some eta by this much.
_FAR = 0.05


def responses_within(
    loss: Loss, side: Side, new: Cases, cutoff: Floats, etas: tuple[Floats, Floats], outward: bool
) -> tuple[Floats, Floats]:
    """The least and greatest responses whose scores are at most the cutoff, with an eta for each.

    An end is mu +- cutoff * sqrt(V(mu) / weight). It is rounded outward, or else inward.
    """

    def end(eta: Floats, sign: int) -> Floats:
        mean = loss.mean(eta, new.trials)
        reach = cutoff * loss.root_variance(eta, new.trials) / np.sqrt(new.weights)
        rounding = 8 * EPS * (mean + np.where(np.isinf(reach), 0.0, np.abs(reach)))
        return mean + sign * (reach + rounding if outward else reach - rounding)

    low, high = open_ends(side, end(etas[0], -1), end(etas[1], 1))
    if loss.support.whole:
        return np.ceil(low), np.floor(high)
    return low, high


class RegionSearch:
    """A search along one path, which adds what is in each new row's region to `regions`."""

    def __init__(
        self,
        ranking: Ranking,
        new: NewCases,
        expansions: Expansions,
        needed: Floats,
        regions: RegionBuilder,
    ) -> None:
        self._ranking = ranking
        self._loss = ranking.loss
        self._new = new
        self._expansions = expansions
        self._needed = needed
        self._regions = regions
        y = ranking.path.y
        self._least_size = float(y.min(where=y > 0, initial=1.0))

    def between(self, low: Floats, high: Floats) -> None:
        """Search from `low` to `high`, each (n_new,), by the cheapest means first."""
        path = self._ranking.path
        coarse = partial(self._by_training_fit, coarse=True)
        fine = partial(self._by_training_fit, coarse=False)
        stretches = Stretches(np.arange(len(low)), low, high)
        if len(path.y) > _FEW_ROWS:
            stretches = self._repeat(coarse, stretches)
            stretches = self._by_deviance(self._repeat(fine, stretches))
            if len(stretches):
                undecided = np.unique(stretches.row)
                self._expansions = path.sharpened(self._new, self._expansions, undecided)
                stretches = self._by_deviance(self._repeat(fine, stretches))
        else:
            stretches = self._repeat(fine, stretches)
        self._repeat(self._by_refits, stretches)

    def _repeat(
        self, examine: Callable[[Stretches], tuple[Stretches, Stretches]], stretches: Stretches
    ) -> Stretches:
        """Examine stretches until none is worth another try, and return those that are stuck.

        `examine` returns the stretches to try again, and those that need a costlier means.
        """
        all_stuck = [stretches.take(slice(0))]
        while True:
            stretches = self._regions.settle(stretches, self._least_size)
            if not len(stretches):
                return Stretches.joined(all_stuck)
            stretches, stuck = examine(stretches)
            all_stuck.append(stuck)

    def _by_deviance(self, stretches: Stretches) -> Stretches:
        """Decide where the new row's residual is plainly among the largest, and return the rest."""
        if self._loss.support.bounded or not self._ranking.path.converged:
            return stretches
        new = self._new.take(stretches.row)
        expansions = self._expansions.take(stretches.row)
        needed = self._needed[stretches.row]
        bound = self._ranking.deviance_bound
        most = bound.most_mass(new, expansions, stretches.low, stretches.high)
        if self._ranking.side != "lower":
            return stretches.take(most >= needed)
        inside = bound.total_mass - most >= needed
        self._regions.keep(stretches.take(inside))
        return stretches.take(~inside)

    def _by_training_fit(self, stretches: Stretches, coarse: bool) -> tuple[Stretches, Stretches]:
        """Narrow the stretches without a refit: those to try again, and those that are stuck."""
        new = self._new.take(stretches.row)
        expansions = self._expansions.take(stretches.row)
        needed = self._needed[stretches.row]
        bounds = expansions.eta_bounds(self._loss, new, stretches.low, stretches.high)
        if coarse:
            cutoffs = self._ranking.coarse(bounds, needed)
            share = 0.25
        else:
            cutoffs = self._ranking.fine(new, bounds, needed)
            share = 0.5
        left, parent = self._narrowed(stretches, new, cutoffs)
        shrunk = left.high - left.low < share * (stretches.high - stretches.low)[parent]
        stuck = left.take(~shrunk)
        if not len(stuck):
            return left, stuck

        halve = self._worth_halving(stuck, bounds.take(parent[~shrunk]), coarse)
        halved = stuck.take(halve)
        middle = self._middle(halved)
        below = replace(halved, high=middle)
        above = replace(halved, low=middle + self._loss.spacing)
        return Stretches.joined([left.take(shrunk), below, above]), stuck.take(~halve)

    def _worth_halving(self, stuck: Stretches, bounds: EtaBounds, coarse: bool) -> Mask:
        """Which stretches would have far tighter bounds at their y nearest the fitted mean."""
        new = self._new.take(stuck.row)
        expansions = self._expansions.take(stuck.row)
        y = np.clip(self._loss.mean(expansions.eta, new.trials), stuck.low, stuck.high)
        nearest = expansions.eta_bounds(self._loss, new, y, y)
        if coarse:
            tighter = bounds.distance > 2 * nearest.distance
        else:
            sweep = expansions.nu * (bounds.t_high - bounds.t_low) / 2
            tighter = sweep + bounds.error > 4 * nearest.error
        eta_error = nearest.error * np.maximum(expansions.largest_nu, expansions.nu)
        near = nearest.known & (eta_error < _FAR)
        return near & (tighter | ~bounds.known) & (stuck.low < stuck.high)

    def _by_refits(self, stretches: Stretches) -> tuple[Stretches, Stretches]:
        """Narrow each stretch by a refit at its middle: those to try again, and none stuck."""
        y = self._middle(stretches)
        new = self._new.take(stretches.row)
        cutoffs, inside, failed = self._ranking.refitted(
            new, y, stretches.low, stretches.high, self._needed[stretches.row]
        )
        if failed.any():
            warn(GAVE_UP)
        self._regions.keep(stretches.take(failed))
        self._regions.keep(replace(stretches, low=y, high=y).take(inside))
        fitted = ~failed
        left, parent = self._narrowed(
            stretches.take(fitted), new.take(fitted), cutoffs.take(fitted)
        )
        y = y[fitted][parent]  # decided by its refit, so that what is left is at most half as wide
        below = replace(left, high=np.minimum(left.high, y - self._loss.spacing))
        above = replace(left, low=np.maximum(left.low, y + self._loss.spacing))
        halves = [below.take(left.low < y), above.take(left.high > y)]
        return Stretches.joined(halves), left.take(slice(0))

    def _narrowed(
        self, stretches: Stretches, new: Cases, cutoffs: Cutoffs
    ) -> tuple[Stretches, Ints]:
        """Keep what is surely in. Return the undecided parts, and the stretch that each is from."""
        loss = self._loss
        side = self._ranking.side
        known = cutoffs.known
        outer_etas = (cutoffs.eta_low, cutoffs.eta_high)
        low, high = responses_within(loss, side, new, cutoffs.high, outer_etas, outward=True)
        low = np.where(known, np.fmax(low, stretches.low), stretches.low)
        high = np.where(known, np.fmin(high, stretches.high), stretches.high)

        inner_etas = (cutoffs.eta_high, cutoffs.eta_low)
        in_low, in_high = responses_within(loss, side, new, cutoffs.low, inner_etas, outward=False)
        in_low = np.maximum(in_low, low)
        in_high = np.minimum(in_high, high)
        sure = known & (in_low <= in_high)
        self._regions.keep(replace(stretches, low=in_low, high=in_high).take(sure))

        # Where nothing is sure, `below` is all that is left.
        below = replace(stretches, low=low, high=np.where(sure, in_low - loss.spacing, high))
        above = replace(stretches, low=in_high + loss.spacing, high=high)
        has_below = np.where(sure, low < in_low, low <= high)
        has_above = sure & (in_high < high)
        exists = np.append(has_below, has_above)
        parent = np.flatnonzero(exists) % len(stretches)
        return Stretches.joined([below, above]).take(exists), parent

    def _middle(self, stretches: Stretches) -> Floats:
        middle = (stretches.low + stretches.high) / 2
        return np.floor(middle) if self._loss.support.whole else middle
