"""Everything that the user said about the data, parsed and bound to its columns."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

from .._errors import ConformalError, NeedsRemlError, listing
from .._formula.binding import Binder
from .._formula.expansion import expand
from .._formula.frame_function import frame_variable
from .._formula.scope import Scope
from .._formula.smooth_calls import kind_of
from .._formula.syntax import Node, parse_expression, parse_formula
from .._formula.terms import Terms, Variable, identity, typed_text, variable_at
from .._formula.tokens import Source
from .._frames.table import Table
from .arguments import group_variables, labelling_columns, listed, role_variable, without_tilde
from .left_side import LeftSide, read_left_side
from .roles import Roles
from .surv import Surv


@dataclass(frozen=True)
class ParsedFormula:
    """One formula, of the one or the several that were given."""

    text: str
    left: LeftSide
    terms: Terms


@dataclass(frozen=True)
class Specification:
    """The formulas and the roles of one call."""

    formulas: tuple[ParsedFormula, ...]
    roles: Roles
    is_list: bool  # whether the formulas came as a list
    binomial: bool  # whether the response may be a factor of two levels
    reml: bool  # whether its terms were read for REML, and not for the grid
    labels: str | None = None  # "multinomial" or "ordinal", if the response is a label

    @classmethod
    def read(
        cls,
        text: Any,
        table: Table,
        scope: Scope,
        *,
        by: Any = None,
        spread: Any = None,
        user_term: str | Callable[[Any], Any] | None = None,
        binomial: bool = False,
        labels: str | None = None,
        positive: bool = True,
        surfaces: bool = True,
        tuning: str | None = None,
        **single_roles: Any,
    ) -> "Specification":
        """Parse a formula, or a list of them, and the arguments that name columns of `table`.

        `single_roles` are weights, sampling_weights and cluster, none of which `.` takes in.
        Without `surfaces`, te(x, z) is patsy's product. Without `tuning`, terms are read for the
        grid unless it lacks one of them, or the response is censored or a label. `positive` is for
        `Surv`.
        """
        is_list = isinstance(text, list | tuple)
        # `.` on a right side leaves out the roles' columns, so those are read before it.
        halves = [
            _half_read(each, table, scope, is_list, binomial, positive) for each in _texts(text)
        ]
        outcome = halves[-1].left.response.node.columns()
        played = {
            role: role_variable(role, value, table, scope, outcome)
            for role, value in single_roles.items()
            if value is not None
        }
        reserved = {v.node.value for v in played.values() if v.node.kind == "column"}
        reserved.update(scope.made_columns.values())
        if "cluster" in played:
            reserved |= labelling_columns(single_roles["cluster"], table, scope)

        def terms(reml: bool) -> tuple[list[ParsedFormula], tuple[Variable, ...], bool]:
            formulas = [_expanded(half, table, reserved, surfaces, reml) for half in halves]
            return formulas, _spread(spread, formulas, table, scope, reml), reml

        usual = "reml" if halves[0].left.surv or labels else "grid"
        try:
            formulas, followed, reml = terms((tuning or usual) == "reml")
        except NeedsRemlError:
            if tuning is not None:
                raise
            formulas, followed, reml = terms(True)

        left = formulas[0].left
        groups = group_variables(by, table, scope, outcome)
        if labels or (binomial and left.trials is None):
            groups = _with_classes(groups, left.response)
        roles = Roles(
            by=groups,
            spread=followed,
            trials=left.trials,
            user_term=_user_term(user_term, table, scope, left.response),
            **played,
        )
        spec = cls(tuple(formulas), roles, is_list, binomial, reml, labels)
        _check_left_sides(formulas)
        _check_roles(spec)
        return spec

    @property
    def text(self) -> str:
        return "; ".join(formula.text for formula in self.formulas)

    @property
    def response(self) -> Variable:
        """What the answers are about."""
        return self.formulas[0].left.response

    @property
    def surv(self) -> Surv | None:
        """The response, if it is censored."""
        return self.formulas[0].left.surv

    @property
    def has_no_predictors(self) -> bool:
        return not (self.predictors or self.random_variables)

    @property
    def by(self) -> tuple[str, ...]:
        return tuple(variable.name for variable in self.roles.by)

    @property
    def by_class(self) -> Variable | None:
        """The variable of by= that is the response, if there is one."""
        return next((each for each in self.roles.by if each.node is self.response.node), None)

    @property
    def labels_ranked_by(self) -> str | None:
        """The argument that has labels ranked one by one, in a message's words, if any does."""
        if self.labels:
            return f"family={self.labels!r}"
        return None if self.by_class is None else "by= the response"

    @property
    def known_by(self) -> list[Variable]:
        """The variables of by= that new rows have."""
        return [variable for variable in self.roles.by if variable is not self.by_class]

    @property
    def everything(self) -> str:
        """What messages call the region that rules nothing out."""
        return "the set of all labels" if self.labels else "the whole line"

    @property
    def warnings(self) -> list[str]:
        """What was read in one way, and may have been meant in another."""
        of_terms = [message for formula in self.formulas for message in formula.terms.warnings]
        of_roles = [variable.doubt for _, variable in self.roles.items() if variable.doubt]
        return list(dict.fromkeys(of_terms + of_roles))

    @cached_property
    def variables(self) -> list[Variable]:
        """The variables in the terms of every formula."""
        return [variable for formula in self.formulas for variable in formula.terms.variables]

    @cached_property
    def possible_factors(self) -> list[Variable]:
        """The variables that are coded by their levels, if they hold labels."""
        random = (term for formula in self.formulas for term in formula.terms.random)
        slopes = (slope for term in random for slope in term.slopes)
        return list(dict.fromkeys([*self.variables, *slopes, *self.roles.spread]))

    @cached_property
    def random_variables(self) -> list[Variable]:
        return [v for formula in self.formulas for v in formula.terms.random_variables]

    @property
    def fillable(self) -> list[Variable]:
        """The variables that a row may lack under missing="keep"."""
        return [*self.possible_factors, *self.random_variables]

    @cached_property
    def random_predictors(self) -> list[Variable]:
        """Those that new rows need: not a group inside the cluster, which is new in any case."""
        found: list[Variable] = []
        for formula in self.formulas:
            for term in formula.terms.random:
                found += term.slopes
                if not term.is_inside(self.roles.cluster):
                    found += term.group
        return list(dict.fromkeys(found))

    @property
    def models_clusters(self) -> bool:
        """Whether every formula has a random term for the clusters of cluster=, or inside them."""
        of_formulas = (formula.terms.random for formula in self.formulas)
        return all(any(t.is_inside(self.roles.cluster) for t in terms) for terms in of_formulas)

    @property
    def bare_groups(self) -> list[Variable]:
        """The random terms' groups that are columns, and whose columns have no other use."""
        bare = [v for v in self.random_variables if v.groups and v.node.kind == "column"]
        others = columns_of(v for v in self.every_variable if v not in bare)
        return [variable for variable in bare if variable.node.value not in others]

    @cached_property
    def offsets(self) -> list[Variable]:
        return [offset for formula in self.formulas for offset in formula.terms.offsets]

    @property
    def choices(self) -> list[str]:
        """What asks for a choice among fits, in the user's words."""
        asked = {
            "a list of formulas": self.is_list,
            "boxcox()": any(len(formula.left.powers) > 1 for formula in self.formulas),
            "a surface": any(formula.terms.surfaces for formula in self.formulas),
            "s()": any(variable.smooth for variable in self.variables),
            "a random term": bool(self.random_variables),
            "spread=": bool(self.roles.spread),
        }
        return [words for words, wanted in asked.items() if wanted]

    @property
    def predictors(self) -> list[Variable]:
        """The variables that the centre and the width follow."""
        user_term = [] if self.roles.user_term is None else [self.roles.user_term]
        in_terms = [*self.variables, *self.random_predictors, *self.offsets]
        return [*in_terms, *user_term, *self.roles.spread]

    @cached_property
    def inputs(self) -> list[Variable]:
        """The variables that new rows must supply."""
        required = (variable for variable in self.roles.required if variable is not self.by_class)
        return list(dict.fromkeys([*self.predictors, *required]))

    @cached_property
    def every_variable(self) -> list[Variable]:
        played = (variable for _, variable in self.roles.items())
        return list(
            dict.fromkeys([self.response, *self.predictors, *self.random_variables, *played])
        )

    @cached_property
    def predictor_columns(self) -> list[str]:
        return columns_of(self.predictors)

    @cached_property
    def input_columns(self) -> list[str]:
        return columns_of(self.inputs)

    @cached_property
    def columns(self) -> list[str]:
        return columns_of(self.every_variable)


