"""A user's function of the whole frame, as a variable.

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

_PROBE_ROWS = 20


def frame_variable(h: Callable[[Any], Any], table: Table, response: Variable) -> Variable | None:
    """h as a variable, or None when it is a constant, which cancels."""
    columns = {k: v for k, v in table.readable().items() if k not in response.node.columns()}
    gaps = sum((column.missing() for column in columns.values()), np.zeros(len(table), int))
    fullest = np.argsort(gaps, kind="stable")[:_PROBE_ROWS]
    sample = _frame(columns, fullest)
    expected = _first_run(h, sample)
    always = [n for n in columns if not _gives(h, sample.drop(columns=n), expected)]
    complete = ~np.logical_or.reduce([gaps < 0, *(columns[name].missing() for name in always)])
    used = always
    if len(always) < len(columns) and complete.any():
        frame = _frame(columns, complete)
        expected = _first_run(h, frame)
        if not _gives(h, frame[always], expected):
            for name in (name for name in columns if name not in always):
                if _gives(h, without := frame.drop(columns=name), expected):
                    frame = without
            used = list(frame.columns)
    if not used:
        if np.ptp(expected) != 0:
            raise ConformalError(
                "h uses no column of its frame. Compute it from the frame it is given."
            )
        return None
    parts = tuple(Node("column", 2, 6, name) for name in used)
    function = FrameFunction(h, list(columns), always, used)
    return Variable("h", Node("frame", 0, 7, function, parts), Source("h(data)"))


def _frame(columns: dict[str, Column], which: Any) -> Any:
    return pd.DataFrame({name: c.take(which).to_series() for name, c in columns.items()})


def _first_run(h: Callable[[Any], Any], frame: Any) -> Any:
    try:
        with np.errstate(all="ignore"):
            return np.asarray(h(frame.copy()), dtype=float)
    except Exception as error:
        raise ConformalError(
            f"h failed on a frame of the columns {listing(list(frame.columns), 10)} with "
            f"{type(error).__name__}: {error}. It gets every column but the response, and must "
            "return a number for each row."
        ) from error


def _gives(h: Callable[[Any], Any], frame: Any, expected: Any) -> bool:
    try:
        with np.errstate(all="ignore"):
            return np.array_equal(np.asarray(h(frame.copy()), float), expected, equal_nan=True)
    except Exception:
        return False


class FrameFunction:
    """A row that lacks one of `always` is missing; h itself deals with other gaps."""

    def __init__(
        self, h: Callable[[Any], Any], names: list[str], always: list[str], used: list[str]
    ) -> None:
        self._h, self._names, self._always, self._used = h, names, always, used

    def learn(self, training: Table) -> Learned:
        columns = [training[name] for name in self._names]
        watched = self._watched(self._names)
        learned = watched.learn(columns)
        others = {n: c for n, c in zip(self._names, columns, strict=True) if n not in self._used}
        known = {name: column.template() for name, column in others.items()}
        extremes = {name: _extremes(column) for name, column in others.items()}

        def apply(table: Table) -> Any:
            held = {name: table[name] for name in self._used}
            held |= _present(table, known)
            lacking = [name for name in self._names if name not in held]

            def filled(names: Sequence[str], end: int) -> Any:
                same = {n: np.full(len(table), end if n in names else 0) for n in lacking}
                stand_ins = held | {name: extremes[name].take(same[name]) for name in lacking}
                return learned.apply(*(stand_ins[name] for name in self._names))

            value = filled((), 0)
            if lacking and isinstance(value, Column):
                without = self._watched([name for name in self._names if name in held])
                columns = [held[name] for name in self._names if name in held]
                # Stand-ins alone would miss a test such as `"z" in frame`.
                if not (
                    foreign.agree(filled(lacking, 1), value)
                    and without.gives(columns, value, watched)
                ):
                    moved = [n for n in lacking if not foreign.agree(filled([n], 1), value)]
                    raise _lacks(table, moved or lacking)
            return value

        return replace(learned, apply=apply, fills_missing=watched.fills_missing(columns))

    def _watched(self, names: list[str]) -> foreign.Function:
        def on_series(*series: Any) -> Any:
            return self._h(pd.DataFrame(dict(zip(names, series, strict=True))))

        return foreign.Function(on_series, [n in self._always for n in names], words_in(self._h))


def _extremes(column: Column) -> Column:
    """Two rows that differ as much as any do."""
    present = column.take(~column.missing())
    if not len(present):
        return column.take(np.zeros(2, int))
    return present.take(np.array([present.values.argmin(), present.values.argmax()]))


def _present(table: Table, known: dict[str, Column]) -> dict[str, Column]:
    held = {}
    for name in filter(table.find, known):
        try:
            held[name] = read_like(table, name, known[name])
        except ConformalError:  # of another kind now, which matters only if h reads it
            continue
    return held


def _lacks(table: Table, names: list[str]) -> ConformalError:
    return ConformalError(
        f"For some rows of {table.argument} h reads {listing(names)}, which {table.argument} "
        "lacks, or holds in another form than at the fit. Add that to it."
    )
