"""New rows as arrays, in step with the user's own."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._arrays import ALL, Floats, Ints, Mask, Rows, Selector
from .._frames.table import Table


@dataclass(frozen=True)
class NewRows:
    """The rows to be answered. `table` has them all; the arrays cover the `complete` ones only."""

    table: Table
    complete: Selector
    rows: Rows
    groups: Ints | None  # negative for a group with no training rows
    has_new_level: Mask  # has a level that the fit knows nothing of
    sampling_weights: Floats | None = None
    messages: tuple[str, ...] = ()  # the warnings that these rows call for

    @property
    def index(self) -> Any:
        return self.table.index

    @property
    def complete_table(self) -> Table:
        """The complete rows."""
        return self.table.take(self.complete)

    def placed(self, values: Floats) -> Floats:
        """Values for the complete rows in their places among all rows, with NaN elsewhere."""
        full = np.full((len(self.index), *np.shape(values)[1:]), np.nan)
        full[self.complete] = values
        return full

    def take(self, which: Selector) -> "NewRows":
        """Some of the complete rows."""
        weights = self.sampling_weights
        return NewRows(
            table=self.complete_table.take(which),
            complete=ALL,
            rows=self.rows.take(which),
            groups=None if self.groups is None else self.groups[which],
            has_new_level=self.has_new_level[which],
            sampling_weights=None if weights is None else weights[which],
            messages=self.messages,
        )

    def repeated(self, times: int) -> "NewRows":
        """The only row of the table, `times` over."""
        same = np.zeros(times * len(self.rows), dtype=int)  # empty if the row is incomplete
        table = self.table.take(np.zeros(times, dtype=int))
        return replace(self.take(same), table=table, complete=np.arange(len(same)))
