"""What the band plot shows: its axis, its groups, and the made-up rows under each band."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Floats, Ints, Mask
from .._design.arguments import group_variables, without_tilde
from .._design.design import Design
from .._design.new_rows import NewRows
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
from .._report.formatting import label
from .._terms.positions import PositionFinder
from . import style

_POINTS = 200  # along a band
_SEARCHED_POINTS = 12  # for a method that searches a grid of responses at each
_TAIL_POINTS = 4  # under a choice, each point between two extreme values costs a whole fit
_MOST_LEVELS = 40
_BINS_OF_A_NUMBER = 3  # when by= names a number with many values


class Axis:
    """The horizontal axis: a predictor, or the row's position if `name` is None."""

    def __init__(self, design: Design, name: str | None) -> None:
        self.name = name
        self.is_factor = name is not None and design.is_factor(name)
        self.column = numbers(np.arange(len(design.y))) if name is None else design.column(name)
        self.labels: list[str] = []  # of a factor's levels, from left to right
        if self.is_factor:
            levels = cells.levels({"": self.column})
            codes = np.unique(levels.codes)
            if len(codes) > _MOST_LEVELS:
                raise ConformalError(
                    f"{name} has {len(codes):,} levels, and a figure holds {_MOST_LEVELS}. "
                    "Pass another x."
                )
            self.labels = [levels.labels[code] if code >= 0 else "missing" for code in codes]

    def places(self, column: Column) -> Any:
        """Where each value lies along the axis. A level that the training rows lack is at NaN."""
        if not self.is_factor:
            return style.axis_values(column)
        levels = cells.levels({"": column})
        names = [*levels.labels, "missing"]  # the code -1 picks the last
        places = [self.labels.index(name) if name in self.labels else np.nan for name in names]
        return np.array(places)[levels.codes]


class Band(NamedTuple):
    """The rows that one band is drawn through."""

    group: str | None  # its label; None when one band serves all rows
    places: Any  # (n_points,): along the axis
    new: NewRows  # a row for each place
    held: dict[str, Column] | None  # the values held fixed; None when training rows stand in
    members: Mask  # (n_rows,): the training rows of its group


def predictor_named(design: Design, x: Any) -> str:
    """The argument x, which is refused unless it names a column that the fit reads."""
    known = design.spec.input_columns
    x = without_tilde(x, design.table)
    if not (isinstance(x, str) and x in known):
        raise ConformalError(
            f"x must be a predictor's column, one of {listing(known, 10)}, not {shown(x)}."
        )
    return x


