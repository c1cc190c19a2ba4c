"""The method that a call comes to. It is decided here, once, or else the call is refused."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from .._arrays import Ints, Mask
from .._calibration.levels import Level
from .._design.design import Design
from .._design.layout import Inputs
from .._design.sample import Sample
from .._design.specification import Specification
from .._errors import ConformalError, NeedsRemlError, listing, warn
from .._formula.scope import Scope
from .._frames.table import Table
from .._methods import CVPlus, LeastSquares, Split, check_allowed, name_of
from .._methods.base import Method
from .._methods.chosen import Chosen
from .._methods.glm import GLM
from .._methods.refitting import Refitting
from .._methods.reml import Tuned
from .._models.any_model import model_name
from .._scores.scored_model import check_score
from .._terms.term import SpreadColumn
from .censored_plan import censored_method, check_needs_no_surv
from .defaults import default_for, has_menu_of_glms
from .labels_plan import check_shape_by_class, labelled_method
from .request import Request

_SLOW_SECONDS = 10
_SLOW_GRID = (
    "This call's grid of models is large, and will probably take more than ten seconds to fit and "
    "to answer a hundred rows. tuning='reml' is usually much quicker. To keep the grid without "
    "this warning, pass tuning='grid'."
)


@dataclass(frozen=True)
class Plan:
    """A request, its formula as read against the data, and the method that will fit it."""

    request: Request
    spec: Specification
    method: Method
    #: Makes the same plan for REML, if the call left the tuning open and this one is for the grid.
    by_reml: "Callable[[], Plan] | None" = None
    #: About how long its choice will take, once `on_rows` has seen the rows.
    seconds: float = 0.0

    @classmethod
    def read(cls, request: Request, table: Table, scope: Scope) -> "Plan":
        """The plan for a request on a table's columns."""
        plan = cls.of(request, request.specification(table, scope))
        if request.tuning is not None or plan.spec.reml:
            return plan

        def by_reml() -> Plan:
            return cls.of(request, request.specification(table, scope, "reml"))

        return replace(plan, by_reml=by_reml)

    @classmethod
    def of(cls, request: Request, spec: Specification, n_clusters: int = 0) -> "Plan":
        """The plan, unless the method has no guarantee for some choice or option."""
        family = request.named_family
        has_confidence = request.level.confidence is not None
        default = default_for(spec, family, n_clusters, has_confidence, request.future is not None)
        method = request.method or default.method(spec, family)
        cause = default.cause if request.method is None else None
        check_shape_by_class(spec, request.shape)
        if request.missing == "keep":
            _check_can_keep_gaps(spec, method)
        if spec.surv is None:
            check_needs_no_surv(request)
        if spec.labels or spec.surv:
            if spec.labels:
                method = labelled_method(spec, method)
            else:
                method = censored_method(request, spec, method)
            check_allowed(method, cause, bool(spec.choices), **request.guarantees)
            method._built_as(request.shape)  # for its refusal
            return cls(request, spec, method)

        if family is not None and not isinstance(method, GLM):
            method = _with_family(method, family)
        if isinstance(method, Refitting) and has_menu_of_glms(spec, method._family):
            method = _by_pearson(method)

        if spec.choices and not method._can_choose:
            raise _choice_refused(spec.choices[0], method)
        if request.tuning == "reml" and not method._can_choose:
            raise _choice_refused("tuning='reml'", method)
        if method._family is not None:
            _check_fits_a_family(spec)
        if isinstance(method, CVPlus) and method.score is not None:
            check_score(method.score, method.model)
        _check_weights_are_no_trials(spec, method)
        check_allowed(method, cause, bool(spec.choices), **request.guarantees)
        method._built_as(request.shape)  # for its refusal
        if not method._has_proof:
            _check_suits_normal_theory(spec)

        if spec.choices and isinstance(method, LeastSquares):
            return cls(request, spec, (Tuned if spec.reml else Chosen)(method))
        return cls(request, spec, method)

    @property
    def has_fixed_scores(self) -> bool:
        """Whether no score depends on the new row, and all have one mass."""
        request = self.request
        has_masses = request.sampling_weights or request.cluster or request.censoring
        return "confidence" in self.method._allows and self.method._has_proof and not has_masses

    @property
    def level(self) -> Level:
        """The level, with any plan for future rows."""
        future = self.request.future
        by_ranks = future is not None and self.has_fixed_scores
        return replace(self.request.level, future=future, by_ranks=by_ranks)

    def on_rows(self, table: Table, stored: dict[str, Any]) -> tuple["Plan", Design]:
        """The plan that some rows call for, with their design. It fits nothing.

        Many clusters change the default method, and a grid that is too large gives way to REML. One
        that is only slow gets a warning.
        """
        if stored.get("by REML") and self.by_reml is not None:
            return replace(self.by_reml(), request=self.request).on_rows(table, stored)
        design = self.design(table, stored)
        plan = self
        if self.spec.roles.cluster is not None:
            plan = Plan.of(self.request, self.spec, len(design.sampling.cluster_labels))
        try:
            seconds = plan.method._seconds(sample_of(self.request, design, stored))
        except NeedsRemlError:
            if self.by_reml is None or not self.spec.choices:
                raise
        else:
            if seconds > _SLOW_SECONDS and self.spec.choices and self.by_reml is not None:
                warn(_SLOW_GRID)
            return replace(plan, seconds=seconds), design
        stored["by REML"] = True
        return self.on_rows(table, stored)

    def design(self, table: Table, stored: dict[str, Any]) -> Design:
        """The design of some rows. `stored` keeps its split and its inputs, as a pickle does."""

        def fitting_rows(n_units: int, groups: Ints | None) -> Mask | None:
            if "fitting" not in stored:
                stored["fitting"] = self.method._fitting_rows(n_units, groups)
            return stored["fitting"]

        inputs = Inputs(*stored.setdefault("inputs", tuple(self.method._inputs(self.spec))))
        return Design(self.spec, table, self.request.missing, fitting_rows, inputs)


