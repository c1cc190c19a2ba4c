"""The names of the columns that an estimator was fitted to, or picks in its settings."""

import re
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from .wrappers import is_a, is_frozen, layers, parts, passes_rows_on

# Where libraries keep the names, as a list or behind a method. scikit-learn's comes first.
_ATTRIBUTES = (
    *("feature_names_in_", "term_names_", "feature_names_", "feature_name_", "feature_names"),
    "feature_name",
)
# What libraries put before a column's number when it has no name.
_PLACEHOLDERS = ("Column_", "_col_", "")


def known_names(model: Any) -> list[str] | None:
    """The columns that a fitted estimator learned from, in order, if they had names."""
    for layer in layers(model, step=0):
        for attribute in _ATTRIBUTES:
            found = getattr(layer.estimator, attribute, None)
            found = found() if callable(found) else found
            if found is not None and len(found):
                return list(dict.fromkeys(map(str, found)))
    return None


def declares_names(model: Any) -> bool:
    """Whether it has them as scikit-learn does, which takes no other columns in their place."""
    names = getattr(model, "feature_names_in_", None)
    return names is not None and list(names) != _numbered("Column_", len(names))


def are_placeholders(names: Sequence[str]) -> bool:
    """Whether the names only number the columns of an array."""
    return any(list(names) == _numbered(prefix, len(names)) for prefix in _PLACEHOLDERS)


def _numbered(prefix: str, count: int) -> list[str]:
    return [f"{prefix}{place}" for place in range(count)]


def in_our_spelling(names: Sequence[str], ours: Collection[str]) -> list[str]:
    """A model's names, as `ours` has them. LightGBM keeps an underscore in place of a space."""
    twins = twins_with_spaces(names, ours)
    return [name if name in ours else twins.get(name, name) for name in names]


def twins_with_spaces(names: Sequence[str], ours: Collection[str]) -> dict[str, str]:
    """For each of a model's names, any other of `ours` that has spaces for its underscores."""
    others = {re.sub(r"\s", "_", name): name for name in ours if name not in names}
    return {name: others[name] for name in names if name in others}


def dropped_names(model: Any) -> list[str]:
    """The columns that a fitted estimator's first step, a ColumnTransformer, leaves out."""
    first = layers(model, step=0)[-1].estimator
    if not is_a(first, "ColumnTransformer"):
        return []
    names = known_names(first) or []
    dropped = []
    for _, step, choice in first.transformers_:
        if step == "drop":
            dropped += list(np.atleast_1d(choice))
    return [names[column] if isinstance(column, np.integer) else column for column in dropped]


def frozen_names(model: Any) -> list[str]:
    """The names of a frozen estimator's columns, if it has real ones."""
    names = known_names(model) or []
    return [] if are_placeholders(names) else names


def picked_names(model: Any) -> list[str]:
    """The column names in an estimator's settings."""
    picked: list[Any] = []
    for part in parts(model):
        if is_frozen(part):
            picked += frozen_names(part)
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
    if not is_a(model, "ColumnTransformer"):
        return []
    return [branch[2] for branch in model.transformers]


def works_by_name(model: Any) -> bool:
    """Whether the step that first sees the rows picks columns by name or by dtype."""
    if is_frozen(model):
        return bool(frozen_names(model))
    if is_a(model, "Pipeline") or passes_rows_on(model):
        inner = layers(model, step=0, fitted=False)[1:2]
        return any(works_by_name(layer.estimator) for layer in inner)
    if is_a(model, "FeatureUnion"):
        return any(works_by_name(branch) for _, branch in model.transformer_list)
    if is_a(model, "VotingRegressor", "StackingRegressor"):
        return any(works_by_name(member) for _, member in model.estimators)
    selects = any(is_a(choice, "make_column_selector") for choice in _column_choices(model))
    return selects or bool(picked_names(model))
