"""The rows of the steps to come: how far ahead each lies, and in which series."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._arrays import Floats, Ints
from .._design.arguments import role_variable
from .._design.specification import columns_of
from .._errors import ConformalError, counted, listing, rows_named, warn
from .._fit.answers import as_table
from .._fit.fit import Fit
from .._formula.evaluate import Evaluator
from .._formula.new_columns import read_like
from .._formula.scope import Scope
from .._frames.columns import Column, normalise, numbers
from .._frames.table import Table
from .backtest_calendar import next_times, steps_after
from .backtest_record import BacktestRecord
from .backtest_timeline import UNNAMED_STEPS, column_or_level

_OFF_STEP = 0.02  # of a step; a day is 0.03 of a month


class Coming(NamedTuple):
    """New rows. Each array is `(n_new,)`."""

    table: Table
    ahead: Ints  # in steps from the series' last
    series: Ints  # positions among the labels of `Past.series`
    times: Column | None  # None if they are unknown


def coming_rows(record: BacktestRecord, fit: Fit, newdata: Any) -> Coming:
    """The user's rows, or else the next steps, with any predictors that the series carries on."""
    coming = _next_rows(record) if newdata is None else _given_rows(record, fit, as_table(newdata))
    table = coming.table
    if not len(table) or not (newdata is None or record.by_step):
        return coming
    past = record.past
    on_left = fit.spec.response.node.columns()[1:]
    carried = {}
    for name in past.without_lags([*fit.spec.input_columns, *on_left]):
        column = None if table.find(name) else past.carried_on(name, coming.ahead, coming.series)
        if column is not None:
            carried[name] = column
    inputs = (each for each in fit.spec.inputs if each is not fit.spec.roles.trials)
    needed = past.without_lags(columns_of(inputs))
    lacking = [name for name in needed if not (name in carried or table.find(name))]
    if lacking and newdata is None:
        raise ConformalError(
            f"The series does not say what {listing(lacking)} will be. Pass that in newdata, with "
            "a row for each step to come."
        )
    table.require(lacking, fit.spec.columns)
    return coming._replace(table=table.joined(carried))


def _next_rows(record: BacktestRecord) -> Coming:
    """Steps 1 to the longest horizon of each series that has not ended, with no columns."""
    past = record.past
    n_steps = record.horizons[-1]
    running = np.unique(past.series.labels.values[past.steps == past.steps[-1]])
    series = np.repeat(running, n_steps)
    ahead = np.tile(np.arange(1, n_steps + 1), len(running))
    times = next_times(past.of_steps(past.times), n_steps)
    index = pd.Index(ahead, name="horizon")
    if times is not None:
        times = times.take(ahead - 1)
        index = pd.Index(times.as_stored(), name=record.time)
    if past.series.names:
        labels = zip(*(past.series.labels.levels[code] for code in series), strict=True)
        names = [*past.series.names, index.name]
        index = pd.MultiIndex.from_arrays([*labels, index], names=names)
    return Coming(Table.of({}, index, "newdata"), ahead, series, times)


def _given_rows(record: BacktestRecord, fit: Fit, table: Table) -> Coming:
    """The user's rows, placed by their time, or a predictor that counts steps, or their order."""
    past = record.past
    series = past.series.codes_of(table)
    times = _new_times(record, table, Scope(frozen=fit.constants))
    if record.by_step and times is not None and times.levels != past.times.levels:
        raise ConformalError(
            f"{record.time} has {listing(times.levels[len(past.times.levels) :])} in "
            f"{table.argument}, whose order is unknown. Give the series' column all its categories."
        )
    if times is not None:
        name, clock, known = record.time, times, past.of_steps(past.times)
    elif record.counter is not None and table.find(record.counter[0]):
        name, last = record.counter
        clock = fit.encoder.aligned(table, [name])[name]
        known = past.of_steps(past.table[name]) if record.by_step else numbers(np.array([last]))
    else:
        return Coming(table, _in_order(record, table, series), series, None)
    calendar = next_times(known, record.horizons[-1] + 1) if record.by_step else None
    steps = steps_after(known, calendar, clock.values)
    return Coming(table, _whole_steps(record, table, name, steps), series, times)


