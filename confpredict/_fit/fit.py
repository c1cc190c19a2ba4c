"""A method calibrated on a design: what a result holds, and what can be proven about it.

`conformal`, the studies and loading a pickle all assemble a fit here.
"""

import re
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from .._arrays import Ints, Mask, Shape
from .._calibration.clustered import Clusters
from .._calibration.levels import Level
from .._calibration.regions import Ends, Regions
from .._calibration.rule import Guarantee, Reference, Rule
from .._calibration.weighted import SamplingWeights
from .._design.design import Design
from .._design.layout import Inputs
from .._design.new_rows import NewRows
from .._design.roles import groups_named, subset_mask
from .._design.sample import Sample
from .._design.specification import Specification
from .._design.symmetry import asymmetric_variables
from .._doubts.variables import doubts
from .._errors import counted, listing
from .._formula.scope import Scope
from .._formula.terms import Variable
from .._frames.table import Table
from .request import Request

# The name of a column that holds logarithms already, such as log_y or lnwage.
_LOGGED = re.compile(r"log|(^|[_.`])ln", re.IGNORECASE)


class Fit:
    """`memory` holds what was random or costly, when a stored result is rebuilt."""

    def __init__(
        self, request: Request, design: Design, stored: dict[str, Any] | None = None
    ) -> None:
        self.request, self.design, self.stored = request, design, {} if stored is None else stored
        self.spec, self.encoder = design.spec, design.encoder
        self.shape, self.level, self.support = request.shape, request.level, request.support
        self.method = request.method_for(design.spec)
        self.built_as = self.method._built_as(self.shape)
        #: Every row that was given, before subset=, and the columns that subset= reads.
        self.data, self.subset_columns = design.table, list[str]()
        #: What the call took from the caller's scope.
        self.constants: dict[str, Any] = {}
        if self.support is not None:
            name = self.spec.response.name
            self.support.check(name, design.rows, design.y, design.index, "data")
        self.fitted = self.method._calibrate(
            Sample(
                design.rows,
                design.y,
                design.encoder.layouts,
                design.index,
                float(self.level.alpha),
                self.shape,
                design.fitting,
                design.sampling.clusters,
                tuple(variable.name for variable in self.spec.roles.spread),
                self.stored,
            )
        )
        self.regions = Regions(self.method, self.fitted, design.groups, self._rule(), self.support)

    @classmethod
    def of_table(
        cls, request: Request, table: Table, scope: Scope, stored: dict[str, Any] | None = None
    ) -> "Fit":
        spec = request.read(table, scope)
        if request.subset is None:
            fit = cls.of_formula(request, spec, table, stored)
            fit.constants = scope.frozen
            return fit
        mask, read = subset_mask(request.subset, table, scope)
        if not isinstance(request.subset, str):
            request = replace(request, subset=mask)
        used = {name: table[name] for name in (*spec.columns, *read)}
        table = table.detached({k: replace(c, values=c.values.copy()) for k, c in used.items()})
        fit = cls.of_formula(request, spec, table.take(np.flatnonzero(mask)), stored)
        fit.data, fit.subset_columns, fit.constants = table, read, scope.frozen
        return fit

    @classmethod
    def of_formula(
        cls,
        request: Request,
        spec: Specification,
        table: Table,
        stored: dict[str, Any] | None = None,
    ) -> "Fit":
        """For a formula that `request` has read already, and rows to which subset= was applied."""
        kept, method = {} if stored is None else stored, request.resolved

        def fitting_rows(n: int, groups: Ints | None) -> Mask | None:
            if "fitting" not in kept:
                kept["fitting"] = method._fitting_rows(n, groups)
            return kept["fitting"]

        inputs = Inputs(*kept.setdefault("inputs", tuple(method._inputs)))
        return cls(request, Design(spec, table, request.missing, fitting_rows, inputs), kept)

    def _rule(self) -> Rule:
        roles, sampling, scored = self.spec.roles, self.design.sampling, self.fitted.scored
        if roles.sampling_weights is not None and sampling.weights is not None:
            return SamplingWeights(roles.sampling_weights.name, sampling.weights[scored])
        if roles.cluster is not None and sampling.clusters is not None:
            return Clusters(roles.cluster.name, sampling.clusters, scored)
        return Rule()

    def ends(
        self, new: NewRows, shape: Shape | None = None, level: Level | None = None, **options: bool
    ) -> Ends:
        return self.regions.ends(new, shape or self.shape, level or self.level, **options)

    def guarantee_for(self, reference: Reference) -> Guarantee:
        rule, most_missed = self.regions.rule, self.fitted.most_missed
        return rule.guarantee(reference, self.level, self.built_as, most_missed)

    @cached_property
    def guarantee(self) -> Guarantee:
        """With groups, the weakest of theirs."""
        distinct = {(r.size, r.total, r.masses is None): r for r in self.regions.references}
        return min(map(self.guarantee_for, distinct.values()), key=lambda found: found.value)

    @cached_property
    def asymmetric(self) -> list[Variable]:
        method = self.method
        return asymmetric_variables(self.design, method._unmoved_by, method._response_unmoved_by)

    @property
    def exact(self) -> bool:
        return not (self.asymmetric or self.fitted.approximations)

    def cautions(self) -> list[str]:
        """What the user is warned of at the fit. The summary repeats it."""
        too_few = self.too_few(self.shape, self.level)
        return [
            *doubts(self.design),
            *([self.too_few_message(too_few, self.shape, self.level)] if too_few else []),
            *self.fitted.warnings,
            *self._absent_levels(),
            *self._misplaced_offsets(),
            *self._cluster_as_number(),
        ]

    def _misplaced_offsets(self) -> list[str]:
        """An exposure multiplies. Added to an untransformed response, its log means nothing."""
        if self.method._family is not None or getattr(self.method, "model", None) is not None:
            return []
        return [
            f"{offset.name} is added to {formula.left.whole.name} itself. A log offset belongs with "
            f"a log link, as under family='poisson', or with log({formula.left.whole.name}) on the "
            "left."
            for formula in self.spec.formulas
            for offset in formula.terms.offsets
            if any(node.calls("log") for node in offset.node.walk())
            and not (formula.left.bent or _LOGGED.search(formula.left.whole.name))
            and self.design.y.min() >= 0
        ]

    def _cluster_as_number(self) -> list[str]:
        cluster = self.spec.roles.cluster
        if cluster is None or cluster.name not in self.spec.predictor_columns:
            return []
        return [
            f"The formula uses cluster={cluster.name!r} as a number, so a new cluster's label "
            "moves its interval. Drop the term, unless that column is a measurement."
        ]

    def too_few(self, shape: Shape, level: Level) -> dict[int, int]:
        """The groups that are too small for a level, with their sizes."""
        shape, rule = self.method._built_as(shape), self.regions.rule
        enough = level.smallest_n(shape)
        return {
            group: reference.size
            for group, reference in enumerate(self.regions.references)
            if reference.size < enough and rule.too_few(reference, level, shape)
        }

    def too_few_message(self, too_few: dict[int, int], shape: Shape, level: Level) -> str:
        needed, unit = level.smallest_n(self.method._built_as(shape)), self.regions.rule.unit
        noun = unit if self.design.fitting is None else f"calibration {unit}"
        wanted = f"At {level}, shape={shape!r} needs at least {counted(needed, noun)}"
        cure = f"Use more {unit}s or a larger alpha"
        if not self.spec.by:
            return f"{wanted}, and has {too_few[0]:,}, so the region is the whole line. {cure}."
        labels = [self.encoder.group_labels[group] for group in too_few]
        return (
            f"{wanted} in each group of by={listing(self.spec.by)}. With only "
            f"{listing(list(too_few.values()))} in {groups_named(labels)}, the region there is "
            f"the whole line. {cure}, or merge groups."
        )

    def _absent_levels(self) -> list[str]:
        plain = self.request.cluster is None and self.level.confidence is None
        instead = "leave method out" if self.request.family is not None else "use method='ls'"
        cure = "Merge rare levels" + f", or {instead}" * plain
        messages = [
            f"No fitting row has {variable.name} = {listing(levels)}, so new rows with such a "
            f"level get the whole line. {cure}."
            for variable, levels in self.encoder.unfitted.items()
        ]
        if self.fitted.folds is None:
            return messages
        for name, column in self.design.factors.items():
            present = ~column.missing()
            codes, folds = column.values[present], self.fitted.folds[present]
            some_fold = np.empty(len(column.levels), dtype=int)
            some_fold[codes] = folds
            shared = np.bincount(codes, folds != some_fold[codes], len(some_fold)) > 0
            alone = [column.levels[i] for i in np.flatnonzero(~shared)]
            if alone:
                messages.append(
                    f"All rows with {name} = {listing(alone)} are left out together, so one model "
                    "is fitted without that level. The guarantee holds, but intervals for it are "
                    f"unreliable. {cure}."
                )
        return messages
