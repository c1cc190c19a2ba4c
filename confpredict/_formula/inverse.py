"""Undo a monotone transform of the response, at the ends of intervals.

The left side is taken apart from the outside in, one monotone step at a time, down to its
first column.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._arrays import EPS, Floats
from .._errors import ConformalError, listing, rows_named
from .._frames.columns import Column
from .._frames.table import Table
from . import monotone
from .bases import Affine
from .evaluate import Evaluator
from .monotone import NotMonotone, Operand, Step
from .new_columns import read_like
from .syntax import Node
from .terms import typed_text
from .values import numeric

# A step and its inverse are each good to an ulp or two, so ends move outward by this share.
_OUTWARD = 4 * EPS
# The functions that are operators, or fixed powers, under another name.
_OPERATORS = {
    "add": "+",
    "subtract": "-",
    "multiply": "*",
    "divide": "/",
    "true_divide": "/",
    "pow": "^",
    "power": "^",
    "float_power": "^",
}
_POWERS = {"reciprocal": -1.0, "square": 2.0}


@dataclass(frozen=True)
class Inverse:
    """The map from values of the left side back to its `column`."""

    column: str
    steps: tuple[Step, ...]  # from the outermost

    least, most = -np.inf, np.inf  # `point` takes these to the limits of the column

    @property
    def decreasing(self) -> bool:
        return sum(step.decreasing for step in self.steps) % 2 == 1

    def point(self, values: Floats) -> Floats:
        """The values on the column's scale, with no outward rounding."""
        for step in self.steps:
            values = _undone(step, values)
        return values

    def ends(self, lower: Floats, upper: Floats, keep_empty: bool = False) -> tuple[Floats, Floats]:
        """The lower and upper ends of intervals, on the column's scale.

        They are rounded outward, as exp(log(y)) is not always y. A region outside the
        transform's values is NaN, or with `keep_empty` the nearest limit.
        """
        empty = np.isnan(lower)
        for step in self.steps:
            if not keep_empty:
                empty = empty | (upper < step.least) | (lower > step.most)
            lower, upper = _widened(lower, upper)
            lower = _undone(step, lower)
            upper = _undone(step, upper)
            if step.decreasing:
                lower, upper = upper, lower
            lower, upper = _widened(lower, upper)
        limits = [self.point(np.full(np.shape(lower), end)) for end in (self.least, self.most)]
        lower, upper = np.clip([lower, upper], np.minimum(*limits), np.maximum(*limits))
        return np.where(empty, np.nan, lower), np.where(empty, np.nan, upper)


def _undone(step: Step, values: Floats) -> Floats:
    with np.errstate(all="ignore"):
        return step.undo(np.clip(values, step.least, step.most))


