"""The one path that assembles a fit. `conformal`, the studies and loading a pickle all take it."""

import copy
from dataclasses import replace
from fractions import Fraction
from functools import cached_property
from typing import Any

from .._arrays import Shape
from .._calibration.calibration import Calibration
from .._calibration.clustered import Clusters
from .._calibration.levels import Level
from .._calibration.normal import NormalTheory
from .._calibration.rule import CalibrationSet, Guarantee, Rule
from .._calibration.weighted import SamplingWeights
from .._design.design import Design
from .._design.new_rows import NewRows
from .._design.subset import Subset
from .._design.symmetry import asymmetric_variables
from .._errors import ConformalError, check_flag
from .._formula.scope import Scope
from .._formula.terms import Variable
from .._frames.table import Table
from .._responses import response_of
from .._responses.intervals import Intervals
from .plan import Plan, sample_of
from .request import Request


class Fit:
    """A method fitted to a design, with the rule that turns its scores into regions.

    `stored` holds the splits and fitted models of a pickled result, so that loading repeats none.
    """

    def __init__(self, plan: Plan, design: Design, stored: dict[str, Any] | None = None) -> None:
        request = plan.request
        self.request = request
        self.method = plan.method
        self.design = design
        self.stored = {} if stored is None else stored
        self.spec = design.spec
        self.encoder = design.encoder
        self.shape = request.shape
        self.level = plan.level
        self.has_fixed_scores = plan.has_fixed_scores
        self.support = request.support
        #: The shape that the method builds for the one that was asked for.
        self.built_as = self.method._built_as(self.shape)
        #: Every row that was given, before subset=.
        self.data = design.table
        self.subset: Subset | None = None
        #: What the call took from the caller's scope, by name.
        self.constants: dict[str, Any] = {}
        #: What some answers take from the training rows, once it has been asked for.
        self.computed: dict[str, Any] = {}
        if self.support is not None:
            self.support.check(self.spec.response.name, design.rows, design.y, design.index, "data")
        self.fitted = self.method._calibrate(sample_of(request, design, self.stored))
        model_family = self.fitted.family or self.method._family
        #: What reports are about. `reported` changes its scale, and nothing else.
        self.response = response_of(design, request.named_family, model_family)
        if self.spec.by_class is not None and not self.response.classes:
            raise self.spec.by_class.error("by= can hold the response only if that is 0 or 1.")
        rule = self._rule()
        self.calibration = Calibration(self.method, self.fitted, design.groups, rule, self.response)

    @classmethod
    def of_table(
        cls, request: Request, table: Table, scope: Scope, stored: dict[str, Any] | None = None
    ) -> "Fit":
        """The fit that a request asks for, on the user's rows."""
        plan = Plan.read(request, table, scope)
        if request.subset is None:
            fit = cls.of_plan(plan, table, stored)
        else:
            subset = Subset.of(request.subset, table, scope)
            request = replace(request, subset=subset.like(request.subset, table))
            table = _with_copies(table, [*plan.spec.columns, *subset.columns])
            fit = cls.of_plan(replace(plan, request=request), subset.rows_of(table), stored)
            fit.data = table
            fit.subset = subset
        fit.constants = scope.frozen
        return fit

    @classmethod
    def of_plan(cls, plan: Plan, table: Table, stored: dict[str, Any] | None = None) -> "Fit":
        """The same, once the method is decided and subset= has picked the rows."""
        kept = {} if stored is None else stored
        return cls(*plan.on_rows(table, kept), kept)

    def _rule(self) -> Rule:
        """The calibration rule for the way that the rows were drawn."""
        roles = self.spec.roles
        sampling = self.design.sampling
        scored = self.fitted.scored
        if not self.method._has_proof:
            return NormalTheory()
        if roles.sampling_weights is not None and sampling.weights is not None:
            return SamplingWeights(roles.sampling_weights.name, sampling.weights[scored])
        if roles.cluster is not None and sampling.clusters is not None:
            return Clusters(roles.cluster.name, sampling.clusters, scored)
        return Rule()

    def reported(self, back_transform: Any) -> "Fit":
        """The same fit, with its response on the scale that the argument asks for."""
        check_flag("back_transform", back_transform)
        if not back_transform:
            return self
        fit = copy.copy(self)
        fit.response = self.response.on_its_own_scale()
        return fit

    def intervals(
        self, new: NewRows, shape: Shape | None = None, level: Level | None = None
    ) -> Intervals:
        """The complete rows' intervals for the left side, by default at the fit's own level."""
        regions = self.calibration.answer(new, shape or self.shape, level or self.level).regions
        assert isinstance(regions, Intervals)
        return regions

    @property
    def keeps_likeliest(self) -> bool:
        """Whether labels are ranked one by one, and the likeliest is kept whatever its rank."""
        return self.spec.labels_ranked_by is not None

    def check_has_ends(self, asked: str) -> None:
        """Refuse what needs a lower and an upper score, if labels are ranked."""
        cause = self.spec.labels_ranked_by
        if cause is not None:
            raise ConformalError(
                f"{asked} cannot be used with {cause}, which gives a set of labels. Use sets(), "
                "probability() or the default plot()."
            )

    def guarantee_for(self, calibration: CalibrationSet) -> Guarantee:
        """The proven coverage of one new row in one group."""
        rule = self.calibration.rule
        return rule.guarantee(calibration, self.level, self.built_as, self.fitted.most_missed)

    def proven_for(self, calibration: CalibrationSet) -> float:
        """That, or under future= the proven chance that the plan holds for rows of that group."""
        level = self.level
        if level.by_ranks:
            n = calibration.size
            return level.attained(n, level.excluded(n, self.built_as))
        missed = 1 - self.guarantee_for(calibration).value
        return max(0.0, float(1 - missed * level.alpha / level.row_alpha))

    @cached_property
    def proven(self) -> float:
        """What `ConformalResults.guarantee` gives: the weakest group's, or NaN with no proof."""
        if not self.method._has_proof:
            return float("nan")
        return min(map(self.proven_for, self._distinct_sets))

    def row_alpha(self, level: Level | None = None) -> Fraction:
        """The miss rate that a level allows one new row; with groups, the greatest of theirs."""
        level = level or self.level
        if not level.by_ranks:
            return level.row_alpha
        sizes = set(self.calibration.sizes)
        missed = max(Fraction(level.excluded(n, self.built_as), n + 1) for n in sizes)
        return missed or level.row_alpha

    @cached_property
    def guarantee(self) -> Guarantee:
        """The proven coverage; with groups, the weakest of theirs."""
        return min(map(self.guarantee_for, self._distinct_sets), key=lambda found: found.value)

    @property
    def _distinct_sets(self) -> list[CalibrationSet]:
        """One group of each size, since groups can be very many."""
        sets = self.calibration.calibration_sets
        return list({(each.size, each.total, each.masses is None): each for each in sets}.values())

    @property
    def scored_unit(self) -> str:
        """What has a score, as messages name it: a row or a cluster, of all or of some."""
        unit = self.calibration.rule.unit
        if self.design.fitting is not None:
            return f"calibration {unit}"
        return unit if len(self.fitted.scored) == len(self.design.y) else f"scored {unit}"

    @property
    def has_slack(self) -> bool:
        """Whether the proof gives less than the nominal level, as that of CV+ does."""
        return self.guarantee.value < 1 - self.row_alpha()

    @cached_property
    def asymmetric(self) -> list[Variable]:
        """The variables that treat a new row unlike the training rows, which weakens the proof."""
        method = self.method
        if not method._has_proof:
            return []
        return asymmetric_variables(self.design, method._invariance, method._response_invariance)

    @property
    def approximations(self) -> tuple[str, ...]:
        """Sentences on anything else that weakens the proof."""
        found = self.fitted.caveats.approximations
        if self.subset is not None and self.subset.learns:
            found += (
                f"subset={self.request.subset!r} learns from the training rows but not from the "
                "new row. The effect is usually small. Write its threshold as a number that was "
                "fixed in advance.",
            )
        return found

    @property
    def exact(self) -> bool:
        """Whether the proof applies in full."""
        return not (self.asymmetric or self.approximations)


def _with_copies(table: Table, names: list[str]) -> Table:
    """The table with its own copies of some columns, which the user's later edits cannot reach."""
    return table.detached(
        {name: replace(table[name], values=table[name].values.copy()) for name in names}
    )
