"""A large-sample interval for the sum of some new rows' responses.

Let e be the n scored rows' held-out errors, and sd the model's standard deviations, up to a
constant. With b = sum(e) / sum(sd), s**2 = sum((e - b sd)**2) / sum(sd**2), and S the sum of the
new rows' sd, the interval is

    sum(fit) + b S +- t(n - 1) s sqrt(sum over new rows of sd**2 + S**2 sum(sd**2) / sum(sd)**2)

So b corrects the model's bias, as of a median that stands for a mean, and the last term is its
own error.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy  # which loads its parts on first use

from .._arrays import Floats, Rows, Shape
from .._calibration.levels import Level
from .._design.new_rows import NewRows
from .._errors import ConformalError, counted, rows_named, warn
from .._families.variance import pearson_scale
from .._formula.inverse import Inverse
from . import answers
from .fit import Fit

# The skewness of a sum from which its normal approximation is warned of.
_SKEWED = 0.5
_FEWEST_ROWS = 10


class _Errors(NamedTuple):
    """What the scored rows say of the model's errors."""

    n: int
    unit: float  # a typical error of the left side, over the model's standard deviation
    bias: float  # b
    scale: float  # s
    share: float  # sum(sd**2) / sum(sd)**2, which is 1 / n for a constant sd
    skewness: float


def total_table(fit: Fit, newdata: Any, shape: Shape, level: Level, trials: Any) -> pd.DataFrame:
    """The table of `ConformalResults.total`."""
    _check_has_total(fit)
    if newdata is None or not len(table := answers.as_table(newdata)):
        raise ConformalError("total() was given no rows. Pass those to add up as newdata.")
    new = answers.asked_rows(fit, table, trials)
    _check_rows(fit, new)
    with np.errstate(invalid="ignore", over="ignore"):  # what is not finite is refused below
        key = f"errors of {fit.response.name}"
        if key not in fit.computed:
            fit.computed[key] = _errors(fit)
        errors = fit.computed[key]
        inverse = fit.response.inverse_at(new.table)
        fits = fit.calibration.centres(new.rows, new.groups, fit.shape)
        sd = _carried(inverse, fits, errors.unit * _deviations(fit, new.rows, fits))
        centre = inverse.point(fits).sum() + errors.bias * sd.sum()
        error = errors.scale * np.sqrt(sd @ sd + sd.sum() ** 2 * errors.share)
    if not np.isfinite(centre + error):
        raise ConformalError(
            f"total() has no answer, as the model predicts an infinite {fit.response.name} for "
            "some row. Look for extreme predictors, or use another transform of the response."
        )
    tail = float(level.alpha) / (1 if shape in ("upper", "lower") else 2)
    margin = scipy.stats.t.isf(tail, errors.n - 1) * error
    lower = -np.inf if shape == "upper" else centre - margin
    upper = np.inf if shape == "lower" else centre + margin
    if fit.response.is_whole:
        lower, upper = np.floor(lower), np.ceil(upper)
    found = np.clip([centre, lower, upper], *_range_of_sum(fit, new, inverse))
    warn(*new.messages, *_doubts(fit, errors, len(fits)))
    return pd.DataFrame([found], ["total (large-sample)"], ["fit", "lower", "upper"])


def _check_has_total(fit: Fit) -> None:
    """Refuse a fit whose rows are not exchangeable, or whose errors or level do not suit a sum."""
    request = fit.request
    causes = {
        "cluster=, as errors within a cluster do not average out. Sum the response in each "
        "cluster, and fit those sums": request.cluster,
        "sampling_weights=, as new rows are then unlike the training rows. Use "
        "fit.update(sampling_weights=None) if they are alike": request.sampling_weights,
        "Surv(), as a censored row's error is unknown. Use quantiles()": fit.spec.surv,
        "a response of labels. Add up probability() for the expected counts": fit.spec.labels,
        "confidence=, as a sum has no coverage to be sure of. Use "
        "fit.update(confidence=None).total()": request.level.confidence,
        "future=, as a sum is one number. Use fit.update(future=None).total()": request.future,
        "method=Custom(), which has no errors. Use fit.update(method=None)": not fit.method._signed,
    }
    for cause, applies in causes.items():
        if applies:
            raise ConformalError(f"total() cannot be used with {cause}.")


def _check_rows(fit: Fit, new: NewRows) -> None:
    """Refuse rows that would be left out of the sum, or whose errors would be shared."""
    incomplete = np.isnan(new.placed(np.zeros(len(new.rows))))
    if incomplete.any():
        raise ConformalError(
            f"total() needs every row, but {rows_named(new.index[incomplete])} of newdata would be "
            "left out for a missing value. Fill it in, or for a predictor fit with missing='keep'."
        )
    unknown = new.has_new_level | fit.calibration.unanswerable(new)
    for formula, layout in enumerate(fit.encoder.layouts):
        for term in layout.grouped:
            if term.n_groups < len(fit.design.y):  # or else each row is a group of its own
                unknown |= term.codes(new.rows.of_formula(formula)) == term.n_groups
    if unknown.any():
        raise ConformalError(
            f"total() is for rows like the training rows, and {rows_named(new.index[unknown])} of "
            "newdata would have a level, a group or a combination that those lack. Leave such "
            "rows out, or merge levels."
        )


