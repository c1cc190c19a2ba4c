"""The calls that would mend a fault.

The decision tree starts at `Cures.__call__`. Each branch yields candidate calls, the best first,
and the first that the fit allows is the cure.

A cure may change the model or the method. It never drops what the user asked to have guaranteed:
the level, confidence=, by=, cluster= and sampling_weights= stay.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import Literal

import numpy as np
import pandas as pd

from .._arrays import Floats
from .._fit.fit import Fit
from .._fit.update import with_pearson_score
from .._formula.tokens import as_written
from .._methods import Split
from . import rewriting
from .calls import Code, Update, backtest_call
from .checks import FITTED, ORDER
from .in_sample import InSample

# A predictor stands for the fitted value when it holds half of its variance.
_SAME_AS_FIT = 0.7
_FANNING = 0.1  # the rank correlation of errors' sizes and the fit, when they double along it
# Whole numbers are taken for counts when some are this small. Prices and weights in grams are not.
_SMALL_COUNT = 5
_BIN_COUNTS = (5, 3, 2)  # a predictor is cut into as many bins as the rows allow


@dataclass(frozen=True)
class Fault:
    """What is wrong with the scores against one predictor, grouping, the fitted value or order."""

    against: str
    kinds: dict[str, bool]  # each `Check.kind`, with whether its correlation is positive
    groups: tuple[str, ...] = ()  # the columns or expressions that form them, if it is about groups


class Cures:
    """The cures that are open to one fit. Call it with a `Fault`."""

    def __init__(self, fit: Fit) -> None:
        self.fit = fit
        self.request = fit.request
        self.spec = fit.spec
        self.method = fit.method

    def __call__(self, fault: Fault) -> list[str]:
        """The text of up to two calls: one for each way to read the fault."""
        if fault.against == ORDER:
            return [backtest_call(self.fit)]
        only_level = fault.kinds.keys() == {"level"}
        if "cluster" in fault.kinds:
            readings = [self._as_clusters(fault), self._as_term(fault)]
        elif fault.groups:
            readings = [self._within_groups(fault)]
            if only_level:
                readings.append(self._as_term(fault))
        elif only_level:
            readings = [self._by_least_squares(Update())]
        else:
            readings = [chain(self._of_response(fault), self._along_number(fault))]
            bends_and_widens = {"curve", "spread"} <= fault.kinds.keys()
            if bends_and_widens and len(self.spec.predictor_columns) == 1:
                readings.append(self._along_number(fault))
        cures = []
        for candidates in readings:
            call = next(filter(self._is_allowed, candidates), None)
            if call is not None and str(call) not in cures:
                cures.append(str(call))
        return cures

    def _is_allowed(self, call: Update) -> bool:
        """Whether a call changes something, and would run."""
        return bool(call.formula or call.changes) and call.runs_on(self.fit)

    # Which method is to carry a change.

    @property
    def _follows_terms(self) -> bool:
        """Whether a new term would get a coefficient."""
        return self.fit.fitted.estimated and not self._has_user_model

    @property
    def _has_user_model(self) -> bool:
        """Whether the method wraps a model of the user's, other than a GLM family."""
        return self.method._model is not None and self.method._family is None

    @property
    def _refits_user_model(self) -> bool:
        return self._has_user_model and not self.method._prefitted

    def _by_least_squares(self, call: Update) -> Iterator[Update]:
        """The call with the default method, then with a split where only that has the guarantee."""
        if self.request.method is not None:
            yield call.also(method=None)
            if self._has_user_model or not self.fit.fitted.estimated or "by" in call.changes:
                yield call.also(method="split")
        elif "by" in call.changes:
            yield call.also(method="split")

    def _with_terms(self, call: Update) -> Iterator[Update]:
        """The call with a method that fits its terms: this fit's if it can, then least squares."""
        if self._follows_terms:
            yield call
        yield from self._by_least_squares(call)

    def _split_method(self, score: Literal["normalised"] | None = None) -> Code:
        """A `Split` around the model that the method has."""
        if score is None:
            return Code("Split(fit.method.model)", Split(self.method._model))
        split = Split(self.method._model, score=score)
        return Code(f"Split(fit.method.model, score={score!r})", split)

    # Groups.

    def _within_groups(self, fault: Fault) -> Iterator[Update]:
        """Calls for groups that differ in level or in spread."""
        in_formula = set(fault.groups) <= set(self.spec.predictor_columns)
        if "level" in fault.kinds and in_formula and not self.fit.fitted.estimated:
            yield from self._by_least_squares(Update())
        yield from self._by_groups(fault.groups)
        if "spread" in fault.kinds:
            yield Update(rewriting.with_factor(self.fit, fault.groups), {"method": "cqr"})

    def _by_groups(self, names: Iterable[str]) -> Iterator[Update]:
        """Calls that add columns or expressions to by=."""
        by = list(dict.fromkeys([*self.spec.by, *names]))
        if len(by) <= len(self.spec.by):
            return
        call = Update(changes={"by": by[0] if len(by) == 1 else by})
        yield call
        if self._refits_user_model:
            yield call.also(method=self._split_method())
        yield from self._by_least_squares(call)

    def _as_term(self, fault: Fault) -> Iterator[Update]:
        """Calls that add the groups to the formula, for more rows of the same groups."""
        formula = rewriting.with_factor(self.fit, fault.groups)
        if formula:
            yield from self._with_terms(Update(formula))

    def _as_clusters(self, fault: Fault) -> Iterator[Update]:
        """Calls that name the groups in cluster=, for a row of a new group."""
        cluster = fault.groups[0]
        if len(fault.groups) > 1:
            cluster = rewriting.factor_of(self.fit.design, fault.groups)
        call = Update(changes={"cluster": cluster})
        if self.request.weights:
            call = call.also(weights=None)
        yield call
        yield from self._by_least_squares(call)

    # The response's scale and distribution.

    def _of_response(self, fault: Fault) -> Iterator[Update]:
        """Calls that give the response a family or a transformation, or that mend its family."""
        grows = self._spread_grows_with_fit(fault)
        if self.method._family is not None:
            if grows or "bulge" in fault.kinds:
                yield from self._with_pearson_score()
            if grows:
                yield from self._with_negative_binomial()
            return
        if self.spec.response.node.kind != "column":
            return
        y = self.fit.design.y
        if np.isin(y, (0, 1)).all():
            yield from self._with_family("binomial")
        elif grows and 0 <= y.min() <= _SMALL_COUNT and (y == np.floor(y)).all():
            yield from self._with_family("poisson")
        curves = "curve" in fault.kinds
        against_fit = fault.against == FITTED
        if grows and (against_fit or curves):
            yield from self._transformed(smoothed=not (curves and against_fit))

    def _with_family(self, family: str) -> Iterator[Update]:
        if self.request.weights is not None:
            return
        call = Update(rewriting.untransformed(self.fit), {"family": family})
        if self.request.spread:
            call = call.also(spread=None)
        if self.request.cluster is not None and family != "binomial":
            call = call.also(method="split")  # for Pearson's score
        yield from self._with_terms(call)

    def _with_pearson_score(self) -> Iterator[Update]:
        """A call that ranks Pearson residuals, which follow the variance, and not distances."""
        if self.method._score == "absolute":
            yield Update(changes={"method": Code(*with_pearson_score(self.fit))})

    def _with_negative_binomial(self) -> Iterator[Update]:
        """A call for a Poisson fit whose counts are overdispersed."""
        if self.fit.support is None or self.fit.support.family != "Poisson":
            return
        from statsmodels.genmod.families import NegativeBinomial

        # By moments, from var = mu + alpha mu^2, to two digits.
        y = self._sample.y
        mu = self._sample.centres
        alpha = float(f"{np.nansum((y - mu) ** 2 - mu) / np.nansum(mu**2):.2g}")
        if alpha > 0:
            text = f"sm.families.NegativeBinomial(alpha={alpha})"
            yield Update(changes={"family": Code(text, NegativeBinomial(alpha=alpha))})

    def _transformed(self, smoothed: bool) -> Iterator[Update]:
        """Calls with a Box-Cox power of the response, or its logarithm."""
        if self.method._family is not None:
            return
        boxcox, log = rewriting.transformed(self.fit, smoothed)
        if self._follows_terms:
            yield Update(boxcox)
            yield Update(log)
        elif self._refits_user_model:
            yield Update(log)
        for formula in filter(None, (boxcox, log)):
            yield from self._by_least_squares(Update(formula))

    # A numeric predictor, or the fitted value.

    def _along_number(self, fault: Fault) -> Iterator[Update]:
        """Calls that let the centre curve or the spread vary; as a last resort, bins."""
        if "curve" not in fault.kinds:
            yield from self._of_spread(fault)
        elif fault.against == FITTED:
            yield from self._of_curve_in_fit()
        else:
            yield from self._of_curve_in_predictor(fault)
        if fault.against != FITTED:
            yield from self._by_bins(fault.against)

    def _of_curve_in_fit(self) -> Iterator[Update]:
        crossed = rewriting.with_interactions(self.fit)
        if crossed:
            yield from self._with_terms(Update(crossed))
        yield from self._transformed(smoothed=False)

    def _of_curve_in_predictor(self, fault: Fault) -> Iterator[Update]:
        smooth, fixed = rewriting.curved(self.fit, fault.against)
        if "spread" in fault.kinds or "bulge" in fault.kinds:
            yield from self._of_spread(fault, smooth, fixed)
        if self._follows_terms:
            yield Update(smooth)
            yield Update(fixed)
        for formula in filter(None, (smooth, fixed)):
            yield from self._by_least_squares(Update(formula))

    def _of_spread(
        self, fault: Fault, smooth: str | None = None, fixed: str | None = None
    ) -> Iterator[Update]:
        """Calls that let the width vary: a normalised score, then spread=, then CQR.

        `smooth` and `fixed` are the formulas of `rewriting.curved`, if the centre needs one too.
        """
        bulges = "bulge" in fault.kinds
        if self.method._score != "normalised" and not bulges and self._refits_user_model:
            yield Update(fixed, {"method": self._split_method("normalised")})
        if fault.kinds.get("bulge") and self._may_be_proportional(fault.against):
            yield Update(smooth, {"weights": f"1 / {as_written(fault.against)}^2"})
        spread = self._extended_spread(fault)
        if spread is not None:
            yield from self._with_terms(Update(smooth, {"spread": spread}))
        if self.method._fits_quantiles:
            return
        # Straight quantile lines cannot follow a bulge, so there CQR needs a curve.
        if bulges and not fixed and fault.against != FITTED:
            _, fixed = rewriting.curved(self.fit, fault.against)
        if fixed or not bulges:
            yield Update(fixed, {"method": "cqr"})

    def _may_be_proportional(self, name: str) -> bool:
        """Whether spread= has a positive column widen the intervals, and there are no weights.

        Its growth is exponential, so a spread in proportion to the column is left with a bulge.
        """
        ratio = self.fit.fitted.chosen().get("spread", {}).get(name, 1)
        if ratio <= 1 or self.spec.roles.weights is not None:
            return False
        return bool(self._sample.column(name).values.min() > 0)

    def _extended_spread(self, fault: Fault) -> str | list[str] | None:
        """The value of spread= with a term for the fault, or None if there is none to add."""
        known = [variable.name for variable in self.spec.roles.spread]
        bulges = "bulge" in fault.kinds
        if fault.against == FITTED:
            return None if known or bulges else "."
        term = rewriting.peak_at_turn(self._sample, fault.against) if bulges else fault.against
        if term is None or term in known or f"s({fault.against})" in known:
            return None
        return [*known, term] if known else term

    def _by_bins(self, name: str) -> Iterator[Update]:
        """Calls for a guarantee within each bin of a predictor, unless by= has its bins already."""
        if any(by.startswith("cut(") and as_written(name) in by for by in self.spec.by):
            return
        for n_bins in _BIN_COUNTS:
            bins = rewriting.binned(self.fit.design, name, n_bins)
            if bins is not None:
                yield from self._by_groups([bins])

    @cached_property
    def _sample(self) -> InSample:
        return InSample(self.fit)

    def _spread_grows_with_fit(self, fault: Fault) -> bool:
        """Whether it grows with the fitted value, or with a predictor that stands for it."""
        sample = self._sample
        rising = fault.kinds.get("spread")  # None if the spread passed its check
        if fault.against != FITTED:
            along = _rank_correlation(sample.column(fault.against).values, sample.centres)
            if rising is None:
                return False
            return (along if rising else -along) >= _SAME_AS_FIT
        if rising is None and self.fit.fitted.scale_error:  # an estimated scale hides it
            return _rank_correlation(np.abs(sample.y - sample.centres), sample.centres) > _FANNING
        return bool(rising)


def _rank_correlation(a: Floats, b: Floats) -> float:
    """Spearman's correlation over the complete pairs, or 0 if either side is constant."""
    ranks = pd.DataFrame({"a": a, "b": b}).dropna().rank()
    return float(ranks["a"].corr(ranks["b"])) if ranks.nunique().min() > 1 else 0.0
