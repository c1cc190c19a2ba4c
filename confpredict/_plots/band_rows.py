"""The made-up rows that a band is drawn through: one run of them for each group."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Floats, Ints, Mask
from .._design.design import Design
from .._design.new_rows import NewRows
from .._design.roles import role_variables
from .._design.specification import columns_of
from .._diagnostics import cells
from .._diagnostics.cells import Cells
from .._diagnostics.held_out import HeldOut
from .._errors import ConformalError, counted, listing, shown
from .._fit.fit import Fit
from .._formula.new_columns import read_like
from .._formula.scope import Scope
from .._frames.columns import Column, numbers
from .._frames.table import Table
from .._report import typical
from .._report.cells import label
from .._terms.splines import Extremes
from . import style

_GRID, _SEARCHED_GRID = 200, 12  # points along a band; fewer where each costs a search
_TAIL_GRID = 4  # under a choice, each point between two extreme values costs a whole fit
_MOST_LEVELS = 40
_BANDS_OF_A_NUMBER = 3


class Axis:
    """Where the values of a predictor, or else the rows, lie along the figure."""

    def __init__(self, design: Design, name: str | None) -> None:
        self.name, self.stepped = name, name is not None and design.is_factor(name)
        self.column = numbers(np.arange(len(design.y))) if name is None else design.column(name)
        if self.stepped:
            self._levels = cells.levels({"": self.column})
            self._codes = np.unique(self._levels.codes)
            if len(self._codes) > _MOST_LEVELS:
                raise ConformalError(
                    f"{name} has {len(self._codes):,} levels, and a figure holds {_MOST_LEVELS}. "
                    "Pass another x."
                )

    @property
    def labels(self) -> list[str]:
        return [self._levels.labels[code] if code >= 0 else "missing" for code in self._codes]

    def places(self, column: Column) -> Any:
        """NaN for a level that the training rows lack."""
        if self.stepped:
            cut, known = cells.levels({"": column}), self.labels
            names = [*cut.labels, "missing"]
            return np.array([known.index(n) if n in known else np.nan for n in names])[cut.codes]
        return style.axis_values(column)


class Run(NamedTuple):
    name: str  # of its group
    at: Any
    batch: NewRows
    held: dict[str, Column] | None  # None when real training rows stand in
    members: Mask  # the training rows of its group


def predictor_named(design: Design, x: Any) -> str:
    known = design.spec.input_columns
    if not (isinstance(x, str) and x in known):
        raise ConformalError(
            f"x must be a predictor's column, one of {listing(known, 10)}, not {shown(x)}."
        )
    return x


class BandRows:
    """`groups` cuts the training rows by `by`; `runs` has one run when no input depends on it."""

    def __init__(self, fit: Fit, x: Any, by: Any, newdata: Any, held_out: HeldOut | None) -> None:
        self._fit, self._held_out, design = fit, held_out, fit.design
        table = design.table.take(design.kept)
        asked = role_variables("by", by, table, Scope(frozen=fit.constants))
        self._grouping = [n for n in columns_of(asked) if n in design.spec.input_columns]
        self.axis = Axis(design, self._main() if x is None else predictor_named(design, x))
        self.groups = self._groups(by, table) if asked else None
        self._fixed = _held_by_user(fit, newdata)
        self._may_stand_in = newdata is None
        everyone = np.ones(len(design.y), dtype=bool)
        if self.groups is None or not self._grouping:
            self.runs = [self._run("", everyone)]
        else:
            present = self.groups.present
            self.runs = [self._run(self.groups.labels[c], self.groups.codes == c) for c in present]

    def _main(self) -> str | None:
        design = self._fit.design
        main = typical.main_predictor(design)
        others = [name for name in design.spec.predictor_columns if name not in self._grouping]
        return min(others, key=design.is_factor) if main in self._grouping and others else main

    def _groups(self, by: Any, table: Table) -> Cells:
        name = table.find(by) if isinstance(by, str) else None
        if name is not None and not self._fit.design.is_factor(name):
            column = table[name]
            if len(np.unique(column.values)) > len(style.PALETTE):
                return cells.bins(name, column, _BANDS_OF_A_NUMBER)
        groups = cells.of_groups(self._fit, by, table, slice(None))
        assert groups is not None
        if len(groups.present) > len(style.PALETTE):
            raise ConformalError(
                f"by={shown(by)} has {len(groups.present):,} groups, and a figure holds "
                f"{len(style.PALETTE)} bands. Merge some, or draw one at a time with newdata=."
            )
        return groups

    def _run(self, name: str, members: Mask) -> Run:
        design, axis = self._fit.design, self.axis
        values, positions = self._values(np.flatnonzero(members))
        if axis.name is None:
            held = typical.typical_row(design)
            table = typical.one_row(held).take(np.zeros(len(values), dtype=int))
        else:
            table, held = typical.varied(design, axis.name, values)
        fixed = dict(self._fixed)
        if name:
            within = typical.typical_row(design, members)
            fixed |= {key: within[key] for key in self._grouping}
        fixed.pop(axis.name or "", None)
        same = np.zeros(len(values), dtype=int)
        table = table.replaced({key: column.take(same) for key, column in fixed.items()})
        new = typical.answerable(self._fit, table)
        if new is None and self._may_stand_in:
            new = design.encoder.encode(typical.training_rows(design, positions))
            return Run(name, axis.places(axis.column.take(positions)), new, None, members)
        at = axis.places(replace(axis.column, values=values))
        return Run(name, at, new or design.encoder.encode(table), held | fixed, members)

    def _values(self, rows: Ints) -> tuple[Floats, Ints]:
        """Values along the axis, over a group's own range, and training rows that lie near them."""
        values = self.axis.column.values
        if self.axis.stepped:
            positions = rows[np.unique(values[rows], return_index=True)[1]]
            return values[positions], positions
        known = rows[np.isfinite(values[rows])]
        if not (len(known) and np.ptp(values[known])):
            known = np.flatnonzero(np.isfinite(values))
        count = _SEARCHED_GRID if self._fit.fitted.grid is not None else _GRID
        ordered = known[np.argsort(values[known])]
        positions = ordered[np.linspace(0, len(ordered) - 1, count).astype(int)]
        reached = values[ordered[[0, -1]]]
        if self._held_out is not None and self.axis.name is not None and len(rows) == len(values):
            reached = np.append(reached, self._held_out.column(self.axis.name).values)
        grid = np.linspace(np.nanmin(reached), np.nanmax(reached), count)
        return _sparse_in_tails(grid, values) if self._fit.spec.choices else grid, positions

    def title(self) -> str:
        if any(run.held is None for run in self.runs):
            return "Other predictors as in the training rows"
        return typical.held_at(self._shared())

    def _shared(self) -> dict[str, Column]:
        """What all runs hold alike."""
        first = self.runs[0]
        varying = self._grouping if first.name else ()
        held = {k: column for k, column in (first.held or {}).items() if k not in varying}
        return typical.with_trials(self._fit, held, first.batch)

    def name_of(self, run: Run) -> str:
        """For the legend. A band for a bin of a number is drawn at one value of it."""
        assert self.groups is not None
        if self.groups.parts or run.held is None or self.groups.name not in run.held:
            return f"{self.groups.name} {'=' if self.groups.parts else 'in'} {run.name}"
        return f"{self.groups.name} = {label(typical.shown_values(run.held[self.groups.name])[0])}"

    def at_other_levels(self, rows: Ints) -> Any:
        """Which of some training rows differ from the band in a factor that it holds fixed."""
        design, held = self._fit.design, self._shared()
        factors = [k for k in held if k in design.spec.input_columns and design.is_factor(k)]
        return np.any([design.column(k).values[rows] != held[k].values for k in factors], axis=0)


