"""Left sides that are more than a number: a power to be chosen, two counts, or Surv()."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from .._formula.binding import Binder
from .._formula.evaluate import Evaluator
from .._formula.syntax import Node
from .._formula.terms import Variable, identity, typed_text, variable_at
from .._formula.tokens import Source
from .._frames.columns import numbers
from .._frames.table import Table
from .layout import BOX_COX_POWERS
from .surv import Surv, read_surv

# The power and the shift that a function stands for in a list of formulas.
_NAMED_POWERS = {"log": (0.0, 0.0), "log1p": (0.0, 1.0), "sqrt": (0.5, 0.0)}


@dataclass(frozen=True)
class LeftSide:
    """A formula's left side: `whole` as typed, and the `response` that a method is given.

    The method fits (response + shift) ** power for one of `powers`; see `Layout`.
    """

    whole: Variable
    response: Variable
    powers: tuple[float, ...] = (1.0,)
    shift: float = 0.0
    trials: Variable | None = None
    surv: Surv | None = None

    @property
    def transformed(self) -> bool:
        """Whether the response is transformed before the method sees it, or by a fixed power."""
        return max(self.powers) < 1 or not _is_linear(self.response.node)

    @property
    def limit(self) -> str | None:
        """What a response must be for the left side to have a value, if that may limit it."""
        if self.surv is not None:
            return "positive, as its family needs" if self.surv.positive else None
        if min(self.powers) < 1:
            return f"{_above(-self.shift)}, as {self.whole.name} needs"
        if not self.transformed:
            return None
        inner, power, shift = _as_power(self.whole.node.bare())
        found = _shifted_column(self.whole, inner)
        if power == 0 and found is not None:
            return f"{_above(-shift - found[1])}, as {self.whole.name} needs"
        return f"one for which {self.whole.name} is defined"


def _above(least: float) -> str:
    return "positive" if least == 0 else f"above {least:g}"


def read_left_side(
    source: Source, node: Node, binder: Binder, is_list: bool, binomial: bool, positive: bool
) -> LeftSide:
    """Read a left side; `is_list` says that its formula is one of a list.

    The formulas of a list share one response, so log(y) is read there as y with the power 0.
    `positive` says that the family of a censored response is one for its logarithm.
    """
    if binder.asks_for(node.ungrouped(), "Surv"):
        surv = read_surv(source, node.ungrouped(), binder, positive)
        return LeftSide(surv.whole, surv.whole, surv=surv)
    if binder.asks_for(node.ungrouped(), "boxcox"):
        return _box_cox(source, node.ungrouped(), binder)
    whole = variable_at(source, node, binder)
    call = whole.node.bare()
    if binomial and call.calls("cbind") and len(call.parts) == 3:
        return _two_counts(whole, *call.parts[1:])
    if not is_list:
        return LeftSide(whole, whole)
    inner, power, shift = _as_power(call)
    found = _shifted_column(whole, inner)
    if found is None:
        raise whole.error(
            f"In a list of formulas a left side is y, sqrt(y), log(y) or boxcox(y), with or "
            f"without a constant added to y, and not {whole.name}. Make it a column of the data."
        )
    response, added = found
    return LeftSide(whole, response, (power,), shift + added)


def _as_power(node: Node) -> tuple[Node, float, float]:
    """The inner, power and shift that write a node as (inner + shift) ** power."""
    if node.calls(*_NAMED_POWERS) and len(node.parts) == 2:
        power, shift = _NAMED_POWERS[node.parts[0].value]
        return node.parts[1], power, shift
    if node.kind == "chain" and node.value == ("^",) and node.parts[1].bare().value == 0.5:
        return node.parts[0], 0.5, 0.0
    return node, 1.0, 0.0


def _box_cox(source: Source, call: Node, binder: Binder) -> LeftSide:
    """The left side boxcox(y) or boxcox(y + c)."""
    has_keywords = any(call.value)
    if len(call.parts) != 2 or has_keywords:
        raise source.error(
            "boxcox() takes the response alone, and chooses the power. For a power of your own "
            "write log(y) or y^0.5.",
            call.start,
            call.end,
        )
    inner = variable_at(source, call.parts[1], binder)
    found = _shifted_column(inner, inner.node)
    if found is None:
        raise inner.error(
            f"boxcox() takes a column, or a column plus a constant, and not {inner.name}. "
            "Make it a column of the data."
        )
    whole = replace(inner, name=typed_text(source, call))
    response, shift = found
    return LeftSide(whole, response, BOX_COX_POWERS, shift)


def _shifted_column(whole: Variable, node: Node) -> tuple[Variable, float] | None:
    """The column y and the constant c if the node is y + c, and otherwise None."""
    node = node.bare()
    if node.kind == "column":
        return _part(whole, node), 0.0
    if not (node.kind == "chain" and {"+", "-"}.issuperset(node.value)):
        return None
    signed = zip(("+", *node.value), map(Node.bare, node.parts), strict=True)
    varying = [(sign, part) for sign, part in signed if part.columns()]
    if len(varying) != 1:
        return None
    sign, column = varying[0]
    if sign != "+" or column.kind != "column":
        return None
    shift = _at_zero(_part(whole, node))
    return (_part(whole, column), shift) if np.isfinite(shift) else None


def _at_zero(variable: Variable) -> float:
    """The value of an expression where its columns are 0."""
    zeros = dict.fromkeys(variable.node.columns(), numbers(np.zeros(1)))
    return float(Evaluator(variable)(Table.of(zeros, pd.RangeIndex(1))).values[0])


def _two_counts(whole: Variable, successes: Node, failures: Node) -> LeftSide:
    """The left side cbind(successes, failures), whose trials are the sum of the two."""
    rest = failures.bare()
    if rest.value == ("-",) and identity(rest.parts[1]) == identity(successes):
        trials = _part(whole, rest.parts[0])  # cbind(y, n - y): new rows need only n
        if not trials.node.columns():
            # cbind(y, 20 - y): the trials are a constant.
            count = _at_zero(_part(whole, rest)) + _at_zero(_part(whole, successes))
            trials = replace(trials, node=Node("constant", rest.start, rest.end, count))
    else:
        total = Node("chain", successes.start, failures.end, ("+",), (successes, failures))
        name = " + ".join(typed_text(whole.source, node) for node in total.parts)
        trials = Variable(name, total, whole.source)
    return LeftSide(whole, _part(whole, successes), trials=trials)


def _part(whole: Variable, node: Node) -> Variable:
    """A piece of a variable's expression, as a variable of its own."""
    return Variable(typed_text(whole.source, node), node, whole.source)


def _is_linear(node: Node) -> bool:
    """Whether an expression is a straight line in its first column, as y - a and y / n are."""
    first = node.columns()[0]

    def linear(node: Node) -> bool:
        node = node.bare()
        if node.kind == "column" or first not in node.columns():
            return True
        if node.calls("scale", "center", "standardize", "as.numeric"):
            return linear(node.parts[1])
        if node.kind == "unary":
            return node.value in ("+", "-") and linear(node.parts[0])
        if node.kind != "chain" or not {"+", "-", "*", "/"}.issuperset(node.value):
            return False
        operands = zip(("+", *node.value), node.parts, strict=True)
        varying = [(operator, part) for operator, part in operands if first in part.columns()]
        is_sum = node.value[0] in ("+", "-")
        is_multiple = len(varying) == 1 and varying[0][0] != "/"
        return (is_sum or is_multiple) and all(linear(part) for _, part in varying)

    return linear(node)
