"""What an estimator's settings say about it. Attributes are read, so scikit-learn is optional."""

from collections.abc import Iterator, Mapping
from typing import Any, Literal, NamedTuple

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


class Unwrapped(NamedTuple):
    """An estimator inside pipelines and wrappers, and how the outermost one names its parts."""

    estimator: Any
    setting_prefix: str = ""  # in `set_params`
    argument_prefix: str = ""  # in `fit`
    response_transformed: bool = False  # whether a wrapper transforms the response for it


def unwrapped(model: Any, *, step: int = -1, fitted: bool = False) -> Unwrapped:
    """The estimator that predicts, or with `step=0` the one that first sees the rows.

    With `fitted` it is the copy that a wrapper has fitted. Without it, a frozen estimator stays
    wrapped, since its settings cannot be changed.
    """
    if _is(model, "Pipeline"):
        name, part = model.steps[step]
        inner = unwrapped(part, step=step, fitted=fitted)
        return inner._replace(
            setting_prefix=f"{name}__{inner.setting_prefix}",
            argument_prefix=f"{name}__{inner.argument_prefix}",
        )
    attribute = _wrapped_in(model, fitted)
    if attribute is None or (is_frozen(model) and not fitted):
        return Unwrapped(model)
    inner = unwrapped(getattr(model, attribute), step=step, fitted=fitted)
    return inner._replace(
        setting_prefix=f"{attribute}__{inner.setting_prefix}",
        response_transformed=inner.response_transformed or attribute.startswith("regressor"),
    )


def _wrapped_in(model: Any, fitted: bool = False) -> str | None:
    """The attribute with the estimator that a wrapper hands its rows to unchanged, if it is one."""
    if fitted:
        for attribute in ("best_estimator_", "regressor_"):
            if hasattr(model, attribute):
                return attribute
    if _is(model, "BaseSearchCV", "FrozenEstimator"):
        return "estimator"
    return "regressor" if _is(model, "TransformedTargetRegressor") else None


def is_frozen(model: Any) -> bool:
    return _is(model, "FrozenEstimator")


def _is(model: Any, *names: str) -> bool:
    """Whether its class, or a base of that, has one of these names."""
    return any(kind.__name__ in names for kind in type(model).__mro__)


def _tag(model: Any, *path: str) -> Any:
    """One of scikit-learn's tags, or None."""
    try:
        found = model.__sklearn_tags__()
        for name in path:
            found = getattr(found, name)
    except AttributeError:  # before scikit-learn 1.6, or not one of its estimators
        return None
    return found


def regressor_warnings(model: Any, name: str) -> tuple[str, ...]:
    """A warning if the estimator is of another kind than a regressor."""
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


def dropped_names(model: Any) -> list[str]:
    """The columns that a fitted estimator's first step, a ColumnTransformer, leaves out."""
    first = unwrapped(model, step=0, fitted=True).estimator
    if not _is(first, "ColumnTransformer"):
        return []
    names = known_names(first) or []
    dropped = []
    for _, step, choice in first.transformers_:
        if step == "drop":
            dropped += list(np.atleast_1d(choice))
    return [names[column] if isinstance(column, np.integer) else column for column in dropped]


def picked_names(model: Any) -> list[str]:
    """The column names in an estimator's settings."""
    picked: list[Any] = []
    for part in parts(model):
        if is_frozen(part):
            picked += known_names(part) or []
        choices = _column_choices(part)
        choices += [getattr(part, name, None) for name in ("categorical_features", "monotonic_cst")]
        for choice in choices:
            if isinstance(choice, slice):
                picked += [choice.start, choice.stop]
            elif np.iterable(choice) and not isinstance(choice, str):
                picked += list(choice)
            else:
                picked.append(choice)
    return [name for name in picked if isinstance(name, str) and name != "from_dtype"]


def _column_choices(model: Any) -> list[Any]:
    """What each branch of a ColumnTransformer picks its columns by."""
    if not _is(model, "ColumnTransformer"):
        return []
    return [branch[2] for branch in model.transformers]


def works_by_name(model: Any) -> bool:
    """Whether the step that first sees the rows picks columns by name or by dtype."""
    if is_frozen(model):
        return known_names(model) is not None
    if _is(model, "Pipeline"):
        steps = [step for _, step in model.steps if step not in (None, "passthrough")]
        return bool(steps) and works_by_name(steps[0])
    if _is(model, "FeatureUnion"):
        return any(works_by_name(branch) for _, branch in model.transformer_list)
    attribute = _wrapped_in(model)
    if attribute is not None:
        return works_by_name(getattr(model, attribute))
    if _is(model, "VotingRegressor", "StackingRegressor"):
        return any(works_by_name(member) for _, member in model.estimators)
    selects = any(_is(choice, "make_column_selector") for choice in _column_choices(model))
    return selects or bool(picked_names(model))


def accepts_missing(model: Any) -> bool:
    """Whether an estimator can be given rows with missing predictors."""
    return model is not None and _given_missing(model) != "refuses"


def _given_missing(step: Any) -> Literal["fills", "passes", "refuses"]:
    """What a step does with a missing value."""
    if step is None or isinstance(step, str):
        return "passes"
    if _is(step, "Pipeline"):
        effects = (_given_missing(part) for _, part in step.steps)
        return next((effect for effect in effects if effect != "passes"), "passes")
    attribute = _wrapped_in(step)
    if attribute is not None:
        inner = getattr(step, attribute)
        return "refuses" if inner is None else _given_missing(inner)
    if _is(step, "ColumnTransformer", "FeatureUnion"):
        listed = step.transformers if _is(step, "ColumnTransformer") else step.transformer_list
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
        other_than_nan = isinstance(marker, int | float | str) and marker == marker
        return "refuses" if other_than_nan else "fills"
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
    final = unwrapped(model).estimator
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
    found = unwrapped(model)
    final = found.estimator
    prefix = found.setting_prefix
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


def converged(model: Any) -> bool:
    """Whether a fitted estimator stopped before its limit of iterations, or has no such limit."""
    final = unwrapped(model, fitted=True).estimator
    if not type(final).__module__.startswith(_ITERATIVE) or getattr(final, "tol", None) is None:
        return True
    used = getattr(final, "n_iter_", None)
    most = getattr(final, "max_iter", None)
    return used is None or most is None or most < 0 or bool(np.max(used) < most)


def keeps_earlier_fit(model: Any) -> bool:
    """Whether a fresh copy holds what a part of it has learned, and will go on holding it."""
    return any(
        is_frozen(part) or (getattr(part, "warm_start", False) and has_learned(part))
        for part in parts(model)
    )


def has_learned(model: Any) -> bool:
    """Whether it has the attributes, such as coef_, that fitting adds."""
    return any(name.endswith("_") and name[0] != "_" for name in getattr(model, "__dict__", ()))
