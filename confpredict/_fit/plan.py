"""The method that a call comes to. It is decided here, once, or else the call is refused."""

from dataclasses import dataclass, replace
from typing import Any

from .._arrays import Ints, Mask
from .._design.design import Design
from .._design.layout import Inputs
from .._design.specification import Specification
from .._errors import ConformalError, listing
from .._formula.scope import Scope
from .._frames.table import Table
from .._methods import CVPlus, LeastSquares, Split, check_allowed, name_of
from .._methods.base import Method
from .._methods.chosen import Chosen
from .._methods.glm import GLM
from .._methods.refitting import Refitting
from .._models.any_model import model_name
from .._scores.scored_model import check_score
from .defaults import default_for, has_menu_of_glms
from .request import Request


@dataclass(frozen=True)
class Plan:
    """A request, its formula as read against the data, and the method that will fit it."""

    request: Request
    spec: Specification
    method: Method

    @classmethod
    def read(cls, request: Request, table: Table, scope: Scope) -> "Plan":
        """The plan for a request on a table's columns."""
        return cls.of(request, request.specification(table, scope))

    @classmethod
    def of(cls, request: Request, spec: Specification) -> "Plan":
        """The plan, unless the method has no guarantee for some choice or option."""
        family = request.named_family
        default = default_for(spec, family)
        method = request.method or default.method(family)
        if family is not None and not isinstance(method, GLM):
            method = _with_family(method, family)
        if isinstance(method, Refitting) and has_menu_of_glms(spec, method._family):
            method = _by_pearson(method)

        if spec.choices and not method._can_choose:
            raise _choice_refused(spec, method)
        if method._family is not None:
            _check_fits_a_family(spec)
        if isinstance(method, CVPlus) and method.score is not None:
            check_score(method.score, method.model)
        cause = default.cause if request.method is None else None
        check_allowed(method, cause, bool(spec.choices), **request.guarantees)
        method._built_as(request.shape)  # for its refusal

        if spec.choices and isinstance(method, LeastSquares):
            return cls(request, spec, Chosen(method))
        return cls(request, spec, method)

    def design(self, table: Table, stored: dict[str, Any]) -> Design:
        """The design of some rows. `stored` keeps its split and its inputs, as a pickle does."""

        def fitting_rows(n_units: int, groups: Ints | None) -> Mask | None:
            if "fitting" not in stored:
                stored["fitting"] = self.method._fitting_rows(n_units, groups)
            return stored["fitting"]

        inputs = Inputs(*stored.setdefault("inputs", tuple(self.method._inputs(self.spec))))
        return Design(self.spec, table, self.request.missing, fitting_rows, inputs)


def _with_family(method: Method, family: Any) -> Method:
    """The method with family= as its model."""
    if isinstance(method, Split) and method.model is None:
        return _by_pearson(replace(method, model=family))
    if isinstance(method, CVPlus) and method.model is None:
        return replace(method, model=family)  # released calls keep their absolute score
    described = f"method={name_of(method)!r}"
    if isinstance(method, Refitting):
        described += " that has a model of its own"
    raise ConformalError(
        f"family= cannot be used with {described}. Leave method out, or use "
        "method='split' or 'cv+'."
    )


def _by_pearson(method: Any) -> Method:
    """The method with Pearson's score, unless it was given another.

    Released calls had it for a split's "absolute" too. They keep it, and `cautions` says so.
    """
    is_absolute_split = isinstance(method, Split) and method.score == "absolute"
    if method._stated_score is None or is_absolute_split:
        return replace(method, score="pearson")
    return method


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
