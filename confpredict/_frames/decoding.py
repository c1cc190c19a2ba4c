"""Labels that are really numbers, flags or dates."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .columns import Column, normalise


def from_labels(labels: Sequence[Any]) -> Column:
    """A column with one row for each label."""
    return normalise(pd.Series(np.fromiter(labels, dtype=object), dtype=object))


def decoded(column: Column) -> Column:
    """Categories that are numbers, flags or times, as those. Any other column as it is."""
    if not column.coded or (column.levels and isinstance(column.levels[0], str)):
        return column
    levels = from_labels(column.levels)
    return column if levels.coded else column.by_level(levels)


def parse_dates(column: Column, zone: Any = None, layout: str = "ISO8601") -> Column:
    """Text such as '2024-03-01' as dates, in `zone` unless the text names its own."""
    parsed = pd.to_datetime(pd.Series(column.levels, dtype=object), format=layout)
    if zone is not None and parsed.dt.tz is None:
        parsed = parsed.dt.tz_localize(zone)
    return replace(column.by_level(normalise(parsed)), zone=zone or parsed.dt.tz)
