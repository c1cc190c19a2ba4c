"""Read a column of new rows the way that the training column was read."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._advice.conversions import conversion
from .._errors import ConformalError, shown
from .._frames.columns import Column
from .._frames.decoding import decoded, from_labels, parse_dates
from .._frames.labels import TRUTH, Labels
from .._frames.low_precision import LOW_PRECISION
from .._frames.place import Place
from .._frames.table import Table

_KIND_IN_WORDS = {
    "number": "numbers",
    "logical": "True and False",
    "date": "dates",
    "duration": "durations",
}


def read_like(table: Table, name: str, training: Column) -> Column:
    """A column of new rows, read the way that the column `training` was."""
    if not len(table) and not table.names:  # [] has no rows, and so no columns
        return training.take(slice(0))
    column = table[name]
    place = column.place or table.place_of(name)
    if column.all_finite and column.kind == training.kind == "number":
        return _numbers_like(column, training)
    if column.missing().all():
        return replace(training, values=np.full(len(column), -1 if training.coded else np.nan))
    if training.coded:
        return _labels_like(column.as_factor(), training)
    if column.coded:
        column = _labels_as_values(column.relabelled(column.occurring()), training, place)
    if training.kind == "number" and column.kind in ("number", "logical"):
        return _numbers_like(column, training)
    if column.kind == training.kind:
        _check_zone(column, training, place)
        return replace(training, values=column.values)
    unreadable = column.take(~column.missing())
    if training.kind == "logical":
        unreadable = unreadable.take(~np.isin(unreadable.values, (0, 1)))
        if not len(unreadable):
            return replace(training, values=column.values)
    cure = f"Give it {_KIND_IN_WORDS[training.kind]}."
    if column.kind == "number" and training.kind == "duration":
        cure = f"If these are days, convert it with pd.to_timedelta({place.code}, unit='D')."
    raise _kind_error(training, place, unreadable.to_series().iloc[0], cure)


def _check_zone(column: Column, training: Column, place: Place) -> None:
    """Refuse dates with a time zone where the training dates had none, and the reverse."""
    if (column.zone is None) != (training.zone is None):
        zone = None if training.zone is None else str(training.zone)
        raise ConformalError(
            f"Column {place.name!r} has time zone {column.zone} in {place.argument} but had "
            f"{training.zone} at the fit. To keep its clock times, convert it with "
            f"{place.code}.dt.tz_localize({zone!r})."
        )


def _numbers_like(column: Column, training: Column) -> Column:
    """New numbers, with the storage that keeps them equal to the same training values.

    That is the training rows' storage, unless the new ones are float32 or float16. Those keep
    their own, except beside "widened" copies of such floats, or as exact integers beside integers.
    """
    storage = training.storage
    exact_anyway = storage == "integer" and not column.resolution
    if column.storage in LOW_PRECISION and storage != "widened" and not exact_anyway:
        storage = column.storage
    if column.kind == "number" and column.storage == storage:
        return column
    return Column("number", column.values, storage=storage, resolution=column.resolution)


def _labels_like(column: Column, training: Column) -> Column:
    """New labels, coded by the training levels. Any new levels come after those."""
    labels = Labels(training.levels)
    matched = replace(column, levels=tuple(map(labels.match, column.levels)))
    levels = tuple(dict.fromkeys((*training.levels, *matched.levels)))
    return replace(training, values=matched.codes_in(levels, -1), levels=levels, place=column.place)


def _labels_as_values(column: Column, training: Column, place: Place) -> Column:
    """The numbers, flags or times that new labels stand for, where training had no labels."""
    held = decoded(column)
    if not held.coded:
        return held
    if training.kind == "logical" and all(level in TRUTH for level in column.levels):
        return column.by_level(from_labels([TRUTH[level] for level in column.levels]))
    if training.kind == "date":
        try:
            return parse_dates(column, training.zone)
        except (TypeError, ValueError):
            pass
    wanted = _KIND_IN_WORDS[training.kind]
    found = conversion(column, wanted)
    if found is None:
        raise _kind_error(training, place, column.levels[0], f"Give it {wanted}.")
    example = found.strays[0] if found.strays else found.example
    raise _kind_error(training, place, example, found.advice)


def _kind_error(training: Column, place: Place, value: Any, cure: str) -> ConformalError:
    return ConformalError(
        f"Column {place.name!r} held {_KIND_IN_WORDS[training.kind]} at the fit, but "
        f"{place.argument} has {shown(value)} in it. {cure}"
    )
