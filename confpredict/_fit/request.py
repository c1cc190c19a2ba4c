"""The arguments of `conformal`, checked against each other."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from .._arrays import SHAPES, Shape
from .._calibration.future import Future, as_future
from .._calibration.levels import ONE_OR_OTHER, Level
from .._design.specification import Specification
from .._errors import ConformalError, check_choice
from .._families.laws import is_for_logs
from .._families.names import family_named, is_binomial, label_family
from .._families.support import Support
from .._formula.scope import Scope
from .._frames.table import Table
from .._methods import resolve
from .._methods.base import Method
from .._methods.glm import GLM
from .._methods.labels import Labelled

#: The arguments of `conformal`, in its order.
ARGUMENTS = (
    *("formula", "data", "shape", "alpha", "level", "method", "family", "censoring", "spread"),
    *("tuning", "weights", "by", "sampling_weights", "cluster", "confidence", "future", "subset"),
    *("missing", "env"),
)
# Those that a request keeps as they were given.
_OPTIONS = (
    *("family", "weights", "by", "spread", "tuning", "sampling_weights", "cluster", "subset"),
    *("missing", "censoring", "future"),
)
# Pairs of arguments with no guarantee together, whatever the method.
_NEVER_TOGETHER = {
    ("cluster", "sampling_weights"): "no proof covers weighted clusters",
    ("cluster", "confidence"): "coverage given the training clusters has no known distribution",
    ("sampling_weights", "confidence"): "weighted coverage has no known distribution",
    ("censoring", "confidence"): "coverage under estimated weights has no known distribution",
    ("future", "confidence"): ONE_OR_OTHER,
    ("cluster", "weights"): "the methods that keep clusters whole have no weighted score",
}


@dataclass(frozen=True)
class Request:
    """What a call of `conformal` asks for, apart from its data.

    `method` and `family` are as the user gave them, and a `Plan` has what they come to.
    """

    formula: str | tuple[str, ...]
    shape: Shape
    level: Level
    method: Method | None = None
    family: Any = None
    weights: Any = None
    by: Any = None
    spread: Any = None
    sampling_weights: Any = None
    cluster: Any = None
    subset: Any = None
    missing: str = "drop"
    tuning: Any = None
    censoring: Any = None  # "independent", or None for "any"
    future: Future | None = None
    #: False keeps te(x, z) the product that it was in an older stored result.
    surfaces: bool = True

    @classmethod
    def checked(
        cls, formula: Any, shape: Shape, level: Level, method: Any, scope: Scope, **options: Any
    ) -> "Request":
        """The request for some arguments, unless they have no guarantee together.

        It holds copies, which later changes to the user's objects cannot reach.
        """
        if isinstance(method, GLM | Labelled):  # as `fit.method` gives it
            options["family"] = options.get("family") or method.family
            method = None
        if method is not None:
            method = resolve(method)
            copies = {name: scope.freeze(getattr(method, name)) for name in method._copied}
            method = replace(method, **copies)
        if options.get("censoring") is not None:
            check_choice("censoring", options["censoring"], ("any", "independent"))
        if options.get("censoring") == "any":
            del options["censoring"]
        options = {name: scope.freeze(value) for name, value in options.items()}
        options["future"] = as_future(options.get("future"))
        formula = tuple(formula) if isinstance(formula, list) else formula
        request = cls(formula, shape, level, method, **options)
        check_choice("shape", shape, SHAPES)
        check_choice("missing", request.missing, ("drop", "raise", "keep"))
        if request.tuning is not None:
            check_choice("tuning", request.tuning, ("grid", "reml"))
        asked = request.guarantees | {"censoring": request.censoring, "future": request.future}
        for (first, second), why in _NEVER_TOGETHER.items():
            if asked[first] is not None and asked[second] is not None:
                trials = ""
                if second == "weights" and is_binomial(request.any_family):
                    trials = " Numbers of trials go on the left, in cbind(successes, failures)."
                raise ConformalError(
                    f"{first}= has no guarantee with {second}=: {why}. Leave one of them out."
                    + trials
                )
        return request

    @property
    def options(self) -> dict[str, Any]:
        """The arguments other than the formula, the shape, the level and the method."""
        return {name: getattr(self, name) for name in _OPTIONS}

    @cached_property
    def named_family(self) -> Any:
        """The statsmodels family of family=; None for least squares."""
        return family_named(self.family)

    @property
    def any_family(self) -> Any:
        """That, or else the family that the method has as its model."""
        if self.named_family is None and self.method is not None:
            return self.method._family
        return self.named_family

    @property
    def can_choose(self) -> bool:
        """Whether the method keeps a choice among fits inside the guarantee. Each default does."""
        return self.method is None or self.method._can_choose

    @property
    def support(self) -> Support | None:
        """What regions are clipped to: the support of family=, if that was given."""
        return Support.of(self.named_family)

    def specification(self, table: Table, scope: Scope, tuning: str | None = None) -> Specification:
        """The formula and the roles, bound to the table's columns. `tuning` overrules its own."""
        return Specification.read(
            self.formula,
            table,
            scope,
            by=self.by,
            spread=self.spread,
            user_term=None if self.method is None else self.method._user_term,
            binomial=is_binomial(self.any_family),
            labels=label_family(self.family),
            positive=is_for_logs(self.family),
            surfaces=self.surfaces and self.can_choose,
            tuning=tuning or self.tuning or (None if self.method is None else self.method._tuning),
            weights=self.weights,
            sampling_weights=self.sampling_weights,
            cluster=self.cluster,
        )

    @property
    def guarantees(self) -> dict[str, Any]:
        """The options that need a proof of their own."""
        return {
            "weights": self.weights,
            "by": self.by,
            "sampling_weights": self.sampling_weights,
            "cluster": self.cluster,
            "confidence": self.level.confidence,
        }
