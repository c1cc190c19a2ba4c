"""Carry a series' times and seasons on into the steps to come."""

from dataclasses import replace

import numpy as np
import pandas as pd

from .._arrays import Floats
from .._frames.columns import Column, normalise

_EVEN = 1.2  # the longest step over the shortest; that of months is 31 / 28
_ROUNDING = 1e-9  # as a share of a column's range


def rises_evenly(values: Floats) -> bool:
    gaps = np.diff(values)
    return bool(len(gaps) and 0 < gaps.max() < _EVEN * gaps.min())


def next_times(times: Column, n_steps: int) -> Column | None:
    """The times that follow those of a series' steps. None if these keep to no even spacing."""
    if times.kind == "date" and len(times) > 2 and (np.diff(times.values) > 0).all():
        dates = pd.DatetimeIndex(times.to_series(), freq="infer")
        frequency = dates.freq or _months_apart(dates)
        if frequency:
            coming = pd.date_range(dates[-1], periods=n_steps + 1, freq=frequency)[1:]
            return replace(times, values=normalise(pd.Series(coming)).values)
    if not (times.is_measurement and rises_evenly(times.values)):
        return None
    gap = np.diff(times.values).mean()
    values = times.values[-1] + gap * np.arange(1, n_steps + 1)
    if times.kind == "number":  # the month after 1960 + 11/12 must not be 1960.99...
        values = values.round(8 - int(np.log10(gap)))
    return replace(times, values=values)


def _months_apart(dates: pd.DatetimeIndex) -> pd.DateOffset | None:
    """The months between dates such as each 15th, whose frequency pandas does not infer."""
    gaps = set(np.diff(12 * dates.year + dates.month).tolist())
    return pd.DateOffset(months=gaps.pop()) if len(gaps) == 1 and gaps != {0} else None


def next_of_cycle(column: Column, n_steps: int) -> Column | None:
    """The values that follow a column which has gone through one cycle at least twice, or None."""
    values = column.values
    if column.missing().any():
        return None
    slack = _ROUNDING * np.ptp(values)
    returns = np.flatnonzero(np.abs(values[1 : len(values) // 2 + 1] - values[0]) <= slack)
    for period in returns + 1:
        if (np.abs(values[period:] - values[:-period]) <= slack).all():
            return replace(column, values=np.resize(values[-period:], n_steps))
    return None


def steps_after(past: Column, coming: Column | None, times: Floats) -> Floats:
    """How many steps each time lies after the last of `past`; a fraction between two steps.

    Beyond the times that are `coming` it is a lower bound. Without them, each later time is a step.
    """
    last = past.values[-1]
    later = np.unique(times[times > last]) if coming is None else coming.values
    known = np.r_[past.values, later]
    steps = np.interp(times, known, np.arange(len(known)), left=-1) - (len(past) - 1)
    # Off the calendar, no step is taken to be longer than the longest so far.
    longest = np.diff(past.values).max(initial=0) or np.inf
    is_off = times > (last if coming is None else known[-1])
    return np.where(is_off, np.fmax(steps, np.round((times - last) / longest)), steps)
