"""Warnings that a backtest's rows are not in the order of time, or lie too far ahead."""

import re

import numpy as np
import pandas as pd

from .._arrays import Floats
from .._design.arguments import role_variable
from .._design.specification import Specification
from .._errors import ConformalError, counted
from .._formula.evaluate import Evaluator
from .._formula.new_columns import read_like
from .._formula.scope import Scope
from .._frames.columns import Column, normalise
from .._frames.decoding import decoded
from .._frames.table import Table
from .backtest_record import BacktestRecord
from .backtest_timeline import UNNAMED_STEPS, Timeline

_NAMES_A_TIME = re.compile("t|time|year|quarter|month|week|day|date|period", re.IGNORECASE)
_EVEN = 1.2  # the longest step over the shortest; that of months is 31 / 28
_YEAR_FIRST = re.compile(r"[0-9]{4}[-/][0-9][0-9]([-/ T].*)?")  # such text sorts as its dates do


def time_order_warnings(table: Table, spec: Specification) -> list[str]:
    """A message if the rows, which are to be taken as they stand, have times that do not rise."""
    in_index = _index_levels(table)
    dated_index = isinstance(table.index, pd.DatetimeIndex | pd.PeriodIndex)
    outcome = spec.response.node.columns()
    in_columns = {name: column for name, column in table.readable().items() if name not in outcome}
    candidates = in_index if dated_index else in_index | in_columns
    verdicts = {name: _rises(name, column) for name, column in candidates.items()}
    if True in verdicts.values() or False not in verdicts.values():
        return []
    name = next(name for name, rises in verdicts.items() if rises is False)
    cure = f"time={name!r}"
    if name in in_index and name not in table.index.names:
        cure = "time='date', after naming them with .rename_axis()"
    elif decoded(candidates[name]).coded:
        cure += ", after converting them with pd.to_datetime"
    where = "the index" if name in in_index else f"column {name!r}"
    return [
        f"The dates in {where} of data do not rise from row to row, but without time= each row is "
        f"a step, in the order given. To go by the dates, pass {cure}."
    ]


def _index_levels(table: Table) -> dict[str, Column]:
    """The levels of the index that can be read, by name."""
    index = table.index
    levels = {
        str(name or f"level {place}"): index.get_level_values(place)
        for place, name in enumerate(index.names)
    }
    return Table(levels, table.argument).readable()


def _rises(name: str, column: Column) -> bool | None:
    """Whether a column of times rises from row to row. None if it does not seem to hold times."""
    column = decoded(column)
    known = column.take(~column.missing())
    steps = np.diff(known.values)
    if not steps.any():
        return None
    if column.kind == "date" or (column.kind == "text" and _are_sortable_dates(column)):
        return bool((steps > 0).all())
    if column.kind != "number" or not _NAMES_A_TIME.fullmatch(name):
        return None
    # A month's number starts again each year, and a t may be a temperature. A year does neither.
    goes_back = (steps < 0).any() if name.lower() == "year" else (steps <= 0).all()
    return False if goes_back else None


def _are_sortable_dates(column: Column) -> bool:
    return all(isinstance(text, str) and _YEAR_FIRST.fullmatch(text) for text in column.levels)


def step_counter(timeline: Timeline, spec: Specification) -> tuple[str, float] | None:
    """A predictor that counts the steps, such as the t of a trend, with its last value."""
    for name in spec.predictor_columns:
        column = timeline.table[name]
        if not column.is_measurement:
            continue
        gaps = np.diff(column.values[timeline.edges[:-1]])
        if len(gaps) and 0 < gaps.max() < _EVEN * gaps.min():
            return name, float(column.values[-1])
    return None


def horizon_warnings(record: BacktestRecord, table: Table, scope: Scope) -> list[str]:
    """A message if new rows lie more steps ahead than the backtest forecast.

    `table` has the predictors as the fit reads them.
    """
    past = record.history.times
    times = _new_times(record, table, scope)
    if times is not None:
        name = record.time
        last = past.values[-1]
        n_steps = max(_n_later(times, last), _fewest_steps(times, past))
    elif record.counter is not None:
        name, last = record.counter
        n_steps = _n_later(table[name].values, last)
    else:
        return _untimed_warnings(record, table)
    if n_steps <= record.horizon:
        return []
    return [
        f"{table.argument} goes {counted(n_steps, 'step')} or more past the last {name} of the "
        f"series, but the intervals were adapted to horizon={record.horizon}, so the later ones "
        f"are likely too narrow. Run backtest() with horizon={n_steps}."
    ]


def _untimed_warnings(record: BacktestRecord, table: Table) -> list[str]:
    """A message if new rows lack the series' time, and are more than its horizon would hold."""
    most_rows_a_step = np.bincount(record.history.steps).max()
    if record.time in UNNAMED_STEPS or len(table) <= record.horizon * most_rows_a_step:
        return []
    return [
        f"{table.argument} has {counted(len(table), 'row')} and no {record.time}, so each is taken "
        f"to lie within horizon={record.horizon} of the series. If they go further, run backtest() "
        f"with a larger horizon. If not, give their {record.time}."
    ]


def _new_times(record: BacktestRecord, table: Table, scope: Scope) -> Floats | None:
    """The times of new rows, on the scale of the series' own. None if they do not say."""
    past = record.history.times
    index = table.index
    try:
        if table.find(record.time):
            times = table[record.time]
        elif record.time in index.names:
            times = normalise(pd.Series(index.get_level_values(record.time)))
        elif isinstance(index, pd.DatetimeIndex | pd.PeriodIndex):
            times = normalise(pd.Series(index))
        else:
            times = Evaluator(role_variable("time", record.time, table, scope))(table)
        return read_like(Table.of({"time": times}, index), "time", past).values
    except ConformalError:
        return None


def _n_later(times: Floats, last: float) -> int:
    """The number of distinct times after the last."""
    return len(np.unique(times[times > last]))


def _fewest_steps(times: Floats, past: Column) -> int:
    """The steps from the series to the latest time, if each is as long as its longest."""
    longest = np.diff(past.values).max(initial=0)
    latest = times[np.isfinite(times)].max(initial=past.values[-1])
    return round((latest - past.values[-1]) / longest) if longest else 0
