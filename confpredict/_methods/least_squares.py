"""Exact full conformal prediction with studentized least-squares residuals.

One fit to the training rows gives A = (X'X + ridge)^-1, residuals e_i and leverages h_i. Let

    freedom_i = sqrt(1 - h_i)        tau_i = e_i / freedom_i

and for a new row x, with its fitted value `fit`,

    g = x'Ax        w = sqrt(1 + g)        rho_i = x_i'Ax / (w * freedom_i).

Add the new row with the response y = fit + w * t. By the Sherman-Morrison formula its studentized
residual is t, and that of row i is (tau_i - rho_i * t) / sqrt(1 + rho_i**2). The two cross at

    t = tau_i * (sqrt(1 + rho_i**2) - rho_i),

and their absolute values at t = -tau_i * (sqrt(1 + rho_i**2) + rho_i) too. An end of the region is
an order statistic of these crossings, which `pruning` finds. Weights scale each row by their root.

The score is that of Vovk, Gammerman and Shafer's ridge regression confidence machine.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._arrays import EPS, Floats, Ints, Mask, Rows, Selector, Side, as_slice, blocks
from .._design.sample import Sample
from .._design.symmetry import Invariance
from .._errors import check_number, rows_named
from .._numerics import pruning
from .._numerics.inference import hc3_errors, r_squared
from .._numerics.linear import LinearFit
from .._numerics.pruning import Points
from .._scores.fitted import FittedMethod, SummaryTable
from .._scores.fixed import EXTRA_ALLOWANCE
from .._scores.scores import Scores
from .base import Method

# Beyond this |rho|, sqrt(1 + rho**2) - rho loses digits, so its reciprocal is computed.
_CANCELLING_REACH = 4.0
# Residuals within this many rounding errors of each other show a perfect fit.
_PERFECT_FIT = 100
# A band narrower than this share of the rounding error holds only ties.
_TIED_BAND = 1 / 8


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
    def _title(self) -> str:
        return "full conformal, " + (f"ridge {self.ridge:g}" if self.ridge else "least squares")

    @property
    def _invariance(self) -> Invariance:
        return Invariance.SHIFT if self.ridge else Invariance.BASIS

    @property
    def _response_invariance(self) -> Invariance:
        return Invariance.BASIS

    def _calibrate(self, sample: Sample) -> FittedMethod:
        return FittedLeastSquares(sample, float(self.ridge))


class FittedLeastSquares(FittedMethod):
    unanswerable_reason = (
        "no training row combines the predictors in that way (an empty cell of an "
        "interaction, a broken aliasing, or more columns than rows). Use fewer terms, or "
        "method=LeastSquares(ridge=1)"
    )
    linear_centre = True

    def __init__(self, sample: Sample, ridge: float) -> None:
        super().__init__(sample)
        self._ridge = ridge
        self.linear = linear = LinearFit(sample.rows, sample.y, ridge)
        self.coefficients = {"coef": linear.coefficients}
        residuals, self.leverages, freedom = linear.influence
        self.leverage_one = freedom == 0  # the residual is 0 whatever the response
        self.freedom = (
            np.where(self.leverage_one, 1.0, freedom) if self.leverage_one.any() else freedom
        )
        self.studentized = residuals / self.freedom
        self.studentized[self.leverage_one] = 0.0
        if self.leverage_one.all():
            self.warnings = (
                f"The fit is saturated: its {len(linear.kept):,} independent columns fit all "
                f"{linear.n:,} rows whatever their responses, so no row has a score. Use fewer "
                "terms, or method=LeastSquares(ridge=1).",
            )
        self._fit_error = linear.precision * float(np.sqrt(residuals @ residuals / linear.n))

    def allowance(self, length: Floats, freedom: Floats | float = 1.0) -> Floats:
        """The rounding error of a score, for rows of this whitened length."""
        growth = 1 + np.sqrt(self.linear.n) * length
        return (self.linear.noise + self._fit_error / freedom) * growth

    def scores(self, side: Side, members: Selector, masses: Floats | None, paired: bool) -> Scores:
        return _StudentizedScores(self, side, members, masses)

    def residuals(self) -> Floats:
        return np.where(self.leverage_one, np.nan, self.studentized)

    @property
    def rounding(self) -> float:
        return _PERFECT_FIT * self.linear.noise + super().rounding

    def unanswerable(self, rows: Rows) -> Mask:
        return self.linear.outside(rows)

    @property
    def empty_reason(self) -> str:  # type: ignore[override]
        return (
            f"the fit is saturated, as {self.leverage_one.sum():,} of its {self.linear.n:,} rows "
            "have leverage 1 and so no score. Use fewer terms, or method=LeastSquares(ridge=1)"
        )

    def facts(self) -> dict[str, str]:
        return fit_facts(self.linear, self.sample.y)

    def tables(self) -> list[SummaryTable]:
        if self._ridge:  # a penalized coefficient is biased, so an error would mislead
            return super().tables()
        return with_errors(super().tables(), hc3_errors(self.linear), "HC3")

    def notes(self) -> list[str]:
        if not self.leverage_one.any() or self.warnings:
            return []
        return [
            f"Leverage is 1 in {rows_named(self.sample.index[self.leverage_one])}: the model fits "
            "such a row whatever its response, so it has no score and intervals are wider. Merge "
            "levels that occur once, or use fewer terms."
        ]


def fit_facts(linear: LinearFit, y: Floats) -> dict[str, str]:
    share = r_squared(linear, y)
    if np.isnan(share):
        return {}
    return {"R-squared": f"{share:.3f} (of the training rows; outside the guarantee)"}


def with_errors(tables: list[SummaryTable], errors: Floats, kind: str) -> list[SummaryTable]:
    caption = f"The robust standard errors ({kind}) are large-sample, and outside the guarantee."
    return [SummaryTable(t.title, t.frame.assign(**{"robust se": errors}), caption) for t in tables]


@dataclass(frozen=True)
class _NewRows:
    """A new row's own score is t at y = fit + unit * t."""

    fit: Floats
    unit: Floats
    directions: Floats  # whitened, over sqrt(1 + g)
    caps: Floats  # their lengths
    allowance: Floats  # in the units of y


