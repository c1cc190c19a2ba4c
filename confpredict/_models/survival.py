"""The model of a censored response: an accelerated failure time, as R's survreg fits it."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import scipy  # which loads its parts on first use

from .._arrays import ALL, EPS, Floats, Rows, Selector
from .._design.sample import Sample
from .._families.laws import Law
from .._numerics.follow_up import FollowUp
from .censored_likelihood import Maximum, maximised
from .description import Description, SummaryTable, by_term
from .interface import FittedModel, Model, not_converged
from .linear_models import Whitened, linear_predictor
from .residuals import TrainingResiduals

# Not a seed that a user would pick: the draws would then repeat those of a simulated predictor.
_SEED = 7_340_119


class Estimate(NamedTuple):
    """The fit to some rows, on the scale of the law."""

    eta: Callable[[Rows], Floats]
    scale: float
    converged: bool
    separated: bool
    #: Makes its description, given the remark of `FittedModel.description`.
    described: Callable[[str], Description]


class SurvivalModel(Model):
    """The law's model by maximum likelihood. With `by_group`, each group has its own horizon."""

    def __init__(self, law: Law, by_group: bool) -> None:
        self.name = f"{law.title} regression"
        self.law = law
        self.by_group = by_group

    def estimate(self, sample: Sample, which: Selector, key: str) -> Estimate:
        """The fit to the rows `which`. `key` names it among the stored fits."""
        stored = sample.remembered(key, lambda: tuple(solved(self.law, sample.rows.take(which))))
        found = Maximum._make(stored)

        def described(remark: str) -> Description:
            return _SurvivalDescription(sample, self.law, found)

        eta = linear_predictor(found.coefficients)
        return Estimate(eta, found.scale, found.converged, found.separated, described)

    def fit(self, sample: Sample, which: Selector, key: str) -> FittedModel:
        law = self.law
        estimate = self.estimate(sample, which, key)
        # The logarithm turns a share of the response into an amount.
        size = float(np.abs(law.transform.of(sample.y[which])).mean()) + law.transform.positive

        def with_errors(rows: Rows) -> tuple[Floats, Floats, Floats]:
            median = estimate.eta(rows) + estimate.scale * law.median
            scale = np.full(len(rows), estimate.scale)
            return median, scale, size + np.abs(median) + np.abs(rows.offset)

        return FittedSurvival(
            predict=lambda rows: law.transform.back(with_errors(rows)[0]),
            size=size,
            warnings=self._warnings(estimate),
            with_errors=with_errors,
            transform=law.transform,
            follow_up=FollowUp(sample.rows, which, self.by_group),
            law=law,
            estimate=estimate,
            sample=sample,
        )

    def _warnings(self, estimate: Estimate) -> tuple[str, ...]:
        if estimate.separated:
            return (
                f"The model {self.name} has no best fit, on all the rows or on those that one fit "
                "sees. This happens when every row of a level is censored, or when one line passes "
                "through every interval. The guarantee holds, but some medians may mean nothing. "
                "Merge such levels, or use fewer terms.",
            )
        return () if estimate.converged else (not_converged(self.name),)


def ends_of(law: Law, rows: Rows) -> Floats:
    """The ends of some training rows' responses on the law's scale, (2, n)."""
    assert rows.bounds is not None
    return law.transform.of(np.array([rows.bounds.lo, rows.bounds.hi]))


def solved(law: Law, rows: Rows) -> Maximum:
    """The maximum for the design's own columns. An aliased one has NaN."""
    whitened = Whitened(rows)
    found = maximised(law, whitened(rows), ends_of(law, rows) - rows.offset)
    to_design = whitened.to_design()
    return found._replace(
        coefficients=to_design @ found.coefficients,
        covariance=to_design @ found.covariance @ to_design.T,
    )


@dataclass(frozen=True)
class FittedSurvival(FittedModel):
    """The `estimate` of some of the `sample`'s rows, as a model that scores others."""

    law: Law = field(kw_only=True)
    estimate: Estimate = field(kw_only=True)
    sample: Sample = field(kw_only=True)

    def description(self, sample: Sample, remark: str) -> Description:
        return self.estimate.described(remark)

    def examined(self, residuals: TrainingResiduals) -> TrainingResiduals:
        """Randomized quantile residuals (Dunn and Smyth 1996), which are normal under the model.

        A censored row's is drawn from the model, between its ends. The residual of its recorded
        time would show the pattern of the censoring.
        """
        law = self.law
        sample = self.sample
        scored: Selector = ALL if sample.fitting is None else ~sample.fitting
        reach = ends_of(law, sample.rows.take(scored)) - law.transform.of(sample.y[scored])
        z = residuals.values + law.median + reach / self.estimate.scale
        with np.errstate(all="ignore"):
            low, high = np.exp(law.log_cdf(z))
        shares = low + np.random.default_rng(_SEED).random(len(low)) * (high - low)
        values = scipy.special.ndtri(np.clip(shares, EPS, 1 - EPS))
        return replace(residuals, values=values, rounding=0.0)


def scale_name(law: Law, sample: Sample) -> str:
    """What the coefficients are for, such as log(time)."""
    surv = sample.encoder.spec.surv
    assert surv is not None
    return f"log({surv.name})" if law.transform.positive else surv.name


class _SurvivalDescription(Description):
    """survreg's table of coefficients, and its scale."""

    def __init__(self, sample: Sample, law: Law, found: Maximum) -> None:
        title = f"Coefficients, for {scale_name(law, sample)}"
        if sample.fitting is not None:
            title += ", from the fitting rows"
        super().__init__(by_term(sample, coef=found.coefficients), title)
        self._found = found
        roles = sample.encoder.spec.roles
        self._has_errors = found.converged and not (roles.cluster or roles.sampling_weights)

    def chosen(self) -> dict[str, Any]:
        return {"scale": self._found.scale}

    def facts(self) -> dict[str, str]:
        return {"Scale": f"{self._found.scale:.4g}"}

    def tables(self) -> list[SummaryTable]:
        [table] = super().tables()
        if not self._has_errors:
            return [table]
        errors = np.sqrt(np.abs(self._found.covariance.diagonal()))
        z = self._found.coefficients / errors
        p_values = ["<0.001" if p < 0.001 else f"{p:.3f}" for p in 2 * scipy.special.ndtr(-abs(z))]
        frame = table.frame.assign(se=errors, z=z, p=p_values)
        caption = "The errors assume that the model is right. The intervals do not use them."
        return [SummaryTable(table.title, frame, caption)]
