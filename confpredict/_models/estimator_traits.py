"""What an estimator's settings say about it. Attributes are read, so scikit-learn is optional."""

from collections.abc import Iterator, Mapping
from typing import Any, Literal

import numpy as np

_NO_REGRESSORS = {
    "classifier": "a classifier",
    "clusterer": "a clusterer",
    "outlier_detector": "an outlier detector",
}
# The variance of the response is taken to follow this power of its mean.
_POWERS = {"PoissonRegressor": 1.0, "GammaRegressor": 2.0, "poisson": 1.0, "gamma": 2.0}
# Where n_iter_ reaching max_iter is a failure. In boosting it is the usual end.
_ITERATIVE = ("sklearn.linear_model", "sklearn.svm", "sklearn.neural_network")


def parts(value: Any) -> Iterator[Any]:
    """An estimator, and the estimators and splitters in its settings, grids included."""
    if isinstance(value, Mapping):
        value = list(value.values())
    if isinstance(value, list | tuple):
        for item in value:
            yield from parts(item)
    elif not isinstance(value, type) and (hasattr(value, "fit") or hasattr(value, "get_n_splits")):
        yield value
        if hasattr(value, "get_params") and not is_frozen(value):
            yield from parts(value.get_params(deep=False))


def is_frozen(model: Any) -> bool:
    return _is(model, "FrozenEstimator")


def _is(model: Any, *names: str) -> bool:
    return any(kind.__name__ in names for kind in type(model).__mro__)


def _inner(model: Any) -> tuple[str, Any] | None:
    """The estimator that a wrapper hands its rows to unchanged, and the setting that holds it."""
    if _is(model, "BaseSearchCV", "FrozenEstimator"):
        return "estimator", model.estimator
    return ("regressor", model.regressor) if _is(model, "TransformedTargetRegressor") else None


def final_step(model: Any) -> tuple[Any, str, str]:
    """The estimator that predicts, and the prefixes of its settings and its fit's arguments."""
    if _is(model, "Pipeline"):
        name, step = model.steps[-1]
        final, setting, argument = final_step(step)
        return final, f"{name}__{setting}", f"{name}__{argument}"
    inner = _inner(model)
    if inner is None or is_frozen(model):
        return model, "", ""
    final, setting, argument = final_step(inner[1])
    return final, f"{inner[0]}__{setting}", argument


def _tag(model: Any, *path: str) -> Any:
    try:
        found = model.__sklearn_tags__()
        for name in path:
            found = getattr(found, name)
    except AttributeError:  # before scikit-learn 1.6, or not one of its estimators
        return None
    return found


def regressor_warnings(model: Any, name: str) -> tuple[str, ...]:
    kind = _tag(model, "estimator_type") or getattr(model, "_estimator_type", None)
    if kind not in _NO_REGRESSORS:
        return ()
    return (
        f"The model {name} is {_NO_REGRESSORS[kind]}, and its labels are taken as numbers. The "
        "guarantee holds, but the intervals may be of no use. Use a regressor; for a response "
        "with two values see family='binomial'.",
    )


def known_names(model: Any) -> list[str] | None:
    """The columns that a fitted estimator learned from, if they had names."""
    names = getattr(model, "feature_names_in_", None)
    return None if names is None else [str(name) for name in names]


def dropped_names(fitted: Any) -> list[str]:
    """Those of them that its first step, a ColumnTransformer, leaves out."""
    fitted = getattr(fitted, "best_estimator_", getattr(fitted, "regressor_", fitted))
    if is_frozen(fitted) or _is(fitted, "Pipeline"):
        return dropped_names(fitted.estimator if is_frozen(fitted) else fitted.steps[0][1])
    names = known_names(fitted) or []
    branches = fitted.transformers_ if _has_branches(fitted) else []
    dropped = (np.atleast_1d(choice) for _, step, choice in branches if step == "drop")
    return [names[c] if isinstance(c, np.integer) else c for part in dropped for c in part]


def picked_names(model: Any) -> list[str]:
    """The column names in an estimator's settings."""
    picked: list[Any] = []
    for part in parts(model):
        if is_frozen(part):
            picked += known_names(part) or []
        choices = [branch[2] for branch in part.transformers] if _has_branches(part) else []
        choices += [getattr(part, name, None) for name in ("categorical_features", "monotonic_cst")]
        for choice in choices:
            if isinstance(choice, slice):
                choice = [choice.start, choice.stop]
            picked += (
                list(choice) if np.iterable(choice) and not isinstance(choice, str) else [choice]
            )
    return [name for name in picked if isinstance(name, str) and name != "from_dtype"]


def _has_branches(model: Any) -> bool:
    return _is(model, "ColumnTransformer")


