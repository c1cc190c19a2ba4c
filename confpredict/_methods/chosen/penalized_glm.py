"""A GLM with penalized terms, chosen and fitted by performance iteration (Gu 1992).

At the linear predictor eta and the mean mu, with link g, variance function V and m trials, a round
fits the working response z with the weights w by penalized least squares:

    z = eta + (y - mu) g'(mu)            w = m / (V(mu) g'(mu)**2)

The first few rounds each choose from the menu, on that least-squares problem. The later ones keep
the last choice, and so converge to its penalized maximum likelihood. The dispersion of
family="negbin" is estimated after each round. However the fit turns out, it has seen only its own
rows, so the guarantee stands.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..._arrays import EPS, ROUNDING, Floats, Rows, Selector
from ..._design.sample import Sample
from ..._families.dispersion import with_dispersion
from ..._families.names import estimates_dispersion, link_name
from ..._families.variance import trials_of
from ..._models import glm
from ..._models.interface import FittedModel, typical_size
from .menu import Menu
from .model import Choice, choose, menu_of, of_new_clusters, part_of
from .winner import Winner

#: The rounds that choose.
CHOOSING_ROUNDS = 5
_MOST_ROUNDS = 50
# The fit has settled when a round's weighted squared step is this share of the first residuals'.
_SETTLED = 1e-12
# A longer step under a link such as the log overshoots, and takes many rounds to come back.
_LONGEST_STEP = 3.0


class _Working(NamedTuple):
    """The least-squares problem of one round. Each array is (n,)."""

    eta: Floats
    means: Floats  # of one trial
    z: Floats
    weights: Floats


def penalized_glm(
    family: Any, sample: Sample, which: Selector, key: str | None
) -> tuple[Choice, FittedModel]:
    """The winner on some training rows, as a GLM. `key` is as in `model.choose`."""
    glm.check_response(family, sample)
    part = part_of(sample, which)
    iteration = _Iteration(family, part)
    choice = iteration.run(key)
    winner = choice.winner
    size = typical_size(part.y)

    def with_errors(rows: Rows) -> tuple[Floats, Floats, Floats]:
        eta, _, error = winner.predicted(of_new_clusters(rows, winner))
        trials = trials_of(family, rows)
        means = glm.means_at(family, eta) * trials
        with np.errstate(all="ignore"):
            rounding = np.abs(family.link.inverse_deriv(eta)) * error * trials
        return means, np.ones(len(rows)), size + np.abs(means) + rounding / ROUNDING

    if key is not None:
        winner.menu.forget_rows()
    model = FittedModel(
        predict=lambda rows: with_errors(rows)[0],
        size=size,
        warnings=glm.warnings_of(family, iteration.settled, iteration.separated),
        has_link=True,
        family=iteration.family,
        with_errors=with_errors,
    )
    return Choice(winner, choice.contest, iteration.family, estimates_dispersion(family)), model


class _Iteration:
    """The rounds on one set of rows. `family` has the latest estimate of any dispersion."""

    def __init__(self, family: Any, part: Sample) -> None:
        self._part = part
        self._trials = trials_of(family, part.rows)
        self._y = part.y / self._trials
        self._estimates = estimates_dispersion(family)
        self._has_long_steps = link_name(family) == "identity" or glm.leaves_the_range(family)
        # statsmodels starts halfway from each response to the mean, which all zeros would make 0.
        start = family.starting_mu(self._y if self._y.any() else np.ones(len(part.y)) / 2)
        self.family = with_dispersion(family, part.y, start) if self._estimates else family
        self._working = self._at(family.link(start))
        self.settled = False
        self.separated = False

    def run(self, key: str | None) -> Choice:
        working = self._working
        tolerance = _SETTLED * working.weights @ (working.z - working.eta) ** 2
        for number in range(_MOST_ROUNDS):
            if number < CHOOSING_ROUNDS:
                choice = choose(self._menu(), key and f"winner of {key} in round {number}")
            else:
                choice = self._kept(choice)
            step = self._step_to(choice.winner)
            at_edge = glm.at_an_edge(self.family, self._working.means, self._y)
            # A mean that tends to an edge never settles, but no longer moves the other rows.
            self.settled = bool(self._working.weights @ (step * ~at_edge) ** 2 <= tolerance)
            self.separated = bool((at_edge & (np.abs(step) > glm.DIVERGING_STEP)).any())
            if self.settled:
                break
        return choice

    def _kept(self, choice: Choice) -> Choice:
        """The same candidate on this round's problem, with its penalty in the same unit."""
        old = choice.winner
        return choice._replace(
            winner=Winner.alone(self._menu(), old.columns.setting, old.candidate)
        )

    def _menu(self) -> Menu:
        rows = replace(self._part.rows, weights=self._working.weights)
        return menu_of(replace(self._part, rows=rows, y=self._working.z), self.family)

    def _step_to(self, winner: Winner) -> Floats:
        """Move toward a round's fit, and return how far off it was, beyond its rounding."""
        old = self._working
        fitted, _, error = winner.predicted(self._part.rows)
        step = fitted - old.eta
        taken = step if self._has_long_steps else np.clip(step, -_LONGEST_STEP, _LONGEST_STEP)
        # A row stays where it was if its mean would be one that the family cannot have.
        weights = self._at(old.eta + taken).weights
        eta = np.where((weights > 0) & (weights < np.inf), old.eta + taken, old.eta)
        if self._estimates:
            self.family = with_dispersion(self.family, self._y, glm.means_at(self.family, eta))
        self._working = self._at(eta)
        return step * (np.abs(step) > error + EPS * np.abs(fitted))

    def _at(self, eta: Floats) -> _Working:
        family = self.family
        means = glm.means_at(family, eta)
        with np.errstate(all="ignore"):
            slopes = family.link.deriv(means)
            weights = self._trials / (family.variance(means) * slopes**2)
            return _Working(eta, means, eta + (self._y - means) * slopes, weights)
