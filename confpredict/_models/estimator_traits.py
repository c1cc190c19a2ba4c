"""What an estimator's settings say about it. Attributes are read, so scikit-learn is optional."""

from typing import Any, Literal

import numpy as np

from .column_names import works_by_name
from .wrappers import is_a, is_frozen, layers, parts, passes_rows_on, settings

_NO_REGRESSORS = {
    "classifier": "a classifier",
    "clusterer": "a clusterer",
    "outlier_detector": "an outlier detector",
}
# Where n_iter_ reaching max_iter is a failure. In boosting it is the usual end.
_ITERATIVE = ("sklearn.linear_model", "sklearn.svm", "sklearn.neural_network")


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
        "guarantee holds, but the intervals may be of no use. Use a regressor; for sets of "
        "labels from a classifier, add family='multinomial'.",
    )


def accepts_missing(model: Any) -> bool:
    """Whether an estimator can be given rows with missing predictors."""
    return model is not None and _given_missing(model) != "refuses"


def _given_missing(step: Any) -> Literal["fills", "passes", "refuses"]:
    """What a step does with a missing value."""
    if step is None or isinstance(step, str):
        return "passes"
    if is_a(step, "Pipeline"):
        effects = (_given_missing(part) for _, part in step.steps)
        return next((effect for effect in effects if effect != "passes"), "passes")
    if passes_rows_on(step):
        inner = settings(step).get("estimator", settings(step).get("regressor"))
        return "refuses" if inner is None else _given_missing(inner)
    if is_a(step, "ColumnTransformer", "FeatureUnion"):
        listed = step.transformers if is_a(step, "ColumnTransformer") else step.transformer_list
        branches = [*(branch[1] for branch in listed), getattr(step, "remainder", "drop")]
        found = {_given_missing(branch) for branch in branches if branch != "drop"}
        # Who imputes columns by name has chosen those that have gaps.
        if found == {"fills"} or ("fills" in found and works_by_name(step)):
            return "fills"
        return "refuses" if "refuses" in found else "passes"
    if is_a(step, "VotingRegressor", "StackingRegressor"):
        members = [member for _, member in step.estimators]
        raw = [step.final_estimator] if getattr(step, "passthrough", False) else []
        return "passes" if all(map(accepts_missing, members + raw)) else "refuses"
    if "Imputer" in type(step).__name__:
        marker = getattr(step, "missing_values", None)
        other_than_nan = isinstance(marker, int | float | str) and marker == marker
        return "refuses" if other_than_nan else "fills"
    # Trees and their ensembles take missing values in some releases of scikit-learn only. They
    # get complete rows in all, so that a program uses the same rows wherever it runs.
    trees = is_a(step, "BaseDecisionTree", "BaseEnsemble")
    allowed = _tag(step, "input_tags", "allow_nan")
    if allowed is None and hasattr(step, "_get_tags") and not hasattr(step, "__sklearn_tags__"):
        allowed = step._get_tags().get("allow_nan")
    return "passes" if allowed and not trees else "refuses"


def quantile_setting(model: Any) -> str | None:
    """The setting, as `set_params` names it, that holds a quantile estimator's level."""
    final, prefix, _ = layers(model, fitted=False)[-1]
    own = {} if is_frozen(final) else settings(final)
    losses = [str(own[name]) for name in ("loss", "objective", "strategy") if name in own]
    if losses == ["reg:quantileerror"]:  # XGBoost
        return prefix + "quantile_alpha"
    if losses and "quantile" not in losses:
        return None
    if "quantile" in own:
        return prefix + "quantile"
    return prefix + "alpha" if losses else None


def converged(model: Any) -> bool:
    """Whether a fitted estimator stopped before its limit of iterations, or has no such limit."""
    final = layers(model)[-1].estimator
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


def settings_have_learned(model: Any) -> bool:
    """Whether an earlier fit has changed settings that a copy keeps, as pyGAM's terms are."""
    for part in filter(has_learned, parts(model)):
        for value in settings(part).values():
            if hasattr(value, "get_params") and not hasattr(value, "fit"):
                pieces = value if hasattr(value, "__getitem__") else [value]
                if any(map(has_learned, pieces)):
                    return True
    return False


def has_learned(model: Any) -> bool:
    """Whether it has the attributes, such as coef_, that fitting adds."""
    return any(name.endswith("_") and name[0] != "_" for name in getattr(model, "__dict__", ()))
