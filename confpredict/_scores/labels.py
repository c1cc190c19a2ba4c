"""Scores of labels: 1 less the fitted chance of a row's own label.

This score gives the smallest sets on average (Sadinle, Lei and Wasserman 2019).
"""

from abc import abstractmethod
from collections.abc import Callable, Sequence

import numpy as np

from .._arrays import Floats, Ints, Mask, Rows, positions_by_code
from .._numerics.masses import SortedScores
from .scores import Scores

#: Scores this close are equal.
TIE = 1e-9

#: From rows to each label's probability, (n_rows, n_labels). A row may be all NaN.
Probabilities = Callable[[Rows], Floats]


def likeliest(probabilities: Floats) -> Floats:
    """The position of each row's likeliest label, (n_rows,); NaN if it has no probabilities."""
    return np.where(np.isnan(probabilities).any(axis=1), np.nan, probabilities.argmax(axis=1))


def scores_of(probabilities: Floats, labels: Ints) -> Floats:
    """The scores of some labels for each row, (n_rows, n_asked).

    An unlisted label has no chance, and nor has any label of a row that the model refuses.
    """
    with_unlisted = np.pad(np.nan_to_num(probabilities), ((0, 0), (0, 1)))
    return 1 - np.take_along_axis(with_unlisted, labels.astype(int), axis=1)


class LabelScores(Scores):
    """Training scores against which each label of a new row is ranked. A label is a position."""

    def __init__(self, probabilities: Probabilities, scores: Floats, masses: Floats | None) -> None:
        self.probabilities = probabilities
        self._scores = scores
        self._masses = masses

    def centre(self, rows: Rows) -> Floats:
        return likeliest(self.probabilities(rows))

    def own(self) -> Floats:
        return self._scores

    @abstractmethod
    def kept(self, rows: Rows, labels: Ints, needed: Floats) -> Mask:
        """Which of the `labels` have the mass that each row needs, (n_rows, len(labels))."""


class HeldOutScores(LabelScores):
    """Scores from models that did not see the rows: one for a split, or one for each fold.

    A training score is set against the new row's by the same model, as in CV+ for labels (Romano,
    Sesia and Candes 2020). `folds` has the position in `models` of each score's.
    """

    def __init__(
        self,
        probabilities: Probabilities,
        scores: Floats,
        masses: Floats | None,
        models: Sequence[Probabilities],
        folds: Ints,
    ) -> None:
        super().__init__(probabilities, scores, masses)
        self._by_model = [
            (models[fold], SortedScores(scores[own], None if masses is None else masses[own]))
            for fold, own in positions_by_code(folds).items()
        ]

    def _masses_of(self, rows: Rows, labels: Ints) -> Floats:
        found = np.zeros((len(rows), labels.shape[1]))
        for model, scores in self._by_model:
            found += scores.mass_at_least(scores_of(model(rows), labels) - TIE)
        return found

    def mass(self, rows: Rows, y: Floats) -> Floats:
        return self._masses_of(rows, y[:, None])[:, 0]

    def kept(self, rows: Rows, labels: Ints, needed: Floats) -> Mask:
        return self._masses_of(rows, labels[None]) >= needed[:, None]
