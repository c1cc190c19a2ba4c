"""Compare labels, and test membership, whichever way each side is held."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from .._advice.conversions import numbers_advice
from .._arrays import Floats
from .._errors import listing, shown
from .._frames.columns import Column
from .._frames.labels import Labels
from .date_arithmetic import in_days


def is_labels(value: Any) -> bool:
    """Whether a value is a string, a text column or a factor."""
    return isinstance(value, str) or (isinstance(value, Column) and value.coded)


def is_na(constant: Any) -> bool:
    return pd.api.types.is_scalar(constant) and bool(pd.isna(constant))


def labels_of(factor: Column) -> Labels:
    """What finds a value among a factor's levels, so that 4 finds '4'."""
    return Labels(factor.levels, factor.origin)


def by_level_order(left: Any, right: Any) -> bool:
    """Whether < means the order of an ordered factor's levels."""
    factor, other = (left, right) if isinstance(left, Column) else (right, left)
    if not (isinstance(factor, Column) and factor.ordered):
        return False
    if isinstance(other, Column):
        return other.coded
    return not np.ndim(other) and labels_of(factor).match(other) in factor.levels


def compare_labels(compare: Callable[..., Any], symbol: str, left: Any, right: Any) -> Floats:
    """`compare` on the labels of the two sides, as 1, 0 or NaN."""
    sides = [side.as_factor() if isinstance(side, Column) else side for side in (left, right)]
    factors = [side for side in sides if isinstance(side, Column)]
    if not factors:
        return np.asarray(compare(left, right), dtype=float)
    if any(np.ndim(side) for side in sides if not isinstance(side, Column)):
        raise ValueError("To compare with several labels write x %in% c('a', 'b').")
    tests_equality = symbol in ("==", "!=")
    if not tests_equality and not by_level_order(left, right):
        raise ValueError(
            f"{symbol} needs numbers, or an ordered factor and one of its levels, but the "
            f"labels here are {listing(factors[0].levels)}. Use %in%, or convert the column."
            f"{numbers_advice(factors[0])}"
        )
    # Text is read as what it is compared with, so that "2024-03-01" meets a date.
    reference = factors[-1] if tests_equality and _is_text(factors[0]) else factors[0]
    a, b = _common_codes(sides, reference)
    return np.where(np.isnan(a + b), np.nan, compare(a, b))


def _common_codes(sides: list[Any], reference: Column) -> list[Floats]:
    """Each side's labels as positions among the levels of `reference`, or NaN if missing.

    Other labels take further positions, which the sides share.
    """
    labels = labels_of(reference)
    positions = {level: position for position, level in enumerate(reference.levels)}

    def code(label: Any) -> float:
        if label is not None and is_na(label):
            return np.nan
        return positions.setdefault(labels.match(label), len(positions))

    codes = []
    for side in sides:
        if isinstance(side, Column):
            lookup = np.array([*map(code, side.levels), np.nan])  # a missing row's -1 finds NaN
            codes.append(lookup[side.values])
        else:
            codes.append(np.array(code(side)))
    return codes


def _is_text(factor: Column) -> bool:
    return all(isinstance(level, str) for level in factor.levels)


def among(value: Any, options: Any) -> Column:
    """R's %in%. A missing value is in no set but one that holds NA."""
    if not isinstance(value, Column) or isinstance(options, Column):
        raise ValueError(f"%in% takes a column and constants, not {shown(options)}.")
    listed = list(options) if pd.api.types.is_list_like(options) else [options]
    wanted = [in_days(option, value) for option in listed if not is_na(option)]
    if value.coded or value.values.ndim > 1 or any(map(is_labels, wanted)):
        factor = value.as_factor()
        found = factor.codes_in(list(map(labels_of(factor).match, wanted)), -1) >= 0
    else:
        found = np.isin(value.values, np.array(wanted, dtype=float))
    if len(wanted) < len(listed):  # NA is among the options
        found |= value.missing()
    return Column("logical", found.astype(float))


def matched(column: Column, labels: list[Any]) -> Column:
    """The factor with these levels, in this order. Any other value becomes missing."""
    wanted = list(map(labels_of(column).match, labels))
    if len(set(wanted)) < len(wanted):
        raise ValueError(f"levels repeats a value: {listing(wanted)}.")
    return column.relabelled(wanted)
