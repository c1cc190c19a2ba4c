"""A model of labels with smooths and random effects, tuned by REML in rounds, as a family's is.

A round of proportional odds fits the working response z with the weights w. With s the slope in
eta of a row's log-likelihood, I the mean of s**2 over its labels, and c twice the penalty's shrink:

    w = I + c            z = eta + (s - c (eta - its mean)) / w

Their variance is known to be 1 / w. Then the cuts are fitted at the new eta. A multinomial model is
one such fit of each label against the rest, with the chances scaled to add up to 1.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from ..._arrays import ALL, Floats, Ints, Rows, Selector
from ..._design.sample import Sample
from ..._models.description import Description, SummaryTable, TermEffect
from ..._models.interface import FittedModel, not_converged
from ..._models.label_likelihoods import PENALTY, ProportionalOdds, minimum
from ..._models.label_regression import (
    FittedLabels,
    LabelFit,
    LabelRegression,
    among_all,
    cut_names,
)
from ..chosen.model import of_new_clusters, part_of
from ..reml import size
from ..reml.description import TunedDescription, TunedFit
from ..reml.model import OF_ALL_ROWS, Rounds, seconds_to_tune
from ..reml.tuner import Tuner

_CHOOSING_ROUNDS = 6
_MOST_ROUNDS = 100
_SETTLED = 1e-3  # the weighted root mean square of a step in eta
_LONGEST_STEP = 2.0


class PenalizedLabels(LabelRegression):
    """The model that REML tunes on its own rows. It is described by the one of all rows."""

    def fit(self, sample: Sample, which: Selector, key: str) -> FittedModel:
        present = np.unique(sample.y[which].astype(int))
        if len(present) == 1:
            return super().fit(sample, which, key)
        of_all_rows = cache(lambda: self._fits(sample, ALL, OF_ALL_ROWS))
        fits = of_all_rows() if which is ALL else self._fits(sample, which, key)

        def probabilities(rows: Rows) -> Floats:
            found = [each.probabilities(rows) for each in fits.values()]
            chances = found[0] if len(found) == 1 else np.array([each[1] for each in found])
            with np.errstate(invalid="ignore"):  # far enough out, no label has any chance
                return among_all((chances / chances.sum(axis=0)).T, present, sample)

        def described(remark: str) -> Description:
            return _TunedLabelsDescription(sample, of_all_rows, remark)

        converged = all(each.converged for each in fits.values())
        warnings = () if converged else (not_converged(self.name),)
        return FittedLabels(probabilities, 1.0, warnings=warnings, described=described)

    def _fits(self, sample: Sample, which: Selector, key: str) -> dict[Any, "_TunedOdds"]:
        """The one ordinal fit, under None; or a fit for each label, or for the second of two."""
        part = part_of(sample, which)
        if self.family == "ordinal":
            scale = f"log odds of a higher {sample.layout.response}"
            return {None: _TunedOdds(part, scale, key, which is ALL)}
        present = np.unique(part.y.astype(int))
        fits = {}
        for position in present[1:] if len(present) == 2 else present:
            name = sample.labels[position]
            own = replace(part, y=(part.y == position).astype(float))
            stored_as = f"label {position} of {key}"
            fits[name] = _TunedOdds(own, f"log odds of {name}", stored_as, which is ALL)
        return fits

    def seconds(self, sample: Sample, n_folds: int) -> float:
        n_models = 1 if self.family == "ordinal" else len(np.unique(sample.y))
        one = _CHOOSING_ROUNDS * seconds_to_tune(sample, size.KNOTS_IN_SEARCH, n_folds)
        return n_models * one


class _TunedOdds:
    """The rounds on some rows, starting from the model without its penalized terms."""

    def __init__(self, part: Sample, scale: str, key: str, is_shown: bool) -> None:
        layouts = tuple(replace(each, response=scale, transformed=True) for each in part.layouts)
        start = LabelFit("ordinal", part, ALL)
        self.present: Ints = start.present
        self._likelihood = ProportionalOdds(len(start.present))
        n_cuts = len(start.present) - 1
        eta = start.theta[n_cuts:] @ start.x
        self._theta = np.append(start.theta[:n_cuts], 1.0)  # eta is the one column
        part = replace(part, layouts=layouts)
        tuner = Tuner(part, size.KNOTS_IN_SEARCH, is_shown, knows_variance=True)
        rounds = Rounds(tuner, key, _CHOOSING_ROUNDS)

        for number in range(_MOST_ROUNDS):
            z, weights = self._working(eta, start.own_labels)
            rows = replace(part.rows, weights=weights)
            self._fit = rounds(replace(part, rows=rows, y=z), 1.0, number)
            step = np.clip(self._fit.centres(rows) - eta, -_LONGEST_STEP, _LONGEST_STEP)
            eta = eta + step
            self._theta = minimum(
                self._likelihood, eta[None], start.hits, self._theta, n_cuts
            ).theta
            settled = np.average(step**2, weights=weights) < _SETTLED**2
            if settled:
                break

        self.converged = bool(settled) and rounds.latest.tuning.converged
        self.cuts = self._theta[:-1]
        if is_shown:
            self.shown: TunedFit = rounds.latest._replace(family=self._likelihood)
        else:
            self._fit.forget_rows()

    def _working(self, eta: Floats, labels: Ints) -> tuple[Floats, Floats]:
        """z and w. A label's slope is P(Y <= it) + P(Y < it) - 1."""
        chances = self._likelihood.probabilities(self._theta, eta[None])
        slopes = 2 * np.cumsum(chances, axis=0) - chances - 1
        c = 2 * PENALTY / len(eta)
        weights = (chances * slopes**2).sum(axis=0) + c
        own = slopes[labels, np.arange(len(eta))]
        return eta + (own - c * (eta - eta.mean())) / weights, weights

    def probabilities(self, rows: Rows) -> Floats:
        """(n_labels, n_rows)."""
        eta = self._fit.centres(of_new_clusters(rows, self._fit))
        return self._likelihood.probabilities(self._theta, eta[None])


