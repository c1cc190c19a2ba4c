"""Split conformal prediction: fit on one part of the rows, calibrate on the rest."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._arrays import ALL, Ints, Mask, Rows, Selector
from .._design.partition import check_split, fitting_rows
from .._design.sample import Sample
from .._models import any_model
from .._models.description import Description
from .._models.interface import FittedModel, Model
from .._models.residuals import TrainingResiduals, scale_error
from .._scores.fitted import FittedMethod
from .._scores.fixed import Prediction
from .._scores.fixed_model import FittedWithFixedModel
from .._scores.scored_model import ScoredModel, ScoreName, check_score
from .refitting import Refitting

_KEYS = ("model", "spread")  # as pickles name the model, and the model of its scale
_OF_ALL_ROWS = (
    "The model shown is fitted to all rows, to describe them. The intervals and their fit "
    "column come from the fitting rows, which make their own choices and estimates."
)


class _DefaultScore(str):
    """The type of a score that was left out. It prints, compares and pickles as its text."""

    def __reduce__(self) -> tuple[Any, ...]:
        return str, (str(self),)


_ABSOLUTE_BY_DEFAULT: Any = _DefaultScore("absolute")


@dataclass(frozen=True)
class Split(Refitting):
    """Split conformal prediction around any regression model: ``method="split"``.

    Two-sided intervals use absolute residuals, and the other shapes signed ones.

    Parameters
    ----------
    model : statsmodels GLM family or estimator, optional
        Least squares by default. An estimator has ``fit(X, y)`` and ``predict(X)``, and is
        cloned, never changed. It gets the design columns without the intercept or, if it
        works by column names, a DataFrame of the formula's variables. Rows with missing
        predictors are kept for one that imputes or accepts them. An ``offset()`` enters on
        the link scale of a GLM, and of an estimator with a log link.
    score : {"absolute", "pearson", "normalised"}, default "absolute"
        What a residual is divided by: nothing, the square root of the family's variance
        function, or a fitted model of the residuals' size. ``"normalized"`` works too. With
        ``family=``, and for a family that has a choice such as ``s(x)``, the default is
        Pearson's, and so is ``"absolute"``, with a warning. Least squares with a choice first
        divides by its own standard error.
    fraction : float, default 0.5
        The share of rows that fit the model.
    seed : int, default 0
        Seeds the split, and each part of an estimator whose ``random_state`` is None.

    See Also
    --------
    Prefit : For a model that is fitted already.

    References
    ----------
    Lei, G'Sell, Rinaldo, Tibshirani and Wasserman (2018). Distribution-free predictive
    inference for regression. Journal of the American Statistical Association 113, 1094-1111.

    Examples
    --------
    >>> from confpredict import Split, conformal, load_dataset
    >>> fit = conformal("foodexp ~ income", load_dataset("engel"), method=Split(score="normalised"))
    >>> ends = fit.intervals({"income": [500, 1500]})
    >>> (ends.upper - ends.lower).round()
    0    181.0
    1    398.0
    dtype: float64
    """

    model: Any = None
    score: ScoreName = _ABSOLUTE_BY_DEFAULT
    fraction: float = 0.5
    seed: int = 0

    _name = "split"
    _allows = frozenset({"by", "confidence", "sampling_weights", "cluster"})

    def __post_init__(self) -> None:
        any_model.check_model(self.model)
        check_score(self.score, self.model)
        check_split(self.fraction, self.seed)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if self.score == "absolute":  # a pickle cannot say whether it was stated
            vars(self)["score"] = _ABSOLUTE_BY_DEFAULT

    @property
    def _stated_score(self) -> str | None:
        return None if isinstance(self.score, _DefaultScore) else self.score

    @property
    def _scheme(self) -> str:
        return "split conformal"

    def _fitting_rows(self, n: int, groups: Ints | None) -> Mask:
        return fitting_rows(n, groups, self.fraction, self.seed)

    def _with_model(self, sample: Sample, kind: Model) -> FittedMethod:
        return _FittedSplit(sample, self, kind)


class _FittedSplit(FittedWithFixedModel):
    """The model of the fitting rows, and the scale that its residuals are divided by."""

    def __init__(self, sample: Sample, method: Split, kind: Model) -> None:
        super().__init__(sample)
        assert sample.fitting is not None
        fitting = np.flatnonzero(sample.fitting)
        self._scored_model = ScoredModel(kind, method._score, sample, fitting, _KEYS)
        self.model = model = self._scored_model.model
        self.can_fail = method.model is not None
        self.family = model.family
        self.caveats = self.caveats.of_models(model, family=method._family)
        self._scale_error = 0.0
        if method._score == "normalised" or sample.spread_names:
            self._scale_error = scale_error(len(self.scored), len(fitting))

    def _predict(self, rows: Rows) -> Prediction:
        return self._scored_model(rows)

    def scoring_models(self) -> list[tuple[Selector, FittedModel]]:
        return [(ALL, self._scored_model.model)]

    def description(self) -> Description:
        return self._scored_model.model.description(self.sample, _OF_ALL_ROWS)

    def residuals(self) -> TrainingResiduals:
        residuals = replace(super().residuals(), scale_error=self._scale_error)
        return self._scored_model.model.examined(residuals)
