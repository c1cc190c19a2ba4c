"""Refuse values that would otherwise give a wrong answer with no error."""

import re
from typing import Any

import numpy as np

from .._advice.conversions import conversion, numbers_advice
from .._advice.written import mostly
from .._arrays import Mask
from .._errors import listing, rows_named, shown
from .._formula.terms import Variable, typed_text
from .._frames.columns import LARGEST, Column
from .._frames.table import Table

# Text that is mostly of these forms is refused. Rarer ones can be labels, and get a warning.
_PLAINLY_NOT_LABELS = (
    re.compile(r"\s*(\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{4})([ T]\d.*)?\s*"),
    re.compile(r"\s*[-+−]?[$€£]?\s*[.,]?\d[\d.,' ]*([eE][-+]?\d+)?\s*[%$€£]?\s*"),
)


def check_not_misread(variable: Variable, column: Column) -> None:
    """Refuse numbers and dates that are held as text, which would get a dummy for each value."""
    if column.kind != "text" or variable.node.kind == "call":
        return
    if not any(mostly(pattern, column.levels) for pattern in _PLAINLY_NOT_LABELS):
        return
    found = conversion(column)
    if found is None:
        described = f"digits as text, such as {shown(column.levels[0])}. Convert it."
    else:
        described = f"{found.described}. {found.advice}"
    raise variable.error(
        f"Column {variable.node.columns()[0]!r} holds {described} If its values are labels, "
        f"write factor({variable.name})."
    )


def check_one_number(variable: Variable, column: Column, role: str) -> Column:
    """The column as one number a row, (n_rows,), as a response or an offset must be."""
    if column.coded:
        of_labels = " Give it a number for each row."
        if role == "The response":
            of_two = "family='binomial', " if len(column.occurring()) == 2 else ""
            of_labels = (
                f" To predict labels use {of_two}family='multinomial', or family='ordinal' if they "
                "have an order."
            )
        raise variable.error(
            f"{role} {variable.name} must be numeric, but holds text or categories, such as "
            f"{listing(column.levels, 1)}." + (numbers_advice(column) or of_labels)
        )
    if column.values.ndim == 1:
        return column
    if column.values.shape[1] > 1:
        raise variable.error(
            f"{role} {variable.name} has {column.values.shape[1]} columns. It must have one."
        )
    return Column(column.kind, column.values[:, 0])


def missing_rows(variable: Variable, value: Column, table: Table) -> Mask:
    """Mark the rows where a variable is missing, as opposed to undefined like log(-1)."""
    absent = value.missing()
    if value.coded or not absent.any():
        return absent
    constants = [node.value for node in variable.node.walk() if node.kind == "constant"]
    if any(isinstance(constant, float) and np.isnan(constant) for constant in constants):
        return absent  # the user wrote NA
    if any(node.calls("cut") for node in variable.node.walk()):
        return absent  # outside the breaks, cut() gives NA
    sources = [table[name].missing() for name in variable.node.columns()]
    return absent & np.logical_or.reduce(sources)


def check_finite(variable: Variable, value: Column, index: Any, table: Table) -> None:
    """Refuse a value that is undefined, infinite or too large to square."""
    if value.coded or value.all_finite or (np.abs(value.values) <= LARGEST).all():
        return
    matrix = value.values.reshape(len(value), -1)
    bad = ~(np.abs(matrix) <= LARGEST)
    first = matrix[bad][0]
    where = f"{rows_named(index[bad.any(axis=1)])} of {table.argument}"
    if np.isfinite(first):
        raise variable.error(
            f"{variable.name} is {first:g} in {where}, "
            f"too large to square. Rescale it to below {LARGEST:g}."
        )
    described = "undefined" if np.isnan(first) else first
    raise variable.error(
        f"{variable.name} is {described} in {where}. Correct or remove such rows, or use a term "
        f"that is defined there.{_cure(variable, first, table)}"
    )


def _cure(variable: Variable, value: float, table: Table) -> str:
    """A further sentence of advice about an undefined or infinite value, or nothing."""
    node = variable.node.bare()
    if node.calls("log") and len(node.parts) == 2 and value == -np.inf:
        return f" log1p({typed_text(variable.source, node.parts[1])}) is defined at 0."
    for name in node.columns():
        advice = numbers_advice(table[name]) if table[name].kind == "text" else ""
        if advice:
            return advice
    return ""
