"""Dates and durations as days in a float, and back again."""

import datetime
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Floats

_TICKS_A_DAY = {"ms": 86_400 * 10**3, "us": 86_400 * 10**6, "ns": 86_400 * 10**9}
# Up to this many days a float64 resolves the unit: its spacing is below one tick.
_RESOLVED_DAYS = {"us": 2.0**16, "ns": 2.0**5}
_MOMENTS = (datetime.date, np.datetime64, pd.Period)
_SPANS = (datetime.timedelta, np.timedelta64, pd.offsets.Tick, pd.offsets.Day)


class Date(float):
    """A constant that is a date, in days since 1970: `as.Date('2024-03-01')` or `min(day)`."""


def time_kind(constant: Any) -> str | None:
    """The kind of a constant that is a time, "date" or "duration"; otherwise None."""
    if isinstance(constant, (Date, *_MOMENTS)):
        return "date"
    return "duration" if isinstance(constant, _SPANS) else None


def to_days(spans: Any) -> Floats:
    """timedelta64 values in days. The same span gives the same float, whatever its unit."""
    micro = spans.astype("timedelta64[us]")
    days = micro / np.timedelta64(1, "D")
    if np.datetime_data(spans.dtype)[0] == "ns":
        days = days + (spans - micro) / np.timedelta64(1, "D")
    return days


def to_spans(days: Floats, coarsest: str = "ms") -> Any:
    """timedelta64 values, in the first unit from `coarsest` on that loses nothing."""
    size = np.abs(np.nan_to_num(days))
    whole_days = np.trunc(days)
    spans = np.round(days * _TICKS_A_DAY["ms"]).astype("timedelta64[ms]")
    units = list(_TICKS_A_DAY)
    for unit, limit in _RESOLVED_DAYS.items():
        if unit == "ns" and size.max(initial=0) >= _RESOLVED_DAYS["us"]:
            break  # nanoseconds span only 292 years
        resolved = (size < limit) & ~np.isnan(days)
        ticks = np.round((days - whole_days) * _TICKS_A_DAY[unit]).astype(f"timedelta64[{unit}]")
        finer = np.where(resolved, whole_days, 0).astype("timedelta64[D]") + ticks
        asked_for = units.index(unit) <= units.index(coarsest)
        if asked_for or np.any((finer != spans) & resolved):
            spans = np.where(resolved, finer, spans.astype(ticks.dtype))
    return spans


def finest_unit(spans: Any) -> str:
    """The unit that timedelta64 values need, from milliseconds on."""
    known = spans[~np.isnat(spans)]
    for unit in ("ms", "us"):
        if np.array_equal(known.astype(f"timedelta64[{unit}]"), known):
            return unit
    return "ns"


def to_the_microsecond(days: Floats) -> Floats:
    """Sums and differences of dates, without the rounding error of their floats."""
    ticks = _TICKS_A_DAY["us"]
    return np.where(np.abs(days) < _RESOLVED_DAYS["us"], np.round(days * ticks) / ticks, days)


def constant_days(constant: Any, kind: str, zone: Any = None) -> float:
    """A constant that meets dates or durations, in days. A clock time is read in `zone`."""
    is_number = isinstance(constant, int | float | np.integer | np.floating)
    if is_number and not isinstance(constant, np.timedelta64):  # which numpy counts as an integer
        return float(constant)
    if isinstance(constant, pd.offsets.Day):
        return float(constant.n)
    if (time_kind(constant) or kind) == "duration":
        return float(to_days(pd.TimedeltaIndex([pd.Timedelta(constant)]).to_numpy())[0])
    if isinstance(constant, pd.Period):
        constant = constant.to_timestamp()
    if isinstance(constant, str):
        constant = pd.to_datetime(str(constant), format="ISO8601")
    stamps = pd.DatetimeIndex([constant])
    if stamps.tz is None and zone is not None:
        stamps = stamps.tz_localize(zone)
    return float(to_days(since_1970(stamps))[0])


def since_1970(stamps: Any) -> Any:
    """A DatetimeIndex as timedelta64 values from the start of 1970, in UTC if it has a zone."""
    naive = stamps if stamps.tz is None else stamps.tz_convert(None)
    spans = naive.to_numpy() - np.datetime64(0, "s")
    # Days since 1970 do not resolve a nanosecond.
    return spans.astype("timedelta64[us]")
