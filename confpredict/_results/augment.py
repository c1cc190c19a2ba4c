"""The user's rows with their intervals beside them."""

from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Ints, Shape
from .._design.new_rows import NewRows
from .._errors import ConformalError, listing
from .._fit import answers
from .._fit.fit import Fit


def augmented(
    fit: Fit, newdata: Any, shape: Shape, alpha: Any, level: Any, back_transform: bool, trials: Any
) -> pd.DataFrame:
    """The table of `ConformalResults.augment`: a line for each row and each level."""
    # The frame is often the training one, with the rows that were left out for weighing nothing.
    new = answers.asked_rows(fit, newdata, trials, skip_weightless=True)
    if newdata is None and not fit.spec.input_columns:  # every training row, and not just one
        new = fit.design.as_new_rows()
    table = new.table
    ends = answers.interval_table(fit, new, shape, alpha, level, back_transform)
    n_levels = len(ends) // max(1, len(table))
    row_of_line = np.repeat(np.arange(len(table)), n_levels)

    added = {name: ends[name].array for name in ends}
    if all(map(table.find, fit.spec.response.node.columns())):
        added["covered"] = _covered(fit, new, ends, row_of_line, back_transform)
    taken = [name for name in added if name in table.names]
    if taken:
        raise ConformalError(
            f"augment() adds {listing(taken)}, which {table.argument} has already. Rename or drop "
            "such columns, or use intervals()."
        )
    return table.to_frame().iloc[row_of_line].assign(**added)


def _covered(
    fit: Fit, new: NewRows, ends: pd.DataFrame, row_of_line: Ints, back_transform: bool
) -> Any:
    """Whether each line's interval holds its response; missing if that or a predictor is."""
    inverse = answers.inverse_for(fit.design, back_transform, new.complete_table)
    if inverse is None:
        y = answers.observed(fit, new.table, new)
    else:
        y = new.table[inverse.column].values
    y = new.placed(y[new.complete])[row_of_line]
    covered = ((ends["lower"] <= y) & (y <= ends["upper"])).to_numpy()
    unknown = np.isnan(y)
    return pd.arrays.BooleanArray(covered, unknown) if unknown.any() else covered
