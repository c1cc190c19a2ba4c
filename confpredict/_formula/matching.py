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
    return isinstance(value, str) or (isinstance(value, Column) and value.coded)


def is_na(constant: Any) -> bool:
    return pd.api.types.is_scalar(constant) and bool(pd.isna(constant))


def labels_of(factor: Column) -> Labels:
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
    sides = [side.as_factor() if isinstance(side, Column) else side for side in (left, right)]
    factors = [side for side in sides if isinstance(side, Column)]
    if not factors:
        return np.asarray(compare(left, right), dtype=float)
    if any(np.ndim(side) for side in sides if not isinstance(side, Column)):
        raise ValueError("To compare with several labels write x %in% c('a', 'b').")
    if symbol not in ("==", "!=") and not by_level_order(left, right):
        raise ValueError(
            f"{symbol} needs numbers, or an ordered factor and one of its levels, but the "
            f"labels here are {listing(factors[0].levels)}. Use %in%, or convert the column."
            f"{numbers_advice(factors[0])}"
        )
    # Text is read as what it is compared with, so that "2024-03-01" meets a date.
    first = factors[-1] if symbol in ("==", "!=") and _is_text(factors[0]) else factors[0]
    labels, levels = labels_of(first), {level: code for code, level in enumerate(first.levels)}

    def code(label: Any) -> float:
        if label is not None and is_na(label):
            return np.nan
        return levels.setdefault(labels.match(label), len(levels))

    a, b = (
        np.array([*map(code, side.levels), np.nan])[side.values]
        if isinstance(side, Column)
        else np.array(code(side))
        for side in sides
    )
    return np.where(np.isnan(a + b), np.nan, compare(a, b))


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
    if len(wanted) < len(listed):
        found |= value.missing()
    return Column("logical", found.astype(float))


def matched(column: Column, labels: list[Any]) -> Column:
    """The factor with these levels, in this order. Any other value becomes missing."""
    wanted = list(map(labels_of(column).match, labels))
    if len(set(wanted)) < len(wanted):
        raise ValueError(f"levels repeats a value: {listing(wanted)}.")
    return column.relabelled(wanted)
