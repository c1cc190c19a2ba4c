"""A fitted regression model as the split and cross-validation methods see it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._arrays import Floats, Rows
from .._errors import ConformalError
from .._numerics.linear import LinearFit


@dataclass(frozen=True)
class FittedModel:
    predict: Callable[[Rows], Floats]  # NaN where it has no usable prediction
    size: float  # beside a prediction's own, the size of the numbers that it was rounded with
    coefficients: Floats | None = None
    warnings: tuple[str, ...] = ()  # as in `FittedMethod`
    approximations: tuple[str, ...] = ()
    has_link: bool = False  # whether an offset enters on the scale of a link
    unchecked: Callable[[Rows], Floats] | None = None  # `predict`, with impossible means left in


class Whitened:
    """The design in orthonormal coordinates, in which iterative solvers are well behaved."""

    def __init__(self, rows: Rows) -> None:
        self._linear = LinearFit(rows, rows.offset)
        self._scale = np.sqrt(len(rows))
        if not len(self._linear.kept):
            raise ConformalError("This model needs a term or an intercept. Write y ~ 1 at least.")

    def __call__(self, rows: Rows) -> Floats:
        return self._linear.whitened(rows) * self._scale

    def coefficients(self, weights: Floats) -> Floats:
        """The design's own coefficients, NaN where aliased."""
        coefficients = self._linear.uncentred(self._linear.whitening @ weights * self._scale)
        coefficients[self._linear.aliased] = np.nan
        return coefficients


def linear_predictor(coefficients: Floats) -> Callable[[Rows], Floats]:
    known = np.nan_to_num(coefficients)
    return lambda rows: rows.x @ known + rows.offset


def typical_size(y: Floats) -> float:
    return float(np.abs(y).mean())


def described(error: Exception) -> str:
    """Another library's error on one line, without the pages of advice that some append."""
    lines = [line.strip() for line in str(error).splitlines() if line.strip()]
    # A search that failed in every fit ends with the cause; other errors start with it.
    line = lines[-1 if "Traceback (most recent call last):" in lines else 0] if lines else ""
    return f"{type(error).__name__}: {line.rstrip('.:')}"


def not_fitted(name: str, error: Exception, cure: str) -> ConformalError:
    return ConformalError(f"The model {name} could not be fitted ({described(error)}). {cure}.")


def not_converged(name: str) -> str:
    return (
        f"The model {name} did not converge. The guarantee holds, but the intervals may be wider "
        "than they need be. Try fewer terms, or another model."
    )
