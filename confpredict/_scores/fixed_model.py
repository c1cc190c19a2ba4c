"""The fits of the methods that hold a model still, and score other rows against its band."""

from abc import abstractmethod

import numpy as np

from .._arrays import Floats, Mask, Rows, Selector, Side
from .._design.sample import Sample
from .._errors import rows_named
from .._models.features import REFUSED_ROW
from .._models.interface import FittedModel
from .fitted import FittedMethod
from .fixed import Prediction, ResidualScores
from .scores import Scores


class FittedWithFixedModel(FittedMethod):
    """A fit whose scores are the calibration rows' distances outside a band."""

    #: Whether the model can lack a prediction for a row.
    can_fail = True
    unanswerable_reason = REFUSED_ROW
    unbounded_reason = (
        "the model has no usable prediction for too many calibration rows, which count against "
        "every new row. summary() names them"
    )

    def __init__(self, sample: Sample) -> None:
        super().__init__(sample)
        self._latest: tuple[Rows, Prediction] | None = None

    @abstractmethod
    def _predict(self, rows: Rows) -> Prediction:
        """Its fit is NaN where there is no usable prediction."""

    def prediction(self, rows: Rows) -> Prediction:
        """One request asks about its rows several times, and a model's prediction can be slow."""
        latest = self._latest
        if latest is None or not _same_memory(latest[0], rows):
            latest = (rows, self._predict(rows))
            self._latest = latest if self.can_fail else None
        return latest[1]

    def adopt(self, *models: FittedModel) -> None:
        """Repeat what the models say of their fits, each sentence once."""
        for model in models:
            self.warnings = tuple(dict.fromkeys(self.warnings + model.warnings))
            self.approximations = tuple(dict.fromkeys(self.approximations + model.approximations))

    def _calibration(self, members: Selector = slice(None)) -> tuple[Rows, Floats]:
        which = members if self.sample.fitting is None else self.scored[members]
        return self.sample.rows.take(which), self.sample.y[which]

    def scores(self, side: Side, members: Selector, masses: Floats | None, paired: bool) -> Scores:
        return ResidualScores(self.prediction, *self._calibration(members), masses, side, False)

    def unanswerable(self, rows: Rows) -> Mask:
        return np.isnan(self.prediction(rows).fit) if self.can_fail else super().unanswerable(rows)

    def residuals(self) -> Floats:
        rows, y = self._calibration()
        prediction = self.prediction(rows)
        return (y - prediction.fit) / prediction.scale

    def notes(self) -> list[str]:
        if not self.can_fail:
            return []
        failed = self.scored[np.isnan(self.prediction(self._calibration()[0]).low)]
        note = (
            "The model has no usable prediction for calibration "
            f"{rows_named(self.sample.index[failed])}. Each counts as the largest score, which "
            "keeps the guarantee and widens the intervals."
        )
        return [note] if len(failed) else []


def _same_memory(first: Rows, second: Rows) -> bool:
    """Whether both are views of the same rows of one batch, which nothing writes to."""
    pairs = ((first.x, second.x), (first.offset, second.offset))
    return all(a.__array_interface__ == b.__array_interface__ for a, b in pairs)
