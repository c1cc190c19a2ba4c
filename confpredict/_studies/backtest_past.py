"""The whole series, from which lags are read and the steps to come are laid out."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._arrays import Ints
from .._design.arguments import listed, without_tilde
from .._design.roles import grouping, groups_named
from .._errors import ConformalError, rows_named, shown
from .._formula.new_columns import read_like
from .._frames.columns import Column
from .._frames.stored import restore_table, store_table
from .._frames.table import Table
from .._report.formatting import label
from .backtest_calendar import next_of_cycle, next_times
from .backtest_lags import Lag
from .backtest_timeline import Timeline, column_or_level, time_label


class Series(NamedTuple):
    """Which of several stacked series each row belongs to."""

    names: tuple[str, ...]  # of the columns that tell them apart; none for a single series
    labels: Column  # a factor, whose levels have a value for each name

    @classmethod
    def single(cls, n_rows: int) -> "Series":
        return cls((), Column("factor", np.zeros(n_rows, dtype=int), ((),)))

    @classmethod
    def named(cls, series: Any, table: Table) -> "Series":
        """The series that the argument series= tells apart."""
        if series is None:
            return cls.single(len(table))
        names = [without_tilde(name, table) for name in listed(series)]
        if not names or not all(isinstance(name, str) for name in names):
            raise ConformalError(f"series must name a column, or several, not {shown(series)}.")
        labels = grouping(((name, _series_column(name, table)) for name in names), "series")
        return cls(tuple(names), labels)

    def take(self, rows: Ints) -> "Series":
        return Series(self.names, self.labels.take(rows))

    def title(self, code: int) -> str:
        """Words such as 'shop = a'."""
        return f"{', '.join(self.names)} = {label(self.labels.levels[code])}"

    def codes_of(self, table: Table) -> Ints:
        """The series of each new row, which must be a known one."""
        if not self.names or not len(table):
            return np.zeros(len(table), dtype=int)
        columns = {name: _series_column(name, table) for name in self.names}
        alone = Table.of(columns, table.index, table.argument)
        levels = zip(self.names, zip(*self.labels.levels, strict=True), strict=True)
        known = {name: Column("factor", np.zeros(0), tuple(set(each))) for name, each in levels}
        found = grouping((name, read_like(alone, name, known[name])) for name in self.names)
        codes = found.codes_in(self.labels.levels, -1)
        if (codes < 0).any():
            unknown = [found.levels[code] for code in np.unique(found.values[codes < 0])]
            raise ConformalError(
                f"The backtest has no series for {groups_named(unknown, 'label')} of "
                f"{table.argument}. Check the spelling, or leave those rows out."
            )
        return codes


def _series_column(name: str, table: Table) -> Column:
    column = column_or_level(name, table)
    if column is None:
        raise ConformalError(f"series={name!r}: {table.no_column_message(name)}")
    if column.missing().any():
        raise ConformalError(
            f"series={name!r} is missing in {rows_named(table.index[column.missing()])} of "
            f"{table.argument}. Fill it in, or leave those rows out."
        )
    return column


@dataclass(frozen=True)
class Past:
    """The n rows of the series, in order of time.

    `table` has the columns that a fit reads, and under each lag's name its x, not yet shifted.
    """

    table: Table
    times: Column
    steps: Ints  # from 0
    series: Series
    lags: tuple[Lag, ...]

    @classmethod
    def of(
        cls, timeline: Timeline, columns: dict[str, Column], series: Any, lags: tuple[Lag, ...]
    ) -> "Past":
        """The past of a timeline, with its own copies of the `columns`."""
        table = timeline.table
        copies = {name: replace(each, values=each.values.copy()) for name, each in columns.items()}
        steps = np.repeat(np.arange(timeline.n_steps), np.diff(timeline.edges))
        own = Table.of(copies, table.index.copy())
        past = cls(own, timeline.times, steps, Series.named(series, table), lags)
        if (lags or series is not None) and past.has_tied_rows:
            row = int(np.argmax(past._places.duplicated()))
            asked = lags[0].name if series is None else f"series={shown(series)}"
            raise ConformalError(
                f"{asked} needs one row of each series at each step, but {timeline.name} "
                f"{time_label(timeline.times, row)} has more. Pass series= the columns that tell "
                "stacked series apart, or merge repeated rows."
            )
        return past

    def stored(self) -> dict[str, Any]:
        rows = {"time": self.times, "series": self.series.labels}
        return {
            "table": store_table(self.table),
            "rows": store_table(Table.of(rows, pd.RangeIndex(len(self.steps)))),
            "steps": self.steps,
            "series_names": self.series.names,
            "lags": [lag._asdict() for lag in self.lags],
        }

    @classmethod
    def restored(cls, stored: dict[str, Any]) -> "Past":
        rows = restore_table(stored["rows"])
        series = Series(stored["series_names"], rows["series"])
        lags = tuple(Lag(**lag) for lag in stored["lags"])
        return cls(restore_table(stored["table"]), rows["time"], stored["steps"], series, lags)

    @property
    def n_steps(self) -> int:
        return int(self.steps[-1]) + 1

    @cached_property
    def _places(self) -> pd.Index:
        """A number for each row's pair of step and series."""
        return pd.Index(self._place(self.steps, self.series.labels.values))

    def _place(self, steps: Ints, series: Ints) -> Ints:
        return steps * len(self.series.labels.levels) + series

    @property
    def has_tied_rows(self) -> bool:
        """Whether some series has several rows in one step."""
        return not self._places.is_unique

    def of_steps(self, column: Column) -> Column:
        """A column's value in the first row of each step."""
        return column.take(np.flatnonzero(np.diff(self.steps, prepend=-1)))

    def without_lags(self, names: list[str]) -> list[str]:
        """Those of some columns that the user gave."""
        made = {lag.name for lag in self.lags}
        return [name for name in names if name not in made]

    def by_design(self, horizons: tuple[int, ...]) -> list[tuple[int, ...]]:
        """The horizons in groups that have one design: all of them, unless there is a last()."""
        if any(lag.from_origin for lag in self.lags):
            return [(horizon,) for horizon in horizons]
        return [horizons]

    def lag_columns(self, steps: Ints, series: Ints, horizons: Any) -> dict[str, Column]:
        """The lags of some rows, each missing where its series has no such step."""
        columns = {}
        for lag in self.lags:
            wanted = steps - lag.steps - (horizons if lag.from_origin else 0)
            rows = self._places.get_indexer(self._place(wanted, series))
            columns[lag.name] = Column("factor", rows).by_level(self.table[lag.name])
        return columns

    def lagged(self, table: Table, horizon: int) -> Table:
        """A table of the series' own rows, with their lags at one horizon."""
        return table.joined(self.lag_columns(self.steps, self.series.labels.values, horizon))

    def rows_with_room_for_lags(self, horizon: int) -> Ints:
        """The rows that lie far enough from the start of their series to have every lag."""
        reach = max((lag.steps + horizon * lag.from_origin for lag in self.lags), default=0)
        starts = pd.Series(self.steps).groupby(self.series.labels.values).transform("min")
        return np.flatnonzero(self.steps >= starts.to_numpy() + reach)

    def carried_on(self, name: str, ahead: Ints, series: Ints) -> Column | None:
        """A column at some steps to come, if it is constant in each series, counts or cycles."""
        column = self.table[name]
        codes = self.series.labels.values
        if is_constant_in(codes, column):
            known, first_rows = np.unique(codes, return_index=True)
            return column.take(first_rows[np.searchsorted(known, series)])
        if not is_constant_in(self.steps, column) or ((ahead < 1) | (ahead > self.n_steps)).any():
            return None
        each_step = self.of_steps(column)
        n_steps = ahead.max(initial=1)
        following = next_times(each_step, n_steps) or next_of_cycle(each_step, n_steps)
        return None if following is None else following.take(ahead - 1)


def is_constant_in(groups: Ints, column: Column) -> bool:
    """Whether a column has one value in each group of rows, and none is missing."""
    _, first_rows, codes = np.unique(groups, return_index=True, return_inverse=True)
    is_constant = (column.values == column.values[first_rows][codes]).all()
    return bool(is_constant and not column.missing().any())
