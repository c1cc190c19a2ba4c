"""Intervals, plausibilities and quantiles as tables in step with the user's rows."""

from dataclasses import replace
from fractions import Fraction
from functools import cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like

from .._arrays import Floats, Mask, Shape
from .._calibration.levels import Level, percent, probability, tails_of
from .._calibration.regions import Ends
from .._design.arguments import without_tilde
from .._design.design import Design
from .._design.new_rows import NewRows
from .._doubts.extrapolation import extrapolation_warning
from .._errors import ConformalError, check_flag, counted, rows_named, shown, warn, warns_once
from .._formula.inverse import Inverse, inverse_of
from .._frames.columns import Column, normalise, numbers
from .._frames.table import Table
from .._methods import name_of
from .cautions import too_few_message
from .fit import Fit

MIRROR: dict[Shape, Shape] = {"upper": "lower", "lower": "upper"}
_HALF = Fraction(1, 2)


# Reading what the user asks about.


def read_rows(fit: Fit, newdata: Any, trials: Any = None, skip_weightless: bool = False) -> NewRows:
    """`newdata` as arrays. None is the training rows, or one row if they are all alike."""
    if newdata is None and trials is None and fit.spec.input_columns:
        return fit.design.as_new_rows()
    if isinstance(newdata, Table):
        table = newdata
    elif newdata is None and (fit.spec.predictor_columns or fit.spec.by):
        table = fit.design.table.take(fit.design.kept)
    else:
        table = Table({} if newdata is None else newdata, "newdata")
    return fit.encoder.encode(table, _trials(fit, table, trials), skip_weightless)


def asked_rows(fit: Fit, newdata: Any, trials: Any, skip_weightless: bool = False) -> NewRows:
    """The same, with a warning if some rows lie far outside the training rows."""
    new = read_rows(fit, newdata, trials, skip_weightless)
    far = [] if newdata is None else extrapolation_warning(fit.design, new)
    return replace(new, messages=(*new.messages, *far))


def observed(fit: Fit, table: Table, new: NewRows) -> Floats:
    """The responses that new rows come with, one for each row; NaN where there is none."""
    y = fit.encoder.response(table)
    if fit.support is not None:
        index = new.index[new.complete]
        fit.support.check(fit.spec.response.name, new.rows, y[new.complete], index, table.argument)
    return y


def inverse_for(design: Design, back_transform: Any, rows: Table) -> Inverse | None:
    """What carries answers at `rows` back to the response's own scale, if that is asked for."""
    check_flag("back_transform", back_transform)
    if not back_transform:
        return None
    response = design.encoder.variables.evaluators[design.spec.response]
    training = design.table.take(design.kept)
    return inverse_of(response, training, rows)


def _trials(fit: Fit, table: Table, trials: Any) -> Column | None:
    """The argument `trials` as a number for each row."""
    if trials is None:
        return None
    if fit.spec.roles.trials is None:
        raise ConformalError(
            f"trials= is for a response written cbind(successes, failures), and this one is "
            f"{fit.spec.response.name}. Leave it out."
        )
    values = table[without_tilde(trials, table)].to_series() if isinstance(trials, str) else trials
    counts = _one_for_each_row("trials", values, table.index)
    if len(counts) != len(table):
        raise ConformalError(f"trials has {len(counts):,} values for one row. Give one number.")
    return numbers(counts)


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


# Answering.


def fitted_values(fit: Fit) -> pd.Series:
    """The point prediction at each training row that was used, under its label."""
    design = fit.design
    centres = fit.regions.centres(design.rows, design.groups, fit.shape)
    return pd.Series(centres, design.index.copy())


@warns_once
def interval_table(
    fit: Fit, new: NewRows, shape: Shape, alpha: Any, level: Any, back_transform: Any
) -> pd.DataFrame:
    """Intervals at one level, or in long form at a list: each row's levels stand together."""
    levels = fit.level.asked(alpha, level)
    inverse = inverse_for(fit.design, back_transform, new.complete_table)
    tables = []
    messages = []
    for each in levels:
        table, more = intervals(fit, new, shape, each, inverse)
        tables.append(table)
        messages += more
    _warn_of(messages)
    if not is_list_like(alpha if level is None else level):
        return tables[0]
    values = np.stack([table.to_numpy() for table in tables], axis=1)  # (rows, levels, 3)
    long = pd.DataFrame(values.reshape(-1, 3), new.index.repeat(len(levels)), tables[0].columns)
    coverages = [float(1 - each.alpha) for each in levels]
    long.insert(0, "level", np.tile(coverages, len(new.index)))
    return long


