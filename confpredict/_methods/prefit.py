"""Calibrate a model that was fitted elsewhere: split conformal prediction with the split made."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Floats, Rows
from .._design.layout import Inputs
from .._design.sample import Sample
from .._errors import ConformalError, counted, shown
from .._families.names import is_family
from .._models import estimator_traits as traits
from .._models import features
from .._models.any_model import is_unfitted, prefit_model
from .._models.glm import check_response
from .._models.interface import PrefitModel, typical_size
from .._models.prefit_statsmodels import is_statsmodels
from .._scores.fitted import FittedMethod, SummaryTable
from .._scores.fixed import Prediction
from .._scores.fixed_model import FittedWithFixedModel
from .base import Method

_TRIAL_ROWS = 20  # how many rows a model may refuse before its input is taken to be at fault


@dataclass(frozen=True)
class Prefit(Method):
    """Calibrate a model that was fitted to other rows. Every row of ``data`` gets a score.

    The formula's left side is what the model predicts, and its right side names the columns
    that the model uses, with any ``offset()``. Two-sided intervals use absolute residuals,
    and the other shapes signed ones.

    The guarantee needs rows that the model has not seen, in fitting or in tuning. Where it
    is plain that it has seen them, there is a warning and ``exact`` is False.

    Parameters
    ----------
    model : statsmodels result or fitted estimator
        It has ``predict(X)``, and is never refitted. A model that knows the names of its
        columns gets them by name. Any other gets the design columns in the formula's order.

    References
    ----------
    Lei, G'Sell, Rinaldo, Tibshirani and Wasserman (2018). Distribution-free predictive
    inference for regression. Journal of the American Statistical Association 113, 1094-1111.

    Examples
    --------
    >>> import statsmodels.formula.api as smf
    >>> from confpredict import Prefit, conformal, load_dataset
    >>> engel = load_dataset("engel")
    >>> model = smf.ols("foodexp ~ income", engel[::2]).fit()
    >>> fit = conformal("foodexp ~ income", engel[1::2], method=Prefit(model))
    >>> fit.intervals({"income": [1000]}).round()
         fit  lower  upper
    0  629.0  469.0  788.0
    """

    model: Any

    _name = "prefit"
    _prefitted = True
    _allows = frozenset({"by", "confidence", "sampling_weights", "cluster"})

    def __post_init__(self) -> None:
        if (
            isinstance(self.model, type)
            or is_family(self.model)
            or not hasattr(self.model, "predict")
        ):
            raise ConformalError(
                "Prefit needs a fitted statsmodels result, or a fitted estimator with predict, "
                f"not {shown(self.model)}. To have a model fitted for you, use Split(model)."
            )
        if type(self.model).__module__.startswith("statsmodels.tsa"):
            raise ConformalError(
                f"A {type(self.model).__name__} forecasts a series, whose rows are not "
                "exchangeable. Prefit needs a regression; for a series see backtest()."
            )
        if is_unfitted(self.model):
            raise ConformalError(
                f"Prefit needs a fitted model, and this {type(self.model).__name__} is not. Fit it "
                "to other rows and pass what fit() returns, or use method=Split(...)."
            )

    @property
    def _adapter(self) -> PrefitModel:
        return prefit_model(self.model)

    @property
    def _copied(self) -> tuple[str, ...]:  # type: ignore[override]
        # A result is never refitted in place, and a copy would evaluate its formula anew.
        return () if is_statsmodels(self.model) else ("model",)

    @property
    def _title(self) -> str:
        return f"split conformal, prefitted {self._adapter.name}"

    @property
    def _model(self) -> Any:
        return self.model

    @property
    def _inputs(self) -> Inputs:
        names = self._adapter.column_names
        # A design column, such as g[T.b], would read a new level as the reference level.
        reads_levels = names is not None and not any("[" in name for name in names)
        return Inputs(
            frame=True, missing=traits.accepts_missing(self.model), any_level=reads_levels
        )

    @property
    def _family(self) -> Any:
        return self._adapter.family

    @property
    def _assumption(self) -> str:
        return (
            "The guarantee assumes that the model has not seen these rows: none was used to fit, "
            "tune or choose it."
        )

    @property
    def _options(self) -> dict[str, Any]:
        return {"model": self._adapter.for_pickling()}

    def _calibrate(self, sample: Sample) -> FittedMethod:
        return _FittedPrefit(sample, self._adapter)


class _FittedPrefit(FittedWithFixedModel):
    """The user's model, with every training row as a calibration row."""

    def __init__(self, sample: Sample, model: PrefitModel) -> None:
        super().__init__(sample)
        if model.family is not None:
            check_response(model.family, sample)
        self._model = model
        self._predictor = _predictor(model, sample)
        self.warnings = tuple(model.warnings(sample))
        # The allowance for rounding is made of the model's own numbers, not of the scored y.
        fit = self._means(sample.rows)
        self._size = typical_size(np.nan_to_num(fit))
        n_seen = sample.remembered("seen", lambda: model.seen_rows(sample, fit))
        if n_seen:
            self.approximations = ("the model has seen rows that calibrate it.",)
            self.warnings += (
                f"The model {model.name} seems to have been fitted to {n_seen:,} of the "
                f"{counted(len(fit), 'row')} of data. Their residuals are too small, so there is "
                "no guarantee. Calibrate on other rows, or let method='split' divide them.",
            )

    def _means(self, rows: Rows) -> Floats:
        return self._model.means(self._predictor(rows), rows)

    def _predict(self, rows: Rows) -> Prediction:
        fit = self._means(rows)
        return Prediction.point(fit, self._size + np.abs(fit) + np.abs(rows.offset))

    def params(self) -> pd.Series:
        return self._model.params.copy()

    def tables(self) -> list[SummaryTable]:
        frame = self.params().rename_axis("term").to_frame("coef")
        return [SummaryTable("Coefficients, from the model's own fit", frame)] if len(frame) else []


def _predictor(model: PrefitModel, sample: Sample) -> features.Predictor:
    """The model's `predict`, with the first input and the first example row that it takes."""
    n = len(sample.y)
    errors = []
    for inputs in model.inputs_to_try(sample):
        for position in range(0, n, math.ceil(n / _TRIAL_ROWS)):
            example = sample.rows.take(np.array([position]))
            try:
                model.predict(inputs(example), example.offset)
            except Warning:  # the user's filters made it an error
                raise
            except Exception as error:
                errors.append(error)
            else:
                return features.Predictor(model.name, inputs, model.predict, example)
    raise features.not_predicted(model.name, errors[0]) from errors[0]
