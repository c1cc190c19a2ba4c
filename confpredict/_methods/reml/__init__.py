"""Exact full conformal prediction with a model that REML tunes: tuning="reml".

An optimiser cannot be certified for every response of a new row, so it sees only *tuning rows*,
which have no scores. They alone set the positions, the power and every variance. With those fixed,
the model is a ridge regression of all rows, whose studentized residuals give an exact region. Given
the tuning rows, the other rows and the new one are exchangeable.

    columns -> criterion -> tuner -> fit -> description

Splits and folds need no tuning rows: `model` tunes and fits on the rows that it is given.
"""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from ..._arrays import ALL, EPS, Floats, Mask, Rows, Selector, Side
from ..._design.partition import unscored_rows
from ..._design.sample import Sample
from ..._models.description import Description
from ..._models.residuals import TrainingResiduals, scale_error
from ..._numerics.crossings import Directions
from ..._numerics.linear import least_residual_sd
from ..._scores.fitted import FittedMethod
from ..._scores.scores import NumberScores
from ..._scores.studentized import FittedStudentized, LocatedRows
from ..._scores.transformed import TransformedScores
from ..chosen import CAVEATS, Chosen
from ..chosen.model import part_of, studentized_model
from ..least_squares import PERFECT_FIT
from . import size
from .description import TunedDescription
from .model import OF_ALL_ROWS, TunedModel
from .tuner import NOT_CONVERGED, Tuner

_MOST_TUNING_ROWS = 5000
_REMARK = (
    "The model shown is tuned on all rows, to describe them. The intervals and their fit column "
    "also fit all rows, but take every choice from the tuning rows, which have no scores. Those "
    "are picked by their position in the data, so row order has a small effect on the intervals. "
    "The guarantee holds in any order that is fixed in advance."
)
_AT_ONCE = 1 << 24  # numbers in the directions of new rows


@dataclass(frozen=True)
class Tuned(Chosen):
    """Least squares, when the formula or `spread` asks for a choice, and REML makes it."""

    _definition = 1
    _has_tuning_rows = True

    @property
    def _title(self) -> str:
        return "full conformal, penalized least squares with tuning rows"

    def _seconds(self, sample: Sample) -> float:
        return TunedModel(None).seconds(sample, 1)

    def _calibrate(self, sample: Sample) -> FittedMethod:
        return FittedTuned(sample)


class FittedTuned(FittedStudentized):
    """The fit to all training rows, at the parameters of the tuning rows."""

    def __init__(self, sample: Sample, tunes_on_all_rows: bool = False) -> None:
        super().__init__(sample)
        n = len(sample.y)
        self._shown = cache(lambda: TunedModel(None).tuned(sample, ALL, OF_ALL_ROWS)[0])
        self._n_tuning = 0
        if tunes_on_all_rows:  # which leaves no row an honest score
            fit, tuning, *_ = self._shown()
        else:
            rows = sample.remembered("tuning rows", lambda: unscored_rows(n, _MOST_TUNING_ROWS))
            self.scored = np.delete(np.arange(n), rows)
            self._n_tuning = len(rows)
            part = part_of(sample, rows)
            tuner = Tuner(part, size.KNOTS)
            tuning = tuner.tuned(part, "parameters")
            fit = tuner.fit(sample, tuning)
        self.fit = fit
        self.model = studentized_model(fit, sample.y)
        self.caveats = replace(CAVEATS, warnings=() if tuning.converged else (NOT_CONVERGED,))

        residuals, self.leverages = fit.own_rows(sample.rows)
        # Only free columns can fit a row whatever its response.
        self.leverage_one = fit.free.linear.influence[2] == 0
        self.residual_sd = np.sqrt(np.maximum(1 - self.leverages, EPS))
        self.residual_sd[self.leverage_one] = 1.0
        self.studentized = np.where(self.leverage_one, 0.0, residuals / self.residual_sd)
        precision = fit.equations.precision + fit.free.linear.precision
        self.rounding = fit.rounding
        self.fit_error = precision * fit.sigma
        self.least_residual_sd = least_residual_sd(precision)

    def predict(self, rows: Rows) -> Floats:
        return self.fit.centres(rows)

    def directions(self, which: Selector) -> Directions:
        return self.located(self.sample.rows.take(which)).directions

    def located(self, rows: Rows) -> LocatedRows:
        return self.fit.located(rows)

    def scores(self, side: Side, members: Selector, masses: Floats | None) -> NumberScores:
        at_once = max(1, _AT_ONCE // self.fit.columns.numbers_a_row)
        return TransformedScores(super().scores(side, members, masses), self.fit.transform, at_once)

    def unanswerable(self, rows: Rows) -> Mask:
        own = rows.of_formula(self.fit.formula).reweighted(self.fit.unit)
        return self.fit.free.linear.outside(self.fit.columns.free(own, own.weights))

    def description(self) -> Description:
        power = self.fit.thetas.power
        remark = _REMARK if self._n_tuning else ""
        return TunedDescription(self.sample, self._shown, remark, power, self._n_tuning)

    def residuals(self) -> TrainingResiduals:
        def regressors() -> Floats:
            own = self.sample.rows.of_formula(self.fit.formula).take(self.scored)
            whitened = self.fit.free.linear.whitened(self.fit.columns.free(own, own.weights))
            return whitened * np.exp(-self.fit.log_variances(own) / 2)[:, None]

        return TrainingResiduals(
            np.where(self.leverage_one, np.nan, self.studentized)[self.scored] / self.fit.sigma,
            rounding=PERFECT_FIT * self.rounding / self.fit.sigma,
            regressors=regressors,
            leverages=lambda: self.leverages,
            scale_error=scale_error(len(self.scored), self._n_tuning)
            if self.sample.spread and self._n_tuning
            else 0.0,
        )