def _sparse_in_tails(grid: Floats, x: Floats) -> Floats:
    """As many points over the same range, with few of them outside the span of x."""
    span = Extremes(x[~np.isnan(x)].astype(float)).span
    first, last = max(grid[0], span.lower), min(grid[-1], span.upper)
    if not first < last:
        return grid
    below = np.linspace(grid[0], first, _TAIL_GRID, endpoint=False)
    above = np.linspace(grid[-1], last, _TAIL_GRID, endpoint=False)[::-1]
    return np.r_[below, np.linspace(first, last, len(grid) - 2 * _TAIL_GRID), above]


def _held_by_user(fit: Fit, newdata: Any) -> dict[str, Column]:
    if newdata is None:
        return {}
    design, table = fit.design, Table(newdata, "newdata")
    if len(table) != 1:
        raise ConformalError(
            f"For kind='band', newdata is one row of values to hold fixed, and it has "
            f"{counted(len(table), 'row')}. For several bands use by=, and for test rows test=."
        )
    inputs = typical.typical_columns(design)
    unknown = [name for name in table.names if design.table.find(name) is None]
    given = [name for name in inputs if table.find(name)]
    if unknown or not given:
        raise ConformalError(
            f"newdata has {listing(unknown or table.names) or 'no columns'}, which the band does "
            f"not depend on. Give values for some of {listing(inputs, 10)}."
        )
    held = {name: read_like(table, name, design.table[name]) for name in given}
    for name, column in held.items():
        if column.missing().any():
            raise ConformalError(
                f"{name} is missing in newdata. Give a value, or leave it out for a typical one."
            )
    return held
