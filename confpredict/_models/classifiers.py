"""A model of the user's that gives each label a probability: to be fitted, or fitted already."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Floats, Rows, Selector
from .._design.sample import Sample
from .._errors import ConformalError, listing
from .._frames.labels import Labels
from .estimators import fit_estimator
from .interface import FittedModel, Model
from .label_regression import among_all
from .prefit_estimator import PrefitEstimator
from .wrappers import parts, settings

_AS_A_FUNCTION = (
    "pass Prefit a function of the formula's columns, which returns a DataFrame with a column of "
    "probabilities for each label"
)


def check_classifier(model: Any, is_prefit: bool) -> None:
    """Refuse a model that gives no probabilities, or whose settings name labels."""
    name = type(model).__name__
    is_function = is_prefit and not hasattr(model, "predict")
    if not (is_function or hasattr(model, "predict_proba")):
        cure = _AS_A_FUNCTION if is_prefit else "leave model out"
        raise ConformalError(
            f"A response of labels needs a classifier with predict_proba, which {name} lacks. Use "
            f"one that has it, or {cure}."
        )
    weights = (settings(part).get("class_weight") for part in parts(model))
    if not is_prefit and any(isinstance(each, dict) for each in weights):
        raise ConformalError(
            f"{name} has a dict as class_weight, but is fitted to the labels' positions. Use "
            "class_weight='balanced', or by= the response for a guarantee in each class."
        )


class Classifier(Model):
    """An estimator with predict_proba. It is given the labels that its rows have as 0, 1, ..."""

    def __init__(self, estimator: Any, seed: int) -> None:
        self.name = type(estimator).__name__
        self._estimator = estimator
        self._seed = seed

    def fit(self, sample: Sample, which: Selector, key: str) -> FittedModel:
        present, y = np.unique(sample.y[which].astype(int), return_inverse=True)
        rows = sample.rows.take(which)
        model = fit_estimator(self._estimator, rows, y, sample, key, self._seed, len(present))
        return replace(model, predict=lambda rows: among_all(model.predict(rows), present, sample))


class PrefitClassifier(PrefitEstimator):
    """A fitted classifier, or a function that gives a table of probabilities."""

    def __init__(self, estimator: Any, sample: Sample) -> None:
        super().__init__(estimator)
        self._sample = sample
        self.each_shape = (len(sample.labels),)

    def predict(self, x: Any, offset: Floats) -> Floats:
        found = getattr(self._estimator, "predict_proba", self._predict)(x)
        if hasattr(self._estimator, "classes_"):
            classes = self._estimator.classes_
        elif isinstance(found, pd.DataFrame):
            classes = found.columns
        else:
            raise ConformalError(
                f"The model {self.name} does not say which label each probability is for. Give it "
                f"classes_, or {_AS_A_FUNCTION}."
            )
        present = self._positions(np.asarray(classes).tolist())
        return among_all(np.asarray(found, dtype=float), present, self._sample)

    def _positions(self, classes: list[Any]) -> Any:
        """Where the model's classes are among the labels. A set must be able to list each."""
        labels = self._sample.labels
        matched = list(map(Labels(labels).match, classes))
        absent = [each for each in matched if each not in labels]
        if absent:
            raise ConformalError(
                f"The model {self.name} predicts {listing(absent)}, but the labels of "
                f"{self._sample.layout.response} are {listing(labels, 10)}. Spell them as the "
                "model does. If data just has no such row, make the column a category with all "
                "the model's labels, by pd.Categorical(values, categories)."
            )
        return [labels.index(each) for each in matched]

    def warnings(self, sample: Sample, predict: Callable[[Rows], Floats]) -> list[str]:
        """Its chance of a row's own label is judged as a prediction of 1."""
        labelled = replace(sample.rows, user_term=sample.y)  # so that any rows know their labels

        def own_chances(rows: Any) -> Floats:
            return predict(rows)[np.arange(len(rows)), rows.user_term.astype(int)]

        ones = replace(sample, rows=labelled, y=np.ones(len(sample.y)))
        return self._column_warnings(ones, own_chances)

    def seen_rows(self, sample: Sample, fit: Floats) -> int:
        return 0  # a good classifier is right about rows that it has not seen, too
