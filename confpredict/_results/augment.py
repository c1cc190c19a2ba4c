"""The user's rows with their intervals beside them."""

import numpy as np
import pandas as pd

from .._design.new_rows import NewRows
from .._errors import ConformalError, listing
from .._fit import answers
from .._fit.fit import Fit


def augmented(fit: Fit, new: NewRows, ends: pd.DataFrame, back_transform: bool) -> pd.DataFrame:
    """`ends` has the same number of lines, one for each level, for each row of the batch."""
    table, added = new.table, {name: ends[name].array for name in ends}
    rows = np.repeat(np.arange(len(table)), len(ends) // max(1, len(table)))
    if all(map(table.find, fit.spec.response.node.columns())):
        inverse = answers.inverse_for(fit, back_transform, new.answered)
        y = answers.observed(fit, table, new) if inverse is None else table[inverse.column].values
        unknown = np.isnan(y + new.placed(np.zeros(len(new.rows))))[rows]
        covered = ((ends["lower"] <= y[rows]) & (y[rows] <= ends["upper"])).to_numpy()
        added["covered"] = pd.arrays.BooleanArray(covered, unknown) if unknown.any() else covered
    taken = [name for name in added if name in table.names]
    if taken:
        raise ConformalError(
            f"augment() adds {listing(taken)}, which {table.argument} has already. Rename or drop "
            "such columns, or use intervals()."
        )
    return table.to_frame().iloc[rows].assign(**added)
