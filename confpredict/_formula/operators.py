"""Arithmetic, comparison and logic inside a formula.

All values are floats, and a missing operand gives a missing result.
"""

import operator
from typing import Any

import numpy as np

from .._arrays import Floats
from .._frames.columns import Column
from .._frames.decoding import decoded
from .date_arithmetic import pair_in_days, time_kind_of, with_result_kind, with_time_kind
from .label_comparisons import among, by_level_order, compare_labels, is_labels
from .values import aligned, like_operands, numeric

MAX_SEQUENCE = 100_000
# As in R, an end that rounding leaves this share of a step short is still reached.
_STEP_SLACK = 1e-10

_ARITHMETIC: dict[str, Any] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "%%": np.mod,
    "%": np.mod,
    "%/%": np.floor_divide,
    "//": np.floor_divide,
}
_COMPARISONS = {
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}


def unary(symbol: str, value: Any) -> Any:
    """The value of +x, -x or !x."""
    numbers = numeric(value)
    if symbol in "+-":
        result = like_operands(-numbers if symbol == "-" else numbers, value)
        return with_time_kind(result, "duration" if time_kind_of(value) == "duration" else None)
    return like_operands(_unless_missing(numbers == 0, numbers), value, kind="logical")


def binary(symbol: str, left: Any, right: Any) -> Any:
    """The value of `left symbol right`."""
    if symbol == ":":
        return sequence(left, right)
    if symbol == "%in%":
        return among(left, right)
    if symbol in ("@", "%*%"):
        if isinstance(right, Column):
            raise ValueError("The right side of a matrix product must be a constant.")
        return like_operands(numeric(left) @ numeric(right), left)
    if symbol not in _COMPARISONS or not by_level_order(left, right):
        left = decoded(left) if isinstance(left, Column) else left
        right = decoded(right) if isinstance(right, Column) else right
    left, right, kinds = pair_in_days(left, right)
    if symbol in _ARITHMETIC:
        value = like_operands(_ARITHMETIC[symbol](*aligned(left, right)), left, right)
        return with_result_kind(value, symbol, kinds, left, right)
    return like_operands(_logical(symbol, left, right), left, right, kind="logical")


def _logical(symbol: str, left: Any, right: Any) -> Floats:
    """The value of a comparison, & or |, as 1, 0 or NaN."""
    if symbol in _COMPARISONS and (is_labels(left) or is_labels(right)):
        return compare_labels(_COMPARISONS[symbol], symbol, left, right)
    a, b = aligned(left, right)
    if symbol in _COMPARISONS:
        return _unless_missing(_COMPARISONS[symbol](a, b), a, b)
    # As in R, FALSE & NA is FALSE, and TRUE | NA is TRUE.
    if symbol == "&":
        return np.where((a == 0) | (b == 0), 0.0, _unless_missing(True, a, b))
    return np.where((np.abs(a) > 0) | (np.abs(b) > 0), 1.0, _unless_missing(False, a, b))


def sequence(start: Any, stop: Any, step: Any = None) -> list[Any]:
    """R's start:stop, both ends included."""
    if isinstance(start, Column) or isinstance(stop, Column):
        raise ValueError(
            "Inside a function, a:b is a range of numbers. To cross groups write "
            "interaction(a, b), and to multiply a * b."
        )
    first = float(numeric(start))
    last = float(numeric(stop))
    if step is None:
        step = 1 if last >= first else -1
    stride = float(numeric(step))
    n_steps = (last - first) / stride + _STEP_SLACK
    if not 0 <= n_steps < MAX_SEQUENCE:
        raise ValueError(f"A sequence must have from 1 to {MAX_SEQUENCE:,} values.")
    within = min if stride > 0 else max  # 3 * 0.1 is above 0.3
    return [like_operands(within(first + stride * i, last)) for i in range(int(n_steps) + 1)]


def _unless_missing(result: Any, *operands: Floats) -> Floats:
    """`result`, with NaN wherever an operand is missing."""
    for operand in operands:
        result = np.where(np.isnan(operand), np.nan, result)
    return result
