"""Run code that is not ours (the user's, numpy's, pandas') on columns, one row at a time in effect.

Such code can look at its whole batch, as `pd.qcut(x, 3)` does, and then a row's interval would
depend on its neighbours. So a few training rows serve as a spot check. They are run alone at the
fit, and again beside every batch of new rows, and must always give the values they first gave.
"""

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Ints, Mask, Selector, any_of
from .._frames.columns import Column, normalise, numbers
from .values import Learned, Learning

_SPOT_CHECK_SIZE = 7  # evenly spaced rows, beside the extremes
_MOST_EXTREMES = 10  # columns whose extremes join the spot check
# Vectorised code may round a value differently by its place in the batch, but by less than this.
_AGREEMENT = 1e-9
_WRITES_TEXT = {"str", "string", "format", "repr"}
_DEPENDS_ON_BATCH = (
    "A row's value here depends on the other rows that come with it, so new rows would be "
    "treated unlike the training rows. Use center(), scale(), poly(), ns() or cut(), which "
    "remember the training values, or give fixed numbers."
)


class RowwiseFunction:
    """A function that takes a Series for each column, and is checked to treat rows singly.

    `required` has a flag for each column. A row that lacks a required column is kept from the
    function, and its value is missing. `words` are the names that the function's code mentions.
    """

    def __init__(
        self, function: Callable[..., Any], required: Sequence[bool], words: set[str]
    ) -> None:
        self._function = function
        self._required = required
        self._words = words
        self._keeps_dtypes = False  # whether it gets integers and times as such, and not as floats

    def learn(self, columns: Sequence[Column]) -> Learned:
        """The function for any rows, once it has passed the spot check on these training rows."""
        usable = self._usable(columns)
        if not usable.any():
            raise ValueError("There are no usable rows: every value here is missing.")
        training = _take(columns, usable)
        result = self._first_result(training)
        if not _has_rows(result, len(training[0])):
            return Learned(lambda *_: result, Learning.SHAPE)  # a statistic, such as x.mean()

        positions = _spot_check_positions(training, self._required)
        spot_check = _take(training, positions)
        expected = _as_column(result).take(positions)
        if not self._treats_rows_singly(spot_check, expected):
            raise ValueError(_DEPENDS_ON_BATCH)

        def apply(*new: Column) -> Column:
            return self._run_beside(spot_check, expected, new)

        return Learned(apply, Learning.NOTHING)

    def fills_missing(self, columns: Sequence[Column]) -> bool:
        """Whether the function has a value for rows that are kept from it."""
        usable = self._usable(columns)
        if usable.all():
            return False
        complete = np.flatnonzero(usable)[:_SPOT_CHECK_SIZE]
        incomplete = np.flatnonzero(~usable)[:_SPOT_CHECK_SIZE]
        positions = np.concatenate([complete, incomplete])
        try:
            found = _as_column(self._run(_take(columns, positions)))
        except Exception:  # it cannot take them, so dropping them is right
            return False
        found = found.take(slice(len(complete), None))
        if found.kind == "logical":  # NaN > 2 is False without anyone meaning it
            return bool((found.values == 1).any())
        if found.coded and self._words & _WRITES_TEXT:  # and str(NaN) is "nan"
            return False
        return not found.missing().all()

    def gives(self, columns: Sequence[Column], expected: Column, like: "RowwiseFunction") -> bool:
        """Whether the function has these values, on columns that are read as `like` reads them."""
        self._keeps_dtypes = like._keeps_dtypes
        usable = self._usable(columns)
        if not usable.any():
            return True
        try:
            found = _as_column(self._run(_take(columns, usable)))
            return agree(found, expected.take(usable))
        except Exception:
            return False

    def _treats_rows_singly(self, spot_check: Sequence[Column], expected: Column) -> bool:
        """Whether the spot check's rows give the same values in reverse order, and each alone."""
        backwards = slice(None, None, -1)
        single_rows = [slice(i, i + 1) for i in range(len(expected))]
        try:
            for part in (backwards, *single_rows):
                found = _as_column(self._run(_take(spot_check, part)))
                if not agree(found, expected.take(part)):
                    return False
        except Exception:  # it ran on all rows, so it needs them together
            return False
        return True

    def _run_beside(
        self, spot_check: Sequence[Column], expected: Column, new: Sequence[Column]
    ) -> Column:
        """The values of new rows, from a run in which the spot check's rows come first."""
        usable = self._usable(new)
        pairs = zip(spot_check, new, strict=True)
        found = _as_column(self._run([_join(old, column.take(usable)) for old, column in pairs]))
        n_checked = len(expected)
        has_every_row = len(found) == n_checked + usable.sum()
        if not (has_every_row and agree(found.take(slice(n_checked)), expected)):
            raise ValueError(
                "This no longer gives the values that it gave at the fit. If something that "
                f"it reads has changed, fit again. Otherwise: {_DEPENDS_ON_BATCH}"
            )
        return _scatter(found.take(slice(n_checked, None)), usable)

    def _first_result(self, training: Sequence[Column]) -> Any:
        """The result on the training rows, which also settles `_keeps_dtypes`.

        Floats cannot overflow or truncate, so integers and times are given only at need: when
        floats fail, or give other labels or matches, as "2.0" for "2".
        """
        if not any(c.stored_as_integers or c.as_time() is not c for c in training):
            return self._run(training)
        try:
            result = self._run(training)
        except Exception:
            self._keeps_dtypes = True
            return self._run(training)
        if not _has_rows(result, len(training[0])):
            return result
        on_floats = _as_column(result)
        if on_floats.coded or on_floats.missing().all() or self._words & {*_WRITES_TEXT, "isin"}:
            self._keeps_dtypes = True
            with suppress(Exception):  # then floats must do
                on_dtypes = self._run(training)
                if not agree(_as_column(on_dtypes), on_floats):
                    return on_dtypes
            self._keeps_dtypes = False
        return result

    def _run(self, columns: Sequence[Column]) -> Any:
        to_series = _as_stored if self._keeps_dtypes else Column.to_series
        return self._function(*map(to_series, columns))

    def _usable(self, columns: Sequence[Column]) -> Mask:
        return complete_rows(compress(columns, self._required), len(columns[0]))


