"""Put rows in order of time, and say which of them each fit of a backtest may see."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like

from .._arrays import Ints
from .._design.arguments import role_variable, without_tilde
from .._errors import ConformalError, check_whole, counted, rows_named, shown, warn
from .._formula.evaluate import Evaluator
from .._formula.scope import Scope
from .._frames.columns import Column, normalise, numbers
from .._frames.table import Table
from .._report.formatting import label

#: What the time is called where the rows' order alone gives it.
UNNAMED_STEPS = ("row", "position")


@dataclass(frozen=True)
class Timeline:
    """Rows in order of time, cut into steps: the rows of a step have the same time."""

    table: Table
    name: str  # of the time, for messages
    times: Column
    edges: Ints  # (n_steps + 1,) step k holds the rows from edges[k] up to edges[k + 1]

    @classmethod
    def of(cls, table: Table, time: Any, scope: Scope) -> "Timeline":
        if not len(table):
            raise ConformalError("There are no usable rows: data has none at all.")
        if time is None:
            name, times = _times_from_index(table.index)
            return cls(table, name, times, np.arange(len(table) + 1))
        name, times = _times_from_argument(time, table, scope)
        order = np.argsort(times.values, kind="stable")
        times = times.take(order)
        changes = np.flatnonzero(np.diff(times.values)) + 1
        return cls(table.take(order), name, times, np.r_[0, changes, len(table)])

    @property
    def n_steps(self) -> int:
        return len(self.edges) - 1

    def rows(self, step: int) -> slice:
        return slice(int(self.edges[step]), int(self.edges[step + 1]))


@dataclass(frozen=True)
class RollingOrigin:
    """Which steps of a timeline are forecast, and from which earlier rows."""

    timeline: Timeline
    n_first: int  # the steps that are known at the first origin; each later step is an origin too
    window: int | None  # in rows
    horizons: tuple[int, ...]  # in steps, rising

    @classmethod
    def checked(
        cls, timeline: Timeline, start: Any, window: Any, horizons: tuple[int, ...]
    ) -> "RollingOrigin":
        """The origins that these arguments of `backtest` ask for."""
        n = len(timeline.table)
        if window is not None:
            check_whole("window", window, 1)
        if start is None:
            start = window if window is not None and window < n else max(1, n // 2)
        check_whole("start", start, 1)
        # A step is never divided, so `start` is rounded up to the end of one.
        n_first = int(np.searchsorted(timeline.edges, start))
        if n_first + horizons[-1] > timeline.n_steps:
            raise ConformalError(
                f"start={start} and horizon={horizons[-1]} leave nothing to forecast: data has "
                f"{counted(n, 'row')} in {counted(timeline.n_steps, 'step')}. Make them smaller."
            )
        largest = int(np.diff(timeline.edges)[n_first - 1 :].max())
        if window is not None and window < largest:
            raise ConformalError(
                f"window={window} counts rows, and one step of {timeline.name} has {largest:,}. "
                "Make it large enough to hold several steps."
            )
        return cls(timeline, n_first, None if window is None else int(window), horizons)

    def training_rows(self, n_known: int) -> slice:
        """The rows of the fit at the origin that knows so many steps. They are whole steps."""
        edges = self.timeline.edges
        stop = int(edges[n_known])
        if self.window is None:
            return slice(0, stop)
        start = int(edges[np.searchsorted(edges, stop - self.window)])
        return slice(start, stop)


def checked_horizons(horizon: Any) -> tuple[int, ...]:
    """The argument horizon=, which is one number or several, as distinct numbers that rise."""
    horizons = list(horizon) if is_list_like(horizon) else [horizon]
    for each in horizons or [horizon]:
        check_whole("horizon", each, 1)
    return tuple(sorted(set(map(int, horizons))))


def column_or_level(name: str, table: Table) -> Column | None:
    """The column of that name, or else the level of the index, if there is either."""
    if table.find(name):
        return table[name]
    if name in table.index.names:
        return normalise(pd.Series(table.index.get_level_values(name)))
    return None


def time_label(times: Column, row: int) -> str:
    return label(times.take(np.array([row])).to_series().tolist()[0])


def _times_from_argument(time: Any, table: Table, scope: Scope) -> tuple[str, Column]:
    """The name and the values of time=, which may be a level of the index."""
    name = without_tilde(time, table)
    times = column_or_level(name, table) if isinstance(name, str) else None
    if times is None:
        variable = role_variable("time", time, table, scope)
        name = variable.name
        times = Evaluator(variable)(table)
        if variable.doubt:
            warn(variable.doubt)
    if times.values.ndim > 1 or (times.coded and not times.ordered):
        held = f"labels such as {shown(times.levels[0])}" if times.levels else "no single time"
        raise ConformalError(
            f"time={name!r} must hold numbers, dates or periods, but holds {held}. Convert it "
            "with pd.to_datetime, or make it an ordered Categorical."
        )
    unknown = times.missing() | np.isinf(times.values)
    if unknown.any():
        raise ConformalError(
            f"time={name!r} is missing or infinite in {rows_named(table.index[unknown])} of data, "
            "so they have no place in the series. Fill it in, or leave them out with subset=."
        )
    return name, times


def _times_from_index(index: Any) -> tuple[str, Column]:
    """A name and times for rows in the order given: a rising index, or else their positions."""
    dated = isinstance(index, pd.DatetimeIndex | pd.PeriodIndex)
    rising = index.is_monotonic_increasing and index.is_unique
    if rising and (dated or index.dtype.kind in "iuf"):
        default_name = "time" if dated else "row"
        return str(index.name or default_name), normalise(pd.Series(index))
    return "position", numbers(np.arange(len(index), dtype=float))
