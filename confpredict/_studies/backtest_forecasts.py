"""Intervals for the steps to come, each from the fit and the adaptation of its own horizon."""

from typing import Any

import numpy as np

from .._design.new_rows import NewRows
from .._errors import rows_named, warn
from .._fit import answers
from .._fit.fit import Fit
from .._responses.intervals import Intervals
from .adaptation import Adaptation
from .backtest_coming import Coming
from .backtest_record import BacktestRecord
from .backtest_refits import forecast, group_labels


def forecasts(
    record: BacktestRecord, fits: dict[int, Fit], coming: Coming, back_transform: Any, trials: Any
) -> Intervals:
    """The regions of new rows. Each takes the shortest horizon that reaches it, or the longest."""
    past = record.past
    choices = np.array(record.horizons)
    horizons = choices[np.searchsorted(choices, coming.ahead).clip(max=len(choices) - 1)]
    lags = past.lag_columns(past.n_steps - 1 + coming.ahead, coming.series, horizons)
    table = coming.table
    if len(table) or table.names:  # an empty list of rows must stay without columns
        table = table.joined(lags)
    history = record.history
    if record.by_step and np.isnan(history.y[history.steps == history.steps[-1]]).all():
        warn(
            "Horizons count from the series' last step, which has no response. If the last rows "
            "of data are steps to come, leave them out of backtest() and pass them as newdata."
        )
    for name, column in lags.items():
        if column.missing().any():
            warn(
                f"The series lacks the value that {name} reads for "
                f"{rows_named(table.index[column.missing()])}. Fill it in, or drop that term."
            )

    centres, lower, upper = np.full((3, len(table)), np.nan)
    found = Intervals(centres, lower, upper, fits[choices[0]].shape)
    for horizon in np.union1d(horizons, choices[:1]):  # one fit checks even an empty table
        fit = fits[horizon]
        new = answers.read_rows(fit, table, trials)
        complete = np.arange(len(table))[new.complete]
        own = np.flatnonzero(horizons[complete] == horizon)
        part = _adapted(record, fit, horizon, new.take(own), back_transform)
        found.fill(complete[own], part)
        found.shape = part.shape
    return found


def _adapted(
    record: BacktestRecord, fit: Fit, horizon: int, new: NewRows, back_transform: Any
) -> Intervals:
    """The regions of complete rows, each moved by the final state of its group."""
    inverse = fit.reported(back_transform).response.inverse_at(new.table)
    plain, messages = forecast(fit, new)
    codes: dict[Any, int] = {key: code for code, key in enumerate(record.history.group_labels)}
    groups = np.array([codes.get(key, -1) for key in group_labels(fit, new)], dtype=int)
    adaptation = Adaptation.of(fit, record.gammas[horizon])
    lower, upper = adaptation.ends(plain, record.states[horizon], groups).T
    intervals = Intervals(plain.fit, lower, upper, fit.shape).undone(inverse)
    if intervals.shape != fit.shape:
        messages.append(
            f"{fit.spec.response.name} falls as {inverse.column} rises, so its {fit.shape} "
            f"bound, which the backtest adapted, bounds {inverse.column} from the other side."
        )
    emptied = intervals.empty & ~np.isnan(plain.ends[:, 0])
    if emptied.any():
        messages.append(
            f"For {rows_named(new.index[emptied])} the region is empty, and its ends are NaN: it "
            "holds no value that the response can take. If a run of hits has narrowed it that "
            "far, use a smaller adapt."
        )
    warn(*messages)
    return intervals
