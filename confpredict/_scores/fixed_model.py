"""What the methods share that hold one model still, and score other rows against it."""

from abc import abstractmethod

import numpy as np

from .._arrays import Floats, Mask, Rows, Selector, Side
from .._design.sample import Sample
from .._errors import rows_named
from .._models.features import REFUSED_ROW
from .._models.residuals import TrainingResiduals
from .caveats import Caveats
from .fitted import FittedMethod
from .fixed import Prediction, ResidualScores
from .latest import Latest
from .scores import Scores


class FittedWithFixedModel(FittedMethod):
    """A fit whose scores are the calibration rows' distances from a model's predictions."""

    #: Whether the model can lack a prediction for a row.
    can_fail = True
    caveats = Caveats(
        unanswerable=REFUSED_ROW,
        unbounded="the model has no usable prediction for too many calibration rows, which count "
        "against every new row. summary() names them",
    )

    def __init__(self, sample: Sample) -> None:
        super().__init__(sample)
        self._latest: Latest[Prediction] = Latest()

    @abstractmethod
    def _predict(self, rows: Rows) -> Prediction:
        """The model's prediction, whose `fit` is NaN where there is no usable one."""

    def prediction(self, rows: Rows) -> Prediction:
        """The same, kept for the latest rows if the model can fail: it is then asked again."""
        return self._latest.of(self._predict, rows) if self.can_fail else self._predict(rows)

    def _calibration(self) -> tuple[Rows, Floats]:
        """The predictors and the responses of the scored rows."""
        return self.sample.rows.take(self.which_scored), self.sample.y[self.which_scored]

    def scores(self, side: Side, members: Selector, masses: Floats | None) -> Scores:
        which = members if self.sample.fitting is None else self.scored[members]
        y = self.sample.to_score(which, side)
        return ResidualScores(self.prediction, self.sample.rows.take(which), y, masses, side)

    def unanswerable(self, rows: Rows) -> Mask:
        return np.isnan(self.prediction(rows).fit) if self.can_fail else super().unanswerable(rows)

    def residuals(self) -> TrainingResiduals:
        rows, y = self._calibration()
        return TrainingResiduals(self.prediction(rows).residuals(y))

    def notes(self) -> list[str]:
        if not self.can_fail:
            return []
        rows, _ = self._calibration()
        failed = self.scored[np.isnan(self.prediction(rows).low)]
        if not len(failed):
            return []
        return [
            "The model has no usable prediction for calibration "
            f"{rows_named(self.sample.index[failed])}. Each counts as the largest score, which "
            "keeps the guarantee and widens the intervals."
        ]