def columns_of(variables: Iterable[Variable]) -> list[str]:
    """The distinct columns of the data that some variables read, in order."""
    return list(dict.fromkeys(name for variable in variables for name in variable.node.columns()))


def _texts(text: Any) -> list[str]:
    texts = list(text) if isinstance(text, list | tuple) else [text]
    if not texts:
        raise ConformalError("formula is an empty list. Give at least one, such as 'y ~ x'.")
    for each in texts:
        if not isinstance(each, str):
            raise ConformalError(
                f"formula must be a string such as 'y ~ x', or a list of them, not a "
                f"{type(each).__name__}. The formula comes first, then the data."
            )
    return texts


class _HalfReadFormula(NamedTuple):
    """A formula whose left side is read, and whose right side is only parsed."""

    source: Source
    binder: Binder
    left: LeftSide
    right: Node


def _half_read(
    text: str, table: Table, scope: Scope, is_list: bool, binomial: bool, positive: bool
) -> _HalfReadFormula:
    source = Source(text)
    left_node, right = parse_formula(source)
    binder = Binder(source, table, scope)
    left = read_left_side(source, left_node, binder, is_list, binomial, positive)
    return _HalfReadFormula(source, binder, left, right)


def _expanded(
    half: _HalfReadFormula, table: Table, reserved: set[str], surfaces: bool, reml: bool
) -> ParsedFormula:
    """The formula with its terms. `.` is every column that is neither on the left nor reserved."""
    taken = {*half.left.whole.node.columns(), *reserved}
    dot = [name for name in table.names if name not in taken]
    terms = expand(half.source, half.right, half.binder, half.left.whole, dot, surfaces, reml)
    return ParsedFormula(half.source.text, half.left, terms)


