"""Split conformal prediction: fit on one part of the rows, calibrate on the rest."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal

import numpy as np

from .._arrays import Floats, Ints, Mask, Rows
from .._design.partition import check_split, fitting_rows
from .._design.sample import Sample
from .._errors import ConformalError, check_choice
from .._families.variance import pearson_scale, trials_of
from .._models import any_model
from .._models.estimators import fit_estimator
from .._models.glm import fit_glm
from .._models.interface import typical_size
from .._scores.fitted import FittedMethod
from .._scores.fixed import Prediction
from .._scores.fixed_model import FittedWithFixedModel
from .base import Method

# The least learned scale, as a share of the mean absolute residual: scores are divided by it.
_SCALE_FLOOR = 0.05
# The greatest, as a multiple of the largest residual. Extrapolated, a log-linear scale explodes.
_SCALE_CEILING = 2
# The least Pearson scale, as a share of a typical response. Where a mean tends to 0, a smaller
# one would blow the allowance for rounding up into a score.
_PEARSON_FLOOR = 1e-9
# Residuals below this share of the numbers that they come from are rounding error.
_PERFECT_FIT = 1e-13
# The variance that learning a scale adds to a test of the scores, per calibration row for each
# fitting row. See `FittedMethod.scale_error`.
_SCALE_ERROR = 1.5
_SCALE_KEY = "spread"  # as pickles name the model of the scale

#: From rows and their predicted means to what each residual is divided by.
_Scale = Callable[[Rows, Floats], Any]


@dataclass(frozen=True)
class Split(Method):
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
        function, or a fitted model of the residuals' size. ``"normalized"`` works too.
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
    score: Literal["absolute", "pearson", "normalised", "normalized"] = "absolute"
    fraction: float = 0.5
    seed: int = 0

    _name = "split"
    _allows = frozenset({"by", "confidence", "sampling_weights", "cluster"})
    _copied = ("model",)

    def __post_init__(self) -> None:
        any_model.check_model(self.model)
        check_choice("score", self.score, ("absolute", "pearson", "normalised", "normalized"))
        check_split(self.fraction, self.seed)
        if self.score == "pearson" and self._family is None:
            raise ConformalError(
                "score='pearson' needs a GLM family's variance function, and the model is "
                f"{any_model.model_name(self.model)}. Pass a family as model, or use "
                "score='normalised'. With family= the score is Pearson's by default."
            )

    @property
    def _title(self) -> str:
        score = "" if self.score == "absolute" else f", {self.score} score"
        return f"split conformal, {any_model.model_name(self.model)}{score}"

    @property
    def _model(self) -> Any:
        return self.model

    @property
    def _score(self) -> str:
        return "normalised" if self.score == "normalized" else self.score

    def _fitting_rows(self, n: int, groups: Ints | None) -> Mask:
        return fitting_rows(n, groups, self.fraction, self.seed)

    def _calibrate(self, sample: Sample) -> FittedMethod:
        return _FittedSplit(sample, self)


class _FittedSplit(FittedWithFixedModel):
    """The model of the fitting rows, and the scale that its residuals are divided by."""

    def __init__(self, sample: Sample, method: Split) -> None:
        super().__init__(sample)
        assert sample.fitting is not None
        self._method = method
        self._fitting = np.flatnonzero(sample.fitting)
        self._model = any_model.fit_model(method.model, sample, self._fitting, "model", method.seed)
        self.adopt_warnings(self._model)
        self.can_fail = method.model is not None
        if self._model.coefficients is not None:
            self.coefficients = {"coef": self._model.coefficients}
        if method._family is not None:
            self.unanswerable_reason = (
                f"the {any_model.model_name(method.model)} gives a mean there that the family "
                "cannot have. Use another link, or fewer terms"
            )
            self.empty_reason = "no response that can occur is plausible there. Use a smaller alpha"
        self._scale: _Scale = _constant_scale
        if method._score == "pearson":
            self._scale = self._pearson_scale()
        elif method._score == "normalised":
            self._scale = self._learned_scale()
            self.scale_error = _SCALE_ERROR * len(self.scored) / len(self._fitting)

    def _predict(self, rows: Rows) -> Prediction:
        # An impossible mean still scores a calibration row, but gives a new row no interval.
        fit = self._model.predict(rows)
        centre = fit if self._model.unchecked is None else self._model.unchecked(rows)
        scale = self._scale(rows, centre)
        usable = np.isfinite(centre) & np.isfinite(scale)
        fit = np.where(usable, fit, np.nan)
        centre = np.where(usable, centre, np.nan)
        size = self._model.size + np.abs(centre) + np.abs(rows.offset)
        return Prediction(fit, centre, centre, size, np.where(usable, scale, 1.0))

    def _pearson_scale(self) -> _Scale:
        family = self._method._family
        floor = _PEARSON_FLOOR * (typical_size(self.sample.y[self._fitting]) or 1.0)
        return lambda rows, means: np.maximum(pearson_scale(family, rows, means), floor)

    def _learned_scale(self) -> _Scale:
        """A model of the absolute residuals: log-linear, or of the user's kind of estimator."""
        method = self._method
        sample = self.sample
        rows = sample.rows.take(self._fitting)
        predict = self._model.unchecked or self._model.predict
        sizes = np.nan_to_num(np.abs(sample.y[self._fitting] - predict(rows)))
        if not sizes.mean() > self._model.size * _PERFECT_FIT:
            self.warnings += (
                f"The model {any_model.model_name(method.model)} fits its own rows perfectly, so "
                "no scale can be learned and widths are constant. Use a smoother model.",
            )
            return _constant_scale
        sizes = sizes / sizes.mean() + _SCALE_FLOOR
        with_offset = partial(_with_scale_offset, method._family, self._model.has_link)
        rows = with_offset(rows)
        if method.model is None or method._family is not None:
            from statsmodels.genmod.families import Poisson

            model = fit_glm(Poisson(), rows, sizes, sample, _SCALE_KEY)
        else:
            model = fit_estimator(method.model, rows, sizes, sample, _SCALE_KEY, method.seed)
        ceiling = _SCALE_CEILING * sizes.max()

        def scale(rows: Rows, means: Floats) -> Floats:
            # A scale that overflows is NaN, which fmin passes over.
            return np.fmin(model.predict(with_offset(rows)), ceiling).clip(_SCALE_FLOOR)

        return scale


def _constant_scale(rows: Rows, means: Floats) -> float:
    return 1.0


def _with_scale_offset(family: Any, has_link: bool, rows: Rows) -> Rows:
    """The rows with the offset of a scale that grows with exposure, and with the root of trials."""
    offset = rows.offset if has_link else np.zeros(len(rows))
    return replace(rows, offset=offset + np.log(trials_of(family, rows)) / 2)
