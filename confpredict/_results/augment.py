"""The user's rows with their intervals beside them."""

from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Shape
from .._calibration.levels import Level
from .._diagnostics.outcomes import judge
from .._errors import ConformalError, listing
from .._fit import answers
from .._fit.fit import Fit


def augmented(
    fit: Fit, newdata: Any, shape: Shape, alpha: Any, level: Any, trials: Any
) -> pd.DataFrame:
    """The table of `ConformalResults.augment`: a line for each row and each level."""
    # The frame is often the training one, with the rows that were left out for weighing nothing.
    new = answers.asked_rows(fit, newdata, trials, skip_weightless=True)
    if newdata is None and not fit.spec.input_columns:  # every training row, and not just one
        new = fit.design.as_new_rows()
    table = new.table
    has_response = answers.has_response(fit, table)

    def table_at(each: Level) -> tuple[pd.DataFrame, list[str]]:
        """The regions with `covered`, which is missing if the response or a predictor is."""
        if not has_response:
            regions, messages = answers.regions(fit, new, shape, each)
            return regions.beside_rows(new.index), messages
        outcomes, messages = judge(fit, new, shape, each)
        columns = outcomes.regions.beside_rows(new.index)
        return columns.assign(covered=outcomes.verdicts.column()), messages

    added = answers.by_level(fit, alpha, level, table_at)
    taken = [name for name in added if name in table.names]
    if taken:
        raise ConformalError(
            f"augment() adds {listing(taken)}, which {table.argument} has already. Rename or drop "
            "such columns, or use intervals()."
        )
    scale = fit.response.name
    row_of_line = np.repeat(np.arange(len(table)), len(added) // max(1, len(table)))
    columns = {name: added[name].array for name in added}
    spec = fit.spec
    is_transformed = spec.response.node.bare().kind != "column" and not (spec.surv or spec.labels)
    if has_response and is_transformed and not table.find(scale):
        columns[scale] = fit.response.read(new)[row_of_line]
    frame = table.to_frame().iloc[row_of_line].assign(**columns)
    frame.attrs["scale"] = scale
    return frame
