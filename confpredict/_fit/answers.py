"""Intervals, plausibilities and quantiles as tables in step with the user's rows."""

from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like

from .._arrays import Floats, Mask, Shape
from .._calibration.calibration import Answer
from .._calibration.levels import Level, percent, probability, tails_of
from .._design.arguments import without_tilde
from .._design.labels import UNLISTED
from .._design.new_rows import NewRows
from .._doubts.extrapolation import extrapolation_warning
from .._errors import ConformalError, counted, listing, rows_named, shown, warn, warns_once
from .._formula.inverse import Inverse
from .._frames.columns import Column, normalise, numbers
from .._frames.labels import Labels
from .._frames.table import Table
from .._methods import name_of
from .._responses.interface import Regions, Response
from .._responses.intervals import MIRROR, Intervals, on_other_scale
from .._responses.labels import LabelSets
from .cautions import too_few_message
from .credibility import far_end_warnings
from .fit import Fit
from .labels_plan import check_shape_by_class

_HALF = Fraction(1, 2)


# Reading what the user asks about.


def read_rows(fit: Fit, newdata: Any, trials: Any = None, skip_weightless: bool = False) -> NewRows:
    """`newdata` as arrays. None is the training rows, or one row if they are all alike."""
    if newdata is None and trials is None and fit.spec.input_columns:
        return fit.design.as_new_rows()
    if newdata is None and (fit.spec.predictor_columns or fit.spec.known_by):
        table = fit.design.table.take(fit.design.kept)
    else:
        table = as_table(newdata)
    return fit.encoder.encode(table, _trials(fit, table, trials), skip_weightless)


def as_table(newdata: Any) -> Table:
    """`newdata` as a table. None is one row with no columns."""
    if isinstance(newdata, Table):
        return newdata
    return Table({} if newdata is None else newdata, "newdata")


def has_response(fit: Fit, table: Table) -> bool:
    return all(map(table.find, fit.spec.response.node.columns()))


def original_column(response: Response) -> str | None:
    """The y of a left side such as log(y), if the answers are for that and it can be undone."""
    design = response.design
    try:
        own = response.on_its_own_scale()
        if own is response:
            return None
        inverse = own.inverse_at(design.table.take(design.kept).take(slice(1)))
    except ConformalError:
        return None
    return inverse.column if inverse.steps else None


def asked_rows(fit: Fit, newdata: Any, trials: Any, skip_weightless: bool = False) -> NewRows:
    """The same, with a warning if some rows lie far outside the training rows."""
    new = read_rows(fit, newdata, trials, skip_weightless)
    far = [] if newdata is None else extrapolation_warning(fit.design, new)
    return replace(new, messages=(*new.messages, *far))


def _trials(fit: Fit, table: Table, trials: Any) -> Column | None:
    """The argument `trials` as a number for each row."""
    if trials is None:
        return None
    fit.response.as_fitted.check_takes_trials()
    values = table[without_tilde(trials, table)].to_series() if isinstance(trials, str) else trials
    counts = one_for_each_row("trials", values, table.index)
    if len(counts) != len(table):
        raise ConformalError(f"trials has {len(counts):,} values for one row. Give one number.")
    return numbers(counts)


def _as_positions(fit: Fit, y: Any) -> Any:
    """The argument y, with its position in place of each label. A binomial's numbers stay."""
    classes = fit.response.classes
    if not classes:
        return y
    given = pd.Series(list(y) if is_list_like(y) else [y], dtype=object)
    if not (fit.spec.labels or any(isinstance(each, str) for each in given)):
        return y
    position = {label: code for code, label in enumerate(classes)}
    matched = given.dropna().map(Labels(classes).match).astype(object)
    strays = [each for each in matched.unique() if each not in position]
    if strays:
        message = f"y has {listing(strays)}, and the labels are {listing(classes, 10)}."
        if not fit.spec.labels:
            raise ConformalError(f"{message} Give one of those.")
        warn(f"{message} It is taken as a label that no training row has. Check the spelling.")
    found = (
        matched.map(lambda each: position.get(each, UNLISTED)).astype(float).reindex(given.index)
    )
    if not is_list_like(y):
        return found[0]
    return found.set_axis(y.index) if isinstance(y, pd.Series) else found.to_numpy()


def one_for_each_row(argument: str, given: Any, index: Any) -> Floats:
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
    centres = fit.calibration.centres(design.rows, design.groups, fit.shape)
    return pd.Series(fit.response.named(centres), design.index.copy())


def interval_table(fit: Fit, new: NewRows, shape: Shape, alpha: Any, level: Any) -> pd.DataFrame:
    """The table of `ConformalResults.intervals`."""

    def table_at(each: Level) -> tuple[pd.DataFrame, list[str]]:
        found, messages = regions(fit, new, shape, each)
        return found.frame(new.index), messages

    return by_level(fit, alpha, level, table_at)


