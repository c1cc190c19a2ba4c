"""Arguments that users bring from R and statsmodels, and what to write here instead."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from .._errors import ConformalError, listing, shown, suggestion

_ADVICE = {
    ("na_action", "na_rm", "dropna"): (
        "Pass missing='drop', 'raise' or 'keep' to conformal(). 'keep' answers incomplete rows."
    ),
    ("interval", "obs"): (
        "intervals() always gives prediction intervals; shape= picks the sides. There are no "
        "confidence intervals for the mean."
    ),
    ("se_fit", "se", "return_std"): (
        "Conformal intervals have no standard error. Use intervals() or quantiles(); summary() "
        "has the coefficients' errors."
    ),
    ("exog", "x", "new_data", "newx", "data", "df"): (
        "Pass the training rows to conformal() as data=, and new rows as newdata=."
    ),
    ("endog", "y", "fixed"): "Name the response on the left of the formula, a column of data=.",
    ("conf_level", "confidence_level", "coverage", "conf_int", "levels"): "Write level=0.9.",
    ("type", "which", "linear", "transform"): (
        "Answers are on the scale of the formula's left side, and back_transform=True undoes a "
        "transform. In plot(), kind= picks the figure."
    ),
    ("offset", "exposure"): "Put it in the formula, as in + offset(log(t)).",
    ("contrasts",): "Put them in the formula, as in C(g, contr.sum).",
    ("weights", "var_weights", "pred_var", "sample_weight"): (
        "Name a column in conformal(): weights= for precisions, sampling_weights= for survey "
        "weights. New rows then carry that column."
    ),
    ("freq_weights",): "Repeat each row that many times, with data.loc[data.index.repeat(n)].",
    ("design", "probs", "prob"): "For a survey use sampling_weights=, cluster= or by=.",
    ("groups", "random", "re_formula", "vc_formula", "id", "ids"): (
        "Write random effects in the formula, as in y ~ x + (1 | g). Pass cluster= to conformal() "
        "for a row of a new group, or by= for a guarantee within each known one."
    ),
    ("re_form", "allow_new_levels"): (
        "To predict without a group's own effect, give the row a label that no training row has. "
        "For a guarantee for new groups, pass cluster= to conformal()."
    ),
    ("reml",): "To tune s(), te() and (1 | g) by REML, pass tuning='reml' to conformal().",
    ("control", "nagq", "select", "sp", "knots", "optimizer", "discrete"): (
        "Leave it out: s(), te() and (1 | g) choose their own smoothness and variances, inside "
        "the guarantee. For a spline with fixed knots write ns(x, knots = c(1, 2))."
    ),
    ("correlation",): "Write (1 | g) in the formula for groups, or use backtest() for a series.",
    ("h", "n_ahead", "steps", "fh", "lead", "periods"): (
        "To forecast so many steps ahead, pass horizon= to backtest(). A fixed function h goes to "
        "method=Transformation(h)."
    ),
    ("initial", "initial_window", "min_train_size"): "Pass start= to backtest().",
    ("strata",): "Pass by= to conformal() for a guarantee within each stratum.",
    ("cov_type", "cov_kwds", "vcov", "robust"): (
        "summary() gives robust standard errors already. For clustered rows use cluster=."
    ),
    ("dist", "distribution"): "Write family='weibull', with Surv(time, status) on the left.",
    ("event_col", "duration_col", "censored"): "Write Surv(time, status) on the left.",
    ("link",): "Give the link with the family, as in family=sm.families.Gamma(links.Log()).",
    ("eval_env", "envir"): "Pass env=, a mapping of names for the formula.",
    ("seed", "random_state"): "Give it to the method, as in method=Split(seed=1).",
    ("model", "estimator"): "Give it to the method, as in method=Split(model) or Prefit(model).",
    ("cv", "folds"): "Give it to the method, as in method=CVPlus(folds=5).",
    ("drop_cols",): "Remove terms in the formula, as in y ~ . - id.",
    ("singular_ok", "hasconst"): "The formula sets the intercept, and aliased columns get NaN.",
}
_INSTEAD = {name: advice for names, advice in _ADVICE.items() for name in names}


class UnknownArgumentError(ConformalError, TypeError):
    """A keyword that a function lacks: a TypeError, as Python's own would be."""


def refuse_arguments(name: str, unknown: Mapping[str, Any], function: Callable[..., Any]) -> None:
    """Refuse the first of the `unknown` keywords, if any. `name` is what users call `function`."""
    if unknown:
        parameters = inspect.signature(function).parameters.values()
        known = [each.name for each in parameters if each.kind is not each.VAR_KEYWORD]
        check_keywords(name, unknown, known)


def check_keywords(name: str, given: Mapping[str, Any], known: Sequence[str]) -> None:
    """Refuse a keyword that the function `name` lacks, with what to write instead."""
    argument = next((each for each in given if each not in known), None)
    if argument is None:
        return
    advice = _INSTEAD.get(argument.replace(".", "_").lower())
    if advice:
        hint = f" {advice}"
    else:
        hint = suggestion(argument, known) or f" Its arguments are {listing(known, 30)}."
    raise UnknownArgumentError(
        f"{name}() got an unexpected keyword argument {argument!r}, with the value "
        f"{shown(given[argument])}.{hint}"
    )
