"""R's notation for groups, such as a + b, a:b, a/b and 1 | g, told apart from arithmetic.

It is notation when the operators of model terms join columns, or calls of columns. A constant
among the operands, as in 100 * school + room, makes the whole of it arithmetic.
"""

from typing import TypeAlias

from .expansion import is_term_operation
from .syntax import Node
from .terms import Variable, identity, typed_text

#: The variables whose combinations form one set of groups, as a and b do in a:b.
Grouping: TypeAlias = tuple[Variable, ...]


class _ArithmeticError(Exception):
    """An expression turned out not to be notation."""


def groupings_in(variable: Variable) -> list[Grouping]:
    """The terms that an expression stands for. Arithmetic is one term, of itself."""
    try:
        groupings = _expanded(variable, variable.node)
    except _ArithmeticError:
        return [(variable,)]
    return groupings if len(members_of(groupings)) > 1 else [(variable,)]


def members_of(groupings: list[Grouping]) -> Grouping:
    """The distinct variables of some terms, in the order typed."""
    members = {identity(variable.node): variable for term in groupings for variable in term}
    return tuple(sorted(members.values(), key=lambda variable: variable.node.start))


def outermost(groupings: list[Grouping]) -> Grouping | None:
    """The term that all others are nested in, as a is in a/b. None if they are crossed."""
    smallest = min(groupings, key=len)
    nested = all(len(members_of([smallest, term])) == len(term) for term in groupings)
    return smallest if nested else None


def around_bar(variable: Variable) -> tuple[Variable, Variable] | None:
    """The two sides of `effects | groups`, or None if the expression has no one bar."""
    node = variable.node.ungrouped()
    if node.kind != "chain" or node.value != ("|",) or not node.parts[1].columns():
        return None
    return part_of(variable, node.parts[0]), part_of(variable, node.parts[1])


def cells_of(grouping: Grouping) -> Variable:
    """One variable with a label for each combination of some variables' values."""
    if len(grouping) == 1:
        return grouping[0]
    start = grouping[0].node.start
    end = grouping[-1].node.end
    parts = (Node("builtin", start, end, ":"), *(variable.node for variable in grouping))
    node = Node("call", start, end, (None,) * len(grouping), parts)
    return Variable(":".join(variable.name for variable in grouping), node, grouping[0].source)


def part_of(whole: Variable, node: Node) -> Variable:
    """A piece of an expression as a variable. A column has its own name, without backticks."""
    name = node.value if node.kind == "column" else typed_text(whole.source, node)
    return Variable(name, node, whole.source)


def _expanded(whole: Variable, node: Node) -> list[Grouping]:
    """The terms of one node, by R's rules."""
    node = node.ungrouped()
    if not node.columns():
        raise _ArithmeticError
    if not _joins_terms(node):
        return [(part_of(whole, node),)]
    if node.value == ("^",):
        return _power(whole, *node.parts)
    terms: list[Grouping] = []
    is_sum = node.value[0] in ("+", "-")
    for operator, operand in zip(("+", *node.value), node.parts, strict=True):
        is_intercept = is_sum and operand.kind == "constant" and operand.value in (0, 1)
        if not is_intercept:
            terms = _joined(terms, operator, _expanded(whole, operand))
    return terms


def _joins_terms(node: Node) -> bool:
    if not is_term_operation(node):
        return False
    is_test = node.value == ("%in%",) and not node.parts[1].columns()  # g %in% c('a', 'b')
    return not is_test


def _power(whole: Variable, base: Node, exponent: Node) -> list[Grouping]:
    """The terms of (a + b)^2, but for the interactions, which add no variable."""
    terms = _expanded(whole, base)
    if len(terms) == 1 or exponent.columns():
        raise _ArithmeticError
    return terms


def _joined(left: list[Grouping], operator: str, right: list[Grouping]) -> list[Grouping]:
    """The terms of `left operator right`."""
    if operator == "-":  # year - born is an age, and nobody names groups in order to remove them
        raise _ArithmeticError
    if operator == "+":
        return left + right
    if operator == "/":
        return left + [members_of([*left, term]) for term in right]
    products = [members_of([first, second]) for first in left for second in right]
    return left + right + products if operator == "*" else products
