"""A split, folds or order statistics, for a censored response.

A row's score is the largest that any value between its ends would get. None is then below the score
of its true response, so the guarantee holds for that whatever causes the censoring. Independent
censoring instead gives the mass of the rows that were lost to those that were not.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..._arrays import ALL, Floats, Ints, Mask, Rows, Selector, Shape, positions_by_code
from ..._design.sample import Sample
from ..._design.symmetry import Invariance
from ..._errors import ConformalError
from ..._families.laws import LAWS
from ..._models.description import Description
from ..._models.interface import FittedModel
from ..._models.residuals import TrainingResiduals
from ..._models.survival import SurvivalModel
from ..._scores.censored import CensoredPrediction
from ..._scores.fitted import FittedMethod
from ..._scores.fixed import Prediction
from ..._scores.fixed_model import FittedWithFixedModel
from ..._scores.scored_model import ScoredModel
from ..base import Method
from ..refitting import Refitting
from .penalized import PenalizedSurvival

_ESTIMATED_MASSES = (
    "censoring='independent' weights the rows by an estimate of the chance of being followed so "
    "long. It assumes that censoring is unrelated to the response and to the predictors, other "
    "than those in by=. If it is not, coverage can fall short. Leave it out for a proof."
)


@dataclass(frozen=True)
class Censored(Method):
    """`Split` or `CVPlus` around a survival model, or `Transformation` if nothing predicts."""

    method: Method
    family: str  # a key of `LAWS`
    is_independent: bool

    def __post_init__(self) -> None:
        for name in ("_name", "_allows", "_refits", "_has_folds"):
            object.__setattr__(self, name, getattr(self.method, name))

    @property
    def _public(self) -> Method:
        return self.method

    @property
    def _title(self) -> str:
        if not isinstance(self.method, Refitting):
            return f"order statistics, with the median of a {LAWS[self.family].title} fit"
        return f"{self.method._scheme}, {LAWS[self.family].title} regression"

    @property
    def _invariance(self) -> Invariance:
        return self.method._invariance

    def _built_as(self, shape: Shape) -> Shape:
        return "equal-tailed" if shape == "two-sided" else shape

    def _fitting_rows(self, n: int, groups: Ints | None) -> Mask | None:
        return self.method._fitting_rows(n, groups)

    def _model_for(self, sample: Sample) -> SurvivalModel:
        kind = PenalizedSurvival if sample.has_choice else SurvivalModel
        return kind(LAWS[self.family], by_group=self.is_independent)

    def _seconds(self, sample: Sample) -> float:
        if not isinstance(self.method, Refitting):
            return 0.0
        return self._model_for(sample).seconds(sample, self.method._n_fits(sample))

    def _calibrate(self, sample: Sample) -> FittedMethod:
        _check_has_events(sample)
        model = self._model_for(sample)
        if isinstance(self.method, Refitting):
            fitted = self.method._with_model(sample, model)
        else:
            fitted = _OrderStatistics(sample, model, has_horizon=self.is_independent)
        # An open end is an everyday answer here, which the summary explains.
        fitted.caveats = replace(fitted.caveats, unbounded=None)
        if self.is_independent:
            fitted.masses = _masses(fitted)
            fitted.caveats = replace(fitted.caveats, approximations=(_ESTIMATED_MASSES,))
        return fitted


def _check_has_events(sample: Sample) -> None:
    bounds = sample.rows.bounds
    surv = sample.encoder.spec.surv
    assert bounds is not None and surv is not None
    if bounds.is_above.all() or bounds.is_below.all():
        shape = "lower" if bounds.is_above.all() else "upper"
        raise ConformalError(
            f"{surv.whole.name} has no events: all {len(bounds):,} rows used are censored, so no "
            "model can be fitted. Check the status, which is 1 or True for a value that was "
            f"observed. If it is right, put the recorded limit alone on the left, with "
            f"shape={shape!r}. That bound holds for the true response too."
        )


def _masses(fitted: FittedMethod) -> Floats:
    """Each scored row's mass, by the censoring curve of the rows that fitted its model."""
    masses = np.ones(len(fitted.scored))
    for own, model in fitted.scoring_models():
        assert model.follow_up is not None
        masses[own] = model.follow_up.masses(fitted.sample.rows.take(fitted.scored[own]))
    return masses


class _OrderStatistics(FittedWithFixedModel):
    """Every row's ends as its scores. The model gives only the median and the summary's table.

    Masses need a horizon, or those of rows that outlast every event would be lost.
    """

    can_fail = False

    def __init__(self, sample: Sample, kind: SurvivalModel, has_horizon: bool) -> None:
        super().__init__(sample)
        self._scored_model = ScoredModel(kind, "absolute", sample, ALL, ("model", "spread"))
        self._model = self._scored_model.model
        self._has_horizon = has_horizon
        groups = {} if sample.rows.groups is None else positions_by_code(sample.rows.groups)
        self._of_groups = {
            group: kind.fit(sample, members, f"model of group {group}")
            for group, members in groups.items()
        }
        self.caveats = self.caveats.of_models(self._model)

    def _medians(self, rows: Rows) -> Floats:
        """Each group's own median, or that of all rows for a group that cannot estimate one."""
        medians = self._model.predict(rows)
        groups = {} if rows.groups is None else positions_by_code(rows.groups)
        for group, members in groups.items():
            model = self._of_groups.get(group)
            if model is not None and not model.warnings:
                medians[members] = model.predict(rows.take(members))
        return medians

    def _predict(self, rows: Rows) -> Prediction:
        zeros = np.zeros(len(rows))
        unchanged = self._model.transform._replace(power=1.0)
        plain = Prediction(self._medians(rows), zeros, zeros, zeros, transform=unchanged)
        if not self._has_horizon:
            return plain
        assert self._model.follow_up is not None
        horizons = self._model.follow_up.horizons(rows)
        return CensoredPrediction(**vars(plain), floor=-np.inf, horizons=horizons)

    def scoring_models(self) -> list[tuple[Selector, FittedModel]]:
        return [(ALL, self._model)]

    def description(self) -> Description:
        return self._model.description(self.sample, "")

    def residuals(self) -> TrainingResiduals:
        values = self._scored_model(self.sample.rows).residuals(self.sample.y)
        return self._model.examined(TrainingResiduals(values))
