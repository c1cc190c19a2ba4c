"""What `Split` and `CVPlus` share: they fit one kind of model to some rows, and score the rest."""

from dataclasses import replace
from typing import Any, Literal

from .._arrays import Selector
from .._design.sample import Sample
from .._families.names import estimates_dispersion
from .._models import any_model
from .._models.interface import FittedModel
from .._scores.scored_model import ScoredModel
from .base import Method
from .chosen.model import Choice, chosen_model
from .chosen.penalized_glm import penalized_glm


def uses_menu(has_choice: bool, family: Any) -> bool:
    """Whether the model is the winner of a menu, which may have only one candidate."""
    return has_choice or estimates_dispersion(family)


class Refitting(Method):
    """A method with the options `model`, `score` and `seed`."""

    model: Any
    score: Any
    seed: int

    _copied = ("model",)

    @property
    def _model(self) -> Any:
        return self.model

    @property
    def _score(self) -> Literal["absolute", "pearson", "normalised"]:
        return "normalised" if self.score == "normalized" else self.score or "absolute"

    @property
    def _can_choose(self) -> bool:
        return self.model is None or self._family is not None

    @property
    def _model_and_score(self) -> str:
        """Those two, as the summary names them."""
        score = "" if self._score == "absolute" else f", {self.score} score"
        return any_model.model_name(self.model) + score

    def _by_pearson(self: Any) -> "Refitting":
        """The method with Pearson's score, unless it was given another than its class's default."""
        return replace(self, score="pearson") if self.score == type(self).score else self

    def _uses_menu(self, sample: Sample) -> bool:
        return uses_menu(sample.has_choice, self._family)

    def _fitted(self, sample: Sample, which: Selector, key: str) -> FittedModel:
        """The model of some training rows. `key` names it among the stored fits."""
        if not self._uses_menu(sample):
            return any_model.fit_model(self.model, sample, which, key, self.seed)
        return self._by_menu(sample, which, key)[1]

    def _by_menu(
        self, sample: Sample, which: Selector, key: str | None
    ) -> tuple[Choice, FittedModel]:
        """The winner on some training rows, and its model. With no key it is to be described."""
        if self._family is None:
            return chosen_model(sample, which, key)
        return penalized_glm(self._family, sample, which, key)

    def _scored(self, model: FittedModel, sample: Sample, which: Selector, key: str) -> ScoredModel:
        """That model with the method's score. `key` names a learned scale among the stored fits."""
        scored = ScoredModel(model)
        if self._score == "pearson":
            scored.use_pearson_scale(sample.y[which])
        elif self._score == "normalised":
            scored.learn_scale(self.model, sample, which, key, self.seed)
        return scored