def intervals(
    fit: Fit, new: NewRows, shape: Shape, level: Level, inverse: Inverse | None = None
) -> tuple[pd.DataFrame, list[str]]:
    """The table at one level, and what to warn of. `inverse` is for the complete rows."""
    messages = []
    response = fit.spec.response.name
    if inverse is not None and inverse.decreasing and shape in MIRROR:
        if can_mirror(fit, shape):
            shape = MIRROR[shape]
        else:
            messages.append(
                f"{response} falls as {inverse.column} rises, and this measure has no mirror "
                f"image, so shape={shape!r} gives {inverse.column} its {MIRROR[shape]} bound."
            )
    ends = fit.ends(new, shape, level)
    messages += explanations(fit, new, ends, shape, level)
    if inverse is None:
        return table_of_ends(new, ends.fit, ends.lower, ends.upper), messages
    centre = inverse.point(ends.fit)
    lower, upper = inverse.ends(ends.lower, ends.upper)
    emptied = np.isnan(lower) & ~np.isnan(ends.lower) & ~np.isnan(centre)
    if emptied.any():
        messages.append(
            f"For {rows_named(new.index[new.complete][emptied])} the region is empty, and its "
            f"ends are NaN: it holds no value that {response} can take. "
            "The model is extrapolating; try log() for the response."
        )
    return table_of_ends(new, centre, lower, upper), messages


def table_of_ends(new: NewRows, centre: Floats, lower: Floats, upper: Floats) -> pd.DataFrame:
    """`fit`, `lower` and `upper` for every row, from those of the complete rows."""
    values = np.column_stack([new.placed(centre), new.placed(lower), new.placed(upper)])
    return pd.DataFrame(values, new.index.copy(), _interval_columns().copy(deep=True))


@cache
def _interval_columns() -> pd.Index:
    """The table's column labels, made once since pandas is slow to make an index of text."""
    return pd.Index(["fit", "lower", "upper"])


def on_other_scale(shape: Shape, inverse: Inverse | None) -> Shape:
    """A shape on the other side of `inverse`: an upper bound of y is a lower one of 1 / y."""
    if inverse is not None and inverse.decreasing:
        return MIRROR.get(shape, shape)
    return shape


def can_mirror(fit: Fit, shape: Shape) -> bool:
    """Whether the method has the opposite bound. A shape that it lacks itself is refused."""
    fit.method._built_as(shape)
    try:
        fit.method._built_as(MIRROR[shape])
    except ConformalError:
        return False
    return fit.method._signed


def plausibility(fit: Fit, newdata: Any, y: Any, shape: Shape, trials: Any) -> pd.Series:
    """The conformal p-value of `y`, or else of each row's own response."""
    if newdata is None and (y is None or fit.spec.predictor_columns or fit.spec.by):
        raise ConformalError(
            "plausibility needs newdata with the predictors, and the response in it or in y."
        )
    table = Table({} if newdata is None else newdata, "newdata")
    new = asked_rows(fit, table, trials)
    if y is None:
        absent = [name for name in fit.spec.response.node.columns() if not table.find(name)]
        if absent:
            lacks = table.no_column_message(absent[0], fit.spec.columns)
            raise ConformalError(f"{lacks} Add the response to it, or pass y.")
        values = observed(fit, table, new)
    else:
        values = _one_for_each_row("y", y, new.index)
        if len(new.index) == 1 and len(values) != 1:
            new = new.repeated(len(values))
    found = fit.regions.plausibility(new, shape, values[new.complete])
    _warn_of(list(new.messages))
    return pd.Series(new.placed(found), new.index.copy(), name="plausibility")


class Quantile(NamedTuple):
    """A one-sided bound for each complete row, and what to warn of."""

    bound: Floats
    says_nothing: Mask  # the region is the whole line, or all of the support
    messages: list[str]


@warns_once
def quantiles(fit: Fit, new: NewRows, probs: Any, back_transform: Any) -> pd.DataFrame:
    """A one-sided bound for each row and each probability."""
    inverse = inverse_for(fit.design, back_transform, new.complete_table)
    check_has_quantiles(fit, "quantiles()")
    given = list(probs) if is_list_like(probs) else [probs]
    exact = probabilities(given)
    found = uncrossed_quantiles(fit, new, exact, inverse)
    for quantile in found.values():
        _warn_of(quantile.messages)
    columns = [new.placed(found[p].bound) for p in exact]
    values = np.reshape(columns, (len(exact), len(new.index))).T
    return pd.DataFrame(values, new.index.copy(), [float(p) for p in given])


def check_has_quantiles(fit: Fit, asked: str) -> None:
    if not fit.method._signed:
        raise ConformalError(
            f"{asked} is not available with method={name_of(fit.method)!r}, which has one "
            "score and not a lower and an upper one. Use plausibility()."
        )


def probabilities(probs: Any) -> list[Fraction]:
    """The argument `probs`, as exact fractions."""
    given = probs if is_list_like(probs) else [probs]
    return [probability("probs", p, "For the median use 0.5.") for p in given]


