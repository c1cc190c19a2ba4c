"""Intervals, plausibilities and quantiles as tables in step with the user's rows."""

from dataclasses import replace
from fractions import Fraction
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Floats, Shape
from .._calibration.levels import Level, percent, probability, tails_of
from .._calibration.regions import Ends
from .._design.new_rows import NewRows
from .._doubts.extrapolation import extrapolation_warning
from .._errors import ConformalError, check_flag, counted, rows_named, shown, warn
from .._formula.inverse import Inverse, inverse_of
from .._frames.columns import Column, normalise, numbers
from .._frames.table import Table
from .._methods import name_of
from .fit import Fit

_MIRROR: dict[Shape, Shape] = {"upper": "lower", "lower": "upper"}


@cache
def _interval_columns() -> pd.Index:
    """Made once, since pandas is slow to make an index of text."""
    return pd.Index(["fit", "lower", "upper"])


def read_rows(fit: Fit, newdata: Any, trials: Any = None) -> NewRows:
    if newdata is None and trials is None and fit.spec.input_columns:
        return fit.design.as_new_rows()
    if isinstance(newdata, Table):
        table = newdata
    elif newdata is None and (fit.spec.predictor_columns or fit.spec.by):
        table = fit.design.table.take(fit.design.kept)
    else:
        table = Table({} if newdata is None else newdata, "newdata")
    return fit.encoder.encode(table, _trials(fit, table, trials))


def asked_rows(fit: Fit, newdata: Any, trials: Any) -> NewRows:
    """The rows that a user asks about, with a warning if some lie far out."""
    new = read_rows(fit, newdata, trials)
    far = [] if newdata is None else extrapolation_warning(fit.design, new)
    return replace(new, messages=(*new.messages, *far))


def _trials(fit: Fit, table: Table, trials: Any) -> Column | None:
    if trials is None:
        return None
    if fit.spec.roles.trials is None:
        raise ConformalError(
            f"trials= is for a response written cbind(successes, failures), and this one is "
            f"{fit.spec.response.name}. Leave it out."
        )
    values = table[trials].to_series() if isinstance(trials, str) else trials
    counts = _one_for_each_row("trials", values, table.index)
    if len(counts) != len(table):
        raise ConformalError(f"trials has {len(counts):,} values for one row. Give one number.")
    return numbers(counts)


def explanations(fit: Fit, new: NewRows, ends: Ends, shape: Shape, level: Level) -> list[str]:
    """Why some regions are the whole line, unbounded or empty."""
    messages, fitted = list(new.messages), fit.fitted
    if ends.too_few:
        messages.append(fit.too_few_message(ends.too_few, shape, level))
    closed = {"upper": [ends.upper], "lower": [ends.lower]}.get(shape, [ends.lower, ends.upper])
    share = percent(
        level.alpha / tails_of(fit.method._built_as(shape) if ends.heavy.any() else shape)
    )
    heavy = (
        f"its own sampling weight is more than {share} of all the weight. Use more rows or a "
        "larger alpha"
    )
    for which, what, reason in (
        (ends.beyond, "the whole line", fitted.beyond_reason),
        (ends.heavy, "the whole line", heavy),
        (np.isinf(closed).any(axis=0) & ~ends.whole, "unbounded", fitted.unbounded_reason),
        (np.isnan(ends.lower), "empty, and its ends are NaN", fitted.empty_reason),
    ):
        if reason is not None and which.any():
            labels = new.index[new.complete][which]
            messages.append(f"For {rows_named(labels)} the region is {what}: {reason}.")
    return messages


def inverse_for(fit: Fit, back_transform: Any, rows: Table) -> Inverse | None:
    """What carries answers at `rows` back to the response's own scale, if that is asked for."""
    check_flag("back_transform", back_transform)
    if not back_transform:
        return None
    design = fit.design
    response = fit.encoder.variables.evaluators[fit.spec.response]
    return inverse_of(response, design.table.take(design.kept), rows)


def intervals(
    fit: Fit, new: NewRows, shape: Shape, level: Level, inverse: Inverse | None = None
) -> tuple[pd.DataFrame, list[str]]:
    """The table, and what to warn of. `inverse` is for the batch's complete rows."""
    messages = []
    if inverse is not None and inverse.decreasing and shape in _MIRROR:
        if _can_mirror(fit, shape):
            shape = _MIRROR[shape]
        else:
            messages.append(
                f"{fit.spec.response.name} falls as {inverse.column} rises, and this measure "
                f"has no mirror image, so shape={shape!r} gives {inverse.column} its "
                f"{_MIRROR[shape]} bound."
            )
    ends = fit.ends(new, shape, level)
    messages += explanations(fit, new, ends, shape, level)
    centre, lower, upper = ends.fit, ends.lower, ends.upper
    if inverse is not None:
        centre, (lower, upper) = inverse.point(centre), inverse.ends(lower, upper)
        lost = np.isnan(lower) & ~np.isnan(ends.lower) & ~np.isnan(centre)
        if lost.any():
            messages.append(
                f"For {rows_named(new.index[new.complete][lost])} the region is empty, and its "
                f"ends are NaN: it holds no value that {fit.spec.response.name} can take. "
                "The model is extrapolating; try log() for the response."
            )
    values = np.column_stack([new.placed(column) for column in (centre, lower, upper)])
    return pd.DataFrame(values, new.index.copy(), _interval_columns().copy(deep=True)), messages


