"""What float32 and float16 columns do to an expression.

A float32 0.1 is 0.10000000149. A smooth function hardly notices, and takes it as it is. One that
can jump, as a comparison or floor() can, is given the decimal that it prints as.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from .._frames.columns import Column
from .._frames.low_precision import FIRST_ROWS, NARROW, as_printed
from .._frames.table import Table
from .syntax import COMPARISONS, Node

_SMOOTH_OPERATORS = {"+", "-", "*", "/", "^", "@", "%*%"}
_SMOOTH_FUNCTIONS = (
    *("I", "offset", "c", "seq", "cbind", "as.numeric", "as.double", "abs", "pmin", "pmax", "pow"),
    *("log", "log2", "log10", "log1p", "exp", "expm1", "sqrt", "qlogis", "plogis"),
    *(f"{arc}{name}{h}" for arc in ("", "a") for name in ("sin", "cos", "tan") for h in ("", "h")),
    *("center", "scale", "standardize", "poly", "bs", "ns"),
    *("mean", "median", "sum", "sd", "var", "quantile", "min", "max", "range"),
)
_SMOOTH_UFUNCS = ("power", "square", "cbrt", "reciprocal", "absolute", "minimum", "maximum")
# Changes below this share of a column's size are put down to rounding, and not to a jump.
_SMOOTH_CHANGE = 1e-4


def can_jump(node: Node) -> bool:
    return not all(map(_is_smooth, node.walk()))


def _is_smooth(node: Node) -> bool:
    if node.kind == "chain":
        return _SMOOTH_OPERATORS.issuperset(node.value)
    if node.kind == "call" and isinstance(ufunc := node.parts[0].value, np.ufunc):
        return ufunc.__name__.replace("arc", "a") in (*_SMOOTH_FUNCTIONS, *_SMOOTH_UFUNCS)
    if node.kind == "call":
        return node.calls(*_SMOOTH_FUNCTIONS)
    return node.kind not in ("frame", "attribute", "index")


def is_discrete(node: Node) -> bool:
    """Whether it is plain without a trial that an expression gives flags or labels."""
    node = node.bare()
    compares = node.kind == "chain" and node.value[0] in (*COMPARISONS, "%in%", "&", "|")
    return compares or node.calls("factor", "as.factor", "C", "cut", "interaction")


def printed_table(table: Table, names: list[str]) -> Table:
    """float64 columns are read so too, since they can be copies of the narrow ones."""
    printed = {}
    for name in filter(table.find, names):
        column = table[name]
        if column.kind == "number":
            storage: Any = column.storage if column.storage in NARROW else "float32"
            printed[name] = replace(column, values=as_printed(column.values, storage))
    return table.replaced(printed)


def printed_constant(value: Any) -> Any:
    """A threshold taken from the column itself, such as its median, must move with it."""
    if type(value) in (list, tuple):
        return type(value)(map(printed_constant, value))
    if isinstance(value, np.ndarray | np.floating) or type(value) is float:
        held = np.asarray(value)
        if held.dtype.kind == "f":
            printed = as_printed(held, held.dtype.name if held.dtype.name in NARROW else "float32")
            return printed if held.ndim else float(printed)
    return value


def differ_by_rounding(stored: Column, printed: Column) -> bool:
    """Whether two readings of a measurement differ, but by no more than a smooth function's do."""
    if not (
        stored.kind == printed.kind == "number" and stored.values.shape == printed.values.shape
    ):
        return False
    a, b = (np.nan_to_num(column.values, posinf=0, neginf=0) for column in (stored, printed))
    same_gaps = np.array_equal(np.isfinite(stored.values), np.isfinite(printed.values))
    change = np.abs(a - b)
    return bool(same_gaps and change.any() and (change <= _SMOOTH_CHANGE * np.abs(b).mean()).all())


def nudged_rows(table: Table, names: list[str]) -> tuple[Table, Table]:
    """Some rows, and the same with each narrow value moved up or down by its resolution."""
    rows = table.take(slice(None, None, max(1, len(table) // FIRST_ROWS)))
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (len(names), len(rows)))
    nudged = {
        name: replace(rows[name], values=rows[name].values * (1 + sign * rows[name].resolution))
        for name, sign in zip(names, signs, strict=True)
        if rows[name].resolution
    }
    return rows, rows.replaced(nudged)


def relative_change(before: Column, after: Column) -> float:
    known = np.isfinite(before.values) & np.isfinite(after.values)
    size = np.abs(before.values[known]).sum()
    return float(np.abs(after.values[known] - before.values[known]).sum() / size) if size else 0.0
