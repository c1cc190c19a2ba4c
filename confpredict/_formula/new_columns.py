"""Read a column of new rows the way that the training column was read."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._advice.conversions import conversion
from .._errors import ConformalError, shown
from .._frames.columns import Column
from .._frames.decoding import decoded, from_labels, parse_dates
from .._frames.labels import TRUTH, Labels
from .._frames.low_precision import NARROW
from .._frames.place import Place
from .._frames.table import Table

_HELD = {"number": "numbers", "logical": "True and False", "date": "dates", "duration": "durations"}


def read_like(table: Table, name: str, known: Column) -> Column:
    """A column of new rows, read the way that the training column `known` was."""
    if not len(table) and not table.names:  # [] has no rows, and so no columns
        return known.take(slice(0))
    column = table[name]
    place = column.place or table.place_of(name)
    if column.all_finite and column.kind == known.kind == "number":
        return _numbers_like(column, known)
    if column.missing().all():
        return replace(known, values=np.full(len(column), -1 if known.coded else np.nan))
    if known.coded:
        return _labels_like(column.as_factor(), known)
    if column.coded:
        column = _uncoded(column.relabelled(column.occurring()), known, place)
    if known.kind == "number" and column.kind in ("number", "logical"):
        return _numbers_like(column, known)
    if column.kind == known.kind:
        if (column.zone is None) != (known.zone is None):
            zone = None if known.zone is None else str(known.zone)
            raise ConformalError(
                f"Column {place.name!r} has time zone {column.zone} in {place.argument} but had "
                f"{known.zone} at the fit. To keep its clock times, convert it with "
                f"{place.code}.dt.tz_localize({zone!r})."
            )
        return replace(known, values=column.values)
    present = column.take(~column.missing())
    if known.kind == "logical":
        present = present.take(~np.isin(present.values, (0, 1)))
        if not len(present):
            return replace(known, values=column.values)
    cure = f"Give it {_HELD[known.kind]}."
    if (column.kind, known.kind) == ("number", "duration"):
        cure = f"If these are days, convert it with pd.to_timedelta({place.code}, unit='D')."
    raise _changed(known, place, present.to_series().iloc[0], cure)


def _numbers_like(column: Column, known: Column) -> Column:
    """The training rows' storage decides how a value is read, so that equal values stay equal."""
    storage = known.storage
    exact_anyway = storage == "integer" and not column.resolution
    if column.storage in NARROW and storage != "widened" and not exact_anyway:
        storage = column.storage
    if (column.kind, column.storage) == ("number", storage):
        return column
    return Column("number", column.values, storage=storage, resolution=column.resolution)


def _labels_like(column: Column, known: Column) -> Column:
    labels = Labels(known.levels)
    matched = replace(column, levels=tuple(map(labels.match, column.levels)))
    levels = tuple(dict.fromkeys((*known.levels, *matched.levels)))
    return replace(known, values=matched.codes_in(levels, -1), levels=levels, place=column.place)


def _uncoded(column: Column, known: Column, place: Place) -> Column:
    held = decoded(column)
    if not held.coded:
        return held
    if known.kind == "logical" and all(level in TRUTH for level in column.levels):
        return column.by_level(from_labels([TRUTH[level] for level in column.levels]))
    if known.kind == "date":
        try:
            return parse_dates(column, known.zone)
        except (TypeError, ValueError):
            pass
    found = conversion(column, _HELD[known.kind])
    if found is None:
        raise _changed(known, place, column.levels[0], f"Give it {_HELD[known.kind]}.")
    raise _changed(known, place, (*found.strays, found.example)[0], found.advice)


def _changed(known: Column, place: Place, value: Any, cure: str) -> ConformalError:
    return ConformalError(
        f"Column {place.name!r} held {_HELD[known.kind]} at the fit, but {place.argument} has "
        f"{shown(value)} in it. {cure}"
    )