def sample_of(request: Request, design: Design, stored: dict[str, Any]) -> Sample:
    """What a method is given to fit."""
    return Sample(
        rows=design.rows,
        y=design.y,
        layouts=design.encoder.layouts,
        encoder=design.encoder,
        data_columns=design.table.names,
        index=design.index,
        alpha=float(request.level.alpha),
        shape=request.shape,
        confidence=None if request.level.confidence is None else float(request.level.confidence),
        fitting=design.fitting,
        clusters=design.sampling.clusters,
        spread=tuple(
            SpreadColumn(each.name, each.argument, each.smooth, design.encoder.levels.get(each, ()))
            for each in design.spec.roles.spread
        ),
        has_choice=bool(design.spec.choices),
        reml=design.spec.reml,
        stored=stored,
    )


def _with_family(method: Method, family: Any) -> Method:
    """The method with family= as its model."""
    if isinstance(method, Split) and method.model is None:
        return _by_pearson(replace(method, model=family))
    if isinstance(method, CVPlus) and method.model is None:
        return replace(method, model=family)  # released calls keep their absolute score
    described = f"method={name_of(method)!r}"
    if isinstance(method, Refitting):
        described += " that has a model of its own"
    classifies = hasattr(method._model, "predict_proba")
    raise ConformalError(
        f"family= cannot be used with {described}. Leave method out, or use "
        "method='split' or 'cv+'."
        + (" A classifier takes family='multinomial', for two labels too." if classifies else "")
    )


def _by_pearson(method: Any) -> Method:
    """The method with Pearson's score, unless it was given another.

    Released calls had it for a split's "absolute" too. They keep it, and `cautions` says so.
    """
    is_absolute_split = isinstance(method, Split) and method.score == "absolute"
    if method._stated_score is None or is_absolute_split:
        return replace(method, score="pearson")
    return method


def _choice_refused(asked: str, method: Method) -> ConformalError:
    argument = "method"
    other = f"method={name_of(method)!r}"
    if isinstance(method, LeastSquares):
        argument = other = "ridge"
    elif isinstance(method, Refitting):
        argument = "model"
        other = f"the model {model_name(method.model)}"
    return ConformalError(
        f"{asked} cannot be used with {other}: a choice is kept inside the guarantee by "
        "plain least squares, and by 'split', 'cv+' and 'jackknife+' around that or a family. "
        f"Leave {argument} out, or fix the model in advance, with terms such as "
        f"{listing(['log(y)', 'ns(x, 4)'])}."
    )


def _check_can_keep_gaps(spec: Specification, method: Method) -> None:
    """Refuse missing="keep" for a model that can be given neither NaN nor indicators."""
    inputs = method._inputs(spec)
    if (method._prefitted or inputs.any_level) and not inputs.missing:
        raise ConformalError(
            f"missing='keep' cannot be used with the model {model_name(method._model)}, which "
            "reads its own columns and does not accept missing values. Put an imputer before it "
            "in a pipeline, or leave missing out."
        )


def _check_suits_normal_theory(spec: Specification) -> None:
    """Refuse the grid, and clusters that the model knows nothing of."""
    if spec.choices and not spec.reml:
        raise ConformalError(
            f"tuning='grid' cannot be used with method='normal', where REML tunes "
            f"{spec.choices[0]}. Leave tuning out."
        )
    cluster = spec.roles.cluster
    if cluster is not None and not spec.models_clusters:
        raise ConformalError(
            f"cluster={cluster.name!r} cannot be used with method='normal' unless the model says "
            f"how clusters differ. Add (1 | {cluster.name}) to the formula."
        )


def _check_fits_a_family(spec: Specification) -> None:
    """Refuse the choices that a family makes itself: the response's scale, and its variance."""
    if spec.roles.spread:
        raise ConformalError(
            "spread= cannot be used with family=, whose variance follows the mean. Leave one of "
            "them out. For counts that vary more than a Poisson's, use family='negbin'."
        )
    for left in (formula.left for formula in spec.formulas):
        if left.powers != (1.0,) or left.shift:
            raise left.whole.error(
                f"{left.whole.name} cannot be used with family=, whose link sets the scale. Write "
                f"{left.response.name} alone on the left, or leave the family out."
            )


def _check_weights_are_no_trials(spec: Specification, method: Method) -> None:
    """Refuse R's proportions with their trials as weights, where the method takes no weights."""
    weights = spec.roles.weights
    if weights is None or "weights" in method._allows or not spec.binomial or spec.roles.trials:
        return
    successes = f"round({spec.response.name} * {weights.name})"
    raise ConformalError(
        f"weights= has no guarantee with method={name_of(method)!r}, so leave it out. If "
        f"{weights.name} is the number of trials behind a proportion, write "
        f"cbind({successes}, {weights.name} - {successes}) on the left."
    )