def _with_classes(by: tuple[Variable, ...], response: Variable) -> tuple[Variable, ...]:
    """The variables of by=, with the response in place of its own text or its only column."""
    found = {}
    for variable in by:
        node = variable.node.bare()
        is_its_column = node.kind == "column" and [node.value] == response.node.columns()
        if is_its_column or identity(node) == identity(response.node.bare()):
            variable = replace(response, name=variable.name)
        found[variable.node] = variable
    return tuple(found.values())


def _spread(
    spread: Any, formulas: list[ParsedFormula], table: Table, scope: Scope, reml: bool
) -> tuple[Variable, ...]:
    """The variables of spread=. "." is the numeric predictors, and under REML the factors too."""
    if spread is None:
        return ()
    outcome = formulas[0].left.whole.node.columns()
    found = []
    for typed in listed(spread):
        inner = _inside_smooth(without_tilde(typed, table), table, scope)
        texts = [typed if inner is None else inner]
        is_dot = isinstance(texts[0], str) and without_tilde(texts[0], table) == "."
        if is_dot and table.find(".") is None:
            factors = _factors(formulas, table) if reml else []
            texts = _numeric_predictors(formulas, table, required=not factors)
            found += factors
        for text in texts:
            variable = role_variable("spread", text, table, scope, outcome)
            if inner is not None:  # inside a call, + can only be arithmetic
                variable = replace(variable.smoothed(), doubt="")
            elif not reml and kind_of(variable, table) == "labels":
                message = (
                    f"On the grid, spread={variable.name!r} needs one numeric column, and is given "
                    "labels. For a width that differs between groups, use tuning='reml' or by=."
                )
                raise NeedsRemlError(str(variable.error(message)))
            found.append(variable)
    return tuple({variable.name: variable for variable in found}.values())


def _factors(formulas: list[ParsedFormula], table: Table) -> list[Variable]:
    """A copy of each variable of the terms that holds labels."""
    variables = (variable for formula in formulas for variable in formula.terms.variables)
    return [replace(variable) for variable in variables if kind_of(variable, table) == "labels"]


