"""R's algebra of model terms: + - * : / ^ %in%, the dot, the intercept and offsets."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from .._errors import ConformalError
from .binding import Binder
from .syntax import Node
from .tokens import Source, as_written

MAX_TERMS = 5_000

_TERM_OPERATORS = {"+", "-", "*", "/", ":", "^", "%in%"}
_RELABELLERS = ("C", "factor", "as.factor", "ordered", "as.ordered", "relevel", "interaction")
_Term = frozenset[int]  # the positions of its variables in _Expander.variables


@dataclass(frozen=True, eq=False)
class Variable:
    """An expression that gives a value for each row, with the name that the user gave it."""

    name: str
    node: Node
    source: Source
    smooth: bool = False  # whether this is s(node)

    @property
    def relabels(self) -> bool:
        """Whether this takes its columns' values as labels, as factor(x) does."""
        return self.node.calls(*_RELABELLERS)

    def error(self, message: str) -> ConformalError:
        return self.source.error(message, self.node.start, self.node.end)


@dataclass(frozen=True)
class Terms:
    """The right side of a formula. A term is a tuple of variables, multiplied."""

    intercept: bool
    terms: tuple[tuple[Variable, ...], ...]
    offsets: tuple[Variable, ...]
    warnings: tuple[str, ...]  # what was read as R reads it, but was probably not meant

    @property
    def variables(self) -> list[Variable]:
        return list(dict.fromkeys(variable for term in self.terms for variable in term))


def variable_at(source: Source, node: Node, binder: Binder) -> Variable:
    """An expression as a variable, with its names bound. It must depend on the data."""
    variable = Variable(typed_text(source, node), binder.bind(node), source)
    if not variable.node.columns():
        if node.kind == "name" and "." not in node.value:
            # A plain name was meant as a column. In backticks, it raises the error for that.
            binder.bind(replace(node, kind="quoted"))
        raise variable.error(
            f"{variable.name} uses no column of data, so it cannot be worked out for new rows. "
            "Put the values in a column, and write the column's name alone."
        )
    return variable


def expand(
    source: Source, node: Node, binder: Binder, response: Variable, dot: Sequence[str]
) -> Terms:
    """The terms of a right side, main effects first. `dot` is the columns that `.` stands for."""
    binder.outcome = response.node.columns()
    expander = _Expander(source, binder, dot)
    found = expander.without_response(expander.expand(node), response)
    terms = [expander.variables_of(term) for term in sorted(found, key=len)]
    offsets = [term for term in terms if any(part.node.calls("offset") for part in term)]
    for term in offsets:
        if len(term) > 1:
            raise term[-1].error("An offset cannot be part of an interaction. Add it with +.")
    _check_smooths(terms)
    return Terms(
        expander.intercept,
        tuple(term for term in terms if term not in offsets),
        tuple(term[0] for term in offsets),
        tuple(expander.warnings),
    )


def _check_smooths(terms: list[tuple[Variable, ...]]) -> None:
    """Refuse s(x) in an interaction, or beside the term x."""
    main_effects = [term[0] for term in terms if len(term) == 1]
    lines = {identity(effect.node): effect for effect in main_effects if not effect.smooth}
    for term in terms:
        for smooth in (variable for variable in term if variable.smooth):
            if len(term) > 1:
                raise smooth.error(
                    f"{smooth.name} cannot be part of an interaction. Add it with +; for a curve "
                    "that differs between groups, cross ns() with the factor."
                )
            line = lines.get(identity(smooth.node))
            if line is not None:
                raise line.error(
                    f"{smooth.name} already holds the straight line in {line.name}. Drop the "
                    f"term {line.name}. To keep it straight, write - {smooth.name} after the rest."
                )


def typed_text(source: Source, node: Node) -> str:
    """A node as the user typed it, on one line."""
    return " ".join(line.strip() for line in source.text[node.start : node.end].splitlines())


def identity(node: Node) -> Any:
    """A key that is equal for two spellings of one variable, such as x, `x` and Q("x")."""
    node = node.ungrouped()
    value = node.value
    if node.kind == "constant" and not isinstance(value, str | int | float):
        value = id(value)
    return node.kind, value, tuple(map(identity, node.parts))


def _is_dot(node: Node) -> bool:
    return node.kind == "name" and node.value == "."


def _is_term_operation(node: Node) -> bool:
    return node.kind == "chain" and _TERM_OPERATORS.issuperset(node.value)