@warns_once
def by_level(
    fit: Fit, alpha: Any, level: Any, table_at: Callable[[Level], tuple[pd.DataFrame, list[str]]]
) -> pd.DataFrame:
    """A table at one level, or in long form at a list: each row's levels stand together."""
    levels = fit.level.asked(alpha, level)
    tables, messages = zip(*map(table_at, levels), strict=True)
    for of_level in messages:
        warn(*of_level)
    if not is_list_like(alpha if level is None else level):
        return tables[0]
    index = tables[0].index
    by_row = np.arange(len(levels) * len(index)).reshape(len(levels), len(index)).T.ravel()
    long = pd.concat(tables, ignore_index=True).take(by_row).set_axis(index.repeat(len(levels)))
    coverages = np.tile([float(1 - each.alpha) for each in levels], len(index))
    long.insert(0, "level", coverages, allow_duplicates=True)  # a label may have that name
    return long


def regions(fit: Fit, new: NewRows, shape: Shape, level: Level) -> tuple[Regions, list[str]]:
    """Every row's region on the scale of `fit.response`, and what to warn of."""
    check_shape_by_class(fit.spec, shape)
    messages = []
    left_side = fit.spec.response.name
    inverse = fit.response.inverse_at(new.complete_table)
    if inverse.decreasing and shape in MIRROR:
        if _can_mirror(fit, shape):
            shape = MIRROR[shape]
        else:
            messages.append(
                f"{left_side} falls as {inverse.column} rises, and this measure has no mirror "
                f"image, so shape={shape!r} gives {inverse.column} its {MIRROR[shape]} bound."
            )
    answer = fit.calibration.answer(new, shape, level)
    messages += explanations(fit, new, answer, level)
    found = answer.regions.undone(inverse)
    if inverse.steps:
        messages += far_end_warnings(fit.response, new, found)
    emptied = found.empty & ~answer.regions.empty & ~np.isnan(found.centres)
    if emptied.any():
        messages.append(
            f"For {rows_named(new.index[new.complete][emptied])} the region is empty, and its "
            f"ends are NaN: it holds no value that {left_side} can take. "
            "The model is extrapolating; try log() for the response."
        )
    return found.mapped(new.placed), messages


def _can_mirror(fit: Fit, shape: Shape) -> bool:
    """Whether the method has the opposite bound. A shape that it lacks itself is refused."""
    fit.method._built_as(shape)
    try:
        fit.method._built_as(MIRROR[shape])
    except ConformalError:
        return False
    return fit.method._signed


def plausibility(fit: Fit, newdata: Any, y: Any, shape: Shape, trials: Any) -> pd.Series:
    """The conformal p-value of `y`, or else of each row's own response."""
    if newdata is None and (y is None or fit.spec.predictor_columns or fit.spec.known_by):
        raise ConformalError(
            "plausibility needs newdata with the predictors, and the response in it or in y."
        )
    check_shape_by_class(fit.spec, shape)
    table = as_table(newdata)
    new = asked_rows(fit, table, trials)
    if y is None:
        absent = [name for name in fit.spec.response.node.columns() if not table.find(name)]
        if absent:
            lacks = table.no_column_message(absent[0], fit.spec.columns)
            raise ConformalError(f"{lacks} Add the response to it, or pass y.")
        values = fit.response.read(new)
        bounds = fit.response.bounds(new)
    else:
        bounds = None
        values = one_for_each_row("y", _as_positions(fit, y), new.index)
        if len(new.index) == 1 and len(values) != 1:
            new = new.repeated(len(values))
    if bounds is None:
        found = fit.calibration.plausibility(new, shape, values[new.complete])
    else:
        bounds = bounds.take(new.complete)
        found = fit.calibration.plausibility_between(new, shape, bounds.lo, bounds.hi)
    warn(*new.messages)
    return pd.Series(new.placed(found), new.index.copy(), name="plausibility")


class Quantile(NamedTuple):
    """A one-sided bound for each complete row, and what to warn of."""

    bound: Floats
    says_nothing: Mask  # the region is the whole line, or all of the support
    messages: list[str]


@warns_once
def quantiles(fit: Fit, new: NewRows, probs: Any) -> pd.DataFrame:
    """A one-sided bound for each row and each probability."""
    check_has_quantiles(fit, "quantiles()")
    given = list(probs) if is_list_like(probs) else [probs]
    exact = probabilities(given)
    found = uncrossed_quantiles(fit, new, exact)
    for quantile in found.values():
        warn(*quantile.messages)
    columns = [new.placed(found[p].bound) for p in exact]
    values = np.reshape(columns, (len(exact), len(new.index))).T
    return pd.DataFrame(values, new.index.copy(), [float(p) for p in given])