def _inside_smooth(text: Any, table: Table, scope: Scope) -> str | None:
    """The text x of an entry s(x) of spread=, or None for any other entry."""
    if not isinstance(text, str) or table.find(text) is not None:
        return None
    source = Source(text)
    try:
        node = parse_expression(source)
    except ConformalError:  # it is reported when it is read as a column
        return None
    binder = Binder(source, table, scope)
    if binder.asks_for(node, "s") and node.value == (None,):
        return typed_text(source, node.parts[1])
    if any(binder.asks_for(part, "s") for part in node.walk()):
        raise ConformalError(
            f"spread={text!r}: here s() takes one column and nothing else. Write spread='s(x)', "
            "or spread=['s(x)', 's(z)'] for two."
        )
    return None


def _numeric_predictors(formulas: list[ParsedFormula], table: Table, required: bool) -> list[str]:
    variables = [variable for formula in formulas for variable in formula.terms.variables]
    measured = [variable for variable in variables if not variable.relabels]
    names = [name for name in columns_of(measured) if table[name].is_measurement]
    if required and not names:
        raise ConformalError(
            "spread='.' stands for the numeric predictors, and the formula has none. Name a "
            "numeric column; for a width that differs between groups use by=."
        )
    return names


def _user_term(user_term: Any, table: Table, scope: Scope, response: Variable) -> Variable | None:
    """The argument h= as a variable. None if it is absent, or is a constant, which cancels."""
    if user_term is None:
        return None
    if not isinstance(user_term, str):
        return frame_variable(user_term, table, response)
    if without_tilde(user_term, table) != user_term:
        return role_variable("h", user_term, table, scope, response.node.columns())
    source = Source(user_term)
    node = parse_expression(source)
    if node.kind == "constant" and not isinstance(node.value, str):
        return None
    return variable_at(source, node, Binder(source, table, scope, response.node.columns()))


def _check_left_sides(formulas: list[ParsedFormula]) -> None:
    """Refuse a list whose responses or shifts differ, and an offset under boxcox()."""
    first = formulas[0].left
    powered = [formula.left for formula in formulas if formula.left.powers != (1.0,)]
    for formula in formulas:
        left = formula.left
        other = None
        if left in powered and left.shift != powered[0].shift:
            other = powered[0]
        elif _counted(left) != _counted(first):
            other = first
        if len(formulas) > 1 and other is not None:
            raise left.whole.error(
                f"The formulas of a list must have one response, but {left.whole.name} and "
                f"{other.whole.name} differ. Use the same column, and the same added constant."
            )
        if len(left.powers) > 1 and formula.terms.offsets:
            raise formula.terms.offsets[0].error(
                f"An offset has no meaning under {left.whole.name}, whose scale is yet to be "
                "chosen. Make it an ordinary term, or fix the scale, as in log(y)."
            )


def _counted(left: LeftSide) -> list[Any]:
    """A key that is equal for two left sides with one response, out of the same trials."""
    return [identity(each.node.bare()) for each in (left.response, left.trials) if each is not None]


def _check_roles(spec: Specification) -> None:
    """Refuse a role that reads the response, and any other use of a part of Surv()."""
    for part in () if spec.surv is None else spec.surv.arguments:
        for variable in spec.every_variable[1:]:
            if set(part.node.columns()) <= set(variable.node.columns()):
                raise variable.error(
                    f"{variable.name} uses {part.name}, a part of the response, which a new row "
                    "lacks. Use predictors only."
                )
    outcome = set(spec.response.node.columns())
    name = spec.response.name
    if outcome <= set(columns_of(spec.known_by)):
        raise ConformalError(
            f"by={listing(spec.by)} holds the response. Group by predictors. A response of labels "
            "can be a group itself, as it is written on the left: see family='binomial', "
            "'multinomial' and 'ordinal'."
        )
    for role, variable in spec.roles.items():
        allowed = role == "trials" or (role == "weights" and variable.node.kind == "column")
        if outcome <= set(variable.node.columns()) and not (allowed or variable is spec.by_class):
            argument = "h" if role == "user_term" else role
            raise variable.error(
                f"{argument} uses the response {name}, which a new row lacks. Use predictors only."
            )
