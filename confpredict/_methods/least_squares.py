"""Exact full conformal prediction with studentized least-squares residuals.

`_scores.studentized` turns the fit into regions. Weights scale each row by their root.

The score is that of Vovk, Gammerman and Shafer's ridge regression confidence machine.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._arrays import Floats, Mask, Rows, Selector
from .._design.sample import Sample
from .._design.symmetry import Invariance
from .._errors import check_number, rows_named
from .._models.description import Description, SummaryTable, by_term
from .._models.residuals import TrainingResiduals, rounding_of
from .._numerics.crossings import Directions
from .._numerics.inference import hc3_errors, r_squared
from .._numerics.linear import LinearFit
from .._scores.caveats import Caveats
from .._scores.fitted import FittedMethod
from .._scores.studentized import FittedStudentized, LocatedRows
from .base import Method

#: Residuals within this many rounding errors of each other show a perfect fit.
PERFECT_FIT = 100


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


class FittedLeastSquares(FittedStudentized):
    """One least-squares fit, with each training row's leverage and studentized residual."""

    def __init__(self, sample: Sample, ridge: float) -> None:
        super().__init__(sample)
        linear = LinearFit(sample.rows, sample.y, ridge)
        self.linear = linear
        self._ridge = ridge
        residuals, self.leverages, residual_sd = linear.influence
        self.leverage_one = residual_sd == 0
        if self.leverage_one.any():
            residual_sd = np.where(self.leverage_one, 1.0, residual_sd)
        self.residual_sd = residual_sd
        self.studentized = residuals / residual_sd
        self.studentized[self.leverage_one] = 0.0
        self.caveats = self._caveats()
        self.rounding = linear.rounding
        self.fit_error = linear.precision * float(np.sqrt(residuals @ residuals / linear.n))
        self.least_residual_sd = linear.least_residual_sd

    def predict(self, rows: Rows) -> Floats:
        return self.linear.predict(rows)

    def directions(self, which: Selector) -> Directions:
        return Directions(self.linear.whitened(self.sample.rows.take(which)))

    def located(self, rows: Rows) -> LocatedRows:
        root_weights = 1.0 if rows.weights is None else np.sqrt(rows.weights)
        return LocatedRows(self.predict(rows), root_weights, Directions(self.linear.whitened(rows)))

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
