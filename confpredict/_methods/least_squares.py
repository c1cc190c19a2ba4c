"""Exact full conformal prediction with studentized least-squares residuals."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._arrays import ALL, EPS, Floats, Ints, Mask, Rows, Selector, Side, blocks
from .._errors import check_number
from .._numerics import pruning
from .._numerics.linear import LinearFit
from .._numerics.pruning import Points
from .base import Fitted, Method, Sample, Scores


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

    Examples
    --------
    >>> from confpredict import LeastSquares, conformal, load_dataset
    >>> fit = conformal("y ~ x1 + x2", load_dataset("example_a"), method=LeastSquares(ridge=1.0))
    >>> fit.exact
    True
    """

    ridge: float = 0.0

    _name = "ls"
    _allows = frozenset({"weights", "by"})

    def __post_init__(self) -> None:
        check_number("ridge", self.ridge, "a number of at least 0", lambda ridge: ridge >= 0)

    @property
    def _title(self) -> str:
        return "full conformal, " + (f"ridge {self.ridge:g}" if self.ridge else "least squares")

    @property
    def _unmoved_by(self) -> str:
        return "shift" if self.ridge else "basis"

    def _calibrate(self, sample: Sample) -> Fitted:
        return FittedLeastSquares(sample, float(self.ridge))


class FittedLeastSquares(Fitted):
    beyond_reason = (
        "no training row combines the predictors in that way (an empty cell of an "
        "interaction, a broken aliasing, or more columns than rows)"
    )

    def __init__(self, sample: Sample, ridge: float) -> None:
        super().__init__(sample)
        self.linear = linear = LinearFit(sample.rows, sample.y, ridge)
        self.coefficients = {"coef": linear.coefficients}
        residuals, self.leverages, freedom = linear.influence
        self.pinned = freedom == 0  # leverage 1: the residual is 0 whatever the response
        self.freedom = np.where(self.pinned, 1.0, freedom) if self.pinned.any() else freedom
        self.studentized = residuals / self.freedom
        self.studentized[self.pinned] = 0.0
        self._fit_error = linear.precision * float(np.sqrt(residuals @ residuals / linear.n))

    def allowance(self, length: Floats, freedom: Floats | float = 1.0) -> Floats:
        """The rounding error of a score, for rows of this whitened length."""
        growth = 1 + np.sqrt(self.linear.n) * length
        return (self.linear.noise + self._fit_error / freedom) * growth

    def scores(self, side: Side, members: Selector, paired: bool) -> Scores:
        return _StudentizedScores(self, side, members)

    def residuals(self) -> Floats:
        return np.where(self.pinned, np.nan, self.studentized)

    @property
    def rounding(self) -> float:
        return 100 * self.linear.noise + super().rounding

    def beyond(self, rows: Rows) -> Mask:
        return self.linear.outside(rows)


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

    def __init__(self, fitted: FittedLeastSquares, side: Side, members: Selector) -> None:
        self._fitted, self._side = fitted, side
        tau, freedom = fitted.studentized[members], fitted.freedom[members]
        amplitude = {"upper": np.positive, "lower": np.negative, "two-sided": np.abs}[side](tau)
        reach = np.sqrt(fitted.leverages[members])
        for block in blocks(len(reach), 4):
            amplitude[block] += fitted.allowance(reach[block], freedom[block])
        reach /= freedom
        reach[fitted.pinned[members]] = np.inf
        self._points = Points(fitted.scored[members], amplitude, reach)
        self._contenders: dict[int, Points] = {}

    def centre(self, rows: Rows) -> Floats:
        return self._fitted.linear.predict(rows)

    def own(self) -> Floats:
        return np.where(np.isinf(self._points.reach), -np.inf, self._points.amplitude)

    def ends(self, rows: Rows, r: int) -> tuple[Floats, Floats]:
        new = self._prepare(rows)
        down, up = np.full((2, len(rows)), np.inf)
        limits = {"upper": [up], "lower": [down], "two-sided": [up, down]}[self._side]

        def settle(points: Points, members: Ints) -> None:
            evaluate = self._evaluator(points)
            for block in blocks(len(members), len(points), 1 << 15):
                values = evaluate(new.directions[members[block]], len(limits) == 2)
                for limit, value in zip(limits, values, strict=True):
                    limit[members[block]] = points.largest(value, r)

        if len(self._points) * len(rows) <= pruning.DIRECT_CELLS:
            settle(self._points, np.arange(len(rows)))
        else:
            points = self._contenders_for(r)
            for cap, members in pruning.buckets(new.caps):
                points, least, most = points.narrowed(cap, r)
                if most - least <= self._fitted.linear.noise / 8:  # a perfect fit: all are tied
                    for limit in limits:
                        limit[members] = most
                else:
                    settle(points, members)
        return new.fit - self._margin(new, down), new.fit + self._margin(new, up)

    def count(self, rows: Rows, y: Floats) -> Ints:
        new = self._prepare(rows)
        gap = y - new.fit
        signs = np.where(gap < 0, -1.0, 1.0)
        gap = {"upper": gap, "lower": -gap, "two-sided": np.abs(gap)}[self._side]
        # A little more allowance than `ends` has, so that an end is always plausible.
        thresholds = (gap - 1.25 * new.allowance - 16 * EPS * np.abs(gap)) / new.unit
        directions = (
            new.directions * signs[:, None] if self._side == "two-sided" else new.directions
        )

        def values(points: Points) -> Callable[[Selector], Floats]:
            evaluate = self._evaluator(points)
            return lambda members: evaluate(directions[members], False)[0]

        return pruning.count_at_least(self._merged, new.caps, thresholds, values)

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

    def _contenders_for(self, r: int) -> Points:
        """The points that matter to any new row at all. Kept, so later calls cost nothing in n."""
        if r not in self._contenders:
            self._contenders[r] = self._points.narrowed(1 + 1e-9, r)[0].merged(self._identity)
        return self._contenders[r]

    @cached_property
    def _merged(self) -> Points:
        return self._points.merged(self._identity)

    def _identity(self, which: Ints) -> Floats:
        sample = self._fitted.sample
        rows = sample.rows.take(which)
        weights = [] if rows.weights is None else [rows.weights]
        return np.column_stack([rows.x, sample.y[which] - rows.offset, *weights])

    def _evaluator(self, points: Points) -> Callable[[Floats, bool], list[Floats]]:
        """A function from new rows' directions to the values v, and v at the other end too."""
        fitted, two_sided = self._fitted, self._side == "two-sided"
        everyone = len(points) == fitted.linear.n and points.copies is None
        scale = 1 / fitted.freedom[points.rows]
        if two_sided:
            scale = np.where(fitted.studentized[points.rows] < 0, -scale, scale)
        own = fitted.linear.whitened(fitted.sample.rows.take(ALL if everyone else points.rows))
        own = np.ascontiguousarray((own * scale[:, None]).T)
        pinned = np.flatnonzero(np.isinf(points.reach))
        cancels = np.delete(points.reach, pinned).max(initial=0.0) > 4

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
                if len(pinned):
                    factor[:, pinned] = self._pinned_values(rho[:, pinned])
            return factors

        return evaluate

    def _pinned_values(self, d: Floats) -> Floats:
        """A point of leverage 1 has no score, unless the new row shares its direction.

        Then its score is the new row's own, times -sign(d).
        """
        shared = np.inf if self._side == "two-sided" else np.where(d > 0, 0.0, np.inf)
        return np.where(np.abs(d) > self._fitted.linear.flat, shared, -np.inf)