def tail_level(fit: Fit, p: Fraction) -> Level:
    """The level of the one-sided bound that is the quantile at p."""
    return Level(min(p, 1 - p), fit.level.confidence)


def uncrossed_quantiles(
    fit: Fit, new: NewRows, probs: list[Fraction], inverse: Inverse | None
) -> dict[Fraction, Quantile]:
    """The quantile at each probability, in rising order."""
    found = {p: _quantile(fit, new, p, inverse) for p in sorted(set(probs))}
    bounds = {p: quantile.bound for p, quantile in found.items()}
    if min(probs, default=_HALF) < _HALF and _HALF not in bounds:
        bounds[_HALF] = _quantile(fit, new, _HALF, inverse).bound
    _uncross(bounds)
    return {p: quantile._replace(bound=bounds[p]) for p, quantile in found.items()}


def _uncross(bounds: dict[Fraction, Floats]) -> None:
    """Move bounds away from the median until none falls as p rises, which keeps each guarantee.

    They can cross, as when a count's lower bound is rounded up and its median down. The median
    never moves, so that a bound does not depend on which others were asked for.
    """
    downward = sorted((p for p in bounds if p <= _HALF), reverse=True)
    for inner, outer in pairwise(downward):
        bounds[outer] = np.where(bounds[outer] > bounds[inner], bounds[inner], bounds[outer])
    upward = sorted(p for p in bounds if p >= _HALF)
    for inner, outer in pairwise(upward):
        bounds[outer] = np.where(bounds[outer] < bounds[inner], bounds[inner], bounds[outer])


def _quantile(fit: Fit, new: NewRows, p: Fraction, inverse: Inverse | None) -> Quantile:
    """The bound that errs toward the tail which p is in."""
    upper_tail = p >= _HALF
    level = tail_level(fit, p)
    mirrored = inverse is not None and inverse.decreasing
    side: Shape = "upper" if upper_tail != mirrored else "lower"
    ends = fit.ends(new, side, level, as_tail=True)
    if fit.support is not None:  # a bound that lies past the support stops at its edge
        empty = np.isnan(ends.lower)
        edge = 0.0 if upper_tail else fit.support.most(new.rows)
        ends.lower[empty] = ends.upper[empty] = np.broadcast_to(edge, len(empty))[empty]
    messages = explanations(fit, new, ends, side, level)
    if inverse is None:
        return Quantile(ends.upper if upper_tail else ends.lower, ends.whole, messages)
    lower, upper = inverse.ends(ends.lower, ends.upper, keep_empty=True)
    return Quantile(upper if upper_tail else lower, ends.whole, messages)


@warns_once
def pieces(fit: Fit, new: NewRows, level: Level) -> pd.DataFrame:
    """A line for each interval of each region. An incomplete row or empty region has one of NaN."""
    ends = fit.ends(new, level=level, pieces=True)
    _warn_of(explanations(fit, new, ends, fit.shape, level))
    assert ends.pieces is not None
    every_row = np.arange(len(new.index))
    with_pieces = every_row[new.complete][ends.pieces.row]
    without = np.setdiff1d(every_row, with_pieces)
    found = np.column_stack([ends.pieces.lower, ends.pieces.upper])
    values = np.vstack([found, np.full((len(without), 2), np.nan)])
    row_of_line = np.concatenate([with_pieces, without])
    order = np.argsort(row_of_line, kind="stable")
    return pd.DataFrame(values[order], new.index[row_of_line[order]], ["lower", "upper"])


def explanations(fit: Fit, new: NewRows, ends: Ends, shape: Shape, level: Level) -> list[str]:
    """Why some regions are the whole line, unbounded or empty."""
    messages = list(new.messages)

    def explain(which: Any, what: str, reason: str | None) -> None:
        if reason is not None and which.any():
            labels = new.index[new.complete][which]
            messages.append(f"For {rows_named(labels)} the region is {what}: {reason}.")

    if ends.too_few:
        messages.append(too_few_message(fit, ends.too_few, shape, level))
    explain(ends.unanswerable, "the whole line", fit.fitted.caveats.unanswerable)
    if ends.heavy.any():
        share = percent(level.alpha / tails_of(fit.method._built_as(shape)))
        reason = (
            f"its own sampling weight is more than {share} of all the weight. Use more rows or a "
            "larger alpha"
        )
        explain(ends.heavy, "the whole line", reason)
    closed = {"upper": [ends.upper], "lower": [ends.lower]}.get(shape, [ends.lower, ends.upper])
    explain(np.isinf(closed).any(axis=0) & ~ends.whole, "unbounded", fit.fitted.caveats.unbounded)
    explain(np.isnan(ends.lower), "empty, and its ends are NaN", fit.fitted.caveats.empty)
    return messages


def _warn_of(messages: list[str]) -> None:
    for message in messages:
        warn(message)
