"""New rows so far outside the training rows that they are unlikely to be exchangeable."""

import numpy as np

from .._arrays import Floats, Mask
from .._design.design import Design
from .._design.new_rows import NewRows
from .._errors import rows_named

# How far beyond a predictor's range, as a share of that range, a row may lie without a warning.
_MARGIN = 0.5
_SAMPLE_SIZE = 1_000
_MOST_NAMED = 3


def extrapolation_warning(design: Design, new: NewRows) -> list[str]:
    """One message for all rows and predictors, or none."""
    rows = new.complete_table
    if not len(rows):
        return []
    far = np.zeros(len(rows), dtype=bool)
    ranges = []
    for name in design.spec.predictor_columns:
        if not (design.table[name].is_measurement and rows.find(name)):
            continue
        values = rows[name].values
        known = design.column(name)
        # A sample's range lies within the whole range, so it clears most new rows at little cost.
        step = len(known) // _SAMPLE_SIZE + 1
        sample = known.values[::step]
        if _varies(sample) and not _far(values, sample).any():
            continue
        outside = _far(values, known.values)
        if outside.any() and not design.is_factor(name):
            far |= outside
            ends = known.take(np.array([np.nanargmin(known.values), np.nanargmax(known.values)]))
            least, most = ends.to_series()
            ranges.append(f"{name} ({_plain(least)} to {_plain(most)})")
    if not ranges:
        return []
    named = ", ".join(ranges[:_MOST_NAMED])
    if len(ranges) > _MOST_NAMED:
        named += " and more"
    return [
        f"Far beyond the training range of {named}, by more than half of that range: "
        f"{rows_named(rows.index[far])} of {rows.argument}. Such rows are unlikely to be "
        "exchangeable with the training rows, so the guarantee may not hold for them. Check "
        "their units; for a series see backtest()."
    ]


def _varies(values: Floats) -> bool:
    return bool(np.fmin.reduce(values) < np.fmax.reduce(values))


def _far(new: Floats, known: Floats) -> Mask:
    """Mark the `new` values that lie beyond the range of the `known` by more than the margin."""
    known = known[np.isfinite(known)]
    if not len(known):
        return np.ones(len(new), dtype=bool)
    least = known.min()
    most = known.max()
    if least == most:  # no range to judge by, as for a rare 0/1 predictor that was never 1
        return np.zeros(len(new), dtype=bool)
    margin = _MARGIN * (most - least)
    if most - least == 1 and np.isin(known, (least, most)).all():
        margin = 1.0  # the next count is never far
    return (new < least - margin) | (new > most + margin)


def _plain(value: object) -> str:
    """A number to six digits, or a date without its midnight."""
    return f"{value:.6g}" if isinstance(value, float) else str(value).removesuffix(" 00:00:00")
