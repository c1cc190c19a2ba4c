"""For each fault, the calls that would mend it. Of those, the first that the fit allows is given.

A cure may change the model or the method. It never drops what the user asked to have guaranteed:
the level, confidence=, by=, cluster= and sampling_weights= stay.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Floats
from .._fit.fit import Fit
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
_BANDS = (5, 3, 2)  # how many groups to cut a predictor into: as many as the rows allow


@dataclass(frozen=True)
class Fault:
    against: str
    kinds: dict[str, bool]  # of check, each with whether its correlation is positive
    groups: tuple[str, ...] = ()  # the columns or expressions that form them, if it is about groups


class Cures:
    def __init__(self, fit: Fit) -> None:
        self.fit, self.request, self.spec = fit, fit.request, fit.spec
        self.method = fit.method

    def __call__(self, fault: Fault) -> list[str]:
        """A second call answers another reading of the same fault."""
        if fault.against == ORDER:
            return [backtest_call(self.fit)]
        if "cluster" in fault.kinds:
            readings = [self._new_clusters(fault), self._as_term(fault)]
        elif fault.groups:
            readings = [self._within_groups(fault)]
            if fault.kinds.keys() == {"level"}:
                readings.append(self._as_term(fault))
        elif fault.kinds.keys() == {"level"}:
            readings = [self._by_least_squares(Update())]
        else:
            readings = [chain(self._of_response(fault), self._along_number(fault))]
            bends_and_widens = {"curve", "spread"} <= fault.kinds.keys()
            if bends_and_widens and len(self.spec.predictor_columns) == 1:
                readings.append(self._along_number(fault))
        firsts = (next(filter(self._runs, calls), None) for calls in readings)
        return list(dict.fromkeys(str(call) for call in firsts if call is not None))

    def _runs(self, call: Update) -> bool:
        return bool(call.formula or call.changes) and call.runs_on(self.fit)

    # Which method is to carry a change.

    @property
    def _follows_terms(self) -> bool:
        """Whether a new term would get a coefficient."""
        fitted = self.fit.fitted
        return fitted.estimated and not self._has_own_model

    @property
    def _has_own_model(self) -> bool:
        return self.method._model is not None and self.method._family is None

    @property
    def _refits_own_model(self) -> bool:
        return self._has_own_model and not self.method._prefitted

    def _by_least_squares(self, call: Update) -> Iterator[Update]:
        """The default method, or a split where only that has the guarantee."""
        if self.request.method is not None:
            yield call.also(method=None)
            if self._has_own_model or not self.fit.fitted.estimated or "by" in call.changes:
                yield call.also(method="split")
        elif "by" in call.changes:
            yield call.also(method="split")

    def _with_terms(self, call: Update) -> Iterator[Update]:
        if self._follows_terms:
            yield call
        yield from self._by_least_squares(call)

    def _split_own_model(self, **options: str) -> Iterator[Code]:
        if self._refits_own_model:
            more = "".join(f", {name}={value!r}" for name, value in options.items())
            given: dict[str, Any] = options
            yield Code(f"Split(fit.method.model{more})", Split(self.method._model, **given))

    # Groups.

    def _within_groups(self, fault: Fault) -> Iterator[Update]:
        in_formula = set(fault.groups) <= set(self.spec.predictor_columns)
        if "level" in fault.kinds and in_formula and not self.fit.fitted.estimated:
            yield from self._by_least_squares(Update())
        yield from self._grouped(fault.groups)
        if "spread" in fault.kinds:
            yield Update(self._with_factor(fault), {"method": "cqr"})

    def _grouped(self, names: Iterable[str]) -> Iterator[Update]:
        by = list(dict.fromkeys([*self.spec.by, *names]))
        if len(by) > len(self.spec.by):
            call = Update(None, {"by": by[0] if len(by) == 1 else by})
            yield call
            yield from (call.also(method=method) for method in self._split_own_model())
            yield from self._by_least_squares(call)

    def _with_factor(self, fault: Fault) -> str | None:
        factors = filter(self.fit.design.is_factor, self.spec.predictor_columns)
        if set(fault.groups) <= set(factors):
            return None
        return f". ~ . + {rewriting.factor_of(self.fit.design, fault.groups)}"

    def _as_term(self, fault: Fault) -> Iterator[Update]:
        formula = self._with_factor(fault)
        return self._with_terms(Update(formula)) if formula else iter(())

    def _new_clusters(self, fault: Fault) -> Iterator[Update]:
        design, (first, *more) = self.fit.design, fault.groups
        changes: dict[str, Any] = {
            "cluster": rewriting.factor_of(design, fault.groups) if more else first
        }
        changes |= {name: None for name in ("weights", "spread") if getattr(self.request, name)}
        call = Update(rewriting.without_choices(self.fit), changes)
        yield call
        yield from self._by_least_squares(call)

    # A numeric predictor, or the fitted value.

    def _along_number(self, fault: Fault) -> Iterator[Update]:
        name = None if fault.against == FITTED else fault.against
        uneven = bool(fault.kinds.keys() & {"spread", "bulge"})
        if "curve" not in fault.kinds:
            yield from self._of_spread(name, fault, None)
        elif name is None:
            if crossed := rewriting.with_interactions(self.fit):
                yield from self._with_terms(Update(crossed))
            yield from self._transformed(smoothed=False)
        else:
            smooth, fixed = rewriting.curved(self.fit, name)
            if uneven:
                yield from self._of_spread(name, fault, (smooth, fixed))
            if self._follows_terms:
                yield from (Update(smooth), Update(fixed))
            for formula in filter(None, (smooth, fixed)):
                yield from self._by_least_squares(Update(formula))
        if name is not None and "curve" in fault.kinds:
            yield from self._banded(name)

    def _of_response(self, fault: Fault) -> Iterator[Update]:
        """Faults that come of the response's own scale."""
        y, grows = self.fit.design.y, self._grows_with_fit(fault)
        if self.method._family is not None:
            if grows or "bulge" in fault.kinds:
                yield from self._of_family(grows)
            return
        if self.spec.response.node.kind != "column":
            return
        family = None
        if np.isin(y, (0, 1)).all():
            family = "binomial"
        elif grows and 0 <= y.min() <= _SMALL_COUNT and (y == np.floor(y)).all():
            family = "poisson"
        if family is not None and self.request.weights is None:
            changes = {"family": family} | ({"spread": None} if self.request.spread else {})
            if self.request.cluster is not None and family != "binomial":
                changes["method"] = "split"  # for Pearson's score
            yield from self._with_terms(Update(rewriting.without_choices(self.fit, True), changes))
        curves = "curve" in fault.kinds
        of_fit = fault.against == FITTED
        if grows and (of_fit or curves):
            yield from self._transformed(smoothed=not (curves and of_fit))

    def _transformed(self, smoothed: bool) -> Iterator[Update]:
        if self.method._family is None:
            chosen, fixed = rewriting.transformed(self.fit, smoothed)
            if self._follows_terms:
                yield from (Update(chosen), Update(fixed))
            elif self._refits_own_model:
                yield Update(fixed)
            for formula in filter(None, (chosen, fixed)):
                yield from self._by_least_squares(Update(formula))

    def _of_family(self, grows: bool) -> Iterator[Update]:
        if self.fit.fitted.folds is not None and self.request.family is not None:
            # Folds rank plain distances. These two rank Pearson's, which follow the variance.
            yield Update(None, {"method": "split" if self.request.cluster else None})
        elif self.method._score == "absolute":
            pearson = Split(self.method._model, score="pearson")
            text = "Split(fit.method.model, score='pearson')"
            yield Update(None, {"method": Code(text, pearson)})
        if grows and self.fit.support is not None and self.fit.support.family == "Poisson":
            from statsmodels.genmod.families import NegativeBinomial

            # By moments, from var = mu + alpha mu^2.
            y, mu = self._sample.y, self._sample.centres
            alpha = float(f"{np.nansum((y - mu) ** 2 - mu) / np.nansum(mu**2):.2g}")
            if alpha > 0:
                text = f"sm.families.NegativeBinomial(alpha={alpha})"
                yield Update(None, {"family": Code(text, NegativeBinomial(alpha=alpha))})

    def _of_spread(
        self, name: str | None, fault: Fault, curved: tuple[str | None, str | None] | None
    ) -> Iterator[Update]:
        """`curved` are the smooth and the fixed formula, if the centre needs mending too."""
        smooth, fixed = curved or (None, None)
        middle = "bulge" in fault.kinds
        if self.method._score != "normalised" and not middle:
            for method in self._split_own_model(score="normalised"):
                yield Update(fixed, {"method": method})
        known = [variable.name for variable in self.spec.roles.spread]
        if name is None:
            wanted = "." if not known and not middle else None
        else:
            wanted = rewriting.from_turn(self._sample, name) if middle else name
        if wanted is not None and wanted not in known:
            call = Update(smooth, {"spread": [*known, wanted] if known else wanted})
            yield from self._with_terms(call)
        if not self.method._fits_quantiles:
            if middle and name is not None:
                fixed = fixed or rewriting.curved(self.fit, name)[1]
            if fixed or not middle:
                yield Update(fixed, {"method": "cqr"})
        if name is not None and curved is None:
            yield from self._banded(name)

    def _banded(self, name: str) -> Iterator[Update]:
        """The last resort: a guarantee within each of some bands of the predictor."""
        if not any(as_written(name) in by for by in self.spec.by if by.startswith("cut(")):
            for count in _BANDS:
                yield from self._grouped(rewriting.bands(self.fit.design, name, count))

    @cached_property
    def _sample(self) -> InSample:
        return InSample(self.fit)

    def _grows_with_fit(self, fault: Fault) -> bool:
        sample, rising = self._sample, fault.kinds.get("spread")
        if fault.against != FITTED:
            along = _rank_correlation(sample.column(fault.against).values, sample.centres)
            return rising is not None and (along if rising else -along) >= _SAME_AS_FIT
        if rising is None and self.fit.fitted.scale_error:  # an estimated scale hides it
            return _rank_correlation(np.abs(sample.y - sample.centres), sample.centres) > _FANNING
        return bool(rising)


def _rank_correlation(a: Floats, b: Floats) -> float:
    """0 where one of them does not vary."""
    ranks = pd.DataFrame({"a": a, "b": b}).dropna().rank()
    return float(ranks["a"].corr(ranks["b"])) if ranks.nunique().min() > 1 else 0.0
