"""What `Split` and `CVPlus` share: they fit one kind of model to some rows, and score the rest."""

from abc import abstractmethod
from typing import Any, Literal

from .._design.sample import Sample
from .._families.names import estimates_dispersion
from .._models import any_model
from .._models.interface import Model
from .._scores.fitted import FittedMethod
from .base import Method
from .chosen.best import BestOfMenu
from .reml.model import TunedModel


def uses_menu(has_choice: bool, family: Any) -> bool:
    """Whether the model is the winner of a menu, which may have only one candidate."""
    return has_choice or estimates_dispersion(family)


class Refitting(Method):
    """A method with the options `model`, `score` and `seed`."""

    model: Any
    score: Any
    seed: int

    _refits = True
    _copied = ("model",)

    @property
    def _model(self) -> Any:
        return self.model

    @property
    def _score(self) -> Literal["absolute", "pearson", "normalised"]:
        return "normalised" if self.score == "normalized" else self.score or "absolute"

    @property
    def _stated_score(self) -> str | None:
        return self.score

    @property
    def _can_choose(self) -> bool:
        return self.model is None or self._family is not None

    @property
    @abstractmethod
    def _scheme(self) -> str:
        """How it parts the rows, as the summary names that."""

    @property
    def _title(self) -> str:
        score = "" if self._score == "absolute" else f", {self.score} score"
        return f"{self._scheme}, {any_model.model_name(self.model)}{score}"

    def _n_fits(self, sample: Sample) -> int:
        """How many parts of the rows are fitted."""
        return 1

    def _seconds(self, sample: Sample) -> float:
        return self._model_for(sample).seconds(sample, self._n_fits(sample))

    @abstractmethod
    def _with_model(self, sample: Sample, kind: Model) -> FittedMethod:
        """The method fitted to the training rows, around any kind of model."""

    def _calibrate(self, sample: Sample) -> FittedMethod:
        return self._with_model(sample, self._model_for(sample))

    def _model_for(self, sample: Sample) -> Model:
        """What is fitted to each part of the rows."""
        if sample.has_choice and sample.reml:
            return TunedModel(self._family)
        if uses_menu(sample.has_choice, self._family):
            return BestOfMenu(self._family)
        return any_model.GivenModel(self.model, self.seed)
