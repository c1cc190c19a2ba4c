"""Unfitted copies of an estimator, so that the user's own is never changed."""

import copy
from typing import Any

from .estimator_traits import quantile_setting
from .wrappers import is_frozen, parts, settings


def unfitted_copy(model: Any, seed: int) -> Any:
    """A copy with the same settings, seeded wherever the user left that open."""
    fresh = _cloned(model)
    seed %= 2**32
    for part in parts(fresh):
        if hasattr(part, "set_params"):
            for setting, value in settings(part).items():
                if setting.endswith("random_state") and value is None:
                    part.set_params(**{setting: seed})
        elif getattr(part, "random_state", 0) is None:
            part.random_state = seed
    return fresh


def _cloned(model: Any) -> Any:
    """scikit-learn's clone of each estimator in a model, and a plain copy of all else."""
    try:
        from sklearn.base import clone

        fresh = clone(model)
    except (ImportError, TypeError, RuntimeError):  # no scikit-learn, or not one of its estimators
        return copy.deepcopy(model)
    # clone() also rebuilds any other setting that has get_params, which empties pyGAM's terms.
    for original, part in zip(parts(model), parts(fresh), strict=False):
        for setting, value in ({} if is_frozen(part) else settings(original)).items():
            if hasattr(value, "get_params") and not hasattr(value, "fit"):
                setattr(part, setting, copy.deepcopy(value))
    return fresh


def at_quantile(model: Any, level: float, seed: int) -> Any:
    """An unfitted copy of a quantile estimator, set to one level."""
    fresh = unfitted_copy(model, seed)
    fresh.set_params(**{str(quantile_setting(model)): level})
    return fresh
