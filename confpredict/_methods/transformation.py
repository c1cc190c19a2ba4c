"""The transformation method: order statistics of y - h(x)."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import Floats, Rows, Selector, Shape, Side
from .._design.sample import Sample
from .._design.symmetry import Invariance
from .._errors import ConformalError, shown
from .._models.residuals import TrainingResiduals
from .._scores.fitted import FittedMethod
from .._scores.fixed import Prediction, ResidualScores, summed
from .._scores.scores import Scores
from .base import Method


@dataclass(frozen=True)
class Transformation(Method):
    """Order statistics of ``y - h(x)``, shifted back: ``method="transformation"``.

    Its two-sided interval is the equal-tailed one. Fix ``h`` in advance: one fitted to the
    same rows voids the guarantee.

    Parameters
    ----------
    h : str or callable, optional
        An arithmetic expression of the columns, or a function that takes a DataFrame of
        the columns other than the response and returns a number for each row. The default
        is the sum of the design columns.

    References
    ----------
    Hong, L. and Raydan Nasreddine, N. On some practical challenges of conformal prediction.

    Examples
    --------
    >>> from confpredict import Transformation, conformal, load_dataset
    >>> method = Transformation("0.6 * income")
    >>> fit = conformal("foodexp ~ income", load_dataset("engel"), method=method)
    >>> fit.intervals({"income": [1000]}).round()
         fit  lower  upper
    0  649.0  439.0  774.0
    """

    h: str | Callable[[Any], Any] | None = None

    _name = "transformation"
    _estimates = False
    _allows = frozenset({"by", "confidence", "sampling_weights", "cluster"})
    _copied = ("h",)

    def __post_init__(self) -> None:
        if not (self.h is None or isinstance(self.h, str) or callable(self.h)):
            raise ConformalError(
                f"h must be an expression such as '2 * x', or a function of the frame, "
                f"not {shown(self.h)}."
            )

    @property
    def _title(self) -> str:
        if self.h is None:
            return "transformation, h = sum of the design columns"
        if isinstance(self.h, str):
            return f"transformation, h = {self.h}"
        name = getattr(self.h, "__name__", type(self.h).__name__)
        return f"transformation, h = {name}(data)"

    @property
    def _invariance(self) -> Invariance:
        return Invariance.SHIFT if self.h is None else Invariance.DESIGN

    @property
    def _response_invariance(self) -> Invariance:
        return Invariance.SHIFT

    @property
    def _ranks_responses(self) -> bool:
        return True

    @property
    def _user_term(self) -> Any:
        return self.h

    def _built_as(self, shape: Shape) -> Shape:
        return "equal-tailed" if shape == "two-sided" else shape

    def _calibrate(self, sample: Sample) -> FittedMethod:
        return _FittedTransformation(sample, by_sum=self.h is None)


class _FittedTransformation(FittedMethod):
    """The residuals y - h(x). `by_sum` says that h is the sum of the design columns."""

    def __init__(self, sample: Sample, by_sum: bool) -> None:
        super().__init__(sample)
        self._by_sum = by_sum

    def _predict(self, rows: Rows) -> Prediction:
        if self._by_sum:
            return summed(rows, 1.0)
        term = 0.0 if rows.user_term is None else rows.user_term
        return Prediction.point(term + rows.offset, np.abs(term) + np.abs(rows.offset))

    def scores(self, side: Side, members: Selector, masses: Floats | None) -> Scores:
        rows = self.sample.rows.take(members)
        y = self.sample.y[members]
        return ResidualScores(self._predict, rows, y, masses, side, add_median=True)

    def residuals(self) -> TrainingResiduals:
        return TrainingResiduals(self.sample.y - self._predict(self.sample.rows).fit)
