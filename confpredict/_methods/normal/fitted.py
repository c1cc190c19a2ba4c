"""A linear fit's normal-theory limits: fit +- t sigma w, with w**2 = 1 + g and g = x'(X'X)^-1 x.

Under REML, g also has the error of the smooths and the random effects. The degrees of freedom are
n less the effective ones. For a new group they are K - q, with K groups and q fixed columns that
are constant within groups.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
import scipy  # which loads its parts on first use

from ..._arrays import EPS, Floats, Mask, Rows, Selector, Side, blocks
from ..._design.sample import Sample
from ..._models.description import Description, by_term
from ..._models.residuals import TrainingResiduals
from ..._numerics.inference import classical_errors
from ..._numerics.powers import Transform
from ..._numerics.tolerance import tolerance_factors
from ..._scores.fitted import FittedMethod
from ..._scores.scores import NumberScores, open_ends, scores_for
from ..._scores.transformed import TransformedScores
from ..._terms.random_effects import RandomEffects
from ..chosen.model import of_new_clusters
from ..least_squares import FittedLeastSquares
from ..reml import FittedTuned
from ..reml.tuner import NOT_CONVERGED

_ASSUMED = (
    "Normal theory assumes that the model is right, and that its errors and any random effects "
    "are independent and normal. If not, coverage can fall far short, and few rows cannot show it."
)
_NO_ANSWER = (
    "no training row combines the predictors in that way, or the rows or the groups are too few "
    "to leave a degree of freedom. Use fewer terms"
)
_NOT_TUNED = "REML did not converge, so the intervals cannot be trusted. Try fewer terms."
# A unit vector that varies by less than this within groups is constant within them.
_CONSTANT = 1e-7
_AT_ONCE = 1 << 22  # numbers in the directions of new rows


class FittedNormal(FittedMethod):
    """Least squares on all rows, which REML penalizes if the call has a choice."""

    def __init__(self, sample: Sample) -> None:
        super().__init__(sample)
        self._linear: FittedLeastSquares | FittedTuned
        self._transform = Transform()
        #: The degrees of freedom for a new group of each random term.
        self._of_new_groups: dict[RandomEffects, int] = {}
        if sample.has_choice:
            self._linear = FittedTuned(sample, tunes_on_all_rows=True)
            fit = self._linear.fit
            self._df = len(sample.y) - float(self._linear.leverages.sum())
            self._sigma = fit.sigma
            self._transform = fit.transform
            self._numbers_a_row = fit.columns.numbers_a_row
            own = sample.rows.of_formula(fit.formula)
            fixed = fit.free.linear.whitened(fit.columns.free(own))
            for term in fit.layout.grouped:
                self._of_new_groups[term] = _between_groups(fixed, term.codes(own))
        else:
            self._linear = FittedLeastSquares(sample, 0.0)
            residuals = self._linear.linear.influence[0]
            self._df = len(sample.y) - len(self._linear.linear.kept)
            self._sigma = float(np.sqrt(residuals @ residuals / max(self._df, 1)))
            self._numbers_a_row = sample.rows.x.shape[1]
        self.caveats = replace(
            self._linear.caveats, approximations=(_ASSUMED,), unanswerable=_NO_ANSWER
        )
        if NOT_CONVERGED in self.caveats.warnings:
            self.caveats = replace(self.caveats, warnings=(_NOT_TUNED,))
        self.model = self._linear.model

    def _as_asked(self, rows: Rows) -> Rows:
        """The rows, with a new group in place of any that lies inside a cluster."""
        if isinstance(self._linear, FittedTuned):
            return of_new_clusters(rows, self._linear.fit)
        return rows

    def degrees(self, rows: Rows) -> Floats:
        """Each row's degrees of freedom."""
        df = np.full(len(rows), float(self._df))
        if not isinstance(self._linear, FittedTuned):
            return df
        own = self._as_asked(rows).of_formula(self._linear.fit.formula)
        for term, of_new_group in self._of_new_groups.items():
            is_new = term.codes(own) == term.n_groups
            df[is_new] = np.minimum(df[is_new], of_new_group)
        return df

    def predict(self, rows: Rows) -> Floats:
        """The fit, on the scale of any power that was chosen."""
        return self._linear.predict(self._as_asked(rows))

    def errors(self, rows: Rows) -> Floats:
        """For some rows, (3, n_rows): that fit, the standard deviation of their noise, and g."""
        found = np.empty((3, len(rows)))
        for block in blocks(len(rows), self._numbers_a_row, _AT_ONCE):
            fit, root_weights, directions = self._linear.located(self._as_asked(rows.take(block)))
            g = directions.paired(directions)
            # A perfect fit still has its rounding error.
            sigma = np.maximum(self._sigma, self._linear.allowance(np.sqrt(g)))
            found[:, block] = fit, sigma / root_weights + 4 * EPS * np.abs(fit), g
        return found

    def scores(self, side: Side, members: Selector, masses: Floats | None) -> NumberScores:
        return TransformedScores(_TailAreas(self, side), self._transform, _AT_ONCE)

    def unanswerable(self, rows: Rows) -> Mask:
        return self._linear.unanswerable(rows) | (self.degrees(rows) < 0.5)

    def residuals(self) -> TrainingResiduals:
        return self._linear.residuals()

    def description(self) -> Description:
        if isinstance(self._linear, FittedTuned):
            return self._linear.description()
        linear = self._linear.linear
        errors = self._sigma * classical_errors(linear)
        return Description(by_term(self.sample, coef=linear.coefficients, se=errors))

    def notes(self) -> list[str]:
        degrees = f"The limits use {round(self._df, 1):,.10g} degrees of freedom"
        for term, df in self._of_new_groups.items():
            degrees += f", and {df:,} for a new group of {term.label}"
            if term.inside_cluster:
                degrees += ", which every row is taken to be"
        if isinstance(self._linear, FittedTuned):
            return [f"{degrees}. They take the tuned variances and any power as known."]
        return [f"{degrees}, and a residual standard deviation of {self._sigma:.4g}."]