class BandLayout:
    """The axis, the groups of `by` (or None), and the bands of one figure.

    There is a band for each group if the intervals depend on a column in `by`. If not, there is
    one band, and the groups only colour the points.
    """

    def __init__(
        self,
        fit: Fit,
        x: Any,
        by: Any,
        newdata: Any,
        held_out: HeldOut | None,
        back_transform: bool,
    ) -> None:
        design = fit.design
        self._fit = fit
        self._held_out = held_out
        self._back_transform = back_transform
        table = design.table.take(design.kept)
        by_variables = group_variables(by, table, Scope(frozen=fit.constants))
        self._by_inputs = [
            name for name in columns_of(by_variables) if name in design.spec.input_columns
        ]
        self.axis = Axis(design, self._default_x() if x is None else predictor_named(design, x))
        self.groups = self._groups(by, table) if by_variables else None
        self._held_by_user = _held_by_user(fit, newdata)
        if self.groups is None or not self._by_inputs:
            self.bands = [self._band(None, np.ones(len(design.y), dtype=bool))]
        else:
            self.bands = [
                self._band(self.groups.labels[code], self.groups.codes == code)
                for code in self.groups.present
            ]
        self.band_per_group = self.bands[0].group is not None

    def _default_x(self) -> str | None:
        """The main predictor, or the next best if `by` has taken that."""
        design = self._fit.design
        main = typical.main_predictor(design)
        others = [name for name in design.spec.predictor_columns if name not in self._by_inputs]
        if main in self._by_inputs and others:
            return min(others, key=design.is_factor)  # the first number, or else the first factor
        return main

    def _groups(self, by: Any, table: Table) -> Cells:
        """The training rows cut by `by`: into its levels, or into bins of a number."""
        name = table.find(without_tilde(by, table)) if isinstance(by, str) else None
        if name is not None and not self._fit.design.is_factor(name):
            column = table[name]
            if len(np.unique(column.values)) > len(style.PALETTE):
                return cells.bins(name, column, _BINS_OF_A_NUMBER)
        groups = cells.of_groups(self._fit, by, table, slice(None))
        assert groups is not None
        if len(groups.present) > len(style.PALETTE):
            raise ConformalError(
                f"by={shown(by)} has {len(groups.present):,} groups, and a figure holds "
                f"{len(style.PALETTE)} bands. Merge some, or draw one at a time with newdata=."
            )
        return groups

    def _band(self, group: str | None, members: Mask) -> Band:
        """Typical rows along the axis, or training rows if the fit cannot answer those."""
        design = self._fit.design
        axis = self.axis
        values, stand_ins = self._values_along_axis(np.flatnonzero(members))
        if axis.name is None:
            held = typical.typical_row(design, back_transform=self._back_transform)
            table = typical.one_row(held).take(np.zeros(len(values), dtype=int))
        else:
            table, held = typical.rows_along(design, axis.name, values, self._back_transform)

        overrides = dict(self._held_by_user)
        if group is not None:
            typical_of_group = typical.typical_row(design, members)
            overrides |= {name: typical_of_group[name] for name in self._by_inputs}
        if axis.name is not None:
            overrides.pop(axis.name, None)
        table = table.replaced(typical.repeated(overrides, len(values)))

        new = typical.answerable(self._fit, table)
        if new is None and not self._held_by_user:
            new = design.encoder.encode(typical.training_rows(design, stand_ins))
            return Band(group, axis.places(axis.column.take(stand_ins)), new, None, members)
        if new is None:  # the user chose these values, and should hear what is wrong with them
            new = design.encoder.encode(table)
        places = axis.places(replace(axis.column, values=values))
        return Band(group, places, new, held | overrides, members)

    def _values_along_axis(self, members: Ints) -> tuple[Floats, Ints]:
        """Values over a group's own range, and the positions of as many training rows across it."""
        x = self.axis.column.values
        if self.axis.is_factor:
            _, first_of_level = np.unique(x[members], return_index=True)
            stand_ins = members[first_of_level]
            return x[stand_ins], stand_ins

        known = members[np.isfinite(x[members])]
        if not len(known) or np.ptp(x[known]) == 0:  # the group has no range of its own
            known = np.flatnonzero(np.isfinite(x))
        ordered = known[np.argsort(x[known])]
        n_points = _POINTS if self._fit.fitted.grid is None else _SEARCHED_POINTS
        stand_ins = ordered[np.linspace(0, len(ordered) - 1, n_points).astype(int)]

        reached = x[ordered[[0, -1]]]
        if self._held_out is not None and self.axis.name is not None and len(members) == len(x):
            reached = np.append(reached, self._held_out.column(self.axis.name).values)
        values = np.linspace(np.nanmin(reached), np.nanmax(reached), n_points)
        if self._fit.spec.choices:
            values = _sparse_in_tails(values, x)
        return values, stand_ins

    def title(self) -> str:
        if any(band.held is None for band in self.bands):
            return "Other predictors as in the training rows"
        return typical.held_at(self._held_by_all())

    def _held_by_all(self) -> dict[str, Column]:
        """The fixed values that all bands share."""
        first = self.bands[0]
        held = first.held or {}
        if self.band_per_group:
            held = {name: column for name, column in held.items() if name not in self._by_inputs}
        return typical.with_trials(self._fit, held, first.new)

    def legend_name(self, band: Band) -> str:
        """A band's group, or the one value at which the band for a bin of a number is drawn."""
        assert self.groups is not None
        name = self.groups.name
        if self.groups.parts:  # levels, not bins
            return f"{name} = {band.group}"
        if band.held is None or name not in band.held:
            return f"{name} in {band.group}"
        return f"{name} = {label(typical.shown_values(band.held[name])[0])}"

    def at_other_levels(self, positions: Ints) -> Mask:
        """Which of some training rows differ from the bands in a factor that they hold fixed."""
        design = self._fit.design
        differs = np.zeros(len(positions), dtype=bool)
        for name, held in self._held_by_all().items():
            if name in design.spec.input_columns and design.is_factor(name):
                differs |= design.column(name).values[positions] != held.values
        return differs


def _sparse_in_tails(values: Floats, x: Floats) -> Floats:
    """As many values over the same range, with few of them outside the span of a smooth in x."""
    lower, upper = PositionFinder(x[~np.isnan(x)].astype(float)).own.span
    first = max(values[0], lower)
    last = min(values[-1], upper)
    if not first < last:
        return values
    below = np.linspace(values[0], first, _TAIL_POINTS, endpoint=False)
    within = np.linspace(first, last, len(values) - 2 * _TAIL_POINTS)
    above = np.linspace(values[-1], last, _TAIL_POINTS, endpoint=False)[::-1]
    return np.concatenate([below, within, above])


def _held_by_user(fit: Fit, newdata: Any) -> dict[str, Column]:
    """The values that the one row of newdata holds fixed. It is empty only without newdata."""
    if newdata is None:
        return {}
    design = fit.design
    table = Table(newdata, "newdata")
    if len(table) != 1:
        raise ConformalError(
            f"For kind='band', newdata is one row of values to hold fixed, and it has "
            f"{counted(len(table), 'row')}. For several bands use by=, and for test rows test=."
        )
    inputs = typical.needed_columns(design)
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