def works_by_name(model: Any) -> bool:
    """Whether the step that first sees the rows picks columns by name or by dtype."""
    if is_frozen(model):
        return known_names(model) is not None
    if _is(model, "Pipeline"):
        steps = [step for _, step in model.steps if step not in (None, "passthrough")]
        return bool(steps) and works_by_name(steps[0])
    if _is(model, "FeatureUnion"):
        return any(works_by_name(branch) for _, branch in model.transformer_list)
    if (inner := _inner(model)) is not None:
        return works_by_name(inner[1])
    if _is(model, "VotingRegressor", "StackingRegressor"):
        return any(works_by_name(member) for _, member in model.estimators)
    selects = _has_branches(model) and any(
        _is(branch[2], "make_column_selector") for branch in model.transformers
    )
    return selects or bool(picked_names(model))


def accepts_missing(model: Any) -> bool:
    return model is not None and _given_missing(model) != "refuses"


def _given_missing(step: Any) -> Literal["fills", "passes", "refuses"]:
    """What a step does with a missing value."""
    if step is None or isinstance(step, str):
        return "passes"
    if _is(step, "Pipeline"):
        effects = (_given_missing(part) for _, part in step.steps)
        return next((effect for effect in effects if effect != "passes"), "passes")
    if (inner := _inner(step)) is not None:
        return "refuses" if inner[1] is None else _given_missing(inner[1])
    if _has_branches(step) or _is(step, "FeatureUnion"):
        listed = step.transformers if _has_branches(step) else step.transformer_list
        branches = [*(branch[1] for branch in listed), getattr(step, "remainder", "drop")]
        found = {_given_missing(branch) for branch in branches if branch != "drop"}
        # Who imputes columns by name has chosen those that have gaps.
        if found == {"fills"} or ("fills" in found and works_by_name(step)):
            return "fills"
        return "refuses" if "refuses" in found else "passes"
    if _is(step, "VotingRegressor", "StackingRegressor"):
        members = [member for _, member in step.estimators]
        raw = [step.final_estimator] if getattr(step, "passthrough", False) else []
        return "passes" if all(map(accepts_missing, members + raw)) else "refuses"
    if "Imputer" in type(step).__name__:
        marker = getattr(step, "missing_values", None)
        return "refuses" if isinstance(marker, int | float | str) and marker == marker else "fills"
    # Trees and their ensembles take missing values in some releases of scikit-learn only. They
    # get complete rows in all, so that a program uses the same rows wherever it runs.
    trees = _is(step, "BaseDecisionTree", "BaseEnsemble")
    allowed = _tag(step, "input_tags", "allow_nan")
    if allowed is None and hasattr(step, "_get_tags") and not hasattr(step, "__sklearn_tags__"):
        allowed = step._get_tags().get("allow_nan")
    return "passes" if allowed and not trees else "refuses"


def variance_power(model: Any) -> float | None:
    """The Tweedie power of an estimator with a log link or a Poisson loss; else None."""
    if any(_is(part, "TransformedTargetRegressor") for part in parts(model)):
        return None
    final = final_step(model)[0]
    if is_frozen(final):
        return variance_power(final.estimator)
    if _is(final, "TweedieRegressor"):
        logged = final.link == "log" or (final.link == "auto" and final.power > 0)
        return float(final.power) if logged else None
    words = [kind.__name__ for kind in type(final).__mro__]
    for setting in ("loss", "criterion", "objective"):  # XGBoost writes count:poisson
        words.append(str(getattr(final, setting, "")).rpartition(":")[2])
    if "tweedie" in words:
        return float(final.get_params().get("tweedie_variance_power") or 1.5)
    return next((_POWERS[word] for word in words if word in _POWERS), None)


def quantile_setting(model: Any) -> str | None:
    """The setting, as `set_params` names it, that holds a quantile estimator's level."""
    final, prefix, _ = final_step(model)
    if is_frozen(final) or not hasattr(final, "get_params"):
        return None
    settings = final.get_params(deep=False)
    losses = [str(settings[name]) for name in ("loss", "objective", "strategy") if name in settings]
    if losses == ["reg:quantileerror"]:  # XGBoost
        return prefix + "quantile_alpha"
    if losses and "quantile" not in losses:
        return None
    if "quantile" in settings:
        return prefix + "quantile"
    return prefix + "alpha" if losses else None


def converged(fitted: Any) -> bool:
    final = final_step(getattr(fitted, "best_estimator_", fitted))[0]
    if not type(final).__module__.startswith(_ITERATIVE) or getattr(final, "tol", None) is None:
        return True
    used, most = getattr(final, "n_iter_", None), getattr(final, "max_iter", None)
    return used is None or most is None or most < 0 or bool(np.max(used) < most)


def keeps_earlier_fit(model: Any) -> bool:
    """Whether a fresh copy holds what a part of it has learned, and will go on holding it."""
    return any(
        is_frozen(part) or (getattr(part, "warm_start", False) and has_learned(part))
        for part in parts(model)
    )


def has_learned(model: Any) -> bool:
    return any(name.endswith("_") and name[0] != "_" for name in getattr(model, "__dict__", ()))
