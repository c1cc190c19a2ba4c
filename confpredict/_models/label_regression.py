"""The multinomial logit and proportional odds as models, and as multinom and polr print them."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Floats, Ints, Rows, Selector
from .._design.sample import Sample
from .._errors import ConformalError
from .description import Description, SummaryTable
from .interface import FittedModel, Model, not_converged
from .label_likelihoods import PENALTY, MultinomialLogit, ProportionalOdds, minimum
from .linear_models import Whitened

TITLES = {"multinomial": "multinomial logit", "ordinal": "proportional odds"}
_MOST_PARAMETERS = 2_000
_MOST_OPERATIONS = 2e12  # of the Hessians of all the folds, which then take minutes
_OPERATIONS_A_SECOND = 2e9
_SECONDS_FOR_A_FIT = 0.005
_TABLE_WIDTH = 64  # letters, beside the labels
# The penalty shapes the fit if, in some direction, it is one part in so many of the curvature.
_SEPARATED = 10.0


@dataclass(frozen=True)
class FittedLabels(FittedModel):
    """A model whose `predict` gives each label's probability, (n_rows, n_labels)."""

    described: Callable[[str], Description] = field(kw_only=True)

    def description(self, sample: Sample, remark: str) -> Description:
        return self.described(remark)


def among_all(probabilities: Floats, present: Ints, sample: Sample) -> Floats:
    """The probabilities of the labels that some rows have, with 0 for the sample's other labels."""
    found = np.zeros((len(probabilities), len(sample.labels)))
    found[:, present] = probabilities
    return found


class LabelFit:
    """The fit to the rows `which`, with the labels that are `present` among them."""

    def __init__(self, family: str, sample: Sample, which: Selector) -> None:
        rows = sample.rows.take(which)
        self.sample = sample
        self.present, self.own_labels = np.unique(sample.y[which].astype(int), return_inverse=True)
        self.is_ordinal = family == "ordinal" and len(self.present) > 1
        kind = ProportionalOdds if self.is_ordinal else MultinomialLogit
        self.likelihood = kind(len(self.present))
        self.whitened = Whitened(rows)
        self.x = self.columns(rows)
        self.hits = self.likelihood.hits(self.own_labels)
        start = self.likelihood.start(self.x, self.hits)
        self.theta, converged = minimum(self.likelihood, self.x, self.hits, start)
        self.warnings = () if converged else (not_converged(TITLES[family]),)

    def columns(self, rows: Rows) -> Floats:
        """Rows as the likelihood takes them, (p, n_rows). Cuts stand in for an intercept."""
        return np.ascontiguousarray(self.whitened(rows).T[int(self.is_ordinal) :])

    def probabilities(self, rows: Rows) -> Floats:
        found = self.likelihood.probabilities(self.theta, self.columns(rows))
        return among_all(found.T, self.present, self.sample)

    def as_model(self) -> FittedLabels:
        def described(remark: str) -> Description:
            return _PolrDescription(self) if self.is_ordinal else _MultinomDescription(self)

        return FittedLabels(self.probabilities, 1.0, warnings=self.warnings, described=described)


class LabelRegression(Model):
    """The family's model of the design's own columns."""

    def __init__(self, family: str) -> None:
        self.name = TITLES[family]
        self.family = family

    def fit(self, sample: Sample, which: Selector, key: str) -> FittedModel:
        return LabelFit(self.family, sample, which).as_model()

    def seconds(self, sample: Sample, n_folds: int) -> float:
        n_rows, n_columns = sample.rows.x.shape
        n_labels = len(np.unique(sample.y))
        d = n_labels + n_columns if self.family == "ordinal" else n_labels * n_columns
        operations = n_folds * n_rows * (d + 50) ** 2
        if d > _MOST_PARAMETERS or operations > _MOST_OPERATIONS:
            raise ConformalError(
                f"The {self.name} model is too large: {n_labels} labels and {n_columns:,} columns "
                f"give about {d:,} parameters, for {n_folds:,} x {n_rows:,} rows. Merge labels, "
                "drop terms, or use method='split' or Split(classifier)."
            )
        return n_folds * _SECONDS_FOR_A_FIT + operations / _OPERATIONS_A_SECOND


def cut_names(labels: list[Any]) -> list[str]:
    return [f"{below}|{above}" for below, above in pairwise(labels)]


