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
from .._methods.glm import GLM
from .._methods.refitting import Refitting, uses_menu
from .._models.any_model import model_name
from .._scores.scored_model import check_score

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

    `method` and `family` are as the user gave them, and `method_for` gives what they come to.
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
    #: False keeps te(x, z) the product that it was in an older stored result.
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
        asked = request._guarantees
        for (first, second), why in _NEVER_TOGETHER.items():
            if asked[first] is not None and asked[second] is not None:
                raise ConformalError(
                    f"{first}= has no guarantee with {second}=: {why}. Leave one of them out."
                )
        return request

    @property
    def options(self) -> dict[str, Any]:
        """The keyword arguments after `method`."""
        return {option.name: getattr(self, option.name) for option in fields(self)[4:-1]}

    @cached_property
    def _family(self) -> Any:
        """A statsmodels family; None for least squares."""
        return family_named(self.family)

    @property
    def _any_family(self) -> Any:
        """That, or else the family that the method has as its model."""
        if self._family is None and self.method is not None:
            return self.method._family
        return self._family

    @property
    def can_choose(self) -> bool:
        """Whether the method keeps a choice among fits inside the guarantee. Each default does."""
        return self.method is None or self.method._can_choose

    @property
    def support(self) -> Support | None:
        """What regions are clipped to: the support of family=, if that was given."""
        return Support.of(self._family)

    def read(self, table: Table, scope: Scope) -> Specification:
        """The formula and the roles, bound to the table's columns, unless the method refuses."""
        spec = Specification.read(
            self.formula,
            table,
            scope,
            by=self.by,
            spread=self.spread,
            user_term=None if self.method is None else self.method._user_term,
            binomial=is_binomial(self._any_family),
            surfaces=self.surfaces and self.can_choose,
            weights=self.weights,
            sampling_weights=self.sampling_weights,
            cluster=self.cluster,
        )
        self.check_guarantee(spec)
        return spec

    def method_for(self, spec: Specification) -> Method:
        """The method with its defaults filled in, which follow family=, cluster= and any choice."""
        family = self._family
        method = self.method or self._default_method(spec)
        if family is not None and not isinstance(method, GLM):
            method = _with_family(method, family)
        if isinstance(method, Refitting) and self._has_menu_of_glms(spec):
            return method._by_pearson()
        return method

    def has_folds_by_default(self, spec: Specification) -> bool:
        """Whether full conformal prediction cannot do what is asked."""
        return self.cluster is not None or self._has_menu_of_glms(spec)

    def _has_menu_of_glms(self, spec: Specification) -> bool:
        family = self._any_family
        return family is not None and uses_menu(bool(spec.choices), family)

    def _default_method(self, spec: Specification) -> Method:
        if self.has_folds_by_default(spec):
            return CVPlus() if self.cluster is None else CVPlus(folds=None)
        return LeastSquares() if self._family is None else GLM(self._family)

    def check_guarantee(self, spec: Specification) -> None:
        """Refuse a choice or an option for which the method has no guarantee."""
        method = self.method_for(spec)
        if spec.choices and not method._can_choose:
            raise _choice_refused(spec, method)
        if method._family is not None:
            _check_fits_a_family(spec)
        if isinstance(method, CVPlus) and method.score is not None:
            check_score(method.score, method.model)
        check_allowed(method, self.method is None, bool(spec.choices), **self._guarantees)
        method._built_as(self.shape)  # for its refusal

    @property
    def _guarantees(self) -> dict[str, Any]:
        """The options that need a proof of their own."""
        return {
            "weights": self.weights,
            "by": self.by,
            "sampling_weights": self.sampling_weights,
            "cluster": self.cluster,
            "confidence": self.level.confidence,
        }


def _with_family(method: Method, family: Any) -> Method:
    """The method with family= as its model."""
    if isinstance(method, Split) and method.model is None:
        return replace(method, model=family)._by_pearson()
    if isinstance(method, CVPlus) and method.model is None:
        return replace(method, model=family)  # released calls keep their absolute score
    described = f"method={name_of(method)!r}"
    if isinstance(method, Refitting):
        described += " that has a model of its own"
    raise ConformalError(
        f"family= cannot be used with {described}. Leave method out, or use "
        "method='split' or 'cv+'."
    )


def _choice_refused(spec: Specification, method: Method) -> ConformalError:
    argument = "method"
    other = f"method={name_of(method)!r}"
    if isinstance(method, LeastSquares):
        argument = other = "ridge"
    elif isinstance(method, Refitting):
        argument = "model"
        other = f"the model {model_name(method.model)}"
    return ConformalError(
        f"{spec.choices[0]} cannot be used with {other}: a choice is kept inside the guarantee by "
        "plain least squares, and by 'split', 'cv+' and 'jackknife+' around that or a family. "
        f"Leave {argument} out, or fix the model in advance, with terms such as "
        f"{listing(['log(y)', 'ns(x, 4)'])}."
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
