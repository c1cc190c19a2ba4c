"""A user's function of the whole frame, the argument `h=`, as a variable.

It sees every column but the response's. Those that matter on some training row are the variable's
own, and new rows must have them. Any other may be left out, until it matters.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._errors import ConformalError, listing
from .._frames.columns import Column
from .._frames.table import Table
from . import foreign
from .new_columns import read_like
from .ownership import words_in
from .syntax import Node
from .terms import Variable
from .tokens import Source
from .values import Learned

_N_PROBE_ROWS = 20
_UserTerm = Callable[[Any], Any]


def frame_variable(user_term: _UserTerm, table: Table, response: Variable) -> Variable | None:
    """The user's function as a variable, or None when it is a constant, which cancels."""
    outcome = response.node.columns()
    columns = {name: column for name, column in table.readable().items() if name not in outcome}

    # A column is required if the function cannot do without it on a few of the fullest rows.
    n_missing = sum((column.missing() for column in columns.values()), np.zeros(len(table), int))
    probe = _frame(columns, np.argsort(n_missing, kind="stable")[:_N_PROBE_ROWS])
    values = _values(user_term, probe)
    required = [name for name in columns if not _gives(user_term, probe.drop(columns=name), values)]

    # Other columns may matter on other rows.
    used = required
    complete = foreign.complete_rows((columns[name] for name in required), len(table))
    if len(required) < len(columns) and complete.any():
        frame = _frame(columns, complete)
        values = _values(user_term, frame)
        used = _columns_that_matter(user_term, frame, values, required)

    if not used:
        if np.ptp(values) != 0:
            raise ConformalError(
                "h uses no column of its frame. Compute it from the frame it is given."
            )
        return None
    source = Source("h(data)")  # for errors to point into
    parts = tuple(Node("column", len("h("), len("h(data"), name) for name in used)
    function = FrameFunction(user_term, list(columns), required, used)
    return Variable("h", Node("frame", 0, len(source.text), function, parts), source)


def _columns_that_matter(
    user_term: _UserTerm, frame: Any, values: Any, required: list[str]
) -> list[str]:
    """The required columns, and any others that the function needs to give these values."""
    if _gives(user_term, frame[required], values):
        return required
    others = [name for name in frame.columns if name not in required]
    for name in others:
        without = frame.drop(columns=name)
        if _gives(user_term, without, values):
            frame = without
    return list(frame.columns)


def _frame(columns: dict[str, Column], which: Any) -> Any:
    return pd.DataFrame({name: c.take(which).to_series() for name, c in columns.items()})


def _values(user_term: _UserTerm, frame: Any) -> Any:
    try:
        with np.errstate(all="ignore"):
            return np.asarray(user_term(frame.copy()), dtype=float)
    except Exception as error:
        raise ConformalError(
            f"h failed on a frame of the columns {listing(list(frame.columns), 10)} with "
            f"{type(error).__name__}: {error}. It gets every column but the response, and must "
            "return a number for each row."
        ) from error


def _gives(user_term: _UserTerm, frame: Any, expected: Any) -> bool:
    """Whether the function runs on this frame, and has exactly the expected values."""
    try:
        with np.errstate(all="ignore"):
            values = np.asarray(user_term(frame.copy()), dtype=float)
            return np.array_equal(values, expected, equal_nan=True)
    except Exception:
        return False


class FrameFunction:
    """The user's function, with the `names` of the columns that it sees.

    New rows must have the `used` columns. A row that lacks a value in a `required` one is missing.
    The function itself deals with other missing values.
    """

    def __init__(
        self, user_term: _UserTerm, names: list[str], required: list[str], used: list[str]
    ) -> None:
        self._user_term = user_term
        self._names = names
        self._required = required
        self._used = used

    def learn(self, training: Table) -> Learned:
        """The function for any table. Training values stand in for unused columns that it lacks."""
        columns = [training[name] for name in self._names]
        rowwise = self._rowwise(self._names)
        learned = rowwise.learn(columns)
        unused = [name for name in self._names if name not in self._used]
        templates = {name: training[name].template() for name in unused}
        extremes = {name: _extremes(training[name]) for name in unused}

        def apply(table: Table) -> Any:
            held = {name: table[name] for name in self._used}
            held |= _readable(table, templates)
            lacking = [name for name in self._names if name not in held]

            def with_stand_ins(at_greatest: Sequence[str]) -> Any:
                """The value with each lacking column at its least, except for those named."""
                filled = dict(held)
                for name in lacking:
                    end = 1 if name in at_greatest else 0
                    filled[name] = extremes[name].take(np.full(len(table), end))
                return learned.apply(*(filled[name] for name in self._names))

            value = with_stand_ins(at_greatest=[])
            if not (lacking and isinstance(value, Column)):
                return value
            if foreign.agree(with_stand_ins(lacking), value):
                # Stand-ins alone would miss a test such as `"z" in frame`.
                present = [name for name in self._names if name in held]
                if self._rowwise(present).gives([held[name] for name in present], value, rowwise):
                    return value
            read = [name for name in lacking if not foreign.agree(with_stand_ins([name]), value)]
            raise _lacks(table, read or lacking)

        return replace(learned, apply=apply, fills_missing=rowwise.fills_missing(columns))

    def _rowwise(self, names: list[str]) -> foreign.RowwiseFunction:
        """The user's function on a frame of these columns alone."""

        def on_series(*series: Any) -> Any:
            return self._user_term(pd.DataFrame(dict(zip(names, series, strict=True))))

        required = [name in self._required for name in names]
        return foreign.RowwiseFunction(on_series, required, words_in(self._user_term))


def _extremes(column: Column) -> Column:
    """A column of two rows: the least value, then the greatest."""
    present = column.take(~column.missing())
    if not len(present):
        return column.take(np.zeros(2, int))
    return present.take(np.array([present.values.argmin(), present.values.argmax()]))


def _readable(table: Table, templates: dict[str, Column]) -> dict[str, Column]:
    """Those of the templates' columns that a table has, in a form that reads as at the fit."""
    held = {}
    for name in filter(table.find, templates):
        try:
            held[name] = read_like(table, name, templates[name])
        except ConformalError:  # it is of another kind, which matters only if the function reads it
            continue
    return held


def _lacks(table: Table, names: list[str]) -> ConformalError:
    return ConformalError(
        f"For some rows of {table.argument} h reads {listing(names)}, which {table.argument} "
        "lacks, or holds in another form than at the fit. Add that to it."
    )