class _LabelDescription(Description):
    """The estimates with their standard errors, the deviance, and any sign of separation."""

    def __init__(self, fit: LabelFit, names: list[str], to_shown: Floats) -> None:
        """`to_shown` is the linear map from theta to the estimates. It has NaN where aliased."""
        super().__init__(pd.DataFrame({"Value": to_shown @ fit.theta}, names))
        self._fit = fit
        self._to_shown = to_shown
        self._whose = "" if fit.sample.fitting is None else ", from the fitting rows"
        roles = fit.sample.encoder.spec.roles
        self._has_errors = not (roles.cluster or roles.sampling_weights)

    def _hessian(self, shrink: float) -> Floats:
        fit = self._fit
        return fit.likelihood.hessian(fit.theta, fit.x, fit.hits, shrink)

    @cached_property
    def _covariance(self) -> Floats:
        return np.linalg.inv(self._hessian(PENALTY / self._fit.x.shape[1]))

    @property
    def _errors(self) -> Floats:
        return np.sqrt((self._to_shown @ self._covariance * self._to_shown).sum(axis=1))

    def facts(self) -> dict[str, str]:
        fit = self._fit
        margins = fit.likelihood.margins(fit.theta[None], fit.x, fit.hits)
        deviance = abs(2 * fit.likelihood.log_chances(margins).sum())
        aic = deviance + 2 * self.params().count()
        return {"Residual deviance": f"{deviance:,.2f}", "AIC": f"{aic:,.2f}"}

    def notes(self) -> list[str]:
        # Adding one function to every label's logit changes nothing, so those directions go.
        n_idle = 0 if self._fit.is_ordinal else len(self._fit.x)
        informed = np.sort(np.linalg.eigvals(self._covariance @ self._hessian(0.0)).real)[n_idle:]
        if informed.min(initial=1.0) > 1 - 1 / _SEPARATED:
            return []
        return [
            "The predictors separate some labels, or nearly, or a label is very rare. A small "
            "penalty keeps the coefficients finite, so some differ from those of maximum "
            "likelihood, and their errors mean little. The sets keep their guarantee."
        ]


class _PolrDescription(_LabelDescription):
    """The slopes, and then the cuts, which polr calls intercepts."""

    def __init__(self, fit: LabelFit) -> None:
        cuts = cut_names([fit.sample.labels[position] for position in fit.present])
        with_intercept = fit.whitened.to_design()
        to_design = with_intercept[:, 1:]
        to_slopes = np.hstack([np.zeros((len(to_design) - 1, len(cuts))), to_design[1:]])
        to_cuts = np.hstack([np.eye(len(cuts)), -np.tile(to_design[0], (len(cuts), 1))])
        to_slopes[np.isnan(with_intercept[1:, 0])] = np.nan
        names = [*fit.sample.predictor_names, *cuts]
        super().__init__(fit, names, np.vstack([to_slopes, to_cuts]))
        self._n_slopes = len(to_slopes)

    def tables(self) -> list[SummaryTable]:
        frame = self.params().to_frame("Value")
        if self._has_errors:
            frame["Std. Error"] = self._errors
            frame["t value"] = frame["Value"] / self._errors
        caption = "logit P(label <= k) is the intercept k|k+1 less the terms, as in polr."
        slopes = SummaryTable(f"Coefficients{self._whose}", frame[: self._n_slopes])
        cuts = SummaryTable("Intercepts", frame[self._n_slopes :], caption)
        return [slopes, cuts] if self._n_slopes else [cuts]


class _MultinomDescription(_LabelDescription):
    """A line for each label but the first, with its log odds against that one."""

    def __init__(self, fit: LabelFit) -> None:
        self._first, *self._others = (fit.sample.labels[position] for position in fit.present)
        self._terms = fit.sample.layout.names
        names = [f"{label}:{term}" for label in self._others for term in self._terms]
        each = np.eye(len(fit.present))
        super().__init__(fit, names, np.kron(each[1:] - each[0], fit.whitened.to_design()))

    def tables(self) -> list[SummaryTable]:
        title = f"Coefficients, for the log odds against {self._first}{self._whose}"
        found = self._matrix(title, self.params().to_numpy())
        return found + self._matrix("Std. Errors", self._errors) if self._has_errors else found

    def _matrix(self, title: str, values: Floats) -> list[SummaryTable]:
        """A column for each term, in as many tables as the page needs."""
        labels = pd.Index(list(map(str, self._others)), dtype=object)
        frame = pd.DataFrame(values.reshape(len(labels), len(self._terms)), labels, self._terms)
        pages = np.cumsum([max(len(term), 9) + 2 for term in self._terms]) // _TABLE_WIDTH
        return [
            SummaryTable(f"{title}, continued" if page else title, frame.loc[:, pages == page])
            for page in np.unique(pages)
        ]