class _Expander:
    """Turns a tree into a list of terms, and notes the intercept and any warnings on the way."""

    def __init__(self, source: Source, binder: Binder, dot: Sequence[str]) -> None:
        self.source = source
        self.binder = binder
        self.dot = dot
        self.variables: list[Variable] = []
        self.positions: dict[Any, int] = {}  # in `variables`, by (identity, smooth)
        self.intercept = True
        self.warnings: list[str] = []

    def error(self, node: Node, message: str) -> ConformalError:
        return self.source.error(message, node.start, node.end)

    def expand(self, node: Node, adding: bool = True) -> list[_Term]:
        """The terms of a node. `adding` is False under an odd number of minus signs."""
        if node.kind == "group":
            return self.expand(node.parts[0], adding)
        if node.kind == "constant":
            if node.value not in (0, 1):
                raise self.error(
                    node,
                    "Only 0 and 1 can stand as terms. For arithmetic write I(2 * x); for a "
                    "column's name use backticks, not quotes.",
                )
            # + 1 and - 0 keep the intercept. + 0 and - 1 drop it.
            self.intercept = node.value == (1 if adding else 0)
            return []
        if _is_dot(node):
            variables = (self.dot_variable(node, column) for column in self.dot)
            return self.distinct(node, map(self.main_effect, variables))
        if node.kind == "unary" and node.value in ("+", "-"):
            return self.combine(node, [], node.value, node.parts[0], adding)
        if _is_term_operation(node):
            terms = self.expand(node.parts[0], adding)
            for operator, operand in zip(node.value, node.parts[1:], strict=True):
                terms = self.combine(node, terms, operator, operand, adding)
            return terms
        if self.binder.asks_for(node, "s"):
            return self.smooths(node)
        self.refuse_ambiguous(node)
        return [self.main_effect(variable_at(self.source, node, self.binder))]

    def smooths(self, node: Node) -> list[_Term]:
        """The term s(x), or the terms of s(.), which smooths only the numeric columns."""
        named = [keyword for keyword in node.value if keyword]
        if named or len(node.parts) != 2:
            what = f"has no argument {named[0]}=" if named else "takes one predictor"
            raise self.error(
                node,
                f"s() {what}: its basis and smoothness are chosen inside the guarantee. Write "
                "s(x), or s(x) + s(z) for two curves. For a basis of your own use ns() or te().",
            )
        inner = node.parts[1].ungrouped()
        if not _is_dot(inner):
            variable = variable_at(self.source, inner, self.binder)
            smooth = replace(variable, name=typed_text(self.source, node), smooth=True)
            return [self.main_effect(smooth)]
        variables = []
        for column in self.dot:
            variable = self.dot_variable(node, column)
            if self.binder.is_numeric(column):
                variable = replace(variable, name=f"s({variable.name})", smooth=True)
            variables.append(variable)
        return self.distinct(node, map(self.main_effect, variables))

    def refuse_ambiguous(self, node: Node) -> None:
        """Refuse a variable whose operators may have been meant as those of a model."""
        if node.kind == "chain" and "|" in node.value:
            raise self.error(
                node,
                "confpredict has no random effects. For a row of a new group, drop this term and "
                "pass cluster=. For the groups at hand, add the group as a factor, and pass by= "
                "for a guarantee within each. For a logical 'or' write I(a | b).",
            )
        if node.kind == "unary" and node.value == "~":
            raise self.error(node, "A formula has one ~. For a logical 'not' write I(!x).")
        is_operation = node.kind in ("chain", "unary")
        has_term_operator = node.kind == "chain" and not _TERM_OPERATORS.isdisjoint(node.value)
        if has_term_operator or (is_operation and any(map(_is_term_operation, node.parts))):
            raise self.error(
                node,
                "This mixes model terms with arithmetic or logic, which R and patsy read "
                "differently. Wrap the calculation in I(), as in y ~ a + I(x > 2).",
            )

    def dot_variable(self, node: Node, column: str) -> Variable:
        """One of the columns that the dot stands for. Its errors point at `node`."""
        bound = Node("column", node.start, node.end, column)
        return Variable(as_written(column), bound, self.source)

    def main_effect(self, variable: Variable) -> _Term:
        """The term of one variable, which is added to `variables` if it is new."""
        key = (identity(variable.node), variable.smooth)
        position = self.positions.setdefault(key, len(self.variables))
        if position == len(self.variables):
            self.variables.append(variable)
        return frozenset([position])

    def variables_of(self, term: _Term) -> tuple[Variable, ...]:
        return tuple(self.variables[i] for i in sorted(term))

    def distinct(self, node: Node, terms: Iterable[_Term]) -> list[_Term]:
        """Each term once, in order. Too many are refused before the rest are made."""
        distinct: dict[_Term, None] = {}
        for term in terms:
            distinct[term] = None
            if len(distinct) > MAX_TERMS:
                raise self.error(
                    node, f"This expands to more than the limit of {MAX_TERMS:,} terms. Use fewer."
                )
        return list(distinct)

    def combine(
        self, node: Node, left: list[_Term], operator: str, operand: Node, adding: bool
    ) -> list[_Term]:
        """The terms of `left operator operand`, by R's rules."""
        if operator == "^":
            return self.power(node, left, operand)
        if operator == "-":
            return self.without(left, self.expand(operand, not adding), operand)
        right = self.expand(operand, adding)
        if operator == "+":
            return self.distinct(node, left + right)
        if not (left and right):
            raise self.error(
                node, f"{operator} needs a variable on each side. For arithmetic use I()."
            )
        if left == right and len(left) == 1:
            self.warnings.append(self.no_power_warning(node, left[0], 2))
        if operator == "/":  # (a + b) / c is a + b + a:b:c
            outer = frozenset().union(*left)
            return self.distinct(node, left + [outer | term for term in right])
        if operator == "%in%":  # a %in% (b + c) is a:b:c
            outer = frozenset().union(*right)
            return self.distinct(node, (term | outer for term in left))
        products = self.products(node, left, right)
        return products if operator == ":" else self.distinct(node, left + right + products)

    def products(self, node: Node, left: list[_Term], right: list[_Term]) -> list[_Term]:
        return self.distinct(node, (first | second for first in left for second in right))

    def without(self, left: list[_Term], right: list[_Term], operand: Node) -> list[_Term]:
        """The terms of `left - right`, with a warning if that removes none."""
        if any(self.variables[i].node.calls("offset") for term in right for i in term):
            raise self.error(operand, "An offset cannot be subtracted. Write + offset(-x).")
        removed = set(right)
        # Under s(.), to remove a column is to remove its smooth.
        for term in right:
            if len(term) == 1 and term not in left:
                (variable,) = self.variables_of(term)
                smooth = self.positions.get((identity(variable.node), True))
                if smooth is not None:
                    removed.add(frozenset([smooth]))
        if removed and removed.isdisjoint(left):
            typed = typed_text(self.source, operand)
            self.warnings.append(
                f"'- {typed}' removes nothing, as that term is not in the model. "
                f"To subtract it write I(... - {typed})."
            )
        return [term for term in left if term not in removed]

    def without_response(self, terms: list[_Term], response: Variable) -> list[_Term]:
        """The terms without the response or its smooth as a main effect."""
        for smooth in (False, True):
            position = self.positions.get((identity(response.node), smooth))
            if position is not None and frozenset([position]) in terms:
                terms = [term for term in terms if term != {position}]
                self.warnings.append(
                    f"The response {response.name} was dropped from the predictors."
                )
        return terms

    def power(self, node: Node, base: list[_Term], exponent: Node) -> list[_Term]:
        """The terms of `base`, and their interactions up to the order `exponent`."""
        exponent = exponent.ungrouped()
        order = exponent.value if exponent.kind == "constant" else None
        if not (base and isinstance(order, int | float) and order >= 1 and order % 1 == 0):
            raise self.error(
                node,
                "Among terms, ^ sets the order of interactions and takes a whole number. "
                f"For a power write I({typed_text(self.source, node)}).",
            )
        if len(base) == 1:
            self.warnings.append(self.no_power_warning(node, base[0], int(order)))
        terms = base
        for _ in range(min(int(order), len(base)) - 1):
            crossed = self.products(node, base, terms)
            if crossed == terms:
                break
            terms = crossed
        return terms

    def no_power_warning(self, node: Node, term: _Term, order: int) -> str:
        names = [variable.name for variable in self.variables_of(term)]
        name = names[0] if len(names) == 1 else f"({' * '.join(names)})"
        return (
            f"{typed_text(self.source, node)} adds no power of {name}: as in R, a term crossed "
            f"with itself is that term. For the power write I({name}^{order})."
        )
