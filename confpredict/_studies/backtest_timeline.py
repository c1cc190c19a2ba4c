"""Put rows in order of time, and say which of them each fit of a backtest may see."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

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
    first_step: int  # that is forecast; all later ones are too
    window: int | None  # in rows
    horizon: int  # in steps

    @classmethod
    def checked(cls, timeline: Timeline, start: Any, window: Any, horizon: Any) -> "RollingOrigin":
        """The origins that these arguments of `backtest` ask for."""
        n = len(timeline.table)
        check_whole("horizon", horizon, 1)
        if window is not None:
            check_whole("window", window, 1)
        if start is None:
            start = window if window is not None and window < n else max(1, n // 2)
        check_whole("start", start, 1)
        # A step is never divided, so `start` is rounded up to the end of one.
        first_step = int(np.searchsorted(timeline.edges, start)) + int(horizon) - 1
        if first_step >= timeline.n_steps:
            raise ConformalError(
                f"start={start} and horizon={horizon} leave nothing to forecast: data has "
                f"{counted(n, 'row')} in {counted(timeline.n_steps, 'step')}. Make them smaller."
            )
        largest = int(np.diff(timeline.edges)[first_step - horizon :].max())
        if window is not None and window < largest:
            raise ConformalError(
                f"window={window} counts rows, and one step of {timeline.name} has {largest:,}. "
                "Make it large enough to hold several steps."
            )
        return cls(timeline, first_step, None if window is None else int(window), int(horizon))

    def training_rows(self, step: int) -> slice:
        """The rows of the fit that forecasts a step: whole steps, `horizon` or more before it."""
        edges = self.timeline.edges
        stop = int(edges[step - self.horizon + 1])
        if self.window is None:
            return slice(0, stop)
        start = int(edges[np.searchsorted(edges, stop - self.window)])
        return slice(start, stop)


def time_label(times: Column, row: int) -> str:
    return label(times.take(np.array([row])).to_series().tolist()[0])


def _times_from_argument(time: Any, table: Table, scope: Scope) -> tuple[str, Column]:
    """The name and the values of time=, which may be a level of the index."""
    name = without_tilde(time, table)
    if isinstance(name, str) and table.find(name) is None and name in table.index.names:
        times = normalise(pd.Series(table.index.get_level_values(name)))
    else:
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
