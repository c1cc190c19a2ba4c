"""Arithmetic, comparison and logic inside a formula. All is in floats, and missing spreads."""

import operator
from typing import Any

import numpy as np

from .._arrays import Floats
from .._frames.columns import Column
from .._frames.decoding import decoded
from .date_arithmetic import after_arithmetic, in_days, standing_for, time_of
from .matching import among, by_level_order, compare_labels, is_labels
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
    numbers = numeric(value)
    if symbol in "+-":
        result = like_operands(-numbers if symbol == "-" else numbers, value)
        return standing_for(result, "duration" if time_of(value) == "duration" else None)
    return like_operands(_truth(numbers == 0, numbers), value, kind="logical")


def binary(symbol: str, left: Any, right: Any) -> Any:
    if symbol == ":":
        return sequence(left, right)
    if symbol == "%in%":
        return among(left, right)
    if symbol in ("@", "%*%"):
        if isinstance(right, Column):
            raise ValueError("The right side of a matrix product must be a constant.")
        return like_operands(numeric(left) @ numeric(right), left)
    if symbol not in _COMPARISONS or not by_level_order(left, right):
        left, right = (decoded(v) if isinstance(v, Column) else v for v in (left, right))
    kinds = time_of(left), time_of(right)
    if any(kinds):
        left, right = in_days(left, right), in_days(right, left)
        kinds = kinds[0] or time_of(left), kinds[1] or time_of(right)
    if symbol in _COMPARISONS and (is_labels(left) or is_labels(right)):
        result = compare_labels(_COMPARISONS[symbol], symbol, left, right)
        return like_operands(result, left, right, kind="logical")
    a, b = aligned(left, right)
    if symbol in _ARITHMETIC:
        value = like_operands(_ARITHMETIC[symbol](a, b), left, right)
        return after_arithmetic(value, symbol, kinds, left, right)
    if symbol in _COMPARISONS:
        result = _truth(_COMPARISONS[symbol](a, b), a, b)
    elif symbol == "&":  # as in R, FALSE & NA is FALSE, and TRUE | NA is TRUE
        result = np.where((a == 0) | (b == 0), 0.0, _truth(True, a, b))
    else:
        result = np.where((np.abs(a) > 0) | (np.abs(b) > 0), 1.0, _truth(False, a, b))
    return like_operands(result, left, right, kind="logical")


def sequence(start: Any, stop: Any, step: Any = None) -> list[Any]:
    """R's start:stop, both ends included."""
    if isinstance(start, Column) or isinstance(stop, Column):
        raise ValueError("Inside a function, a:b is a range of numbers. To multiply write a * b.")
    first, last = float(numeric(start)), float(numeric(stop))
    stride = (1.0 if last >= first else -1.0) if step is None else float(numeric(step))
    steps = (last - first) / stride + _STEP_SLACK
    if not 0 <= steps < MAX_SEQUENCE:
        raise ValueError(f"A sequence must have from 1 to {MAX_SEQUENCE:,} values.")
    within = min if stride > 0 else max  # 3 * 0.1 is above 0.3
    return [like_operands(within(first + stride * i, last)) for i in range(int(steps) + 1)]


def _truth(result: Any, *operands: Floats) -> Floats:
    for operand in operands:
        result = np.where(np.isnan(operand), np.nan, result)
    return result
