"""The arguments of `conformal`, checked against each other."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

from .._arrays import SHAPES, Shape
from .._calibration.levels import Level
from .._design.specification import Specification
from .._errors import ConformalError, check_choice, listing
from .._families.names import family_named, is_binomial
from .._families.support import Support
from .._formula.scope import Scope
from .._frames.table import Table
from .._methods import CVPlus, LeastSquares, Split, check_allowed, name_of, resolve
from .._methods.base import Method
from .._methods.chosen import Chosen
from .._methods.glm import GLM

#: The arguments of `conformal`, in its order.
ARGUMENTS = (
    *("formula", "data", "shape", "alpha", "level", "method", "family", "spread", "weights", "by"),
    *("sampling_weights", "cluster", "confidence", "subset", "missing", "env"),
)
# Pairs of arguments with no guarantee together, whatever the method.
_NEVER_TOGETHER = {
    ("cluster", "sampling_weights"): "no proof covers weighted clusters",
    ("cluster", "confidence"): "coverage given the training clusters has no known distribution",
    ("sampling_weights", "confidence"): "weighted coverage has no known distribution",
    ("cluster", "weights"): "the methods that keep clusters whole have no weighted score",
}


@dataclass(frozen=True)
class Request:
    """What a call of `conformal` asks for, apart from its data.

    `method` and `family` are as the user gave them, and `resolved` is the method they come to.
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
    #: False keeps te(x, z) the product that it was in a result of format 3 or before.
    surfaces: bool = True

    @classmethod
    def checked(
        cls, formula: Any, shape: Shape, level: Level, method: Any, scope: Scope, **options: Any
    ) -> "Request":
        """The request for some arguments, unless they have no guarantee together.

        It holds copies, which later changes to the user's objects cannot reach.
        """
        if isinstance(method, GLM):  # as `fit.method` gives it
            options["family"] = options.get("family") or method.family
            method = None
        if method is not None:
            method = resolve(method)
            copies = {name: scope.freeze(getattr(method, name)) for name in method._copied}
            method = replace(method, **copies)
        options = {name: scope.freeze(value) for name, value in options.items()}
        formula = tuple(formula) if isinstance(formula, list) else formula
        request = cls(formula, shape, level, method, **options)
        check_choice("shape", shape, SHAPES)
        check_choice("missing", request.missing, ("drop", "raise"))
        request.check_guarantee()
        request.resolved._built_as(shape)  # for its refusal
        return request

    @property
    def options(self) -> dict[str, Any]:
        """The keyword arguments after `method`."""
        return {option.name: getattr(self, option.name) for option in fields(self)[4:-1]}

    @cached_property
    def _family(self) -> Any:
        """A statsmodels family; None for least squares."""
        return family_named(self.family)

    @cached_property
    def resolved(self) -> Method:
        """The method, with the defaults for family= and cluster= filled in."""
        method = self.method
        family = self._family
        if method is None and self.cluster is not None:
            method = CVPlus(folds=None)
        if family is None:
            return method or LeastSquares()
        if method is None:
            return GLM(family)
        if isinstance(method, CVPlus) and method.model is None:
            return replace(method, model=family)
        if isinstance(method, Split) and method.model is None:
            score = "pearson" if method.score == "absolute" else method.score
            return replace(method, model=family, score=score)
        described = f"method={name_of(method)!r}"
        if isinstance(method, Split | CVPlus):
            described += " that has a model of its own"
        raise ConformalError(
            f"family= cannot be used with {described}. Leave method out for full conformal "
            "prediction, or use method='split' or 'cv+'."
        )

    @property
    def can_choose(self) -> bool:
        """Whether the method keeps a choice among fits inside the guarantee."""
        return self.resolved == LeastSquares()

    @property
    def support(self) -> Support | None:
        """What regions are clipped to: the support of family=, if that was given."""
        return Support.of(self._family)

    def check_guarantee(self) -> None:
        """Refuse options that have no guarantee together, or none with the method."""
        asked = {
            "weights": self.weights,
            "by": self.by,
            "sampling_weights": self.sampling_weights,
            "cluster": self.cluster,
            "confidence": self.level.confidence,
        }
        for (first, second), why in _NEVER_TOGETHER.items():
            if asked[first] is not None and asked[second] is not None:
                raise ConformalError(
                    f"{first}= has no guarantee with {second}=: {why}. Leave one of them out."
                )
        check_allowed(self.resolved, **asked)

    def read(self, table: Table, scope: Scope) -> Specification:
        """The formula and the roles, bound to the table's columns."""
        spec = Specification.read(
            self.formula,
            table,
            scope,
            by=self.by,
            spread=self.spread,
            user_term=self.resolved._user_term,
            binomial=is_binomial(self.resolved._family),
            surfaces=self.surfaces and self.can_choose,
            weights=self.weights,
            sampling_weights=self.sampling_weights,
            cluster=self.cluster,
        )
        self.method_for(spec)  # for its refusal
        return spec

    def method_for(self, spec: Specification) -> Method:
        """The method to fit: `resolved`, or `Chosen` when the formula asks for a choice."""
        if not spec.choices:
            return self.resolved
        if self.can_choose:
            return Chosen()
        if self._family is not None:
            argument = "family="
        elif self.cluster is not None:
            argument = "cluster="
        elif isinstance(self.resolved, LeastSquares):
            argument = "ridge"
        else:
            argument = "method"
        other = f"method={name_of(self.resolved)!r}" if argument == "method" else argument
        cure = f"fix the model in advance, with terms such as {listing(['log(y)', 'ns(x, 4)'])}"
        if spec.choices == ["a random term"]:
            cure = "drop that term; cluster= alone gives a guarantee for a row of a new group"
        raise ConformalError(
            f"{spec.choices[0]} cannot be used with {other}: a choice is kept inside the "
            f"guarantee only by plain least squares. Leave {argument} out, or {cure}."
        )