def _between_groups(fixed: Floats, groups: Floats) -> int:
    """K - q, from the fixed columns without aliased ones."""
    fixed = fixed / np.linalg.norm(fixed, axis=0)
    within = fixed - pd.DataFrame(fixed).groupby(groups).transform("mean").to_numpy()
    n_varying = np.linalg.matrix_rank(within, _CONSTANT) if within.size else 0
    return int(len(np.unique(groups)) - (fixed.shape[1] - n_varying))


class _TailAreas(NumberScores):
    """Scores whose mass is the area of Student's t beyond a row's studentized error."""

    def __init__(self, fitted: FittedNormal, side: Side) -> None:
        self._fitted = fitted
        self._side = side
        self._tails = 2 if side == "two-sided" else 1

    def centre(self, rows: Rows) -> Floats:
        return self._fitted.predict(rows)

    def own(self) -> Floats:
        scores = scores_for(self._side, self._fitted.residuals().values)
        return np.where(np.isnan(scores), -np.inf, scores)

    def mass(self, rows: Rows, y: Floats) -> Floats:
        fit, sd, g = self._fitted.errors(rows)
        with np.errstate(all="ignore"):
            t = np.nan_to_num(scores_for(self._side, y - fit) / (sd * np.sqrt(1 + g)))
        return self._tails * scipy.special.stdtr(self._fitted.degrees(rows), -t)

    def ends(self, rows: Rows, needed: Floats) -> tuple[Floats, Floats]:
        fit, sd, g = self._fitted.errors(rows)
        degrees = self._fitted.degrees(rows)
        confidence = self._fitted.sample.confidence
        alpha = float(needed[0])  # which is the same for every row
        k = np.empty(len(rows))
        for df in pd.unique(degrees):
            own = degrees == df
            if confidence is None:
                k[own] = scipy.stats.t.isf(alpha / self._tails, df) * np.sqrt(1 + g[own])
            else:
                k[own] = tolerance_factors(np.sqrt(g[own]), df, alpha, confidence, self._tails)
        return open_ends(self._side, fit - k * sd, fit + k * sd)