def _errors(fit: Fit) -> _Errors:
    scored = fit.fitted.scored
    training = fit.design.as_new_rows().take(scored)
    fits = _held_out_fits(fit, training)
    usable = np.isfinite(fits) & ~training.has_new_level
    if usable.sum() < 2:
        raise ConformalError(
            f"total() needs at least 2 rows with a held-out error, and the fit has "
            f"{usable.sum()}. Use more rows or fewer terms."
        )
    training = training.take(usable)
    fits = fits[usable]
    sd = _deviations(fit, training.rows, fits)
    unit = float(np.linalg.norm(fit.design.y[scored][usable] - fits) / np.linalg.norm(sd)) or 1.0
    inverse = fit.response.inverse_at(training.table)
    sd = _carried(inverse, fits, unit * sd)
    e = fit.response.read(training) - inverse.point(fits)
    bias = e.sum() / sd.sum()
    e = e - bias * sd
    skewness = np.mean(e**3) / (np.mean(e**2) ** 1.5 or 1.0)
    scale = float(np.linalg.norm(e) / np.linalg.norm(sd))
    return _Errors(len(e), unit, bias, scale, sd @ sd / sd.sum() ** 2, skewness)


def _held_out_fits(fit: Fit, scored: NewRows) -> Floats:
    """Each scored row's prediction of the left side, by a fit that lacks that row."""
    fitted = fit.fitted
    y = fit.design.y[fitted.scored]
    if fitted.folds is not None:
        fits = y - fitted.residuals().values  # as least squares has them, with no model to ask
        for own, model in fitted.scoring_models():
            fits[own] = model.predict(scored.rows.take(own))
        return fits
    centres = fitted.quick_centres(scored.rows)
    if centres is None:
        centres = fit.calibration.centres(scored.rows, scored.groups, fit.shape)
    if fit.has_fixed_scores:
        return centres
    # Without its row, an error is e / (1 - h): exactly in least squares, and nearly in the rest.
    residuals = fitted.residuals()
    assert residuals.leverages is not None
    left = np.where(np.isnan(residuals.values), np.nan, 1 - residuals.leverages()[fitted.scored])
    return y - (y - centres) / left


def _deviations(fit: Fit, rows: Rows, fits: Floats) -> Floats:
    """The model's standard deviation of the left side at some rows, up to a constant."""
    model = fit.fitted.model
    family = fit.fitted.family or fit.method._family
    if family is None and model is not None and model.with_errors is not None:
        centres, sd, _ = model.with_errors(rows)
        return _through(model.transform.back, centres, sd)
    sd = np.ones(len(rows)) if family is None else np.nan_to_num(pearson_scale(family, rows, fits))
    return sd if rows.weights is None else sd / np.sqrt(rows.weights)


def _carried(inverse: Inverse, fits: Floats, sd: Floats) -> Floats:
    """Standard deviations of the left side, on the other side of its inverse."""
    return _through(inverse.point, fits, sd) if inverse.steps else sd


def _through(function: Callable[[Floats], Floats], centres: Floats, sd: Floats) -> Floats:
    """Standard deviations after a monotone function, by its secant over one on each side."""
    return np.abs(function(centres + sd) - function(centres - sd)) / 2


def _range_of_sum(fit: Fit, new: NewRows, inverse: Inverse) -> Floats:
    """The least and the greatest sum that the responses can have."""
    ends: list[Any] = [fit.response.as_fitted.least, np.inf]
    if fit.support is not None:
        ends = [0.0, fit.support.most(new.rows)]
    return np.sort([inverse.point(np.full(len(new.rows), end)).sum() for end in ends])


def _doubts(fit: Fit, errors: _Errors, m: int) -> list[str]:
    """Warnings of a sum of logarithms, and of a sum that is far from normal."""
    found = []
    if answers.original_column(fit.response):
        found.append(
            f"This is the total of {fit.response.name}. For that of the original response, pass "
            "back_transform=True."
        )
    fewer = min(m, errors.n)
    if fewer < _FEWEST_ROWS or abs(errors.skewness) > _SKEWED * np.sqrt(fewer):
        found.append(
            f"A total's interval is large-sample. With {counted(m, 'new row')}, {errors.n:,} "
            f"held-out errors and a skewness of {errors.skewness:.1f} among those, it may cover "
            "less than its level. For single rows, use intervals()."
        )
    return found
