"""Calibrate a model that was fitted elsewhere: split conformal prediction with the split made."""

from dataclasses import dataclass
from functools import partial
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
from .._models.estimators import added_log_offsets, with_offset
from .._models.glm import check_response
from .._models.interface import typical_size
from .._models.prefit_statsmodels import StatsmodelsResult, is_statsmodels
from .._models.seen_rows import reproduced_rows, shared_rows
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
        if _is_unfitted(self.model):
            raise ConformalError(
                f"Prefit needs a fitted model, and this {type(self.model).__name__} is not. Fit it "
                "to other rows and pass what fit() returns, or use method=Split(...)."
            )

    @property
    def _source(self) -> "StatsmodelsResult | _Estimator":
        return (StatsmodelsResult if is_statsmodels(self.model) else _Estimator)(self.model)

    @property
    def _copied(self) -> tuple[str, ...]:  # type: ignore[override]
        # A result is never refitted in place, and a copy would evaluate its formula anew.
        return () if is_statsmodels(self.model) else ("model",)

    @property
    def _title(self) -> str:
        return f"split conformal, prefitted {self._source.name}"

    @property
    def _model(self) -> Any:
        return self.model

    @property
    def _inputs(self) -> Inputs:
        names = self._source.names
        # A design column, such as g[T.b], would read a new level as the reference level.
        reads_levels = names is not None and not any("[" in name for name in names)
        return Inputs(True, traits.accepts_missing(self.model), reads_levels)

    @property
    def _family(self) -> Any:
        return self._source.family

    @property
    def _assumption(self) -> str:
        return (
            "The guarantee assumes that the model has not seen these rows: none was used to fit, "
            "tune or choose it."
        )

    @property
    def _options(self) -> dict[str, Any]:
        return {"model": self._source.for_pickling()}

    def _calibrate(self, sample: Sample) -> FittedMethod:
        return _FittedPrefit(sample, self._source)


def _is_unfitted(model: Any) -> bool:
    if is_statsmodels(model):
        return hasattr(model, "fit") and not hasattr(model, "params")
    if not type(model).__module__.startswith("sklearn."):
        return False  # others need not follow its conventions, and fail when they predict
    return not any(
        traits.has_learned(part) or traits.is_frozen(part) for part in traits.parts(model)
    )


class _Estimator:
    """A fitted estimator, with the members that `StatsmodelsResult` has."""

    family = None

    def __init__(self, estimator: Any) -> None:
        self._estimator, self.name = estimator, type(estimator).__name__
        self.names, self.params = traits.known_names(estimator), pd.Series(np.empty(0))

    def offers(self, sample: Sample) -> list[Any]:
        """Functions from rows to the model's input, to be tried in turn."""
        layout, choices = sample.layout, list[features.Names]()
        if self.names is not None:
            served = features.available(layout)
            # A ColumnTransformer lists the columns that it drops too, and does not need them.
            unused = traits.dropped_names(self._estimator)
            if absent := [name for name in self.names if name not in (*served, *unused)]:
                raise features.lacking_columns(self.name, absent, layout)
            choices.append(tuple(name for name in self.names if name in served))
        elif (width := getattr(self._estimator, "n_features_in_", None)) is not None:
            features.check_width(self.name, width, sample)
            choices.append(None)
        else:
            choices += [None, layout.variables, layout.columns]
        return [partial(features.features_of, layout=layout, names=names) for names in choices]

    def predict(self, x: Any, offset: Floats) -> Floats:
        predicted = features.one_for_each_row(self._estimator.predict(x), len(offset))
        return with_offset(predicted, offset, traits.variance_power(self._estimator) is not None)

    def means(self, predicted: Floats, rows: Rows) -> Floats:
        return predicted

    def warnings(self, sample: Sample) -> list[str]:
        added = traits.variance_power(self._estimator) is None
        offsets = added_log_offsets(self.name, sample) if added else []
        return [*traits.regressor_warnings(self._estimator, self.name), *offsets]

    def seen_rows(self, sample: Sample, fit: Floats) -> int:
        final = traits.final_step(getattr(self._estimator, "best_estimator_", self._estimator))[0]
        # Gaussian processes and nearest neighbours keep their responses.
        kept = np.asarray(getattr(final, "y_train_", getattr(final, "_y", ())))
        if kept.ndim == 1 and kept.size and kept.dtype.kind in "if":
            return shared_rows(pd.DataFrame(kept), pd.DataFrame(sample.y, sample.index))
        return reproduced_rows(sample.y, fit)

    def for_pickling(self) -> Any:
        return self._estimator


class _FittedPrefit(FittedWithFixedModel):
    def __init__(self, sample: Sample, source: StatsmodelsResult | _Estimator) -> None:
        super().__init__(sample)
        if source.family is not None:
            check_response(source.family, sample)
        self._source, self._predictor = source, _predictor(source, sample)
        self.warnings = tuple(source.warnings(sample))
        # The allowance for rounding is made of the model's own numbers, not of the scored y.
        fit = self._means(sample.rows)
        self._size = typical_size(np.nan_to_num(fit))
        if seen := sample.remembered("seen", lambda: source.seen_rows(sample, fit)):
            self.approximations = ("the model has seen rows that calibrate it.",)
            self.warnings += (
                f"The model {source.name} seems to have been fitted to {seen:,} of the "
                f"{counted(len(fit), 'row')} of data. Their residuals are too small, so there is "
                "no guarantee. Calibrate on other rows, or let method='split' divide them.",
            )

    def _means(self, rows: Rows) -> Floats:
        return self._source.means(self._predictor(rows), rows)

    def _predict(self, rows: Rows) -> Prediction:
        fit = self._means(rows)
        return Prediction.around(fit, self._size + np.abs(fit) + np.abs(rows.offset))

    def params(self) -> pd.Series:
        return self._source.params.copy()

    def tables(self) -> list[SummaryTable]:
        frame = self.params().rename_axis("term").to_frame("coef")
        return [SummaryTable("Coefficients, from the model's own fit", frame)] if len(frame) else []


def _predictor(source: StatsmodelsResult | _Estimator, sample: Sample) -> features.Predictor:
    """With the first input, and the first row, that the model takes."""
    errors, n = [], len(sample.y)
    for inputs in source.offers(sample):
        for position in range(0, n, -(-n // _TRIAL_ROWS)):
            example = sample.rows.take(np.array([position]))
            try:
                source.predict(inputs(example), example.offset)
            except Warning:  # the user's filters made it an error
                raise
            except Exception as error:
                errors.append(error)
            else:
                return features.Predictor(source.name, inputs, source.predict, example)
    raise features.not_predicted(source.name, errors[0]) from errors[0]
