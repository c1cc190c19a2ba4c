"""The training rows that have scores, as diagnostics and plots look at them."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Floats, Ints, Rows, Selector, positions_by_code
from .._families.support import Support
from .._fit.fit import Fit
from .._fit.label_answers import with_likeliest_kept
from .._frames.columns import Column
from .._frames.table import Table
from .._models.residuals import rounding_of
from .._numerics.linear import LinearFit
from . import cells
from .cells import Cells
from .proportions import cluster_masses, estimate
from .structure import Structure

_LISTED = 5  # rows, in a table of the least plausible or of the highest leverage
# The usual rules of thumb for high leverage: so many times the mean, or so high outright.
_TIMES_THE_MEAN = 3
_HIGH_LEVERAGE = 0.5
# When this share of the responses are one value, a robust scale measures only the fit's own error.
_MOSTLY_TIED = 0.8
_LEAST_VARIANCE = 1e-12  # of a fitted mean at the edge of its range


class InSample:
    """A fit's scored rows: the training rows, but for anchors or a split's fitting rows.

    `which` selects them from the design, and every array has an entry for each. `strata` codes
    the groups of by=, and `masses` weight the rows in a coverage.
    """

    def __init__(self, fit: Fit) -> None:
        self.fit = fit
        self.design = fit.design
        self.scored = fit.fitted.scored
        self.which = fit.fitted.which_scored
        self.rows = self.design.rows.take(self.which)
        self.index = self.design.index[self.which]
        self.y = self.design.y[self.which]
        sampling = self.design.sampling
        groups = self.design.known_groups
        self.strata = None if groups is None else groups[self.which]
        self.clusters = None if sampling.clusters is None else sampling.clusters[self.which]
        weights = None if sampling.weights is None else sampling.weights[self.which]
        self.masses = weights if self.clusters is None else cluster_masses(self.clusters)
        self.residuals = fit.fitted.residuals()
        self.scores = self.residuals.values
        self._family = self.residuals.family or fit.method._family
        self._support = Support.of(self._family)
        #: Whether the response is modelled as 0 or 1.
        self.binary = self._support is not None and self._support.is_binary(self.rows)

    @cached_property
    def centres(self) -> Floats:
        if self.fit.fitted.grid is not None:  # a grid for each row would cost n squared
            return LinearFit(self.rows, self.y).predict(self.rows)
        return self.fit.calibration.centres(self.rows, self.strata, self.fit.shape)

    @cached_property
    def plausibility(self) -> Floats:
        """Each row's among the others. A censored row has NaN: its score is only a bound."""
        found = self.fit.calibration.own_plausibility(self.fit.shape)
        bounds = self.rows.bounds
        return found if bounds is None else np.where(bounds.is_exact, found, np.nan)

    def left_out_coverage(self, cut: Cells) -> pd.DataFrame:
        """Each cell's share of rows that the others would cover. Their average is no evidence."""
        fit = self.fit
        groups = None if self.design.groups is None else self.design.groups[self.which]
        plausibility = self.plausibility
        if fit.keeps_likeliest:
            plausibility = with_likeliest_kept(plausibility, self.y, self.centres)
        covered = fit.calibration.covered(plausibility, groups, fit.shape, fit.level, left_out=1)
        members = {code: own for code, own in positions_by_code(cut.codes).items() if code >= 0}
        lines = []
        for own in members.values():
            masses = None if self.masses is None else self.masses[own]
            clusters = None if self.clusters is None else self.clusters[own]
            lines.append((len(own), *estimate(covered[own], masses, clusters)))
        index = pd.Index([cut.labels[code] for code in members], name=cut.name)
        return pd.DataFrame(lines, index, ["rows", "coverage", "coverage_low", "coverage_high"])

    @cached_property
    def leverages(self) -> Floats:
        """Every training row's leverage, scored or not."""
        if self.residuals.leverages is not None:
            return self.residuals.leverages()
        return LinearFit(_with_means(self.design.rows), self.design.y).influence[1]

    @property
    def rounding(self) -> float:
        """How far apart the scores can be in a perfect fit."""
        own = self.residuals.rounding
        return rounding_of(self.design.y) if own is None else own

    def _regressors(self) -> Floats:
        """The columns that the scores were fitted on, a constant aside."""
        if self.residuals.regressors is not None:
            return self.residuals.regressors()
        rows = _with_means(self.design.rows).take(self.which)
        if rows.weights is None:
            return rows.predictors
        return rows.x * np.sqrt(rows.weights)[:, None]

    def column(self, name: str) -> Column:
        return self.design.column(name).take(self.which)

    @property
    def _table(self) -> Table:
        return self.design.table.take(self.design.kept)

    def groups(self, by: Any) -> Cells | None:
        return cells.of_groups(self.fit, by, self._table, self.which)

    def structure(self, usable: Selector, most_strata: int) -> Structure:
        """The `usable` scores, ready for testing. The largest strata each get a column."""
        scores = self.scores[usable]
        skewness = None
        # A Gamma's Pearson residuals have one shape, unless weights set it.
        if self._support is None or (self._support.family == "Gamma" and self.rows.weights is None):
            parts = [np.ones(len(scores)), _filled(self._regressors()[usable])]
            if not self.residuals.linear_centre:
                parts.append(self.centres[usable])
            if np.mean(self.y == np.median(self.y)) > _MOSTLY_TIED:
                skewness = np.zeros(len(scores))
        else:
            root_weights, skewness = self._family_moments(usable)
            parts = [self.rows.x[usable] * root_weights[:, None]]
        strata = None if self.strata is None else self.strata[usable]
        if strata is not None:
            largest = np.argsort(-np.bincount(strata), kind="stable")[:most_strata]
            parts.append(strata[:, None] == largest)
        clusters = None if self.clusters is None else pd.factorize(self.clusters[usable])[0]
        columns = np.column_stack(parts)
        return Structure(scores, columns, strata, clusters, self.residuals.scale_error, skewness)

    def _family_moments(self, usable: Selector) -> tuple[Floats, Floats]:
        """Each row's root working weight in the GLM, and the skewness of its response.

        With mean mu, variance function V, link g, prior weight w and dispersion phi, they are
        sqrt(w / V) / |g'(mu)| and V'(mu) sqrt(phi / (w V)). Trials count as prior weights.
        """
        family = self._family
        rows = self.rows.take(usable)
        trials = 1.0 if rows.trials is None else rows.trials
        w = trials * (1.0 if rows.weights is None else rows.weights)
        y = self.y[usable] / trials
        mu = np.maximum(self.centres[usable] / trials, _LEAST_VARIANCE)
        v = np.maximum(family.variance(mu), _LEAST_VARIANCE)
        phi = np.mean(w * (y - mu) ** 2 / v)
        root_weights = np.sqrt(w / v) / np.abs(family.link.deriv(mu))
        return root_weights, family.variance.deriv(mu) * np.sqrt(phi / (w * v))

    def poisson_residuals(self, usable: Selector) -> tuple[Floats, Floats] | None:
        """The Pearson residuals and their skewness, if the family is Poisson."""
        if self._support is None or self._support.family != "Poisson":
            return None
        weights = 1.0 if self.rows.weights is None else self.rows.weights[usable]
        mu = np.maximum(self.centres[usable], _LEAST_VARIANCE)
        return (self.y[usable] - mu) * np.sqrt(weights / mu), 1 / np.sqrt(weights * mu)

    def least_plausible(self) -> pd.DataFrame:
        """`Diagnostics.least_plausible`: the rows with the smallest conformal p-values."""
        worst = _smallest(np.nan_to_num(self.plausibility, nan=np.inf))
        worst = worst[~np.isnan(self.plausibility[worst])]
        rows = self.design.as_new_rows().take(self.scored[worst])
        response = self.fit.response
        y = self.y[worst] if response is response.as_fitted else response.read(rows)
        centres = response.inverse_at(rows.table).point(self.centres[worst])
        columns = {
            "response": response.named(y),
            "fit": response.named(centres),
            "plausibility": self.plausibility[worst],
        }
        return pd.DataFrame(columns, self.index[worst])

    def high_leverage(self) -> pd.DataFrame:
        """`Diagnostics.high_leverage`: the highest among all training rows, scored or not."""
        leverages = self.leverages
        mean = leverages.mean()
        highest = _smallest(-leverages)
        limit = min(_TIMES_THE_MEAN * mean, max(_HIGH_LEVERAGE, mean))
        high = highest[leverages[highest] > limit]
        columns = {"leverage": leverages[high], "times the mean": leverages[high] / (mean or 1)}
        return pd.DataFrame(columns, self.design.index[high])


def _with_means(rows: Rows) -> Rows:
    """The rows with a column's mean in place of the missing values that some models accept."""
    if rows.frame is None:
        return rows
    gaps = np.isnan(rows.x)
    if not gaps.any():
        return rows
    means = np.nansum(rows.x, axis=0) / np.maximum(1, (~gaps).sum(axis=0))
    return replace(rows, x=np.where(gaps, means, rows.x))


def _filled(columns: Floats) -> Floats:
    """The columns with 0 for a missing value, and indicators that let it have any level."""
    missing = np.isnan(columns)
    if not missing.any():
        return columns
    return np.column_stack([np.where(missing, 0.0, columns), missing[:, missing.any(axis=0)]])


def _smallest(values: Floats) -> Ints:
    """The positions of the few smallest values, in order, without a full sort."""
    place = min(_LISTED, len(values)) - 1
    near = np.flatnonzero(values <= np.partition(values, place)[place])
    return near[np.argsort(values[near], kind="stable")[:_LISTED]]
