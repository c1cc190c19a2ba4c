"""Tell whether a model was fitted to the rows that are to calibrate it.

Counts and factors give equal rows by chance, so a match is evidence only where chance is unlikely.
"""

from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Floats
from .wrappers import is_a, layers

_CHANCE = 1e-4  # matches that fresh rows give less often than this are reported
_LEAST_DISTINCT = 10  # a model can be exactly right about a few values without having seen them
_REPRODUCED = 1e-9  # a residual below this share of the responses' range is rounding error


def shared_rows(fitted_to: pd.DataFrame, rows: pd.DataFrame) -> int:
    """How many `rows` the model was fitted to; 0 if chance could explain the matches.

    Both frames hold each row's response, and its prediction if known, under its label.
    """
    from scipy.stats import binom

    # Single precision hides how the rounding of two predictions for one row differs.
    with np.errstate(over="ignore"):
        both = np.vstack([fitted_to, rows]).astype(np.float32).astype(float)
    codes = pd.DataFrame(both).groupby(list(range(both.shape[1])), dropna=False).ngroup().to_numpy()
    n = len(fitted_to)
    old, new = np.split(codes, [n])
    counts = np.bincount(old, minlength=codes.max() + 1)

    # A fresh row equals some old one about as often as an old one equals another (Good-Turing).
    # Such twins come in pairs, so their number has a variance of about twice its mean.
    twins = int(counts[counts > 1].sum())
    matches = int((counts[new] > 0).sum())
    rate = min(1.0, (twins + 3 * np.sqrt(2 * twins) + 1) / n)
    if binom.sf(matches - 1, len(new), rate) < _CHANCE:
        return matches

    # Rows with one label are equal by chance as often as any two rows are.
    if not (fitted_to.index.is_unique and rows.index.nlevels == fitted_to.index.nlevels):
        return 0
    places = fitted_to.index.get_indexer(rows.index)
    equal = old[places[places >= 0]] == new[places >= 0]
    collision = (float(counts @ (counts - 1)) + 1) / n**2
    return len(equal) if equal.all() and collision ** len(equal) < _CHANCE else 0


def kept_responses(model: Any) -> Floats:
    """Responses that a fitted estimator was given and still holds, on their own scale; or none.

    An ensemble is judged by its first member that holds any.
    """
    path = [layer.estimator for layer in layers(model)]
    kept = np.empty(0)
    for estimator in reversed(path):
        members = getattr(estimator, "estimators_", None)
        if not len(kept):
            kept = _own_responses(estimator)
        if not len(kept) and isinstance(members, list):
            kept = next(filter(len, map(kept_responses, members)), kept)
        if len(kept) and is_a(estimator, "TransformedTargetRegressor"):
            kept = np.ravel(estimator.transformer_.inverse_transform(kept[:, None]))
    return kept


def _own_responses(estimator: Any) -> Floats:
    """Those of a Gaussian process or of nearest neighbours, or the values at a tree's leaves."""
    own = getattr(estimator, "__dict__", {})
    if hasattr(own.get("tree_"), "n_node_samples"):
        tree = own["tree_"]
        leaves = tree.children_left < 0
        return np.repeat(tree.value[leaves, 0, 0], tree.n_node_samples[leaves])
    kept = np.ravel(own.get("y_train_", own.get("_y", ())))
    if kept.dtype.kind not in "if":
        return np.empty(0)
    return kept * np.ravel(own.get("_y_train_std", 1))[0] + np.ravel(own.get("_y_train_mean", 0))[0]


def kept_labels(model: Any, column: str) -> list[Any]:
    """The labels that a fitted estimator's encoders learned for a column; or none."""
    first = layers(model, step=0)[-1].estimator
    if is_a(first, "ColumnTransformer"):
        return [label for _, step, _ in first.transformers_ for label in kept_labels(step, column)]
    names = getattr(first, "feature_names_in_", ())
    return list(dict(zip(names, getattr(first, "categories_", ()), strict=False)).get(column, ()))


def reproduced_rows(y: Floats, fit: Floats) -> int:
    """How many responses a model repeats exactly, as a full-grown tree does those that it saw."""
    _, codes, counts = np.unique(y, return_inverse=True, return_counts=True)
    exact = np.abs(y - fit) <= _REPRODUCED * np.ptp(y)
    # Only responses that occur once count: a tree hits common values by skill or by luck.
    single = counts[codes] == 1
    hits = int((exact & single).sum())
    return int(exact.sum()) if hits >= _LEAST_DISTINCT and 4 * hits >= single.sum() else 0