def check_has_quantiles(fit: Fit, asked: str) -> None:
    fit.check_has_ends(asked)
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
    fit: Fit, new: NewRows, probs: list[Fraction], together: bool = False
) -> dict[Fraction, Quantile]:
    """The quantile at each probability, in rising order. See `Calibration.tails`."""
    inverse = fit.response.inverse_at(new.complete_table)
    wanted = sorted(set(probs))
    # Lower bounds must not pass the median, so they need it too.
    median = [_HALF] if min(probs, default=_HALF) < _HALF else []
    found = {}
    for upper_tail in (False, True):
        in_tail = sorted({p for p in wanted + median if (p >= _HALF) == upper_tail})
        side = on_other_scale("upper" if upper_tail else "lower", inverse)
        answers = fit.calibration.tails(new, side, [tail_level(fit, p) for p in in_tail], together)
        for p, answer in zip(in_tail, answers, strict=True):
            found[p] = _quantile(fit, new, p, answer, inverse)
    bounds = {p: quantile.bound for p, quantile in found.items()}
    _uncross(bounds)
    return {p: found[p]._replace(bound=bounds[p]) for p in wanted}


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


def _quantile(fit: Fit, new: NewRows, p: Fraction, answer: Answer, inverse: Inverse) -> Quantile:
    """The bound that errs toward the tail which p is in, from the `answer` for that tail."""
    upper_tail = p >= _HALF
    level = tail_level(fit, p)
    ends = answer.regions
    assert isinstance(ends, Intervals)
    if fit.support is not None:  # a bound that lies past the support stops at its edge
        empty = ends.empty
        edge = 0.0 if upper_tail else fit.support.most(new.rows)
        ends.lower[empty] = ends.upper[empty] = np.broadcast_to(edge, len(empty))[empty]
    lower, upper = inverse.ends(ends.lower, ends.upper, keep_empty=True)
    messages = explanations(fit, new, answer, level)
    return Quantile(upper if upper_tail else lower, answer.whole, messages)


@warns_once
def pieces(fit: Fit, new: NewRows, level: Level) -> pd.DataFrame:
    """A line for each interval of each region. An incomplete row or empty region has one of NaN."""
    fit.check_has_ends("pieces()")
    answer = fit.calibration.answer(new, fit.shape, level, pieces=True)
    warn(*explanations(fit, new, answer, level))
    assert isinstance(answer.regions, Intervals)
    row, lower, upper = answer.regions.pieces()
    every_row = np.arange(len(new.index))
    with_pieces = every_row[new.complete][row]
    without = np.setdiff1d(every_row, with_pieces)
    found = np.column_stack([lower, upper])
    values = np.vstack([found, np.full((len(without), 2), np.nan)])
    row_of_line = np.concatenate([with_pieces, without])
    order = np.argsort(row_of_line, kind="stable")
    return pd.DataFrame(values[order], new.index[row_of_line[order]], ["lower", "upper"])


def explanations(fit: Fit, new: NewRows, answer: Answer, level: Level) -> list[str]:
    """Why some regions are the whole line, unbounded or empty."""
    messages = list(new.messages)
    shape = answer.regions.shape

    def explain(which: Any, what: str, reason: str | None) -> None:
        if reason is not None and which.any():
            labels = new.index[new.complete][which]
            messages.append(f"For {rows_named(labels)} the region is {what}: {reason}.")

    if answer.too_few:
        messages.append(too_few_message(fit, answer.too_few, shape, level))
    explain(answer.unanswerable, fit.spec.everything, fit.fitted.caveats.unanswerable)
    if answer.heavy.any():
        share = percent(level.row_alpha / tails_of(fit.method._built_as(shape)))
        reason = (
            f"its own sampling weight is more than {share} of all the weight. Use more rows or a "
            "larger alpha"
        )
        what = "sure to hold some labels" if fit.spec.by_class else fit.spec.everything
        explain(answer.heavy, what, reason)
    if isinstance(answer.regions, LabelSets) and fit.spec.by_class is None:
        reason = (
            "too many training rows have labels that the model had not seen, or gave no chance. "
            "Such a label cannot be listed. Merge rare labels, or use a larger alpha"
        )
        is_open = (answer.regions.members[:, UNLISTED] == 1) & ~answer.whole
        explain(is_open, "also open to any label that no training row has", reason)
    explain(answer.regions.unbounded & ~answer.whole, "unbounded", fit.fitted.caveats.unbounded)
    empty = answer.regions.empty
    too_low = empty & (answer.regions.centres <= fit.response.least)
    reason = (
        f"the fit there has fallen to {fit.response.least:g} or below, outside the range of the "
        "response. Check those predictors, or put log() around the response"
    )
    explain(too_low, "empty, and its ends are NaN", reason)
    explain(empty & ~too_low, "empty, and its ends are NaN", fit.fitted.caveats.empty)
    return [*messages, *far_end_warnings(fit.response.as_fitted, new, answer.regions)]
