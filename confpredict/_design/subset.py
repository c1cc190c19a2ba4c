"""The rows that subset= keeps."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Mask
from .._errors import ConformalError, counted, shown
from .._formula.evaluate import Evaluator
from .._formula.scope import Scope
from .._formula.terms import Variable
from .._frames.columns import Column
from .._frames.table import Table
from .arguments import role_variable


@dataclass(frozen=True)
class Subset:
    """A mask over a table's rows, with the expression that gave it, if one did."""

    mask: Mask  # (n_rows,)
    variable: Variable | None = None
    learns: bool = False  # whether a row's being kept depends on the others, as in x > mean(x)

    @classmethod
    def of(cls, subset: Any, table: Table, scope: Scope) -> "Subset":
        """The rows that an expression or a mask keeps. As in R, missing is False."""
        if not isinstance(subset, str):
            return cls(_kept(_mask_column(subset, table), subset))
        variable = role_variable("subset", subset, table, scope)
        evaluator = Evaluator(variable)
        mask = _kept(evaluator(table), subset)
        return cls(mask, variable, bool(evaluator.learning))

    @property
    def columns(self) -> list[str]:
        """The columns that it reads."""
        return [] if self.variable is None else self.variable.node.columns()

    @property
    def doubts(self) -> list[str]:
        return [self.variable.doubt] if self.variable and self.variable.doubt else []

    def rows_of(self, table: Table) -> Table:
        return table.take(np.flatnonzero(self.mask))

    def like(self, given: Any, table: Table) -> Any:
        """The argument in the form to keep: its text, or the mask, under any labels that it had."""
        if isinstance(given, str):
            return given
        return pd.Series(self.mask, table.index) if isinstance(given, pd.Series) else self.mask


def _kept(column: Column, subset: Any) -> Mask:
    if column.kind != "logical" or column.values.ndim > 1:
        raise ConformalError(
            f"subset must be True or False for each row, and {shown(subset)} is not. Write a "
            "comparison such as subset='age > 40'."
        )
    mask = column.values == 1
    if not mask.any():
        raise ConformalError(
            f"There are no usable rows: subset={shown(subset)} keeps none of the {len(mask):,}."
        )
    return mask


def _mask_column(subset: Any, table: Table) -> Column:
    """A subset that is given as values, as a column. A Series is matched by its index."""
    if np.ndim(subset) != 1 or len(subset) != len(table):
        given = counted(len(subset), "value") if np.ndim(subset) == 1 else shown(subset)
        raise ConformalError(
            f"subset must be an expression such as 'age > 40', or True or False for each of the "
            f"{counted(len(table), 'row')} of data, not {given}."
        )
    labels = getattr(subset, "index", None)
    if hasattr(labels, "equals") and not table.index.equals(labels):
        if not (subset.index.is_unique and table.index.isin(labels).all()):
            raise ConformalError(
                "subset is a Series whose index is not that of data. To go by position, pass "
                "subset.to_numpy()."
            )
        subset = subset.reindex(table.index)
    return Table({"subset": subset}, "subset")["subset"]
