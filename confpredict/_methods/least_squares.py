"""Exact full conformal prediction with studentized least-squares residuals.

An end of the region is an order statistic of the responses at which the new row's score crosses a
training row's. `_numerics.crossings` derives those, and `_numerics.pruning` finds the one that is
wanted. Weights scale each row by their root.

The score is that of Vovk, Gammerman and Shafer's ridge regression confidence machine.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from .._arrays import EPS, Floats, Ints, Mask, Rows, Selector, Side, as_slice, blocks
from .._design.sample import Sample
from .._design.symmetry import Invariance
from .._errors import check_number, rows_named
from .._models.description import Description, SummaryTable, by_term
from .._models.residuals import TrainingResiduals, rounding_of
from .._numerics import pruning
from .._numerics.crossings import CANCELLING_RHO, crossings, crossings_at_leverage_one
from .._numerics.inference import hc3_errors, r_squared
from .._numerics.linear import LinearFit
from .._numerics.pruning import Points
from .._scores.caveats import Caveats
from .._scores.fitted import FittedMethod
from .._scores.fixed import EXTRA_ALLOWANCE
from .._scores.scores import Scores, scores_for
from .base import Method

#: Residuals within this many rounding errors of each other show a perfect fit.
PERFECT_FIT = 100
# A window narrower than this share of the rounding error holds only ties.
_TIED_WINDOW = 1 / 8


@dataclass(frozen=True)
class LeastSquares(Method):
    """Exact full conformal prediction from least squares: the default, ``method="ls"``.

    The score is the studentized residual in the fit to the training rows and the new row
    together. The region is always an interval of the shape asked for.

    Parameters
    ----------
    ridge : float, default 0.0
        The penalty on the sum of squared coefficients, intercept aside. Fix it in advance:
        a value tuned on the same rows voids the guarantee.

    References
    ----------
    Vovk, V., Gammerman, A. and Shafer, G. (2005). Algorithmic Learning in a Random World,
    section 2.3: the ridge regression confidence machine.

    Examples
    --------
    >>> from confpredict import LeastSquares, conformal, load_dataset
    >>> fit = conformal("y ~ x1 + x2", load_dataset("example_a"), method=LeastSquares(ridge=1.0))
    >>> fit.exact
    True
    """

    ridge: float = 0.0

    _name = "ls"
    _allows = frozenset({"weights", "by", "sampling_weights"})

    def __post_init__(self) -> None:
        check_number("ridge", self.ridge, "a number of at least 0", lambda ridge: ridge >= 0)

    @property
    def _can_choose(self) -> bool:
        return not self.ridge

    @property
    def _title(self) -> str:
        model = f"ridge {self.ridge:g}" if self.ridge else "least squares"
        return f"full conformal, {model}"

    @property
    def _invariance(self) -> Invariance:
        return Invariance.SHIFT if self.ridge else Invariance.BASIS

    @property
    def _response_invariance(self) -> Invariance:
        return Invariance.BASIS

    def _calibrate(self, sample: Sample) -> FittedMethod:
        return FittedLeastSquares(sample, float(self.ridge))


class FittedLeastSquares(FittedMethod):
    """One least-squares fit, with each training row's leverage and studentized residual."""

    def __init__(self, sample: Sample, ridge: float) -> None:
        super().__init__(sample)
        linear = LinearFit(sample.rows, sample.y, ridge)
        self.linear = linear
        self._ridge = ridge
        residuals, self.leverages, residual_sd = linear.influence
        #: The rows whose residual is 0 whatever their response.
        self.leverage_one = residual_sd == 0
        if self.leverage_one.any():
            residual_sd = np.where(self.leverage_one, 1.0, residual_sd)
        #: sqrt(1 - leverage), or 1 where that is 0.
        self.residual_sd = residual_sd
        self.studentized = residuals / residual_sd
        self.studentized[self.leverage_one] = 0.0
        self.caveats = self._caveats()
        self._fit_error = linear.precision * float(np.sqrt(residuals @ residuals / linear.n))

    def allowance(self, length: Floats, residual_sd: Floats | float = 1.0) -> Floats:
        """The rounding error of a score, for rows of this whitened length."""
        growth = 1 + np.sqrt(self.linear.n) * length
        return (self.linear.rounding + self._fit_error / residual_sd) * growth

    def scores(self, side: Side, members: Selector, masses: Floats | None) -> Scores:
        return _StudentizedScores(self, side, members, masses)

    def unanswerable(self, rows: Rows) -> Mask:
        return self.linear.outside(rows)

    def residuals(self) -> TrainingResiduals:
        return TrainingResiduals(
            np.where(self.leverage_one, np.nan, self.studentized),
            rounding=PERFECT_FIT * self.linear.rounding + rounding_of(self.sample.y),
            leverages=lambda: self.leverages,
            linear_centre=True,
        )

    def _caveats(self) -> Caveats:
        n = self.linear.n
        n_unscored = self.leverage_one.sum()
        cure = "Use fewer terms, or method=LeastSquares(ridge=1)"
        caveats = Caveats(
            unanswerable="no training row combines the predictors in that way (an empty cell of an "
            f"interaction, a broken aliasing, or more columns than rows). {cure}",
            empty=f"the fit is saturated, as {n_unscored:,} of its {n:,} rows have leverage 1 "
            f"and so no score. {cure}",
        )
        if n_unscored == n:
            warning = (
                f"The fit is saturated: its {len(self.linear.kept):,} independent columns fit all "
                f"{n:,} rows whatever their responses, so no row has a score. {cure}."
            )
            return replace(caveats, warnings=(warning,))
        return caveats

    def description(self) -> Description:
        # A penalized coefficient is biased, so an error would mislead.
        errors = None if self._ridge else partial(hc3_errors, self.linear)
        return LinearDescription(self.sample, self.linear, errors, "HC3")

    def notes(self) -> list[str]:
        if not self.leverage_one.any() or self.caveats.warnings:
            return []
        return [
            f"Leverage is 1 in {rows_named(self.sample.index[self.leverage_one])}: the model fits "
            "such a row whatever its response, so it has no score and intervals are wider. Merge "
            "levels that occur once, or use fewer terms."
        ]


