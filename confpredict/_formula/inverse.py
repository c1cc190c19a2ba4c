"""Undo a monotone transform of the response, at the ends of intervals.

The left side is peeled from the outside in, one step at a time, down to its first column.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._arrays import EPS, Floats
from .._errors import ConformalError, listing, rows_named
from .._frames.columns import Column
from .._frames.table import Table
from . import steps
from .bases import Affine
from .evaluate import Evaluator
from .new_columns import read_like
from .steps import NotMonotone, Operand, Step
from .syntax import Node
from .terms import typed_text
from .values import numeric

# A step and its inverse are each good to an ulp or two, so ends move outward by this share.
_OUTWARD = 4 * EPS
_OPERATORS = {"add": "+", "subtract": "-", "multiply": "*", "divide": "/", "true_divide": "/"}
_OPERATORS |= dict.fromkeys(("pow", "power", "float_power"), "^")
_POWERS = {"reciprocal": -1.0, "square": 2.0}


@dataclass(frozen=True)
class Inverse:
    column: str
    steps: tuple[Step, ...]  # from the outermost

    @property
    def decreasing(self) -> bool:
        return sum(step.decreasing for step in self.steps) % 2 == 1

    least, most = -np.inf, np.inf  # `point` takes these to the limits of the column

    def point(self, values: Floats) -> Floats:
        for step in self.steps:
            values = _undone(step, values)
        return values

    def ends(self, lower: Floats, upper: Floats, keep_empty: bool = False) -> tuple[Floats, Floats]:
        """Rounded outward, as exp(log(y)) is not always y.

        A region outside the transform's values is NaN, or with `keep_empty` the nearest limit.
        """
        empty = np.isnan(lower)
        for step in self.steps:
            empty = empty | (((upper < step.least) | (lower > step.most)) & (not keep_empty))
            ends = [_undone(step, end) for end in _widened(lower, upper)]
            lower, upper = _widened(*(ends[::-1] if step.decreasing else ends))
        limits = [self.point(np.full(np.shape(lower), end)) for end in (self.least, self.most)]
        lower, upper = np.clip([lower, upper], np.minimum(*limits), np.maximum(*limits))
        return np.where(empty, np.nan, lower), np.where(empty, np.nan, upper)


def _undone(step: Step, values: Floats) -> Floats:
    with np.errstate(all="ignore"):
        return step.undo(np.clip(values, step.least, step.most))


def _widened(lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    lower, upper = (
        end * (1 + direction * _OUTWARD * np.sign(end))
        for end, direction in ((lower, -1), (upper, 1))
    )
    return lower, upper


def inverse_of(evaluator: Evaluator, training: Table, rows: Table) -> Inverse | None:
    """The inverse of the left side, for answers at `rows`. None means nothing to undo."""
    response = evaluator.variable
    if response.node.bare().kind == "column":
        return None
    try:
        with np.errstate(all="ignore"):
            peeler = _Peeler(evaluator, training, rows)
            return Inverse(peeler.column, tuple(peeler.steps(response.node)))
    except NotMonotone as error:
        raise response.error(
            f"back_transform cannot undo {response.name}: {error}. It undoes arithmetic, powers, "
            "logs and other strictly monotone functions around the first column. Model another "
            "transform of it, or transform the ends yourself."
        ) from None


class _Peeler:
    def __init__(self, evaluator: Evaluator, training: Table, rows: Table) -> None:
        self._evaluator, self._training, self._rows = evaluator, training, rows
        self._values: dict[Node, Any] = {}
        evaluator.value_of(evaluator.variable.node, training, self._values)
        for self.column in evaluator.variable.node.columns():
            if self._varies(evaluator.variable.node):
                break

    def steps(self, node: Node) -> Iterator[Step]:
        node = node.bare()
        if node.kind == "column":
            return
        if node.kind == "unary" and node.value in "+-":
            yield from [steps.FUNCTIONS["negative"]] * (node.value == "-")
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
            name = steps.SYNONYMS.get(callee.value.__name__, callee.value.__name__)
        if len(arguments) == 2 and node.value[0] in ("base", "y"):
            arguments.reverse()
        learned = getattr(self._evaluator.learned.get(node), "apply", None)
        if name in _OPERATORS and len(arguments) == 2:
            yield from self._arithmetic(node, _OPERATORS[name], *arguments)
            return
        if not self._varies(arguments[0]) if arguments else True:
            raise self._unknown(node)
        if isinstance(learned, Affine):
            yield steps.divided_by(Operand("the scale", learned.divisor, learned.divisor))
            yield steps.plus(Operand("the centre", -learned.shift, -learned.shift))
        elif name == "log" and len(arguments) == 2:
            yield steps.logarithm(self._operand(arguments[1]))
        elif name in _POWERS:
            yield self._power(arguments[0], Operand(name, _POWERS[name], _POWERS[name]))
        elif name in steps.FUNCTIONS:
            yield steps.FUNCTIONS[name]
        elif name not in ("as.numeric", "as.double") or self._values[arguments[0]].coded:
            raise self._unknown(node)
        yield from self.steps(arguments[0])

    def _arithmetic(self, node: Node, symbol: str, left: Node, right: Node) -> Iterator[Step]:
        if symbol not in ("+", "-", "*", "/", "^"):
            raise self._unknown(node)
        if self._varies(left) and self._varies(right):
            yield from self._twice(symbol, left, right)
            return
        first = self._varies(left)
        inner, c = (left, self._operand(right)) if first else (right, self._operand(left))
        if symbol in "+-":
            yield steps.plus(c.map(np.negative) if first and symbol == "-" else c)
            yield from [steps.FUNCTIONS["negative"]] * (symbol == "-" and not first)
        elif symbol == "*":
            yield steps.times(c)
        elif symbol == "/":
            yield from [steps.divided_by(c)] if first else self._over(c, inner)
        else:
            yield self._power(inner, c) if first else steps.exponent_of(c)
        yield from self.steps(inner)

    def _twice(self, symbol: str, top: Node, bottom: Node) -> Iterator[Step]:
        """Odds, y / (n - y): (a y + b) / u with u = c y + d is a / c + (b - d a / c) / u."""
        lines = [self._line(top), self._line(bottom)] if symbol == "/" else [None]
        if None in lines:
            raise NotMonotone(f"{self.column} stands in it more than once")
        (a, b), (c, d) = lines  # type: ignore[misc]
        name = f"what {self.column} is compared with"
        ratio = [a[i] / c[i] for i in range(2)]
        yield steps.plus(Operand(name, *ratio))
        yield from self._over(Operand(name, *(b[i] - d[i] * ratio[i] for i in range(2))), bottom)
        yield from self.steps(bottom)

    def _line(self, node: Node) -> Any:
        """If linear in the response: slope and intercept, each at the rows and in training."""
        node = node.bare()
        if not self._varies(node):
            c = self._operand(node)
            return (0.0, 0.0), (c.rows, c.training)
        if node.kind == "column":
            return (1.0, 1.0), (0.0, 0.0)
        if node.kind != "chain" or node.value[-1] not in ("+", "-"):
            return None
        left, right = self._line(self._leading(node)), self._line(node.parts[-1])
        if left is None or right is None:
            return None
        sign = 1 if node.value[-1] == "+" else -1
        return [[left[i][j] + sign * right[i][j] for j in range(2)] for i in range(2)]

    def _over(self, c: Operand, inner: Node) -> list[Step]:
        return [steps.times(c), self._power(inner, Operand("-1", -1.0, -1.0))]

    def _power(self, inner: Node, k: Operand) -> Step:
        return steps.power(k, self._typed(inner), numeric(self._values[inner]))

    def _leading(self, chain: Node) -> Node:
        """A chain without its last operand."""
        if len(chain.parts) == 2:
            return chain.parts[0]
        node = replace(
            chain, end=chain.parts[-2].end, value=chain.value[:-1], parts=chain.parts[:-1]
        )
        self._values[node] = self._evaluator.value_of(node, self._training)
        return node

    def _varies(self, node: Node) -> bool:
        """Whether this follows the response row by row, which mean(y) does not."""
        if node in self._values and not isinstance(self._values[node], Column):
            return False
        return (node.kind, node.value) == ("column", self.column) or any(
            map(self._varies, node.parts)
        )

    def _operand(self, node: Node) -> Operand:
        if self._varies(node):
            raise NotMonotone(f"{self.column} stands in it more than once")
        training = self._values[node]
        if not isinstance(training, Column):
            return Operand(self._typed(node), numeric(training), numeric(training))
        rows, names = self._rows, [name for name in node.columns() if name != self.column]
        absent = [name for name in names if not rows.find(name)]
        if absent and len(rows):
            raise ConformalError(
                f"back_transform needs {listing(absent)} to get {self.column} back from "
                f"{self._evaluator.variable.name}, and {rows.argument} lacks that. Add it."
            )
        read = {name: read_like(rows, name, self._training[name].template()) for name in names}
        # The response can stand here only inside a statistic, which ignores new values.
        read[self.column] = Column("number", np.full(len(rows), np.nan))
        values = numeric(self._evaluator.value_of(node, Table.of(read, rows.index, rows.argument)))
        if np.isinf(values).any():
            raise NotMonotone(
                f"{self._typed(node)} is infinite in {rows_named(rows.index[np.isinf(values)])}"
            )
        return Operand(self._typed(node), np.ravel(values), np.ravel(numeric(training)))

    def _typed(self, node: Node) -> str:
        return typed_text(self._evaluator.variable.source, node)

    def _unknown(self, node: Node) -> NotMonotone:
        return NotMonotone(f"it knows no inverse of {self._typed(node)}")
