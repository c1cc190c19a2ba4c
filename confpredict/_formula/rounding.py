"""What float32 and float16 columns do to an expression.

A float32 0.1 is 0.10000000149. A smooth function hardly notices, and takes it as it is. One that
can jump, as a comparison or floor() can, is given the decimal that it prints as.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from .._frames.columns import Column
from .._frames.low_precision import FIRST_ROWS, LOW_PRECISION, as_printed
from .._frames.table import Table
from .syntax import COMPARISONS, Node

_SMOOTH_OPERATORS = {"+", "-", "*", "/", "^", "@", "%*%"}
_SMOOTH_FUNCTIONS = (
    *("I", "offset", "c", "seq", "cbind", "as.numeric", "as.double", "abs", "pmin", "pmax", "pow"),
    *("log", "log2", "log10", "log1p", "exp", "expm1", "sqrt", "qlogis", "plogis"),
    *("sin", "cos", "tan", "asin", "acos", "atan"),
    *("sinh", "cosh", "tanh", "asinh", "acosh", "atanh"),
    *("center", "scale", "standardize", "poly", "bs", "ns"),
    *("mean", "median", "sum", "sd", "var", "quantile", "min", "max", "range"),
)
_SMOOTH_UFUNCS = ("power", "square", "cbrt", "reciprocal", "absolute", "minimum", "maximum")
# Changes below this share of a column's size are put down to rounding, and not to a jump.
_SMOOTH_CHANGE = 1e-4


def can_jump(node: Node) -> bool:
    """Whether an expression has any part that is not known to be continuous."""
    return not all(map(_is_smooth, node.walk()))


def _is_smooth(node: Node) -> bool:
    if node.kind == "chain":
        return _SMOOTH_OPERATORS.issuperset(node.value)
    if node.kind == "call":
        function = node.parts[0].value
        if isinstance(function, np.ufunc):
            name = function.__name__.replace("arc", "a")  # numpy's arcsin is R's asin
            return name in _SMOOTH_FUNCTIONS or name in _SMOOTH_UFUNCS
        return node.calls(*_SMOOTH_FUNCTIONS)
    return node.kind not in ("frame", "attribute", "index")


def is_discrete(node: Node) -> bool:
    """Whether it is plain without a trial that an expression gives flags or labels."""
    node = node.bare()
    compares = node.kind == "chain" and node.value[0] in (*COMPARISONS, "%in%", "&", "|")
    return compares or node.calls("factor", "as.factor", "C", "cut", "interaction")


def printed_table(table: Table, names: list[str]) -> Table:
    """The table with these columns' numbers as the decimals that they print as.

    float64 columns are read so too, since they can be copies of float32 ones.
    """
    printed = {}
    for name in filter(table.find, names):
        column = table[name]
        if column.kind == "number":
            storage: Any = column.storage if column.storage in LOW_PRECISION else "float32"
            printed[name] = replace(column, values=as_printed(column.values, storage))
    return table.replaced(printed)


def printed_constant(value: Any) -> Any:
    """A constant with its floats as the decimals that they print as.

    A threshold taken from the column itself, such as its median, must move with it.
    """
    if type(value) in (list, tuple):
        return type(value)(map(printed_constant, value))
    if isinstance(value, np.ndarray | np.floating) or type(value) is float:
        held = np.asarray(value)
        if held.dtype.kind == "f":
            storage = held.dtype.name if held.dtype.name in LOW_PRECISION else "float32"
            printed = as_printed(held, storage)
            return printed if held.ndim else float(printed)
    return value


def differ_by_rounding(stored: Column, printed: Column) -> bool:
    """Whether two readings of a measurement differ, but by no more than a smooth function's do."""
    if stored.kind != "number" or printed.kind != "number":
        return False
    if not np.array_equal(np.isfinite(stored.values), np.isfinite(printed.values)):
        return False
    before = np.nan_to_num(stored.values, posinf=0, neginf=0)
    after = np.nan_to_num(printed.values, posinf=0, neginf=0)
    change = np.abs(before - after)
    return bool(change.any() and (change <= _SMOOTH_CHANGE * np.abs(after).mean()).all())


def nudged_rows(table: Table, names: list[str]) -> tuple[Table, Table]:
    """Some rows, and the same with each value moved up or down by its column's resolution."""
    step = max(1, len(table) // FIRST_ROWS)
    rows = table.take(slice(None, None, step))
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (len(names), len(rows)))
    nudged = {}
    for name, sign in zip(names, signs, strict=True):
        column = rows[name]
        if column.resolution:
            nudged[name] = replace(column, values=column.values * (1 + sign * column.resolution))
    return rows, rows.replaced(nudged)


def relative_change(before: Column, after: Column) -> float:
    """Σ|after - before| / Σ|before|, over the values that are finite in both."""
    finite = np.isfinite(before.values) & np.isfinite(after.values)
    size = np.abs(before.values[finite]).sum()
    if not size:
        return 0.0
    return float(np.abs(after.values[finite] - before.values[finite]).sum() / size)
