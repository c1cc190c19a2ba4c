"""The variance of a response under a family, given its mean."""

from typing import Any

import numpy as np

from .._arrays import Floats, Rows
from .names import is_binomial


def trials_of(family: Any, rows: Rows) -> Floats | float:
    """Each row's number of trials under a binomial family, and otherwise 1."""
    if rows.trials is not None and is_binomial(family):
        return rows.trials
    return 1.0


def pearson_scale(family: Any, rows: Rows, means: Floats) -> Floats:
    """What Pearson's residual divides by: sqrt(m V(mean / m)), for m trials and variance V."""
    trials = trials_of(family, rows)
    with np.errstate(all="ignore"):
        return np.sqrt(trials * family.variance(means / trials))
