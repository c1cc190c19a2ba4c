"""R's as.numeric, as.integer, as.logical, as.character and as.Date."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._advice.written_dates import layouts_of
from .._errors import listing, shown
from .._frames.columns import Column, numbers
from .._frames.decoding import decoded, from_labels, parse_dates
from .._frames.labels import TRUTH, as_text
from .._frames.times import Date
from .factors import renamed
from .label_comparisons import is_labels
from .operators import binary
from .values import Learned, Learning, like_operands, numeric


def as_numeric(x: Any) -> Any:
    """`x` as numbers. As in R, text is parsed, and a factor gives the positions of its levels."""
    if isinstance(x, str):
        return like_operands(float(x))
    if not is_labels(x):
        return like_operands(numeric(x), x)
    if x.kind == "text":
        parsed = pd.to_numeric(pd.Series(x.levels, dtype=object), errors="coerce")
        return x.by_level(numbers(parsed.to_numpy(float)))
    training_levels = x.levels

    def positions(x: Column) -> Column:
        codes = x.as_factor().codes_in(training_levels, -1)
        return numbers(np.where(codes < 0, np.nan, codes + 1.0))

    # A level's position depends on which other levels the training rows have.
    return Learned(positions, Learning.NOTHING if x.ordered else Learning.SHAPE)


def as_integer(x: Any) -> Any:
    result = as_numeric(x)
    if isinstance(result, Learned):
        return result
    truncated = like_operands(np.trunc(numeric(result)), result)
    return replace(truncated, storage="integer") if isinstance(truncated, Column) else truncated


def as_logical(x: Any) -> Any:
    if isinstance(x, str):
        return _truth_of(x)
    if not is_labels(x):
        return binary("!=", x, 0)
    present = x.relabelled(x.occurring())
    flags = np.array(list(map(_truth_of, present.levels)), dtype=float)
    return present.by_level(Column("logical", flags))


def _truth_of(label: Any) -> bool:
    if label in TRUTH:
        return TRUTH[label]
    try:
        return float(label) != 0
    except (TypeError, ValueError):
        raise ValueError(
            f"{shown(label)} is neither TRUE nor FALSE. Compare with the label that means true, "
            "as in I(x == 'yes')."
        ) from None


def as_character(x: Any) -> Any:
    """`x` as text, whose `origin` keeps the kind of values that it was written from."""
    if not isinstance(x, Column):
        return as_text(x)
    meant = decoded(x).as_time()
    factor = meant.as_factor() if meant.kind == "date" and not x.coded else x.as_factor()
    text = renamed(factor, list(map(as_text, factor.levels)))
    return Column("text", text.values, text.levels, origin=x.origin if meant.coded else meant.kind)


def as_date(x: Any, format: str = "ISO8601", origin: Any = None) -> Any:
    """Whole days, from dates, from text in `format`, or from numbers of days since `origin`."""
    if not isinstance(x, Column):
        dates = as_date(from_labels(x if np.ndim(x) else [x]), format, origin)
        days = [Date(day) for day in dates.values]
        return days if np.ndim(x) else days[0]
    dates = decoded(x)
    if dates.coded or (format != "ISO8601" and x.coded):
        dates = _parsed_dates(x.relabelled(x.occurring()), format)
    start = 0 if origin is None or dates.kind == "date" else as_date(origin)
    return Column("date", np.floor(dates.values + start))


def _parsed_dates(text: Column, layout: str) -> Column:
    try:
        return parse_dates(text, layout=layout)
    except ValueError:
        fitting = " or ".join(f"format = {found!r}" for found in layouts_of(text.levels))
        cure = f"Give as.Date() {fitting}." if fitting else "Convert the column to dates first."
        wanted = "written as 2024-03-01" if layout == "ISO8601" else f"in the format {layout!r}"
        raise ValueError(f"{listing(text.levels, 3)} are not all dates {wanted}. {cure}") from None
