"""The best candidate of a menu, as an ordinary model for a split or for folds."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

from ..._arrays import ALL, Selector
from ..._design.sample import Sample
from ..._models.any_model import model_name
from ..._models.description import Description
from ..._models.glm import check_response
from ..._models.interface import FittedModel, Model
from ..._models.residuals import TrainingResiduals
from . import size
from .description import MenuDescription
from .model import Choice, Chooser, choose, choose_and_store, chosen_least_squares, menu_of, part_of
from .penalized_glm import CHOOSING_ROUNDS, penalized_glm


class BestOfMenu(Model):
    """The candidate that wins on the rows it is fitted to: by least squares, or under a family."""

    def __init__(self, family: Any) -> None:
        self.name = model_name(family)
        self._family = family

    def fit(self, sample: Sample, which: Selector, key: str) -> FittedModel:
        @cache
        def of_all_rows() -> tuple[Choice, FittedModel]:
            return self._winner(sample, ALL, lambda menu, stage: choose(menu))

        if which is ALL:
            model = of_all_rows()[1]
        else:
            choice, model = self._winner(
                sample, which, lambda menu, stage: choose_and_store(menu, f"winner of {key}{stage}")
            )
            choice.winner.menu.forget_rows()
        return _FittedWinner(**vars(model), shown=lambda: of_all_rows()[0])

    def _winner(
        self, sample: Sample, which: Selector, chooser: Chooser
    ) -> tuple[Choice, FittedModel]:
        if self._family is None:
            return chosen_least_squares(part_of(sample, which), chooser)
        check_response(self._family, sample)
        return penalized_glm(self._family, part_of(sample, which), chooser)

    def check_refits(self, sample: Sample, n_folds: int) -> None:
        unit = "row" if sample.clusters is None else "cluster"
        rounds = 1 if self._family is None else CHOOSING_ROUNDS + 1
        variants = menu_of(sample, self._family).variants
        size.check_refits(variants, len(sample.y), n_folds, rounds, unit)


@dataclass(frozen=True)
class _FittedWinner(FittedModel):
    """The winner on some rows. It is described and examined by the winner on all rows."""

    shown: Callable[[], Choice] = field(kw_only=True)

    def description(self, sample: Sample, remark: str) -> Description:
        return MenuDescription(sample, self.shown, remark, self.transform.power)

    def examined(self, residuals: TrainingResiduals) -> TrainingResiduals:
        shown = self.shown()
        family = shown.family if shown.estimates_dispersion else None
        return replace(residuals, leverages=lambda: shown.winner.rows.leverages, family=family)
