"""A survival model with smooths and random effects, tuned by REML in rounds, as a family's is.

With l a row's log-likelihood, a round fits the working response z with the weights w:

    w = -d2l / deta2            z = eta + (dl / deta) / w

Their variance is known to be 1 / w. Then sigma maximises the likelihood averaged over eta's own
error, taken as one standard error to each side. Without censoring, that is REML's sigma.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from ..._arrays import ALL, EPS, Floats, Rows, Selector
from ..._design.sample import Sample
from ..._families.laws import Law
from ..._models.censored_likelihood import maximised, row_terms
from ..._models.description import Description
from ..._models.linear_models import linear_predictor
from ..._models.survival import Estimate, SurvivalModel, ends_of, scale_name, solved
from ..chosen.model import of_new_clusters, part_of
from ..reml import size
from ..reml.description import TunedDescription, TunedFit
from ..reml.model import OF_ALL_ROWS, Rounds, seconds_to_tune
from ..reml.tuner import Tuner

_CHOOSING_ROUNDS = 10
_MOST_ROUNDS = 100
_SETTLED = 1e-4  # the change in eta and in sigma, over sigma
# In units of sigma, the longest step and the largest standard error. Beyond, the likelihood is far
# from the parabola that they come from.
_LONGEST = 2.0
# A row that is censored far from its median weighs nothing. This share of the mean weight keeps its
# working response finite, and does not move the solution at given variances.
_LEAST_WEIGHT = 1e-3


class PenalizedSurvival(SurvivalModel):
    """The model that REML tunes on its own rows. It is described by the one of all rows."""

    def estimate(self, sample: Sample, which: Selector, key: str) -> Estimate:
        of_all_rows = cache(lambda: _TunedSurvival(self.law, sample, ALL, OF_ALL_ROWS))
        tuned = of_all_rows() if which is ALL else _TunedSurvival(self.law, sample, which, key)
        fit = tuned.shown.fit
        if which is not ALL:
            fit.forget_rows()

        def eta(rows: Rows) -> Floats:
            return fit.centres(of_new_clusters(rows, fit))

        def described(remark: str) -> Description:
            return _PenalizedDescription(sample, of_all_rows, remark)

        return Estimate(eta, tuned.scale, tuned.converged, tuned.separated, described)

    def seconds(self, sample: Sample, n_folds: int) -> float:
        return _CHOOSING_ROUNDS * seconds_to_tune(sample, size.KNOTS_IN_SEARCH, n_folds)


class _TunedSurvival:
    """The rounds on the rows `which`, starting from the model without its penalized terms."""

    def __init__(self, law: Law, sample: Sample, which: Selector, key: str) -> None:
        name = scale_name(law, sample)
        layout = replace(sample.layout, response=name, transformed=law.transform.positive)
        recorded = law.transform.of(sample.y[which])
        part = replace(part_of(sample, which), y=recorded, layouts=(layout,))
        tuner = Tuner(part, size.KNOTS_IN_SEARCH, is_shown=which is ALL, knows_variance=True)
        rounds = Rounds(tuner, key, _CHOOSING_ROUNDS)
        ends = ends_of(law, part.rows)
        start = solved(law, part.rows)
        eta = linear_predictor(start.coefficients)(part.rows)
        self.scale = start.scale
        self.separated = start.separated

        for number in range(_MOST_ROUNDS):
            scale = self.scale
            terms = row_terms(law, (ends - eta) / scale, np.zeros(len(eta)), 1.0)
            bends = np.maximum(-terms.uu, _LEAST_WEIGHT * max(np.abs(terms.uu).mean(), EPS))
            rows = replace(part.rows, weights=bends / scale**2)
            fit = rounds(replace(part, rows=rows, y=eta + scale * terms.u / bends), 1.0, number)
            step = np.clip((fit.centres(rows) - eta) / scale, -_LONGEST, _LONGEST)
            eta = eta + scale * step
            errors = scale * np.minimum(np.sqrt(fit.own_rows(rows)[1] / bends), _LONGEST)
            both = np.hstack([ends - (eta - errors), ends - (eta + errors)])
            self.scale = maximised(law, np.empty((both.shape[1], 0)), both).scale
            moved = np.sqrt(np.average(step**2, weights=bends))
            settled = max(moved, abs(self.scale / scale - 1)) < _SETTLED
            if settled:
                break

        self.converged = bool(settled) and rounds.latest.tuning.converged
        # Partial residuals are drawn from the recorded responses, and not the working ones.
        problem = replace(rounds.latest.problem, y=recorded)
        self.shown: TunedFit = rounds.latest._replace(problem=problem, family=law)


class _PenalizedDescription(TunedDescription):
    """REML's tables, and the scale."""

    def __init__(self, sample: Sample, tuned: Callable[[], _TunedSurvival], remark: str) -> None:
        super().__init__(sample, lambda: tuned().shown, remark, power=1.0)
        self._tuned = tuned

    def chosen(self) -> dict[str, Any]:
        return super().chosen() | {"scale": self._tuned().scale}

    def facts(self) -> dict[str, str]:
        return super().facts() | {"Scale": f"{self._tuned().scale:.4g}"}
