"""New rows so far outside the training rows that they are unlikely to be exchangeable."""

import numpy as np

from .._arrays import Floats, Mask
from .._design.design import Design
from .._design.new_rows import NewRows
from .._errors import rows_named

# How far beyond a predictor's range, as a share of that range, a row may lie without a warning.
_MARGIN = 0.5
_SAMPLE_ROWS = 1_000
_MOST_NAMED = 3


def extrapolation_warning(design: Design, batch: NewRows) -> list[str]:
    """One message for all rows and predictors, or none."""
    rows, far, ranges = batch.answered, np.zeros(len(batch.rows), dtype=bool), []
    for name in design.spec.predictor_columns if len(rows) else ():
        if not (design.table[name].is_measurement and rows.find(name)):
            continue
        new, known = rows[name].values, design.column(name)
        # A sample's range lies within the whole range, so it clears most batches at little cost.
        if not _far(new, known.values[:: len(known) // _SAMPLE_ROWS + 1]).any():
            continue
        beyond = _far(new, known.values)
        if beyond.any() and not design.is_factor(name):
            far |= beyond
            ends = known.take(np.array([np.nanargmin(known.values), np.nanargmax(known.values)]))
            least, most = (_plain(value) for value in ends.to_series())
            ranges.append(f"{name} ({least} to {most})")
    if not ranges:
        return []
    named = ", ".join(ranges[:_MOST_NAMED]) + " and more" * (len(ranges) > _MOST_NAMED)
    return [
        f"Far beyond the training range of {named}, by more than half of that range: "
        f"{rows_named(rows.index[far])} of {rows.argument}. Such rows are unlikely to be "
        "exchangeable with the training rows, so the guarantee may not hold for them. Check "
        "their units; for a series see backtest()."
    ]


def _far(new: Floats, known: Floats) -> Mask:
    known = known[np.isfinite(known)]
    if not len(known):
        return np.ones(len(new), dtype=bool)
    least, most = known.min(), known.max()
    margin = _MARGIN * (most - least)
    return (new < least - margin) | (new > most + margin)


def _plain(value: object) -> str:
    return f"{value:.6g}" if isinstance(value, float) else str(value).removesuffix(" 00:00:00")
