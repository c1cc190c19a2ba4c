"""Dates and durations in arithmetic. They are days, and results remember what they stand for."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._errors import shown
from .._frames.columns import Column
from .._frames.times import Date, constant_days, time_kind, to_the_microsecond

_TIMES = ("date", "duration")
#: What an operator gives for operands of these kinds, where None is a plain number.
_RESULTS: dict[tuple[Any, ...], str] = {
    ("-", "date", "date"): "duration",
    **{(op, "date", other): "date" for op in "+-" for other in ("duration", None)},
    **{("+", other, "date"): "date" for other in ("duration", None)},
    **{(op, "duration", None): "duration" for op in "+-*/"},
    **{(op, None, "duration"): "duration" for op in "+-*"},
    **{(op, "duration", "duration"): "duration" for op in ("+", "-", "%", "%%")},
}


def time_of(value: Any) -> str | None:
    """Whether a column or a constant is a "date" or a "duration"."""
    if not isinstance(value, Column):
        return time_kind(value)
    kind = value.origin if value.kind == "number" else value.kind
    return kind if kind in _TIMES else None


def in_days(value: Any, other: Any) -> Any:
    """A constant that meets a date or a duration, such as "2024-03-01", in days."""
    kind = time_of(other) or time_of(value)
    if kind is None or isinstance(value, Column) or np.ndim(value):
        return value
    if isinstance(other, Column) and other.coded:
        return value
    try:
        days = constant_days(value, kind, getattr(other, "zone", None))
    except (TypeError, ValueError):
        example = "'2024-03-01'" if kind == "date" else "'36 hours'"
        raise ValueError(f"{shown(value)} is not a {kind} in the form {example}.") from None
    is_date = (kind if isinstance(value, str) else time_kind(value)) == "date"
    return Date(days) if is_date else days


def after_arithmetic(result: Any, symbol: str, kinds: tuple[Any, Any], *operands: Any) -> Any:
    kind = _RESULTS.get((symbol, *kinds))
    if kind and "date" in kinds and all(kinds) and isinstance(result, Column):
        result = replace(result, values=to_the_microsecond(result.values))
    return standing_for(result, kind, *operands)


def like_times(result: Any, *operands: Any) -> Any:
    """A choice among the operands, or their middle, is a time if any of them is."""
    return standing_for(result, next(filter(None, map(time_of, operands)), None), *operands)


def standing_for(result: Any, kind: str | None, *operands: Any) -> Any:
    if kind is None:
        return result
    if not isinstance(result, Column):
        return Date(result) if kind == "date" and not np.ndim(result) else result
    zones = [value.zone for value in operands if isinstance(value, Column) and value.zone]
    return replace(result, origin=kind, zone=zones[0] if zones and kind == "date" else None)


def aligned_times(*values: Any) -> list[Any]:
    """Several operands, with constants in days if any operand is a time."""
    timed = [value for value in values if time_of(value)]
    columns = [value for value in timed if isinstance(value, Column)]
    return [in_days(value, (columns or timed)[0]) for value in values] if timed else list(values)
