"""New rows as arrays, in step with the user's own."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._arrays import ALL, Floats, Ints, Mask, Rows, Selector
from .._frames.table import Table


@dataclass(frozen=True)
class NewRows:
    """`table` has every row; the arrays cover the `complete` ones only."""

    table: Table
    complete: Selector
    rows: Rows
    groups: Ints | None  # negative for a group with no training rows
    has_new_level: Mask  # has a level that the fit knows nothing of
    sampling_weights: Floats | None = None
    messages: tuple[str, ...] = ()

    @property
    def index(self) -> Any:
        return self.table.index

    @property
    def answered(self) -> Table:
        """The complete rows."""
        return self.table.take(self.complete)

    def placed(self, values: Floats) -> Floats:
        """Values for the complete rows, put in their places among all rows."""
        full = np.full(len(self.index), np.nan)
        full[self.complete] = values
        return full

    def take(self, which: Selector) -> "NewRows":
        """Some of the complete rows."""
        groups, weights = (
            None if values is None else values[which]
            for values in (self.groups, self.sampling_weights)
        )
        table, rows, has_new_level = (
            self.answered.take(which),
            self.rows.take(which),
            self.has_new_level[which],
        )
        return NewRows(table, ALL, rows, groups, has_new_level, weights, self.messages)

    def repeated(self, times: int) -> "NewRows":
        """A batch of one row, over and over."""
        same = np.zeros(times * len(self.rows), dtype=int)
        table = self.table.take(np.zeros(times, dtype=int))
        return replace(self.take(same), table=table, complete=np.arange(len(same)))
