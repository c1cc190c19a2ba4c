"""A regression model as the methods see it, whichever library it comes from."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import ROUNDING, Floats, Rows, Selector
from .._design.sample import Sample
from .._errors import ConformalError
from .._numerics.follow_up import FollowUp
from .._numerics.linear import LinearFit
from .._numerics.powers import Transform
from .description import Description, of_coefficients
from .residuals import TrainingResiduals

#: Under this key `Prefit` stores how many rows its model has seen. A fit that has it is being
#: loaded, and must open, whatever was allowed at the time.
SEEN_KEY = "seen"


@dataclass(frozen=True)
class FittedModel:
    """A model that was fitted here, to some of the training rows."""

    predict: Callable[[Rows], Floats]  # (n_rows,), NaN where it has no usable prediction
    size: float  # beside a prediction's own, the size of the numbers that it was rounded with
    coefficients: Floats | None = None
    warnings: tuple[str, ...] = ()  # as in `Caveats`
    approximations: tuple[str, ...] = ()
    has_link: bool = False  # whether an offset enters on the scale of a link
    unchecked: Callable[[Rows], Floats] | None = None  # `predict`, with impossible means left in
    family: Any = None  # its statsmodels family, with any dispersion that it estimated
    separated: bool = False  # whether some of its means ran off to an edge of their range
    #: For a model that knows how far off it is likely to be: on the scale of `transform`, each
    #: row's prediction, the standard deviation of its error, and the size that it was rounded with.
    with_errors: Callable[[Rows], tuple[Floats, Floats, Floats]] | None = None
    transform: Transform = Transform()  # noqa: RUF009 (a tuple)
    follow_up: FollowUp | None = None  # of its rows, if their responses are censored

    @classmethod
    def of_least_squares(cls, linear: LinearFit) -> "FittedModel":
        return cls(linear.predict, linear.rounding / ROUNDING, linear.coefficients)

    def description(self, sample: Sample, remark: str) -> Description:
        """The model as the summary shows it.

        A model that changes its form from fit to fit shows that of all rows, and adds the `remark`.
        """
        if self.coefficients is None:
            return Description()
        return of_coefficients(sample, coef=self.coefficients)

    def examined(self, residuals: TrainingResiduals) -> TrainingResiduals:
        """Its residuals, with whatever else it can tell the diagnostics."""
        return residuals


class Model(ABC):
    """A kind of regression model, which a split or a fold fits to some of the training rows."""

    #: As messages name it.
    name: str

    @abstractmethod
    def fit(self, sample: Sample, which: Selector, key: str) -> FittedModel:
        """The model of the rows `which`. `key` names it among the stored fits."""

    def fit_scale(self, rows: Rows, sizes: Floats, sample: Sample, key: str) -> FittedModel | None:
        """A model of its own kind for the sizes of its errors, if it has one."""
        return None

    def seconds(self, sample: Sample, n_folds: int) -> float:
        """`Method._seconds`, for one fit to a split's fitting rows, or for so many folds."""
        return 0.0


class PrefitModel(ABC):
    """A model that the user fitted elsewhere, for `Prefit` to calibrate."""

    name: str
    #: The data's columns that it reads; None if it takes them by position.
    column_names: list[str] | None
    #: Its statsmodels family, if it has one.
    family: Any = None
    #: The shape of one row's prediction.
    each_shape: tuple[int, ...] = ()

    @property
    def params(self) -> pd.Series:
        return pd.Series(np.empty(0))

    def reads_levels(self, columns: Collection[str]) -> bool:
        """Whether it gets factors as they are, from a formula with these columns.

        A design column, such as g[T.b], would show it a new level as the reference level.
        """
        names = self.column_names
        return names is not None and not any("[" in name for name in names)

    def seen_clusters(self, sample: Sample) -> list[Any]:
        """The labels of the sample's clusters that it was plainly fitted to."""
        return []

    @abstractmethod
    def inputs_to_try(self, sample: Sample) -> list[Callable[[Rows], Any]]:
        """Functions from rows to the model's input, the likeliest first."""

    @abstractmethod
    def predict(self, x: Any, offset: Floats) -> Floats:
        """The model's own predictions from such an input, (n_rows,), with the offset applied."""

    def means(self, predicted: Floats, rows: Rows) -> Floats:
        """Those predictions on the scale of the response."""
        return predicted

    @abstractmethod
    def warnings(self, sample: Sample, predict: Callable[[Rows], Floats]) -> list[str]:
        """What seems amiss between the model and the formula. `predict` applies it to rows."""

    @abstractmethod
    def seen_rows(self, sample: Sample, fit: Floats) -> int:
        """How many of the sample's rows it was plainly fitted to. `fit` predicts them."""

    @abstractmethod
    def for_pickling(self) -> Any:
        """An object that unpickles as the user's model."""


def typical_size(y: Floats) -> float:
    """The mean absolute value."""
    return float(np.abs(y).mean())


def described(error: Exception) -> str:
    """Another library's error on one line, without the pages of advice that some append."""
    lines = [line.strip() for line in str(error).splitlines() if line.strip()]
    line = lines[0] if lines else ""
    if "Traceback (most recent call last):" in lines:  # a failed search ends with the cause
        line = lines[-1]
    return f"{type(error).__name__}: {line.rstrip('.:')}"


def not_fitted(name: str, error: Exception, cure: str) -> ConformalError:
    return ConformalError(f"The model {name} could not be fitted ({described(error)}). {cure}.")


def not_converged(name: str) -> str:
    return (
        f"The model {name} did not converge. The guarantee holds, but the intervals may be wider "
        "than they need be. Try fewer terms, or another model."
    )
