"""P(T > t) for a censored response, from the Kaplan-Meier curve of the held-out residuals.

A residual z = (log t - eta) / sigma is censored when its row is, and the curve gives each observed
one its mass (Buckley and James 1979). With no predictors this is the curve of the times themselves.
The scores of the intervals will not do here: they stop at the horizon, so every row's curve would
level off at the share of all rows that outlast it.
"""

from collections.abc import Callable

import numpy as np

from .._arrays import Floats, Mask, Rows, positions_by_code
from .._design.new_rows import NewRows
from .._errors import ConformalError, warn
from .._models.interface import FittedModel
from .fit import Fit

_TIE = 1e-11  # between residuals


def survival(fit: Fit, new: NewRows, times: Floats) -> Floats:
    """The chance that each complete row's response is above its time."""
    bounds = fit.design.rows.bounds
    assert bounds is not None
    if bounds.is_within.any() or (bounds.is_above.any() and bounds.is_below.any()):
        raise ConformalError(
            "probability() needs rows that are censored on one side, and these have type="
            "'interval2'. Use quantiles(), whose bounds hold under any censoring."
        )
    is_on_left = bool(bounds.is_below.any())
    if "curves" not in fit.computed:
        fit.computed["curves"] = _curves(fit, is_on_left)
    models = [model for _, model in fit.fitted.scoring_models()]
    groups = np.zeros(len(times), dtype=int) if new.groups is None else new.groups
    found = np.full(len(times), np.nan)
    for group, members in positions_by_code(groups).items():
        if group in fit.computed["curves"] and models:
            rows = new.rows.take(members)
            residuals = (_residuals(model, rows, times[members]) for model in models)
            found[members] = sum(map(fit.computed["curves"][group], residuals)) / len(models)

    reach = fit.design.y.min() if is_on_left else fit.design.y.max()
    is_beyond = (times < reach if is_on_left else times > reach) & (~bounds.is_exact).any()
    if is_beyond.any():
        warn(
            f"The probability at {times[is_beyond][0]:g} is NaN, as the rows are censored and go "
            f"no further than {reach:g}. Ask for a limit within their reach."
        )
    return np.where(is_beyond | np.isnan(times), np.nan, found)


def _residuals(model: FittedModel, rows: Rows, y: Floats) -> Floats:
    assert model.with_errors is not None
    centres, scales, _ = model.with_errors(rows)
    return (model.transform.of(np.maximum(y, model.transform.least)) - centres) / scales


def _curves(fit: Fit, is_on_left: bool) -> dict[int, Callable[[Floats], Floats]]:
    """For each group that has scores, P(Z > z) as a function of z."""
    rows = fit.design.rows.take(fit.fitted.scored)
    y = fit.design.y[fit.fitted.scored]
    assert rows.bounds is not None
    z = np.empty(len(y))
    for own, model in fit.fitted.scoring_models():
        z[own] = _residuals(model, rows.take(own), y[own])
    curves = {}
    for group, calibration in enumerate(fit.calibration.calibration_sets):
        own = calibration.members
        if calibration.size:
            masses = fit.calibration.rule.calibration_set(own, len(z[own])).masses
            curves[group] = _kaplan_meier(z[own], rows.bounds.is_exact[own], masses, is_on_left)
    return curves


def _kaplan_meier(
    z: Floats, is_observed: Mask, masses: Floats | None, is_on_left: bool
) -> Callable[[Floats], Floats]:
    """P(Z > z) by the product-limit formula. Censoring on the left takes it from the top down."""
    steps, place = np.unique(-z if is_on_left else z, return_inverse=True)
    masses = np.ones(len(z)) if masses is None else masses
    died = np.bincount(place, masses * is_observed)
    at_risk = np.cumsum(np.bincount(place, masses)[::-1])[::-1]
    remaining = np.append(1.0, np.cumprod(1 - died / at_risk))
    if is_on_left:
        return lambda values: 1 - remaining[np.searchsorted(steps, -values - _TIE)]
    return lambda values: remaining[np.searchsorted(steps, values + _TIE)]
