"""Dates and durations in arithmetic.

Both are numbers of days. A result keeps its time kind, "date" or "duration", so that a constant
such as '2024-03-01' or '36 hours' can be read when it meets that result.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from .._errors import shown
from .._frames.columns import Column
from .._frames.times import Date, constant_days, time_kind, to_the_microsecond

_TIMES = ("date", "duration")
#: What each operator gives for operands of these kinds, where None is a plain number.
_RESULT_KINDS = {
    ("date", "date"): {"-": "duration"},
    ("date", "duration"): {"+": "date", "-": "date"},
    ("date", None): {"+": "date", "-": "date"},
    ("duration", "date"): {"+": "date"},
    (None, "date"): {"+": "date"},
    ("duration", "duration"): dict.fromkeys(("+", "-", "%", "%%"), "duration"),
    ("duration", None): dict.fromkeys(("+", "-", "*", "/"), "duration"),
    (None, "duration"): dict.fromkeys(("+", "-", "*"), "duration"),
}


def time_kind_of(value: Any) -> str | None:
    """The time kind of a column or a constant: "date", "duration" or None."""
    if not isinstance(value, Column):
        return time_kind(value)
    kind = value.origin if value.kind == "number" else value.kind
    return kind if kind in _TIMES else None


def in_days(value: Any, other: Any) -> Any:
    """`value` in days, if it is a constant and it or `other` is a time. Otherwise as it is."""
    kind = time_kind_of(other) or time_kind_of(value)
    if kind is None or isinstance(value, Column) or np.ndim(value):
        return value
    if isinstance(other, Column) and other.coded:
        return value
    try:
        days = constant_days(value, kind, getattr(other, "zone", None))
    except (TypeError, ValueError):
        example = "'2024-03-01'" if kind == "date" else "'36 hours'"
        raise ValueError(f"{shown(value)} is not a {kind} in the form {example}.") from None
    own_kind = kind if isinstance(value, str) else time_kind(value)
    return Date(days) if own_kind == "date" else days


def pair_in_days(left: Any, right: Any) -> tuple[Any, Any, tuple[Any, Any]]:
    """Two operands, each in days if it meets a time, and the pair of their time kinds."""
    left_kind = time_kind_of(left)
    right_kind = time_kind_of(right)
    if not (left_kind or right_kind):
        return left, right, (None, None)
    left_days = in_days(left, right)
    right_days = in_days(right, left)
    # A duration in days is a plain float, and text has a kind only once it is read.
    kinds = (left_kind or time_kind_of(left_days), right_kind or time_kind_of(right_days))
    return left_days, right_days, kinds


def all_in_days(*values: Any) -> list[Any]:
    """Several operands, with constants in days if any operand is a time."""
    times = [value for value in values if time_kind_of(value)]
    if not times:
        return list(values)
    columns = [value for value in times if isinstance(value, Column)]
    reference = columns[0] if columns else times[0]  # only a column has a time zone
    return [in_days(value, reference) for value in values]


def with_result_kind(result: Any, symbol: str, kinds: tuple[Any, Any], *operands: Any) -> Any:
    """An operator's result, with the time kind that it has for operands of these `kinds`."""
    kind = _RESULT_KINDS.get(kinds, {}).get(symbol)
    if kind and "date" in kinds and None not in kinds and isinstance(result, Column):
        result = replace(result, values=to_the_microsecond(result.values))
    return with_time_kind(result, kind, *operands)


def with_time_kind_of(result: Any, *operands: Any) -> Any:
    """`result` with the first time kind among the operands, as suits their maximum or mean."""
    for operand in operands:
        if kind := time_kind_of(operand):
            return with_time_kind(result, kind, *operands)
    return result


def with_time_kind(result: Any, kind: str | None, *operands: Any) -> Any:
    """`result`, marked as days of this kind. A date takes the operands' first time zone."""
    if kind is None:
        return result
    if not isinstance(result, Column):
        return Date(result) if kind == "date" and not np.ndim(result) else result
    zones = [value.zone for value in operands if isinstance(value, Column) and value.zone]
    return replace(result, origin=kind, zone=zones[0] if zones and kind == "date" else None)
