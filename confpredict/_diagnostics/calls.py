"""Calls that change a fit: how they are written, and whether they would run on it."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._design.design import Design
from .._design.specification import Specification
from .._errors import ConformalError, collected_warnings
from .._fit.fit import Fit
from .._fit.plan import Plan
from .._fit.update import updated
from .._formula.scope import Scope
from .proportions import cluster_masses


@dataclass(frozen=True)
class Code:
    """An argument's value, with the text that makes it."""

    text: str
    value: Any = None

    def __repr__(self) -> str:
        return self.text


@dataclass(frozen=True)
class Update:
    """A call of `ConformalResults.update`."""

    formula: str | None = None
    changes: dict[str, Any] = field(default_factory=dict)

    def __str__(self) -> str:
        arguments = [] if self.formula is None else [self.formula]
        return _call_text("fit.update", arguments, self.changes)

    def also(self, **changes: Any) -> "Update":
        return Update(self.formula, self.changes | changes)

    def seconds_on(self, fit: Fit) -> float | None:
        """About how long it would take. It fits nothing.

        None says that it would be refused or misread, or would leave a group too few rows.
        """
        try:
            with collected_warnings():
                plan = self._plan(fit)
                request = plan.request
                if request.missing == "raise":
                    request = replace(request, missing="drop")
                plan, design = replace(plan, request=request).on_rows(fit.design.table, {})
        except ConformalError:
            return None
        if _warnings_of(plan.spec) - _warnings_of(fit.spec):  # as when te() would be a product
            return None
        if not (self.changes.keys() & {"by", "cluster", "method"} or plan.spec.reml):
            return plan.seconds
        enough = plan.level.smallest_n(plan.method._built_as(request.shape))
        if "by" in self.changes:  # or a group's single largest score would set its width
            enough = 2 * enough + 1
        if plan.method._has_tuning_rows:  # up to half of a group has no score
            enough *= 2
        return plan.seconds if _smallest_group(design) >= enough else None

    def brings_folds(self, fit: Fit) -> bool:
        """Whether a call that runs turns the fit into one by folds, whose proof is weaker."""
        with collected_warnings():
            return self._plan(fit).method._has_folds and not fit.method._has_folds

    def _plan(self, fit: Fit) -> Plan:
        values = {k: v.value if isinstance(v, Code) else v for k, v in self.changes.items()}
        scope = Scope(frozen=fit.constants)
        request, table = updated(fit, scope, self.formula, values)
        return Plan.read(request, table, scope)


def _warnings_of(spec: Specification) -> set[str]:
    return {message for formula in spec.formulas for message in formula.terms.warnings}


def _smallest_group(design: Design) -> int:
    """The size of the smallest group of by=, in scored rows or in clusters of them."""
    n = len(design.y)
    clusters = design.sampling.clusters
    groups = np.zeros(n, dtype=int) if design.groups is None else design.groups
    masses = np.ones(n) if clusters is None else cluster_masses(clusters)
    if design.fitting is not None:
        masses[design.fitting] = 0
    return round(np.bincount(groups, masses).min())


def backtest_call(fit: Fit) -> str | None:
    """The call that repeats the fit along a series, if any. `data` is the rows in time order."""
    if fit.spec.surv is not None or fit.keeps_likeliest:
        return None
    request = fit.request
    options: dict[str, Any] = {}
    if request.shape != "two-sided":
        options["shape"] = request.shape
    if float(request.level.alpha) != 0.1:
        options["alpha"] = float(request.level.alpha)
    if request.missing == "keep":
        options["missing"] = "keep"
    if isinstance(request.family, str) and request.method is None:
        options["family"] = request.family
    elif request.method is not None or request.family is not None:
        options["method"] = Code("fit.method")
    for name in ("spread", "tuning", "weights", "by", "subset"):
        value = getattr(request, name)
        if isinstance(value, str | list | tuple):
            options[name] = value
    return _call_text("backtest", [Code("fit.formula"), Code("data")], options)


def _call_text(function: str, arguments: list[Any], options: dict[str, Any]) -> str:
    written = [*map(repr, arguments), *(f"{name}={value!r}" for name, value in options.items())]
    return f"{function}({', '.join(written)})"