class LinearDescription(Description):
    """A least-squares fit's R-squared and coefficients, with any robust `errors` of some `kind`."""

    def __init__(
        self, sample: Sample, linear: LinearFit, errors: Callable[[], Floats] | None, kind: str
    ) -> None:
        super().__init__(by_term(sample, coef=linear.coefficients))
        self._y = sample.y
        self._linear = linear
        self._errors = errors
        self._kind = kind

    def facts(self) -> dict[str, str]:
        share = r_squared(self._linear, self._y)
        if np.isnan(share):
            return {}
        return {"R-squared": f"{share:.3f} (of the training rows; outside the guarantee)"}

    def tables(self) -> list[SummaryTable]:
        if self._errors is None:
            return super().tables()
        caption = (
            f"The robust standard errors ({self._kind}) are large-sample, and outside the "
            "guarantee."
        )
        return [table.with_errors(self._errors(), caption) for table in super().tables()]


@dataclass(frozen=True)
class _PlacedRows:
    """New rows in the terms of the training fit. A row's own score is t at y = fit + unit * t."""

    fit: Floats  # (n_new,)
    unit: Floats  # (n_new,)
    directions: Floats  # (n_new, p): the whitened rows, over w
    lengths: Floats  # (n_new,): of the directions
    allowance: Floats  # (n_new,): for rounding, in the units of y

    def margin(self, limit: Floats) -> Floats:
        """How far from the fit the score reaches `limit`, rounded outward."""
        margin = self.unit * limit
        return margin * (1 + 4 * EPS * np.sign(margin)) + self.allowance