def interval_table(
    fit: Fit, new: NewRows, shape: Shape, alpha: Any, level: Any, back_transform: Any
) -> pd.DataFrame:
    """At one level, or in long form at a list of them: each row's levels stand together."""
    several = fit.level.several(alpha, level)
    levels = several or [fit.level.changed(alpha, level)]
    inverse = inverse_for(fit, back_transform, new.answered)
    answers = [intervals(fit, new, shape, each, inverse) for each in levels]
    for message in dict.fromkeys(message for _, messages in answers for message in messages):
        warn(message)
    if several is None:
        return answers[0][0]
    values = np.stack([table.to_numpy() for table, _ in answers], axis=1).reshape(-1, 3)
    table = pd.DataFrame(values, new.index.repeat(len(levels)), answers[0][0].columns)
    table.insert(0, "level", np.tile([float(1 - each.alpha) for each in levels], len(new.index)))
    return table


def _can_mirror(fit: Fit, shape: Shape) -> bool:
    fit.method._built_as(shape)
    try:
        fit.method._built_as(_MIRROR[shape])
    except ConformalError:
        return False
    return fit.method._signed


def observed(fit: Fit, table: Table, new: NewRows) -> Floats:
    """The responses that new rows come with, one for each row; NaN where there is none."""
    y = fit.encoder.response(table)
    if fit.support is not None:
        name, index = fit.spec.response.name, new.index[new.complete]
        fit.support.check(name, new.rows, y[new.complete], index, table.argument)
    return y


def plausibility(fit: Fit, newdata: Any, y: Any, shape: Shape, trials: Any) -> pd.Series:
    if newdata is None and (y is None or fit.spec.predictor_columns or fit.spec.by):
        raise ConformalError(
            "plausibility needs newdata with the predictors, and the response in it or in y."
        )
    table = Table({} if newdata is None else newdata, "newdata")
    new = asked_rows(fit, table, trials)
    if y is None:
        absent = [name for name in fit.spec.response.node.columns() if not table.find(name)]
        if absent:
            lacks = table.lacks(absent[0], fit.spec.columns)
            raise ConformalError(f"{lacks} Add the response to it, or pass y.")
        values = observed(fit, table, new)
    else:
        values = _one_for_each_row("y", y, new.index)
        if len(new.index) == 1 and len(values) != 1:
            new = new.repeated(len(values))
    found = fit.regions.plausibility(new, shape, values[new.complete])
    for message in new.messages:
        warn(message)
    return pd.Series(new.placed(found), new.index.copy(), name="plausibility")


def _one_for_each_row(argument: str, given: Any, index: Any) -> Floats:
    """A number for each row, or any number of them for a single row."""
    labelled = isinstance(given, pd.Series) and given.index.is_unique and len(given) == len(index)
    if labelled and index.is_unique and index.isin(given.index).all():
        given = given.reindex(index)
    try:
        column = normalise(pd.Series(list(given) if isinstance(given, tuple) else given))
    except (TypeError, ValueError):
        column = None
    if column is None or column.coded or np.isinf(column.values).any():
        raise ConformalError(
            f"{argument} must be a finite number, or one for each row, not {shown(given)}."
        )
    if np.ndim(given) == 0:
        return np.full(len(index), column.values[0] if len(column) else np.nan)
    if len(index) not in (1, len(column)):
        raise ConformalError(
            f"{argument} has {counted(len(column), 'value')} for the {counted(len(index), 'row')} "
            "of newdata. Give one for each row, or a single number."
        )
    return column.values


def quantiles(fit: Fit, new: NewRows, probs: Any, inverse: Inverse | None) -> pd.DataFrame:
    if not fit.method._signed:
        raise ConformalError(
            f"quantiles() is not available with method={name_of(fit.method)!r}, which has one "
            "score and not a lower and an upper one. Use plausibility()."
        )
    wanted = list(probs) if pd.api.types.is_list_like(probs) else [probs]
    exact = [probability("probs", p, "For the median use 0.5.") for p in wanted]
    columns, messages = [], []
    for p in exact:
        upper = p >= Fraction(1, 2)
        level = Level(1 - p if upper else p, fit.level.confidence)
        mirrored = inverse is not None and inverse.decreasing
        side: Shape = "upper" if upper != mirrored else "lower"
        ends = fit.ends(new, side, level, paired=True)
        if fit.support is not None:  # a bound that lies past the support stops at its edge
            empty = np.isnan(ends.lower)
            edge = 0.0 if upper else fit.support.most(new.rows)
            ends.lower[empty] = ends.upper[empty] = np.broadcast_to(edge, len(empty))[empty]
        messages += explanations(fit, new, ends, side, level)
        low, high = ends.lower, ends.upper
        if inverse is not None:
            low, high = inverse.ends(low, high, keep_empty=True)
        columns.append(new.placed(high if upper else low))
    for message in dict.fromkeys(messages):
        warn(message)
    values = np.reshape(columns, (len(exact), len(new.index))).T
    return pd.DataFrame(values, new.index.copy(), [float(p) for p in wanted])


def pieces(fit: Fit, new: NewRows, level: Level) -> pd.DataFrame:
    ends = fit.ends(new, level=level, pieces=True)
    for message in explanations(fit, new, ends, fit.shape, level):
        warn(message)
    assert ends.pieces is not None
    every = np.arange(len(new.index))
    rows = every[new.complete][ends.pieces.row]
    bare = np.setdiff1d(every, rows)  # an incomplete row, or an empty region, has a row of NaN
    values = np.vstack([np.column_stack(ends.pieces[1:]), np.full((len(bare), 2), np.nan)])
    rows = np.concatenate([rows, bare])
    order = np.argsort(rows, kind="stable")
    return pd.DataFrame(values[order], new.index[rows[order]], ["lower", "upper"])