def complete_rows(columns: Iterable[Column], n_rows: int) -> Mask:
    """Which rows have a value in each of the columns, of which there may be none. `(n_rows,)`."""
    return ~any_of((column.missing() for column in columns), n_rows)


def _take(columns: Sequence[Column], which: Selector) -> list[Column]:
    return [column.take(which) for column in columns]


def _as_stored(column: Column) -> Any:
    """A column as a Series of integers or times, if it stands for those.

    Whole values stay integers beside a new row's fraction, so that they print as at the fit.
    """
    series = column.as_time().as_stored()
    if column.stored_as_integers and series.dtype.kind == "f":
        return pd.Series([int(v) if v.is_integer() else v for v in series], dtype=object)
    return series


def learn_stateful(factory: Any, arguments: list[Any], named: dict[str, Any]) -> Learned:
    """One of patsy's stateful transforms, such as cr(), trained on the complete rows."""
    transform = factory()
    training, _ = _complete_arguments(arguments)
    transform.memorize_chunk(*training, **named)
    transform.memorize_finish()
    empty = _as_column(transform.transform(*training, **named)).take(slice(0))

    def apply(*arguments: Any, **named: Any) -> Column:
        complete, usable = _complete_arguments(arguments)
        column = _as_column(transform.transform(*complete, **named)) if usable.any() else empty
        return _scatter(column, usable)

    return Learned(apply, Learning.SHAPE)


def _complete_arguments(arguments: Sequence[Any]) -> tuple[list[Any], Mask]:
    """The arguments with each column as a Series of the complete rows, and which rows those are."""
    usable = ~np.logical_or.reduce([v.missing() for v in arguments if isinstance(v, Column)])
    complete = [v.take(usable).to_series() if isinstance(v, Column) else v for v in arguments]
    return complete, usable


def _has_rows(result: Any, n_rows: int) -> bool:
    """Whether a result has one value for each row."""
    sized = isinstance(result, list) or len(getattr(result, "shape", ())) > 0
    return sized and len(result) == n_rows


def _as_column(result: Any) -> Column:
    if np.ndim(result) == 2:
        return numbers(np.asarray(result, dtype=float))
    return normalise(result if isinstance(result, pd.Series) else pd.Series(result))


def _spot_check_positions(columns: Sequence[Column], required: Sequence[bool]) -> Ints:
    """Rows from all over the frame, the extremes, which clipping would move, and a missing one."""
    positions = [np.linspace(0, len(columns[0]) - 1, _SPOT_CHECK_SIZE).astype(int)]
    chosen = list(compress(columns, required)) or columns
    for column in chosen[:_MOST_EXTREMES]:
        if column.values.ndim == 1:
            values = np.nan_to_num(column.values)
            first_missing = column.missing().argmax()
            positions.append(np.array([values.argmin(), values.argmax(), first_missing]))
    return np.unique(np.concatenate(positions))


def agree(first: Column, second: Column) -> bool:
    """Whether two columns have the same labels, or the same numbers but for rounding."""
    if np.array_equal(first.missing(), second.missing()) and first.missing().all():
        return True
    if first.coded != second.coded or first.values.shape != second.values.shape:
        return False
    if first.coded:
        codes = first.codes_in(second.levels, otherwise=-2)  # -1 would match a missing label
        return np.array_equal(codes, second.values)
    return np.allclose(first.values, second.values, rtol=_AGREEMENT, atol=0, equal_nan=True)


def _join(old: Column, new: Column) -> Column:
    """One column of the training rows `old`, and then the rows `new`."""
    if new.coded:
        levels = list(dict.fromkeys((*old.levels, *new.levels)))
        old = old.as_factor().relabelled(levels)
        new = new.relabelled(levels)
    elif old.stored_as_integers:
        new = replace(new, storage=old.storage)
    return replace(new, values=np.concatenate([old.values, new.values]))


def _scatter(column: Column, usable: Mask) -> Column:
    """The usable rows' values in their places among all rows, with the others missing."""
    if usable.all():
        return column
    values = np.full((len(usable), *column.values.shape[1:]), -1 if column.coded else np.nan)
    values[usable] = column.values
    return replace(column, values=values)
