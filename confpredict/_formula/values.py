"""What built-in functions and operators share: reading their arguments, and learned state.

A value is a Column when it varies by row, and a plain Python object otherwise. Functions
report misuse with ValueError, and the evaluator points it into the formula.
"""

from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from numbers import Real
from typing import Any

import numpy as np

from .._advice.conversions import numbers_advice
from .._arrays import Floats
from .._errors import shown
from .._frames.columns import Column
from .._frames.decoding import decoded
from .._frames.times import constant_days, time_kind

MAX_COLUMNS = 5_000
MAX_CELLS = 10**9


class Learning(IntEnum):
    """How much a variable takes from the training rows."""

    NOTHING = 0
    SHIFT = 1  # a constant is subtracted
    BASIS = 2  # the span of its columns and a constant is fixed, their coordinates are not
    SHAPE = 3  # anything more, such as knots at quantiles


@dataclass(frozen=True)
class Learned:
    """What a function returns when it learns from the training rows.

    `apply` takes the same arguments as that function, and gives its values for any rows.
    """

    apply: Callable[..., Any]
    learning: Learning
    fills_missing: bool = False  # it has values for missing inputs, but is not given them


def numeric(value: Any) -> Floats:
    """The numbers in a column or a constant."""
    if isinstance(value, Column):
        value = decoded(value)
        if value.coded:
            example = f" such as {shown(value.levels[0])}" if value.levels else ""
            raise ValueError(
                f"This needs numbers, but is given labels{example}.{numbers_advice(value)}"
            )
        return value.values
    if kind := time_kind(value):
        return np.asarray(constant_days(value, kind))
    array = np.asarray(value)
    if array.dtype.kind not in "biuf":
        raise ValueError(f"This needs a number, not {shown(value)}.")
    return array.astype(float)


def vector(value: Any) -> Floats:
    """The numbers of a single column, (n_rows,)."""
    if not isinstance(value, Column) or value.values.ndim > 1:
        raise ValueError("The first argument must be one column of the data.")
    return numeric(value)


def finite(values: Floats) -> Floats:
    """The finite values, to learn from. The rows of the others are dropped or reported later."""
    usable = values[np.isfinite(values)]
    if not len(usable):
        raise ValueError("There are no usable rows: every value here is missing or undefined.")
    return usable


def whole_number(name: str, value: Any, least: int, most: int = MAX_COLUMNS) -> int:
    """The argument called `name`, as an int from `least` to `most`."""
    if not (isinstance(value, Real) and least <= float(value) <= most and value % 1 == 0):
        raise ValueError(
            f"{name} must be a whole number from {least} to {most:,}, not {shown(value)}."
        )
    return int(float(value))


def check_design_size(n_rows: int, n_columns: int) -> None:
    """Refuse a matrix that is too large, before it is allocated."""
    if n_columns > MAX_COLUMNS or n_rows * n_columns > MAX_CELLS:
        raise ValueError(
            f"The design would have {n_columns:,} columns for {n_rows:,} rows. The limit is "
            f"{MAX_COLUMNS:,} columns and {MAX_CELLS:,} cells (8 GB)."
        )


def aligned(*values: Any) -> list[Floats]:
    """The numbers of several operands, shaped to combine row by row.

    Beside a matrix such as poly(x, 2), a single column is (n_rows, 1).
    """
    arrays = [numeric(value) for value in values]
    columns = [value.values for value in values if isinstance(value, Column)]
    has_matrix = any(column.ndim > 1 for column in columns)
    for position, value in enumerate(values):
        array = arrays[position]
        if isinstance(value, Column):
            if has_matrix and array.ndim == 1:
                arrays[position] = array[:, None]
        elif columns and array.size != 1:
            raise ValueError(
                f"A vector of {array.size:,} values from outside the data cannot be lined up "
                "with new rows. Make it a column of the data."
            )
    return arrays


def like_operands(result: Any, *operands: Any, kind: Any = "number") -> Any:
    """`result` as a Column if any operand is one, and as a constant otherwise."""
    if any(isinstance(operand, Column) for operand in operands):
        return Column(kind, np.asarray(result, dtype=float))
    if np.ndim(result):
        return result
    if kind == "logical" and not np.isnan(result):
        return bool(result)
    # Whole results go back to int, as other libraries' arguments want them.
    number = float(result)
    return int(number) if number.is_integer() and abs(number) < 2**53 else number
