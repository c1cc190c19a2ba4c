"""Labels scored by models that have not seen their rows."""

from functools import partial

import numpy as np

from ..._arrays import ALL, Floats, Mask, Rows, Selector, Side, positions_by_code
from ..._design.sample import Sample
from ..._models.description import Description
from ..._models.interface import FittedModel, Model
from ..._models.residuals import TrainingResiduals
from ..._progress import Progress
from ..._scores.fitted import FittedMethod
from ..._scores.labels import HeldOutScores, likeliest, scores_of
from ..._scores.latest import Latest
from ..._scores.scores import Scores
from ..cv_plus.fitted import LeftOutInTurn

_OF_ALL_ROWS = (
    "The model shown is fitted to all rows. The sets come from fits to some of them, which make "
    "their own choices and estimates."
)


class _HeldOutLabels(FittedMethod):
    """A `model` that gives the probabilities, and the models that score."""

    def _score_by(self, model: FittedModel, scoring: list[tuple[Selector, FittedModel]]) -> None:
        """Score each part of the scored rows by its own model."""
        self._model = model
        self._predict = partial(Latest[Floats]().of, model.predict)
        self._scoring = [self._predict if each is model else each.predict for _, each in scoring]
        self._own = np.ones(len(self.scored))
        self._parts = np.zeros(len(self.scored), dtype=int)
        for part, (own, fitted) in enumerate(scoring):
            which = self.scored[own]
            probabilities = fitted.predict(self.sample.rows.take(which))
            self._own[own] = scores_of(probabilities, self.sample.y[which, None])[:, 0]
            self._parts[own] = part
        self.caveats = self.caveats.of_models(model, *(each for _, each in scoring))

    def scores(self, side: Side, members: Selector, masses: Floats | None) -> Scores:
        own, parts = self._own[members], self._parts[members]
        return HeldOutScores(self._predict, own, masses, self._scoring, parts)

    def unanswerable(self, rows: Rows) -> Mask:
        return np.isnan(likeliest(self._predict(rows)))

    def residuals(self) -> TrainingResiduals:
        return TrainingResiduals(self._own)

    def description(self) -> Description:
        return self._model.description(self.sample, _OF_ALL_ROWS)


class LabelSplit(_HeldOutLabels):
    """One model, of the fitting rows or from elsewhere."""

    def __init__(self, sample: Sample, model: FittedModel) -> None:
        super().__init__(sample)
        self._score_by(model, [(ALL, model)])


class LabelFolds(LeftOutInTurn, _HeldOutLabels):
    """A model without each fold. That of all rows gives the probabilities."""

    def __init__(self, sample: Sample, folds_asked: int | None, seed: int, kind: Model) -> None:
        super().__init__(sample, folds_asked, seed)
        model = kind.fit(sample, ALL, "model")
        scoring: list[tuple[Selector, FittedModel]] = []
        with Progress(self._n_folds, "refits", "fold") as bar:
            for fold, own in positions_by_code(self.folds).items():
                others = self.folds != fold
                # One cluster leaves nothing to fit, and is too few to rule any label out.
                refit = kind.fit(sample, others, f"fold {fold}") if others.any() else model
                scoring.append((own, refit))
                bar.advance()
        self._score_by(model, scoring)