def _widened(lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    lower = lower * (1 - _OUTWARD * np.sign(lower))
    upper = upper * (1 + _OUTWARD * np.sign(upper))
    return lower, upper


def inverse_of(evaluator: Evaluator, training: Table, rows: Table) -> Inverse:
    """The inverse of the left side, for answers at `rows`."""
    response = evaluator.variable
    try:
        with np.errstate(all="ignore"):
            finder = _StepFinder(evaluator, training, rows)
            return Inverse(finder.column, tuple(finder.steps(response.node)))
    except NotMonotone as error:
        raise response.error(
            f"back_transform cannot undo {response.name}: {error}. It undoes arithmetic, powers, "
            "logs and other strictly monotone functions around the first column. Model another "
            "transform of it, or transform the ends yourself."
        ) from None


class _LinearInResponse(NamedTuple):
    """The expression slope * y + intercept, whose intercept may differ from row to row."""

    slope: float
    intercept: Operand


class _StepFinder:
    """Finds the steps of a left side, from the outermost.

    `column` is the response: the first column that the left side follows row by row.
    """

    def __init__(self, evaluator: Evaluator, training: Table, rows: Table) -> None:
        self._evaluator = evaluator
        self._training = training
        self._rows = rows
        self._values: dict[Node, Any] = {}  # of each node, on the training rows
        left_side = evaluator.variable.node
        evaluator.value_of(left_side, training, self._values)
        for column in left_side.columns():
            self.column = column
            if self._has_response(left_side):
                break

    def steps(self, node: Node) -> Iterator[Step]:
        node = node.bare()
        if node.kind == "column":
            return
        if node.kind == "unary" and node.value in "+-":
            if node.value == "-":
                yield monotone.NEGATION
            yield from self.steps(node.parts[0])
        elif node.kind == "chain":
            yield from self._arithmetic(node, node.value[-1], self._leading(node), node.parts[-1])
        elif node.kind == "call":
            yield from self._call(node)
        else:
            raise self._unknown(node)

    def _call(self, node: Node) -> Iterator[Step]:
        callee, *arguments = node.parts
        name = callee.value if callee.kind == "builtin" else None
        if isinstance(callee.value, np.ufunc):
            name = monotone.SYNONYMS.get(callee.value.__name__, callee.value.__name__)
        if len(arguments) == 2 and node.value[0] in ("base", "y"):  # as in log(base = 2, y)
            arguments.reverse()
        if name in _OPERATORS and len(arguments) == 2:
            yield from self._arithmetic(node, _OPERATORS[name], *arguments)
            return
        if not arguments or not self._has_response(arguments[0]):
            raise self._unknown(node)
        inner = arguments[0]
        learned = getattr(self._evaluator.learned.get(node), "apply", None)
        if isinstance(learned, Affine):
            yield monotone.divided_by(Operand.constant("the scale", learned.divisor))
            yield monotone.plus(Operand.constant("the centre", -learned.shift))
        elif name == "log" and len(arguments) == 2:
            yield monotone.logarithm(self._operand(arguments[1]))
        elif name in _POWERS:
            yield self._power(inner, Operand.constant(name, _POWERS[name]))
        elif name in monotone.FUNCTIONS:
            yield monotone.FUNCTIONS[name]
        elif name not in ("as.numeric", "as.double") or self._values[inner].coded:
            raise self._unknown(node)
        yield from self.steps(inner)

    def _arithmetic(self, node: Node, symbol: str, left: Node, right: Node) -> Iterator[Step]:
        if symbol not in ("+", "-", "*", "/", "^"):
            raise self._unknown(node)
        if not self._has_response(left):
            yield from self._response_on_right(symbol, self._operand(left), right)
        elif not self._has_response(right):
            yield from self._response_on_left(symbol, left, self._operand(right))
        elif symbol == "/":
            yield from self._linear_ratio(left, right)
        else:
            raise self._repeated()

    def _response_on_left(self, symbol: str, inner: Node, c: Operand) -> Iterator[Step]:
        """The steps of `inner symbol c`."""
        if symbol == "+":
            yield monotone.plus(c)
        elif symbol == "-":
            yield monotone.plus(c.map(np.negative))
        elif symbol == "*":
            yield monotone.times(c)
        elif symbol == "/":
            yield monotone.divided_by(c)
        else:
            yield self._power(inner, c)
        yield from self.steps(inner)

    def _response_on_right(self, symbol: str, c: Operand, inner: Node) -> Iterator[Step]:
        """The steps of `c symbol inner`."""
        if symbol == "+":
            yield monotone.plus(c)
        elif symbol == "-":
            yield monotone.plus(c)
            yield monotone.NEGATION
        elif symbol == "*":
            yield monotone.times(c)
        elif symbol == "/":
            yield monotone.times(c)
            yield self._power(inner, Operand.constant("-1", -1.0))
        else:
            yield monotone.exponent_of(c)
        yield from self.steps(inner)

    def _linear_ratio(self, numerator: Node, denominator: Node) -> Iterator[Step]:
        """The steps of a ratio of two linear expressions, such as the odds y / (n - y).

        With u = c y + d, (a y + b) / u = a / c + (b - d a / c) / u, in which y stands once.
        """
        top = self._as_linear(numerator)
        bottom = self._as_linear(denominator)
        if top is None or bottom is None or not bottom.slope:
            raise self._repeated()
        name = f"what {self.column} is compared with"
        quotient = top.slope / bottom.slope
        remainder = top.intercept.plus_multiple(-quotient, bottom.intercept)
        yield monotone.plus(Operand.constant(name, quotient))
        yield from self._response_on_right("/", replace(remainder, name=name), denominator)

    def _as_linear(self, node: Node) -> _LinearInResponse | None:
        """A node's slope and intercept, if it only adds and subtracts the response."""
        node = node.bare()
        if not self._has_response(node):
            return _LinearInResponse(0.0, self._operand(node))
        if node.kind == "column":
            return _LinearInResponse(1.0, Operand.constant("0", 0.0))
        if node.kind != "chain" or node.value[-1] not in ("+", "-"):
            return None
        left = self._as_linear(self._leading(node))
        right = self._as_linear(node.parts[-1])
        if left is None or right is None:
            return None
        sign = 1 if node.value[-1] == "+" else -1
        slope = left.slope + sign * right.slope
        return _LinearInResponse(slope, left.intercept.plus_multiple(sign, right.intercept))

    def _power(self, inner: Node, k: Operand) -> Step:
        return monotone.power(k, self._typed(inner), numeric(self._values[inner]))

    def _leading(self, chain: Node) -> Node:
        """A chain without its last operand."""
        if len(chain.parts) == 2:
            return chain.parts[0]
        node = replace(
            chain, end=chain.parts[-2].end, value=chain.value[:-1], parts=chain.parts[:-1]
        )
        self._values[node] = self._evaluator.value_of(node, self._training)
        return node

    def _has_response(self, node: Node) -> bool:
        """Whether a node follows the response row by row, which mean(y) does not."""
        if node in self._values and not isinstance(self._values[node], Column):
            return False
        if node.kind == "column" and node.value == self.column:
            return True
        return any(map(self._has_response, node.parts))

    def _operand(self, node: Node) -> Operand:
        """The values of a node that must be free of the response."""
        if self._has_response(node):
            raise self._repeated()
        training = self._values[node]
        if not isinstance(training, Column):
            return Operand.constant(self._typed(node), numeric(training))
        new = numeric(self._evaluator.value_of(node, self._new_columns(node)))
        if np.isinf(new).any():
            where = rows_named(self._rows.index[np.isinf(new)])
            raise NotMonotone(f"{self._typed(node)} is infinite in {where}")
        return Operand(self._typed(node), np.ravel(new), np.ravel(numeric(training)))

    def _new_columns(self, node: Node) -> Table:
        """The columns that a node needs, at the rows that are to be answered."""
        rows = self._rows
        names = [name for name in node.columns() if name != self.column]
        absent = [name for name in names if not rows.find(name)]
        if absent and len(rows):
            raise ConformalError(
                f"back_transform needs {listing(absent)} to get {self.column} back from "
                f"{self._evaluator.variable.name}, and {rows.argument} lacks that. Add it."
            )
        columns = {name: read_like(rows, name, self._training[name].template()) for name in names}
        # The response can stand here only inside a statistic, which ignores new values.
        columns[self.column] = Column("number", np.full(len(rows), np.nan))
        return Table.of(columns, rows.index, rows.argument)

    def _typed(self, node: Node) -> str:
        return typed_text(self._evaluator.variable.source, node)

    def _unknown(self, node: Node) -> NotMonotone:
        return NotMonotone(f"it knows no inverse of {self._typed(node)}")

    def _repeated(self) -> NotMonotone:
        return NotMonotone(f"{self.column} stands in it more than once")
