"""A fit by REML as an ordinary model for a split or for folds. Its own rows tune it and fit it."""

from dataclasses import replace
from functools import cache
from typing import Any

from ..._arrays import ALL, Selector
from ..._design.sample import Sample
from ..._families.names import estimates_dispersion
from ..._models.any_model import model_name
from ..._models.glm import check_response
from ..._models.interface import FittedModel, Model
from ..chosen.model import ChosenModel, on_link_scale, part_of, studentized_model
from ..chosen.penalized_glm import CHOOSING_ROUNDS, penalized_glm
from ..chosen.size import check_folds
from . import size
from .columns import TunedColumns
from .description import TunedDescription, TunedFit
from .fit import MixedFit
from .tuner import NOT_CONVERGED, Tuner

#: The key of the fit to all rows among the stored ones.
OF_ALL_ROWS = "all rows"


class TunedModel(Model):
    """The model that REML tunes on its own rows: by least squares, or under a family."""

    def __init__(self, family: Any) -> None:
        self.name = model_name(family)
        self._family = family
        # A family is fitted many times over.
        self._knots = size.KNOTS if family is None else size.KNOTS_IN_SEARCH

    def fit(self, sample: Sample, which: Selector, key: str) -> FittedModel:
        of_all_rows = cache(lambda: self.tuned(sample, ALL, OF_ALL_ROWS))
        if which is ALL:
            model = of_all_rows()[1]
        else:
            found, model = self.tuned(sample, which, key)
            found.fit.forget_rows()
        return ChosenModel(
            **vars(model), shown=lambda: of_all_rows()[0], described=TunedDescription
        )

    def tuned(self, sample: Sample, which: Selector, key: str) -> tuple[TunedFit, FittedModel]:
        """The fit to some rows, as reports describe it and as other rows are scored by it."""
        family = self._family
        part = on_link_scale(part_of(sample, which), family)
        rounds = Rounds(Tuner(part, self._knots, is_shown=which is ALL), key, CHOOSING_ROUNDS)
        if family is None:
            model = studentized_model(rounds(part, 0.0, 0), part.y)
        else:
            check_response(family, sample)
            model = penalized_glm(family, part, rounds)
        found = rounds.latest._replace(
            family=model.family, estimates_dispersion=estimates_dispersion(family)
        )
        if not found.tuning.converged:
            model = replace(model, warnings=(*model.warnings, NOT_CONVERGED))
        return found, model

    def seconds(self, sample: Sample, n_folds: int) -> float:
        rounds = 1 if self._family is None else CHOOSING_ROUNDS
        return rounds * seconds_to_tune(sample, self._knots, n_folds)


def seconds_to_tune(sample: Sample, most_knots: int, n_folds: int) -> float:
    """About how long one round takes in all the folds. Too much is refused."""
    check_folds(sample, n_folds)
    formulas = [TunedColumns(sample, j, most_knots) for j in range(len(sample.layouts))]
    return size.checked_seconds(formulas, len(sample.y), n_folds)


class Rounds:
    """A `FitRound`. The first few rounds tune, each from the last, and store that under `key`."""

    latest: TunedFit

    def __init__(self, tuner: Tuner, key: str, n_choosing: int) -> None:
        self._tuner = tuner
        self._key = key
        self._n_choosing = n_choosing

    def __call__(self, problem: Sample, least_variance: float, number: int) -> MixedFit:
        tuner = self._tuner
        tuning = self.latest.tuning if number else None
        if tuning is None or number < self._n_choosing:
            name = f"parameters of {self._key} in round {number}"
            tuning = tuner.tuned(problem, name, least_variance, tuning)
        fit = tuner.fit(problem, tuning, least_variance)
        self.latest = TunedFit(fit, tuning, problem, len(problem.y[tuner.which]))
        return fit
