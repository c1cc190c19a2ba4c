"""Exact regions from the studentized residuals of a linear fit that includes the new row.

An end of the region is an order statistic of the responses at which the new row's score crosses a
training row's. `_numerics.crossings` derives those, and `_numerics.pruning` finds the one that is
wanted. The fit may have weights and penalties, so long as they were fixed beforehand.
"""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._arrays import ALL, EPS, Floats, Ints, Mask, Rows, Selector, Side, as_slice, blocks
from .._numerics import pruning
from .._numerics.crossings import CANCELLING_RHO, Directions, crossings, crossings_at_leverage_one
from .._numerics.pruning import Points
from .fitted import FittedMethod
from .fixed import EXTRA_ALLOWANCE
from .scores import NumberScores, scores_for

# A window narrower than this share of the rounding error holds only ties.
_TIED_WINDOW = 1 / 8


class LocatedRows(NamedTuple):
    """Some rows under a linear fit."""

    fit: Floats  # (n_rows,)
    root_weights: Floats | float  # what a row's error is multiplied by
    directions: Directions  # of the weighted rows


class FittedStudentized(FittedMethod):
    """A linear fit. Each array is (n,), and has an entry for a row without a score too."""

    studentized: Floats  # 0 at leverage 1
    leverages: Floats
    #: The rows whose residual is 0 whatever their response.
    leverage_one: Mask
    #: sqrt(1 - leverage), or 1 where that is 0.
    residual_sd: Floats
    #: The rounding error of a typical weighted fitted value, and of a residual beyond that.
    rounding: float
    fit_error: float
    #: A value of sqrt(1 - leverage) that counts as 0.
    least_residual_sd: float

    @abstractmethod
    def predict(self, rows: Rows) -> Floats:
        """The fitted values, (n_rows,)."""

    @abstractmethod
    def directions(self, which: Selector) -> Directions:
        """Those of some training rows."""

    @abstractmethod
    def located(self, rows: Rows) -> LocatedRows:
        """New rows in the terms of the fit."""

    def allowance(self, length: Floats, residual_sd: Floats | float = 1.0) -> Floats:
        """The rounding error of a score, for rows of this whitened length."""
        growth = 1 + np.sqrt(len(self.leverages)) * length
        return (self.rounding + self.fit_error / residual_sd) * growth

    def scores(self, side: Side, members: Selector, masses: Floats | None) -> NumberScores:
        return StudentizedScores(self, side, members, masses)


@dataclass(frozen=True)
class _PlacedRows:
    """New rows in the terms of the training fit. A row's own score is t at y = fit + unit * t."""

    fit: Floats  # (n_new,)
    unit: Floats  # (n_new,)
    directions: Directions  # over w
    lengths: Floats  # (n_new,): of the directions
    allowance: Floats  # (n_new,): for rounding, in the units of y

    def margin(self, limit: Floats) -> Floats:
        """How far from the fit the score reaches `limit`, rounded outward."""
        margin = self.unit * limit
        return margin * (1 + 4 * EPS * np.sign(margin)) + self.allowance


