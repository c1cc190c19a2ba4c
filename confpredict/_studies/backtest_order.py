"""Find what counts a backtest's steps, and warn if its rows are out of order or uneven."""

import re

import numpy as np
import pandas as pd

from .._arrays import positions_by_code
from .._design.roles import groups_named
from .._design.specification import Specification
from .._frames.columns import Column
from .._frames.decoding import decoded
from .._frames.table import Table
from .backtest_calendar import next_times, rises_evenly
from .backtest_past import Past, is_constant_in
from .backtest_timeline import time_label

_NAMES_A_TIME = re.compile("t|time|year|quarter|month|week|day|date|period", re.IGNORECASE)
_YEAR_FIRST = re.compile(r"[0-9]{4}[-/][0-9][0-9]([-/ T].*)?")  # such text sorts as its dates do


def time_order_warnings(table: Table, spec: Specification, has_lags: bool) -> list[str]:
    """A message if the rows, which are to be taken as they stand, have times that do not rise."""
    in_index = _index_levels(table)
    dated_index = isinstance(table.index, pd.DatetimeIndex | pd.PeriodIndex)
    outcome = spec.response.node.columns()
    in_columns = {name: column for name, column in table.readable().items() if name not in outcome}
    candidates = in_index if dated_index else in_index | in_columns
    verdicts = {name: _rises(name, column, has_lags) for name, column in candidates.items()}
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


def _rises(name: str, column: Column, has_lags: bool) -> bool | None:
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
    # With lags, a t that starts again is doubted too, as stacked series would read each other's.
    strict = ("year", "t", "time") if has_lags else ("year",)
    goes_back = (steps < 0).any() if name.lower() in strict else (steps <= 0).all()
    return False if goes_back else None


def _are_sortable_dates(column: Column) -> bool:
    return all(isinstance(text, str) and _YEAR_FIRST.fullmatch(text) for text in column.levels)


def gap_warnings(past: Past, name: str) -> list[str]:
    """Messages if the steps are unevenly spaced, or a series with lags skips some of them."""
    messages = []
    times = past.of_steps(past.times)
    if len(times) > 2 and not rises_evenly(times.values) and next_times(times, 1) is None:
        gaps = np.diff(times.values)
        step = int(np.argmax(np.abs(gaps - np.median(gaps))))
        messages.append(
            f"The gaps in {name} are uneven, as from {time_label(times, step)} to "
            f"{time_label(times, step + 1)}, but lags and horizons count each distinct {name} as "
            "one step. If times are absent, add their rows with a missing response."
        )
    if not past.lags:
        return messages
    labels = past.series.labels
    members = positions_by_code(labels.values).items()
    skipping = [
        labels.levels[code] for code, rows in members if np.ptp(past.steps[rows]) >= len(rows)
    ]
    if skipping:
        messages.append(
            f"The gaps in {name} are uneven for {groups_named(skipping, 'label')} of series=, "
            "where some steps have no row. Rows whose lags fall on those steps lack a predictor."
        )
    return messages


def step_counter(past: Past, spec: Specification) -> tuple[str, float] | None:
    """A predictor that counts the steps, such as the t of a trend, with its last value."""
    for name in past.without_lags(spec.predictor_columns):
        column = past.table[name]
        if not column.is_measurement:
            continue
        if rises_evenly(past.of_steps(column).values) and is_constant_in(past.steps, column):
            return name, float(column.values[-1])
    return None
