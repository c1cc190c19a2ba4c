"""Calibrate a model that was fitted elsewhere: split conformal prediction with the split made."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._arrays import Floats, Rows
from .._design.layout import Inputs
from .._design.roles import groups_named
from .._design.sample import Sample
from .._design.specification import Specification
from .._errors import ConformalError, counted, shown
from .._families.names import is_family
from .._models import estimator_traits as traits
from .._models import features
from .._models.any_model import is_unfitted, prefit_model
from .._models.description import Description
from .._models.glm import check_response
from .._models.interface import SEEN_KEY, FittedModel, PrefitModel, typical_size
from .._scores.fitted import FittedMethod
from .._scores.fixed import Prediction
from .._scores.fixed_model import FittedWithFixedModel
from .base import Method

_TRIAL_ROWS = 20  # how many rows a model may refuse before its input is taken to be at fault
_ROUNDING = 1e-3  # the share of a prediction that single or half precision can change


@dataclass(frozen=True)
class Prefit(Method):
    """Calibrate a model that was fitted to other rows. Every row of ``data`` gets a score.

    The formula's left side is what the model predicts, and its right side names the columns
    that the model uses, with any ``offset()``. Two-sided intervals use absolute residuals,
    and the other shapes signed ones.

    The guarantee needs rows that the model has not seen, in fitting or in tuning, and with
    ``cluster=`` whole clusters. Where it is plain that it has seen them, there is a warning and
    ``exact`` is False.

    Parameters
    ----------
    model : statsmodels result, fitted estimator or function
        It is copied, and never refitted. A model that knows the names of its columns gets them
        by name. Any other gets the design columns in the formula's order. A function gets a
        DataFrame of the columns on the formula's right side, and returns a number for each row.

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
    _copied = ("model",)

    def __post_init__(self) -> None:
        predicts = hasattr(self.model, "predict") or callable(self.model)
        if isinstance(self.model, type) or is_family(self.model) or not predicts:
            raise ConformalError(
                "Prefit needs a fitted statsmodels result, a fitted estimator with predict, or a "
                f"function of a DataFrame, not {shown(self.model)}. To have a model fitted for "
                "you, use Split(model)."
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
    def _title(self) -> str:
        return f"split conformal, prefitted {self._adapter.name}"

    @property
    def _model(self) -> Any:
        return self.model

    def _inputs(self, spec: Specification) -> Inputs:
        any_level = self._adapter.reads_levels(spec.predictor_columns)
        return Inputs(frame=True, missing=traits.accepts_missing(self.model), any_level=any_level)

    @property
    def _family(self) -> Any:
        return self._adapter.family

    @property
    def _options(self) -> dict[str, Any]:
        return {"model": self._adapter.for_pickling()}

    def _calibrate(self, sample: Sample) -> FittedMethod:
        return FittedPrefit(sample, self._adapter)


class FittedPrefit(FittedWithFixedModel):
    """The user's model, with every training row as a calibration row."""

    def __init__(self, sample: Sample, model: PrefitModel) -> None:
        super().__init__(sample)
        if model.family is not None:
            check_response(model.family, sample)
        self._model = model
        self._predictor = _predictor(model, sample)
        warnings = model.warnings(sample, self._means)
        # The allowance for rounding is made of the model's own numbers, not of the scored y.
        fit = self._means(sample.rows)
        self._size = typical_size(np.nan_to_num(fit))
        breaches = dict(self._breaches(fit))
        self.caveats = replace(
            self.caveats, warnings=(*warnings, *breaches.values()), approximations=tuple(breaches)
        )

    def _breaches(self, fit: Floats) -> Iterator[tuple[str, str]]:
        """Each way in which the model voids the proof: a reason for the summary, and a warning."""
        sample = self.sample
        model = self._model
        n_seen = sample.remembered(SEEN_KEY, lambda: model.seen_rows(sample, fit))
        clusters = [] if n_seen else model.seen_clusters(sample)
        if n_seen:
            yield (
                "the model has seen rows that calibrate it.",
                f"The model {model.name} seems to have been fitted to {n_seen:,} of the "
                f"{counted(len(fit), 'row')} of data{', or more' if n_seen < len(fit) else ''}. "
                "Their residuals are too small, so there is no guarantee. Calibrate on other rows, "
                "or let method='split' divide them.",
            )
        if clusters:
            yield (
                "the model has seen clusters that calibrate it.",
                f"The model {model.name} has seen {groups_named(clusters, 'cluster')} of data. It "
                "suits those better than a new cluster, so there is no guarantee. Calibrate on "
                "other clusters, or let method='split' divide them. If they are other clusters "
                "with the same labels, relabel them.",
            )
        alone = self._means(sample.rows.take(slice(2)))
        if not np.allclose(alone, fit[:2], 0, _ROUNDING * self._size, equal_nan=True):
            yield (
                "the model's prediction for a row depends on more than that row.",
                f"The model {model.name} predicts other values for two rows alone than among all "
                "the rows, as it would with a term such as I(x - x.mean()). A new row is then "
                "treated unlike these, so there is no guarantee. Have it use fixed numbers.",
            )

    def as_model(self) -> FittedModel:
        """The model, once it has been checked against the rows, for other scores than these."""
        caveats = self.caveats
        return FittedModel(self._means, self._size, None, caveats.warnings, caveats.approximations)

    def description(self) -> Description:
        parameters = self._model.params.rename_axis("term").to_frame("coef")
        return Description(parameters, "Coefficients, from the model's own fit")

    def _means(self, rows: Rows) -> Floats:
        return self._model.means(self._predictor(rows), rows)

    def _predict(self, rows: Rows) -> Prediction:
        fit = self._means(rows)
        return Prediction.point(fit, self._size + np.abs(fit) + np.abs(rows.offset))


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
                return features.Predictor(
                    model.name, inputs, model.predict, example, model.each_shape
                )
    if model.each_shape and isinstance(errors[0], ConformalError):  # its labels do not match
        raise errors[0]
    raise features.not_predicted(model.name, errors[0], features.use_a_function()) from errors[0]
