"""A fit's own errors, as the diagnostics examine them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import Floats

# The variance that learning a scale adds to a test of the scores, per scored row for each row that
# it was learned from.
_SCALE_ERROR = 1.5


@dataclass(frozen=True)
class TrainingResiduals:
    """The scored rows' residuals, with what a test of them must know about the fit.

    Where a field is None, the diagnostics take that of least squares on the design.
    """

    #: A signed score for each scored row; NaN where there is none.
    values: Floats
    #: How far apart the values can be in a perfect fit.
    rounding: float | None = None
    #: The scored rows' columns that the values were fitted on, a constant aside.
    regressors: Callable[[], Floats] | None = None
    #: Every training row's leverage.
    leverages: Callable[[], Floats] | None = None
    #: The method's family with its dispersion, if that was estimated.
    family: Any = None
    #: Whether the centre is a combination of the regressors.
    linear_centre: bool = False
    #: The error of an estimated scale, relative to the sampling noise of the scores.
    scale_error: float = 0.0


def scale_error(n_scored: int, n_learning: int) -> float:
    """`TrainingResiduals.scale_error`, for a scale that was learned from rows without scores."""
    return _SCALE_ERROR * n_scored / n_learning


def rounding_of(y: Floats) -> float:
    """How far apart residuals can be from the rounding of these responses alone."""
    return 1e-13 * float(np.abs(y).max())