class _StudentizedScores(Scores):
    """Training point i outscores the new row while |t|, or t, is at most a value v_i.

    With tau the point's studentized residual, v_i = a * (sqrt(1 + rho**2) - rho), where a is
    tau, -tau or |tau| for an upper, a lower or a two-sided region. For the last, rho takes
    the sign of tau at the upper end, and the opposite sign at the lower end.
    """

    def __init__(
        self, fitted: FittedLeastSquares, side: Side, members: Selector, masses: Floats | None
    ) -> None:
        self._fitted, self._side = fitted, side
        tau, freedom = fitted.studentized[members], fitted.freedom[members]
        amplitude = {"upper": np.positive, "lower": np.negative, "two-sided": np.abs}[side](tau)
        reach = np.sqrt(fitted.leverages[members])
        for block in blocks(len(reach), 4):
            amplitude[block] += fitted.allowance(reach[block], freedom[block])
        reach /= freedom
        reach[fitted.leverage_one[members]] = np.inf
        self._points = Points(fitted.scored[members], amplitude, reach, masses)
        self._contenders: dict[float, Points] = {}

    def centre(self, rows: Rows) -> Floats:
        return self._fitted.linear.predict(rows)

    def own(self) -> Floats:
        return np.where(np.isinf(self._points.reach), -np.inf, self._points.amplitude)

    def ends(self, rows: Rows, needed: Floats) -> tuple[Floats, Floats]:
        new = self._prepare(rows)
        down, up = np.full((2, len(rows)), np.inf)
        limits = {"upper": [up], "lower": [down], "two-sided": [up, down]}[self._side]

        def settle(points: Points, members: Ints) -> None:
            evaluate = self._evaluator(points)
            for block in blocks(len(members), len(points), 1 << 15):
                values = evaluate(new.directions[members[block]], len(limits) == 2)
                for limit, value in zip(limits, values, strict=True):
                    limit[members[block]] = points.largest(value, needed[members[block]])

        if len(self._points) * len(rows) <= pruning.DIRECT_CELLS:
            settle(self._points, np.arange(len(rows)))
        else:
            points = self._contenders_for(needed)
            for cap, members in pruning.buckets(new.caps):
                points, least, most = points.narrowed(cap, needed)
                if most - least <= _TIED_BAND * self._fitted.linear.noise:
                    for limit in limits:
                        limit[members] = most
                else:
                    for left, part in pruning.by_needed(points, cap, members, needed):
                        settle(left, part)
        return new.fit - self._margin(new, down), new.fit + self._margin(new, up)

    def mass(self, rows: Rows, y: Floats) -> Floats:
        new = self._prepare(rows)
        gap = y - new.fit
        signs = np.where(gap < 0, -1.0, 1.0)
        gap = {"upper": gap, "lower": -gap, "two-sided": np.abs(gap)}[self._side]
        # A little more allowance than `ends` has, so that an end is always plausible.
        thresholds = (gap - EXTRA_ALLOWANCE * new.allowance - 16 * EPS * np.abs(gap)) / new.unit
        directions = (
            new.directions * signs[:, None] if self._side == "two-sided" else new.directions
        )

        def values(points: Points) -> Callable[[Selector], Floats]:
            evaluate = self._evaluator(points)
            return lambda members: evaluate(directions[members], False)[0]

        def pairs(points: Points, which: Ints, members: Ints) -> Floats:
            own = self._directions(points).take(which, axis=0)
            rho = np.einsum("ij,ij->i", own, directions.take(members, axis=0))
            root = np.sqrt(1 + rho * rho) + np.abs(rho)
            return points.amplitude[which] * np.where(rho > 0, 1 / root, root)

        return pruning.mass_at_least(self._merged, new.caps, thresholds, values, pairs)

    @staticmethod
    def _margin(new: _NewRows, limit: Floats) -> Floats:
        margin = new.unit * limit
        return margin * (1 + 4 * EPS * np.sign(margin)) + new.allowance

    def _prepare(self, rows: Rows) -> _NewRows:
        linear = self._fitted.linear
        whitened = linear.whitened(rows)
        g = np.einsum("ij,ij->i", whitened, whitened)
        w, length, fit = np.sqrt(1 + g), np.sqrt(g), linear.predict(rows)
        scale = 1.0 if rows.weights is None else np.sqrt(rows.weights)
        allowance = self._fitted.allowance(length) / scale
        allowance += 4 * EPS * (np.abs(fit) + np.abs(rows.offset))
        whitened /= w[:, None]
        return _NewRows(fit, w / scale, whitened, length / w, allowance)

    def _contenders_for(self, needed: Floats) -> Points:
        """The points that matter to any new row at all. Kept, so later calls cost nothing in n."""
        key = float(needed[0]) if needed.min() == needed.max() else None
        if key in self._contenders:
            return self._contenders[key]
        points = self._points.narrowed(pruning.CAP_SLACK, needed)[0].merged(self._identity)
        return points if key is None else self._contenders.setdefault(key, points)

    @cached_property
    def _merged(self) -> Points:
        return self._points.merged(self._identity)

    def _identity(self, which: Ints) -> Floats:
        sample = self._fitted.sample
        rows = sample.rows.take(which)
        weights = [] if rows.weights is None else [rows.weights]
        return np.column_stack([rows.x, sample.y[which] - rows.offset, *weights])

    def _directions(self, points: Points) -> Floats:
        """A row for each point, whose product with a new row's direction is rho."""
        fitted, rows = self._fitted, as_slice(points.rows)
        scale = 1 / fitted.freedom[rows]
        if self._side == "two-sided":
            scale = np.where(fitted.studentized[rows] < 0, -scale, scale)
        whitened = fitted.linear.whitened(fitted.sample.rows.take(rows))
        whitened *= scale[:, None]
        return whitened

    def _evaluator(self, points: Points) -> Callable[[Floats, bool], list[Floats]]:
        """A function from new rows' directions to the values v, and v at the other end too."""
        own = np.ascontiguousarray(self._directions(points).T)
        exact_fits = np.flatnonzero(np.isinf(points.reach))
        cancels = np.delete(points.reach, exact_fits).max(initial=0.0) > _CANCELLING_REACH

        def evaluate(directions: Floats, both: bool) -> list[Floats]:
            rho = directions @ own
            root = rho * rho
            root += 1
            np.sqrt(root, out=root)
            if cancels:
                root += np.abs(rho)
                factors = [np.where(rho > 0, 1 / root, root)]
                factors += [1 / factors[0]] if both else []
            else:
                factors = [root - rho, np.add(root, rho, out=root)] if both else [root - rho]
            for factor in factors:
                factor *= points.amplitude
                if len(exact_fits):
                    factor[:, exact_fits] = self._values_at_leverage_one(rho[:, exact_fits])
            return factors

        return evaluate

    def _values_at_leverage_one(self, d: Floats) -> Floats:
        """A point of leverage 1 has no score, unless the new row shares its direction.

        Then its score is the new row's own, times -sign(d).
        """
        shared = np.inf if self._side == "two-sided" else np.where(d > 0, 0.0, np.inf)
        return np.where(np.abs(d) > self._fitted.linear.flat, shared, -np.inf)