def _new_times(record: BacktestRecord, table: Table, scope: Scope) -> Column | None:
    """The times of new rows, on the scale of the series' own. None if they do not say."""
    index = table.index
    try:
        times = column_or_level(record.time, table)
        if times is None and isinstance(index, pd.DatetimeIndex | pd.PeriodIndex):
            times = normalise(pd.Series(index))
        elif times is None:
            times = Evaluator(role_variable("time", record.time, table, scope))(table)
        alone = Table.of({record.time: times}, index, table.argument)
        return read_like(alone, record.time, record.past.times)
    except ConformalError:
        if record.by_step and table.find(record.time):
            raise
        return None


def _whole_steps(record: BacktestRecord, table: Table, name: str, steps: Floats) -> Ints:
    """The nearest steps, with a warning of any that lie between two, or beyond the horizon."""
    unknown = ~np.isfinite(steps)
    if record.by_step and unknown.any():
        raise ConformalError(
            f"{name} is missing or infinite in {rows_named(table.index[unknown])} of "
            f"{table.argument}, so their horizon is unknown. Fill it in."
        )
    ahead = np.round(np.where(unknown, 0, steps)).clip(max=2**31).astype(int)
    between = np.abs(steps - ahead) > _OFF_STEP
    if record.by_step and between.any():
        warn(
            f"In {rows_named(table.index[between])} of {table.argument}, {name} lies between two "
            "steps of the series, and is taken as the nearer. Write it as the series does."
        )
    _check_within_horizon(record, table, name, ahead)
    return ahead


def _in_order(record: BacktestRecord, table: Table, series: Ints) -> Ints:
    """The steps of rows that have no time: the first of each series is the next, and so on."""
    name = record.time
    if name in UNNAMED_STEPS and record.counter is not None:
        name = record.counter[0]
    is_named = name not in UNNAMED_STEPS
    ahead = pd.Series(series).groupby(series).cumcount().to_numpy() + 1
    start = f"{table.argument} has {counted(len(table), 'row')} and no {name}"
    if not record.by_step:
        most_rows_a_step = np.bincount(record.history.steps).max()
        if is_named and len(table) > record.horizons[-1] * most_rows_a_step:
            warn(
                f"{start}, so each is taken to lie within horizon={record.horizon} of the series. "
                "If they go further, run backtest() with a larger horizon. If not, give their "
                f"{name}."
            )
        return ahead
    if record.past.has_tied_rows:
        raise ConformalError(f"{start}, so their horizon is unknown. Give their {name}.")
    fills_every_horizon = (np.bincount(series)[series] == record.horizons[-1]).all()
    if is_named and not fills_every_horizon:
        warn(f"{start}, so they are taken as the next steps, in order. If not, give their {name}.")
    _check_within_horizon(record, table, name, ahead)
    return ahead


def _check_within_horizon(record: BacktestRecord, table: Table, name: str, ahead: Ints) -> None:
    """Warn of rows beyond the longest horizon, and refuse them if they need lags."""
    n_steps = int(ahead.max(initial=0))
    longest = record.horizons[-1]
    if n_steps <= longest:
        return
    start = (
        f"{table.argument} goes {counted(n_steps, 'step')} or more past the last {name} of the "
        "series, but"
    )
    needed = f"range(1, {n_steps + 1})" if record.by_step else n_steps
    cure = f"Run backtest() with horizon={needed}."
    if record.past.lags:
        raise ConformalError(f"{start} its lags reach only to horizon={longest}. {cure}")
    warn(
        f"{start} the intervals were adapted to horizon={longest}, so the later ones are likely "
        f"too narrow. {cure}"
    )
