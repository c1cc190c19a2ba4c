"""What a band or a centile chart shows: its axis, its groups, its made-up rows and its points."""

from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Floats, Ints, Mask
from .._calibration.levels import Level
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
from .._report.outside import outside_data
from .._terms.positions import PositionFinder
from . import style
from .canvas import MOST_PANELS
from .points import DrawnRows, most_answered

_POINTS = 200  # along a band
_SEARCHED_POINTS = 12  # for a method that searches a grid of responses at each
_TAIL_POINTS = 4  # under a choice, each point between two extreme values costs a whole fit
_MOST_LEVELS = 40
_FEW_VALUES = 7  # a number with more, when by= names it, is cut into bins
_BINS_OF_A_NUMBER = 3
_MOST_OUTSIDE = 0.5  # the share of the rows at which a band may lie outside the data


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
    """The made-up rows that one group's curves are drawn through."""

    code: int | None  # of its group; None without by=
    places: Any  # (n_points,): along the axis
    new: NewRows  # a row for each place
    held: dict[str, Column]  # the values that they all share
    outside: Mask  # (n_points,): the row lies outside the data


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
    """The axis, the groups of `by` (or None), and a band for each group.

    If the intervals depend on no column in `by`, every group has the same band. With
    `finds_groups`, the default of `by` is the fit's one factor, if it has just one.
    """

    def __init__(
        self,
        fit: Fit,
        x: Any,
        by: Any,
        newdata: Any,
        held_out: HeldOut | None,
        finds_groups: bool = False,
    ) -> None:
        design = fit.design
        self._fit = fit
        self._held_out = held_out
        self._held_by_user = _held_by_user(fit, newdata)
        self._by = self._only_factor(x) if by is None and finds_groups else by
        table = design.table.take(design.kept)
        by_variables = group_variables(self._by, table, Scope(frozen=fit.constants))
        self._by_columns = columns_of(by_variables)
        self._by_inputs = [name for name in self._by_columns if name in design.spec.input_columns]
        self.axis = Axis(design, self._default_x() if x is None else predictor_named(design, x))
        self.groups = self._groups(table) if by_variables else None
        self.band_per_group = bool(self._by_inputs)

        if self.groups is None:
            self.bands = [self._band(None)]
        elif self.band_per_group:
            self.bands = [self._band(code) for code in self.groups.present]
        else:
            shared = self._band(None)
            self.bands = [shared._replace(code=code) for code in self.groups.present]
        #: False when typical values make no sense, and each row is to have its own interval.
        self.holds_values = bool(self._held_by_user) or not self._mostly_outside()
        needs_intervals = not self.holds_values or bool(self.shared_values())
        self.most_points = most_answered(fit) if needs_intervals else style.MOST_POINTS

    def _only_factor(self, x: Any) -> str | None:
        """The one factor that is neither on the axis nor held by the user, if it has few levels."""
        design = self._fit.design
        taken = {*self._held_by_user, None if x is None else predictor_named(design, x)}
        factors = [name for name in design.spec.input_columns if design.is_factor(name)]
        free = [name for name in factors if name not in taken]
        if len(free) == 1 and len(np.unique(design.column(free[0]).values)) <= _FEW_VALUES:
            return free[0]
        return None

    def _default_x(self) -> str | None:
        """The main predictor, or the next best if `by` has taken that."""
        design = self._fit.design
        main = typical.main_predictor(design)
        others = [name for name in design.spec.predictor_columns if name not in self._by_inputs]
        if main in self._by_inputs and others:
            return min(others, key=design.is_factor)  # the first number, or else the first factor
        return main

    def _groups(self, table: Table) -> Cells:
        """The training rows cut by `by`: into its levels, or into bins of a number."""
        by = self._by
        name = table.find(without_tilde(by, table)) if isinstance(by, str) else None
        if name is not None and not self._fit.design.is_factor(name):
            column = table[name]
            if len(np.unique(column.values)) > _FEW_VALUES:
                return cells.bins(name, column, _BINS_OF_A_NUMBER)
        groups = cells.of_groups(self._fit, by, table, slice(None))
        assert groups is not None
        if len(groups.present) > MOST_PANELS:
            raise ConformalError(
                f"by={shown(by)} has {len(groups.present):,} groups, and a figure holds "
                f"{MOST_PANELS} panels. Merge some, or draw one at a time with newdata=."
            )
        return groups

    def _band(self, code: int | None) -> Band:
        """Typical rows along the axis: of one group, or of all the training rows."""
        design = self._fit.design
        axis = self.axis
        members = np.arange(len(design.y))
        if self.groups is not None and code is not None:
            members = members[self.groups.codes == code]
        values = self._values_along_axis(members, code)
        if axis.name is None:
            held = typical.typical_row(self._fit.response)
            table = typical.one_row(held).take(np.zeros(len(values), dtype=int))
        else:
            table, held = typical.rows_along(self._fit.response, axis.name, values)

        overrides = dict(self._held_by_user)
        if code is not None:
            typical_of_group = typical.typical_row(self._fit.response, members)
            overrides |= {name: typical_of_group[name] for name in self._by_inputs}
        if axis.name is not None:
            overrides.pop(axis.name, None)
        table = table.replaced(typical.repeated(overrides, len(values)))
        places = axis.places(replace(axis.column, values=values))

        if self._held_by_user:  # who chose these values, and should hear what is wrong with them
            new = design.encoder.encode(table)
            return Band(code, places, new, held | overrides, np.zeros(len(values), dtype=bool))
        answerable = typical.answerable(self._fit, table)
        if answerable is None:
            new = design.as_new_rows().take(members[:1])
            return Band(code, places, new, {}, np.ones(len(values), dtype=bool))
        outside = outside_data(design, table, axis.name)
        return Band(code, places, answerable, held | overrides, outside)

    def _values_along_axis(self, members: Ints, code: int | None) -> Floats:
        """Values over the range of a group's training and test rows, or the levels that it has."""
        x = self.axis.column.values
        if self.axis.is_factor:
            return np.unique(x[members])
        reached = x[members][np.isfinite(x[members])]
        if not len(reached) or np.ptp(reached) == 0:  # the group has no range of its own
            reached = x[np.isfinite(x)]
        if self._held_out is not None and self.axis.name is not None:
            tested = self._held_out.column(self.axis.name).values
            if code is not None:
                tested = tested[self._test_codes == code]
            reached = np.append(reached, tested)
        n_points = _POINTS if self._fit.fitted.grid is None else _SEARCHED_POINTS
        values = np.linspace(np.nanmin(reached), np.nanmax(reached), n_points)
        return _sparse_in_tails(values, x) if self._fit.spec.choices else values

    def _mostly_outside(self) -> bool:
        """Whether some band is outside the data throughout, or the bands are at most rows."""
        x = self.axis.column.values
        outside = np.zeros(len(x), dtype=bool)
        for band, members in zip(self.bands, self.members(None), strict=True):
            if band.outside.all():
                return True
            if self.axis.name is not None and band.outside.any():
                grid = band.new.table[self.axis.name].values
                outside[members] = np.interp(x[members], grid, band.outside) > 0.5
        return bool(outside.mean() > _MOST_OUTSIDE)

    # The points.

    def members(self, held_out: HeldOut | None) -> list[Mask]:
        """For each band, its test rows or else its training rows. A row of no group is in all."""
        n_rows = len(self.axis.column if held_out is None else held_out.y)
        if self.groups is None:
            return [np.ones(n_rows, dtype=bool)]
        codes = self.groups.codes if held_out is None else self._test_codes
        in_none = ~np.isin(codes, self.groups.present)
        return [(codes == band.code) | in_none for band in self.bands]

    @cached_property
    def _test_codes(self) -> Ints:
        """Each test row's group, or -1 where it has none that the training rows have."""
        groups = self.groups
        held_out = self._held_out
        assert groups is not None and held_out is not None
        if not all(map(held_out.table.find, self._by_columns)):
            return np.full(len(held_out.y), -1)
        if groups.parts:
            own = held_out.groups(self._by)
            assert own is not None
            code_of = {label: code for code, label in enumerate(groups.labels)}
            return np.array([*(code_of.get(label, -1) for label in own.labels), -1])[own.codes]
        known = self._fit.design.column(groups.name).values
        tops = [known[groups.codes == code].max() for code in groups.present[:-1]]
        values = held_out.column(groups.name).values
        return np.where(np.isnan(values), -1, np.searchsorted(tops, values))

    def points(
        self, band: Band, members: Mask, held_out: HeldOut | None, level: Level | None = None
    ) -> DrawnRows:
        """As many of some test rows, or else training rows, as a figure shows, moved to a band."""
        fit = self._fit
        drawn = style.thinned(len(members), self.most_points)
        drawn = drawn[members[drawn]]
        if held_out is None:
            points = DrawnRows.of_training_rows(fit, drawn)
        else:
            points = DrawnRows.of_test_rows(held_out, drawn)
        # A response of 0 or 1 has no place in its interval but an end.
        is_binary = fit.support is not None and fit.support.is_binary(fit.design.rows)
        if is_binary or not self.holds_values:
            return points
        return points.moved_to(self._that_matter(band.held), level or fit.level)

    def places(self, points: DrawnRows, first_position: int = 0) -> Any:
        """Where points lie along the axis. Without a predictor, rows count from a position."""
        if self.axis.name is None:
            return first_position + points.positions
        return self.axis.places(points.column(self.axis.name))

    def _that_matter(self, held: dict[str, Column]) -> dict[str, Column]:
        """The held values but for a sampling weight, which hardly moves an interval."""
        spec = self._fit.spec
        names = {*spec.input_columns, *spec.response.node.columns()}
        return {name: column for name, column in held.items() if name in names}

    def shared_values(self) -> dict[str, Column]:
        """The values that all the bands hold fixed."""
        held = self._that_matter(self.bands[0].held)
        return {name: column for name, column in held.items() if name not in self._by_inputs}

    # The words.

    def caption(self, drawn: list[DrawnRows]) -> list[str]:
        """What is held fixed, and what was done to the points."""
        if not self.holds_values:
            return [
                "Each row has its own interval, as typical values of the other predictors would "
                "lie outside the data."
            ]
        shared = self._fit.response.shown_inputs(self.shared_values(), self.bands[0].new)
        lines = [typical.held_at(shared)]
        if any(points.moved for points in drawn):
            values = "these values" if lines[0] else "the values of its band"
            lines.append(f"Each point is moved to {values}, keeping its score.")
        design = self._fit.design
        name = self.axis.name
        if name is not None and design.kept_gaps:
            n_missing = design.column(name).missing().sum()
            if n_missing:
                lines.append(f"Not drawn: {counted(n_missing, 'training row')} without {name}.")
        return lines

    def name_of(self, band: Band) -> str:
        """A band's group, or the one value at which the band for a bin of a number is drawn."""
        assert self.groups is not None and band.code is not None
        name = self.groups.name
        group = self.groups.labels[band.code]
        if self.groups.parts:  # levels, not bins
            return f"{name} = {group}"
        if name not in band.held or not self.holds_values:
            return f"{name} in {group}"
        return f"{name} = {label(typical.shown_values(band.held[name])[0])}"

    def decorate(
        self, ax: Any, bands: list[Band], response: str, limits: tuple[float, float]
    ) -> None:
        """Name the axes and the group of one panel."""
        if self.axis.is_factor:
            style.tick_labels(ax, self.axis.labels)
        else:
            style.whole_ticks(ax, style.axis_values(self.axis.column))
        ax.set(ylim=limits, xlabel=style.text(self.axis.name or "row"), ylabel=response)
        [band, *others] = bands
        if self.groups is not None and not others:
            ax.set_title(style.text(self.name_of(band), 36), fontsize="medium", loc="left")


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
            f"For this figure, newdata is one row of values to hold fixed, and it has "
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