class StudentizedScores(NumberScores):
    """The training rows' studentized residuals tau, as tau, -tau or |tau| for one side.

    A training row outscores the new row until their crossing. For a two-sided region, rho takes
    the sign of tau at the upper end, and the opposite sign at the lower end.
    """

    def __init__(
        self, fitted: FittedStudentized, side: Side, members: Selector, masses: Floats | None
    ) -> None:
        self._fitted = fitted
        self._side = side
        which = members if fitted.which_scored is ALL else fitted.scored[members]
        residual_sd = fitted.residual_sd[which]
        scores = scores_for(side, fitted.studentized[which])
        lengths = np.sqrt(fitted.leverages[which])
        for block in blocks(len(lengths), 4):
            scores[block] += fitted.allowance(lengths[block], residual_sd[block])
        lengths /= residual_sd
        lengths[fitted.leverage_one[which]] = np.inf
        self._points = Points(fitted.scored[members], scores, lengths, masses)
        self._contenders: dict[float, Points] = {}  # by the mass that is needed

    def centre(self, rows: Rows) -> Floats:
        return self._fitted.predict(rows)

    def own(self) -> Floats:
        return np.where(np.isinf(self._points.length), -np.inf, self._points.score)

    def ends(self, rows: Rows, needed: Floats) -> tuple[Floats, Floats]:
        new = self._placed(rows)
        # The greatest score in each region, below the fit and above it.
        down, up = np.full((2, len(rows)), np.inf)
        limits = {"upper": [up], "lower": [down], "two-sided": [up, down]}[self._side]

        def evaluate(points: Points, members: Ints) -> None:
            crossings_at = self._crossings(points)
            for block in blocks(len(members), len(points), 1 << 15):
                some = members[block]
                found = crossings_at(new.directions.take(some), self._side == "two-sided")
                for limit, values in zip(limits, found, strict=True):
                    limit[some] = points.largest(values, needed[some])

        if len(self._points) * len(rows) <= pruning.DIRECT_CELLS:
            evaluate(self._points, np.arange(len(rows)))
        else:
            points = self._contenders_for(needed)
            for new_length, members in pruning.buckets(new.lengths):
                points, least, most = points.narrowed(new_length, needed)
                if most - least <= _TIED_WINDOW * self._fitted.rounding:
                    for limit in limits:
                        limit[members] = most
                else:
                    for left, part in pruning.by_needed(points, new_length, members, needed):
                        evaluate(left, part)
        return new.fit - new.margin(down), new.fit + new.margin(up)

    def mass(self, rows: Rows, y: Floats) -> Floats:
        new = self._placed(rows)
        residuals = y - new.fit
        gap = scores_for(self._side, residuals)
        # A little more allowance than `ends` has, so that an end is always plausible.
        thresholds = (gap - EXTRA_ALLOWANCE * new.allowance - 16 * EPS * np.abs(gap)) / new.unit
        directions = new.directions
        if self._side == "two-sided":
            directions = directions.scaled(np.where(residuals < 0, -1.0, 1.0))

        def values(points: Points) -> Callable[[Selector], Floats]:
            crossings_at = self._crossings(points)
            return lambda members: crossings_at(directions.take(members), False)[0]

        def pairs(points: Points, which: Ints, members: Ints) -> Floats:
            rho = self._directions(points).take(which).paired(directions.take(members))
            return crossings(points.score[which], rho)[0]

        return pruning.mass_at_least(self._merged, new.lengths, thresholds, values, pairs)

    def _placed(self, rows: Rows) -> _PlacedRows:
        fit, root_weights, directions = self._fitted.located(rows)
        g = directions.paired(directions)  # x'Ax
        w = np.sqrt(1 + g)
        length = np.sqrt(g)
        allowance = self._fitted.allowance(length) / root_weights
        allowance += 4 * EPS * (np.abs(fit) + np.abs(rows.offset))
        return _PlacedRows(fit, w / root_weights, directions.scaled(1 / w), length / w, allowance)

    def _contenders_for(self, needed: Floats) -> Points:
        """The points that matter to any new row at all. Kept, so later calls cost nothing in n."""
        key = float(needed[0]) if needed.min() == needed.max() else None
        if key in self._contenders:
            return self._contenders[key]
        # No new row's direction is longer than 1.
        points = self._points.narrowed(pruning.LENGTH_SLACK, needed)[0].merged(self._identity)
        return points if key is None else self._contenders.setdefault(key, points)

    @cached_property
    def _merged(self) -> Points:
        return self._points.merged(self._identity)

    def _identity(self, which: Ints) -> Floats:
        """A line of numbers for each of some training rows, equal for rows that score alike."""
        sample = self._fitted.sample
        rows = sample.rows.take(which)
        return np.column_stack([*rows.columns, sample.y[which]])

    def _directions(self, points: Points) -> Directions:
        """The points' directions. The product with a new row's direction is rho."""
        fitted = self._fitted
        which = as_slice(points.rows)
        scale = 1 / fitted.residual_sd[which]
        if self._side == "two-sided":
            scale = np.where(fitted.studentized[which] < 0, -scale, scale)
        return fitted.directions(which).scaled(scale)

    def _crossings(self, points: Points) -> Callable[[Directions, bool], list[Floats]]:
        """A function from new rows' directions to the crossings, (n_new, n_points) for each end."""
        own = self._directions(points)
        own = own._replace(common=np.asfortranarray(own.common))  # for the speed of its products
        leverage_one = np.flatnonzero(np.isinf(points.length))
        may_cancel = np.delete(points.length, leverage_one).max(initial=0.0) > CANCELLING_RHO

        def crossings_at(directions: Directions, both_ends: bool) -> list[Floats]:
            rho = directions.with_each(own)
            found = crossings(points.score, rho, both_ends, may_cancel)
            if len(leverage_one):
                d = rho[:, leverage_one]
                special = crossings_at_leverage_one(d, self._side, self._fitted.least_residual_sd)
                for values in found:
                    values[:, leverage_one] = special
            return found

        return crossings_at
