"""A fitted model with its score: what each residual is divided by, in a split or in a fold."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Literal, TypeAlias

import numpy as np

from .._arrays import Floats, Rows, Selector
from .._design.sample import Sample
from .._errors import ConformalError, check_choice
from .._families.support import Support
from .._families.variance import pearson_scale, trials_of
from .._models.any_model import family_of, model_name
from .._models.glm import fit_glm, unit_of
from .._models.interface import Model, typical_size
from .._models.linear_models import Whitened
from .censored import CensoredPrediction
from .fixed import Prediction

ScoreName: TypeAlias = Literal["absolute", "pearson", "normalised", "normalized"]

# The least learned scale, as a share of the mean absolute residual: scores are divided by it.
_SCALE_FLOOR = 0.05
# The greatest, as a multiple of the largest residual. Extrapolated, a log-linear scale explodes.
_SCALE_CEILING = 2
# The least Pearson scale, as a share of a typical response. Where a mean tends to 0, a smaller
# one would blow the allowance for rounding up into a score.
_PEARSON_FLOOR = 1e-9
# A mean has run off to an edge when its Pearson scale is below this share of one event's.
_AT_THE_EDGE = 1e-2
# Residuals below this share of the numbers that they come from are rounding error.
_PERFECT_FIT = 1e-13


def check_score(score: Any, model: Any) -> None:
    """Refuse an unknown score, and Pearson's for a model that has no family."""
    check_choice("score", score, ("absolute", "pearson", "normalised", "normalized"))
    if score == "pearson" and family_of(model) is None:
        raise ConformalError(
            "score='pearson' needs a GLM family's variance function, and the model is "
            f"{model_name(model)}. Pass a family as model, or use score='normalised'. With "
            "family=, a split's score is Pearson's by default."
        )


class ScoredModel:
    """A model that was fitted to some rows. Call it with other rows for their `Prediction`.

    `keys` name the model, and any model of its scale, among the stored fits.
    """

    def __init__(
        self, kind: Model, score: str, sample: Sample, which: Selector, keys: tuple[str, str]
    ) -> None:
        key, scale_key = keys
        self.model = kind.fit(sample, which, key)
        #: From rows and their predicted means to what the model's own errors are divided by.
        self._scale: Callable[[Rows, Floats], Any] = lambda rows, means: 1.0
        if score == "pearson":
            self._use_pearson_scale(sample, which)
        elif score == "normalised":
            self._learn_scale(kind, sample, which, scale_key)

    def __call__(self, rows: Rows) -> Prediction:
        # An impossible mean still scores a held-out row, but gives a new row no interval.
        model = self.model
        if model.with_errors is None:
            fit = model.predict(rows)
            centre = fit if model.unchecked is None else model.unchecked(rows)
            own_scale: Any = 1.0
            size = model.size + np.abs(centre) + np.abs(rows.offset)
        else:
            centre, own_scale, size = model.with_errors(rows)
            fit = model.transform.back(centre)
        scale = own_scale * self._scale(rows, centre)
        usable = np.isfinite(centre) & np.isfinite(scale)
        fit = np.where(usable, fit, np.nan)
        centre = np.where(usable, centre, np.nan)
        scale = np.where(usable, scale, 1.0)
        prediction = Prediction(fit, centre, centre, size, scale, transform=model.transform)
        if model.follow_up is None:
            return prediction
        horizons = model.follow_up.horizons(rows)
        return CensoredPrediction(
            **vars(prediction), floor=model.follow_up.floor, horizons=horizons
        )

    def _use_pearson_scale(self, sample: Sample, which: Selector) -> None:
        """Divide by the root of the family's variance. The rows `which` were fitted."""
        family = self.model.family
        unit = unit_of(family, sample.y[which])
        y = sample.y[which] / unit
        floor = _PEARSON_FLOOR * (typical_size(y) or 1.0)
        self._scale = lambda rows, mu: np.maximum(pearson_scale(family, rows, mu / unit), floor)
        support = Support.of(family)
        if self.model.separated and support is not None and not support.is_binary(sample.rows):
            self._lift_scale_at_edges(support, sample.rows.take(which), y)

    def _lift_scale_at_edges(self, support: Support, fitted: Rows, y: Floats) -> None:
        """Where a mean ran off to an edge, take the scale of one event among such rows.

        A level whose m fitted rows are all 0 has a variance of 0, so any other response in it would
        score in the thousands. Those rows say only that its mean is below about 1 / m.
        """
        plain = self._scale
        of_event = 1.0
        if y.any() and not support.whole:
            of_event = np.sqrt(self.model.family.variance(y[y > 0].mean()))
        at_edge = plain(fitted, self.model.predict(fitted)) < _AT_THE_EDGE * of_event
        # Each such level is a direction of the design that no other row holds still.
        x = Whitened(fitted)(fitted)
        n_levels = x.shape[1] - (0 if at_edge.all() else np.linalg.matrix_rank(x[~at_edge], 1e-7))
        lifted = of_event * np.sqrt(max(n_levels, 1) / max(at_edge.sum(), 1))

        def scale(rows: Rows, means: Floats) -> Floats:
            found = plain(rows, means)
            return np.where(found < _AT_THE_EDGE * of_event, np.maximum(found, lifted), found)

        self._scale = scale

    def _learn_scale(self, kind: Model, sample: Sample, which: Selector, key: str) -> None:
        """Divide by a model of the absolute residuals of the rows `which`, that were fitted.

        It is log-linear, unless the `kind` has its own. It is stored under `key`.
        """
        rows = sample.rows.take(which)
        own = self(rows)
        errors = np.nan_to_num(np.abs(own.transform.of(sample.y[which]) - own.low))
        if not errors.mean() > self.model.size * _PERFECT_FIT:
            message = (
                f"The model {kind.name} fits its own rows perfectly, so no scale can be "
                "learned and widths are constant. Use a smoother model."
            )
            self.model = replace(self.model, warnings=(*self.model.warnings, message))
            return
        sizes = errors / own.scale
        sizes = sizes / sizes.mean() + _SCALE_FLOOR
        rows = self._with_scale_offset(rows)
        from statsmodels.genmod.families import Poisson

        own_kind = kind.fit_scale(rows, sizes, sample, key)
        of_sizes = own_kind or fit_glm(Poisson(), rows, sizes, sample, key)
        ceiling = _SCALE_CEILING * sizes.max()

        def scale(rows: Rows, means: Floats) -> Floats:
            # A scale that overflows is NaN, which fmin passes over.
            learned = of_sizes.predict(self._with_scale_offset(rows))
            return np.fmin(learned, ceiling).clip(_SCALE_FLOOR)

        self._scale = scale

    def _with_scale_offset(self, rows: Rows) -> Rows:
        """The rows with the offset of a scale that grows with exposure and the root of trials."""
        offset = rows.offset if self.model.has_link else np.zeros(len(rows))
        return replace(rows, offset=offset + np.log(trials_of(self.model.family, rows)) / 2)
