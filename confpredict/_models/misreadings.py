"""Notice that a fitted model would predict the rows far better if it were read in another way.

Nothing is changed by this, so it costs no guarantee.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import combinations

import numpy as np

from .._arrays import Floats, Rows
from .._design.sample import Sample
from .._errors import listing

_MOST_ROWS = 200
_MOST_SWAPPED = 10  # columns; each pair of them costs a prediction
# Another reading must halve the mean squared error, by more than so many standard errors.
_LEAST_Z = 3


def order_warnings(name: str, sample: Sample, predict: Callable[[Rows], Floats]) -> list[str]:
    """A message if a model without names suits another order of the design columns."""
    rows, y = _some_rows(sample)
    names = sample.layout.names
    readings = {order: replace(rows, x=rows.x[:, order]) for order in _other_orders(sample)}
    better = _far_better(predict, rows, y, list(readings.values()))
    if better is None:
        return []
    order = [names[place] for place in list(readings)[better]][int(rows.intercept) :]
    return [
        f"The model {name} has no names for its columns, so it gets them in the formula's order. "
        f"It predicts far better in the order {listing(order, 10)}. List them as it was fitted."
    ]


def offset_warnings(name: str, sample: Sample, predict: Callable[[Rows], Floats]) -> list[str]:
    """A message if a model suits the rows better without the formula's offset."""
    rows, y = _some_rows(sample)
    without = [replace(rows, offset=np.zeros(len(y)))] if rows.offset.any() else []
    if _far_better(predict, rows, y, without) is None:
        return []
    return [
        f"The model {name} predicts far better without {' + '.join(sample.layout.offsets)}, so it "
        "seems to have been fitted without it. The guarantee holds, but the intervals are too "
        "wide. Drop the offset, or fit the model to the rate."
    ]


def _some_rows(sample: Sample) -> tuple[Rows, Floats]:
    which = np.arange(0, len(sample.y), len(sample.y) // _MOST_ROWS + 1)
    return sample.rows.take(which), sample.y[which]


def _other_orders(sample: Sample) -> Iterator[tuple[int, ...]]:
    """Orders of the design columns: that of the data, and the formula's with two swapped."""
    names = sample.layout.names
    first = int(sample.rows.intercept)
    given = list(range(len(names)))
    in_data = {name: place for place, name in enumerate(sample.data_columns)}
    as_in_data = given[:first] + sorted(given[first:], key=lambda j: in_data.get(names[j], np.inf))
    if as_in_data != given:
        yield tuple(as_in_data)
    if len(names) - first <= _MOST_SWAPPED:
        for i, j in combinations(given[first:], 2):
            order = given.copy()
            order[i], order[j] = j, i
            yield tuple(order)


def _far_better(
    predict: Callable[[Rows], Floats], rows: Rows, y: Floats, readings: list[Rows]
) -> int | None:
    """The position of the best of some other readings of the rows, if it is far better."""
    if not readings:
        return None
    errors = (y - predict(rows)) ** 2
    known = ~np.isnan(errors)
    best = None
    least = errors[known].sum() / 2
    for position, reading in enumerate(readings):
        try:
            with np.errstate(all="ignore"):
                others = ((y - predict(reading)) ** 2)[known]
        except Exception:  # the model refuses such values
            continue
        gains = errors[known] - others
        if others.sum() < least and gains.sum() > _LEAST_Z * np.sqrt(gains @ gains):
            best = position
            least = others.sum()
    return best