class _StudentizedScores(Scores):
    """The training rows' studentized residuals tau, as tau, -tau or |tau| for one side.

    A training row outscores the new row until their crossing. For a two-sided region, rho takes
    the sign of tau at the upper end, and the opposite sign at the lower end.
    """

    def __init__(
        self, fitted: FittedLeastSquares, side: Side, members: Selector, masses: Floats | None
    ) -> None:
        self._fitted = fitted
        self._side = side
        residual_sd = fitted.residual_sd[members]
        scores = scores_for(side, fitted.studentized[members])
        lengths = np.sqrt(fitted.leverages[members])
        for block in blocks(len(lengths), 4):
            scores[block] += fitted.allowance(lengths[block], residual_sd[block])
        lengths /= residual_sd
        lengths[fitted.leverage_one[members]] = np.inf
        self._points = Points(fitted.scored[members], scores, lengths, masses)
        self._contenders: dict[float, Points] = {}  # by the mass that is needed

    def centre(self, rows: Rows) -> Floats:
        return self._fitted.linear.predict(rows)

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
                found = crossings_at(new.directions[some], self._side == "two-sided")
                for limit, values in zip(limits, found, strict=True):
                    limit[some] = points.largest(values, needed[some])

        if len(self._points) * len(rows) <= pruning.DIRECT_CELLS:
            evaluate(self._points, np.arange(len(rows)))
        else:
            points = self._contenders_for(needed)
            for new_length, members in pruning.buckets(new.lengths):
                points, least, most = points.narrowed(new_length, needed)
                if most - least <= _TIED_WINDOW * self._fitted.linear.rounding:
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
            directions = directions * np.where(residuals < 0, -1.0, 1.0)[:, None]

        def values(points: Points) -> Callable[[Selector], Floats]:
            crossings_at = self._crossings(points)
            return lambda members: crossings_at(directions[members], False)[0]

        def pairs(points: Points, which: Ints, members: Ints) -> Floats:
            own = self._directions(points).take(which, axis=0)
            rho = np.einsum("ij,ij->i", own, directions.take(members, axis=0))
            return crossings(points.score[which], rho)[0]

        return pruning.mass_at_least(self._merged, new.lengths, thresholds, values, pairs)

    def _placed(self, rows: Rows) -> _PlacedRows:
        linear = self._fitted.linear
        whitened = linear.whitened(rows)
        g = np.einsum("ij,ij->i", whitened, whitened)  # x'Ax
        w = np.sqrt(1 + g)
        length = np.sqrt(g)
        fit = linear.predict(rows)
        root_weights = 1.0 if rows.weights is None else np.sqrt(rows.weights)
        allowance = self._fitted.allowance(length) / root_weights
        allowance += 4 * EPS * (np.abs(fit) + np.abs(rows.offset))
        whitened /= w[:, None]
        return _PlacedRows(fit, w / root_weights, whitened, length / w, allowance)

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
        weights = [] if rows.weights is None else [rows.weights]
        return np.column_stack([rows.x, sample.y[which] - rows.offset, *weights])

    def _directions(self, points: Points) -> Floats:
        """The points' directions, (n_points, p). The product with a new row's direction is rho."""
        fitted = self._fitted
        which = as_slice(points.rows)
        scale = 1 / fitted.residual_sd[which]
        if self._side == "two-sided":
            scale = np.where(fitted.studentized[which] < 0, -scale, scale)
        whitened = fitted.linear.whitened(fitted.sample.rows.take(which))
        whitened *= scale[:, None]
        return whitened

    def _crossings(self, points: Points) -> Callable[[Floats, bool], list[Floats]]:
        """A function from new rows' directions to the crossings, (n_new, n_points) for each end."""
        own = np.ascontiguousarray(self._directions(points).T)
        leverage_one = np.flatnonzero(np.isinf(points.length))
        may_cancel = np.delete(points.length, leverage_one).max(initial=0.0) > CANCELLING_RHO

        def crossings_at(directions: Floats, both_ends: bool) -> list[Floats]:
            rho = directions @ own
            found = crossings(points.score, rho, both_ends, may_cancel)
            if len(leverage_one):
                d = rho[:, leverage_one]
                special = crossings_at_leverage_one(
                    d, self._side, self._fitted.linear.least_residual_sd
                )
                for values in found:
                    values[:, leverage_one] = special
            return found

        return crossings_at