class _TunedLabelsDescription(Description):
    """REML's tables for each fit. As in polr, an ordinal model has cuts and no intercept."""

    def __init__(
        self, sample: Sample, fits: Callable[[], dict[Any, _TunedOdds]], remark: str
    ) -> None:
        super().__init__()
        self._sample = sample
        self._fits = fits
        self._remark = remark

    def _of(self, fit: _TunedOdds) -> Description:
        return TunedDescription(self._sample, lambda: fit.shown, self._remark, power=1.0)

    def _estimates(self, name: Any, fit: _TunedOdds) -> pd.Series:
        """A fit's coefficients. Its intercept and its cuts are known only by their differences."""
        found = self._of(fit).params()
        if name is not None:
            found.iloc[0] -= fit.cuts[0]
            return found
        labels = [self._sample.labels[position] for position in fit.present]
        return pd.concat([found[1:], pd.Series(fit.cuts - found.iloc[0], cut_names(labels))])

    def params(self) -> pd.Series:
        found = {name: self._estimates(name, fit) for name, fit in self._fits().items()}
        if None in found:
            return found[None]
        return pd.concat([each.add_prefix(f"{name}:") for name, each in found.items()])

    def chosen(self) -> dict[str, Any]:
        found: Any = {name: self._of(fit).chosen() for name, fit in self._fits().items()}
        return found.get(None, found)

    def facts(self) -> dict[str, str]:
        fits = self._fits()
        if None in fits:
            return self._of(fits[None]).facts()
        return {"Tuning": "REML, for each label against the rest"}

    def notes(self) -> list[str]:
        notes = (note for fit in self._fits().values() for note in self._of(fit).notes())
        return list(dict.fromkeys(notes))

    def tables(self) -> list[SummaryTable]:
        found = []
        for name, fit in self._fits().items():
            for table in self._of(fit).tables():
                if table.title.startswith("Coefficients"):
                    frame = self._estimates(name, fit).rename_axis("term").to_frame("coef")
                    table = table._replace(frame=frame)
                elif name is not None and ", for " not in table.title:
                    table = table._replace(title=f"{table.title}, for {name}")
                found.append(table)
        return found

    def term_effects(self) -> list[TermEffect]:
        return [effect for fit in self._fits().values() for effect in self._of(fit).term_effects()]
