"""Columns that look as if they named subjects, sites or schools, or the times of a series."""

import re

import numpy as np
import pandas as pd

from .._arrays import Floats
from .._design.design import Design
from .._errors import ConformalError
from .._fit.fit import Fit
from .._frames.columns import Column
from . import cells
from .cells import Cells

# With fewer groups a column is more likely a factor, unless its name says otherwise.
FEWEST_GROUPS = 8
_FEWEST_NAMED_GROUPS = 4
# Groups are taken for a sample of units if they are worth so many of equal size, or this share of
# their own number. The levels of a predictor, such as a type of house, are few and uneven.
_MANY_GROUPS = 20
_EVEN_SHARE = 0.8
# Each column that is tested costs time, and power for the other checks.
_MOST_TESTED = 5
_MOST_READ = 200
# Below this share of rows that repeat a label, a column numbers the rows and not groups of them.
_LEAST_REPEATED = 0.1
_GLANCE = 100  # rows that are enough to see that most measurements are not whole numbers
# Words in a column's name that stand for a unit of sampling, and for a time.
_UNIT = re.compile(
    "id|subj|subject|patient|participant|person|individual|respondent|cluster|group|site|centre"
    "|center|clinic|hospital|school|household|family|firm|plot|block|batch|animal|litter|psu"
)
_TIME = re.compile("year|yr|quarter|month|week|day|date|hour|time|period|wave|visit|t")


def identifiers(fit: Fit) -> list[Cells]:
    """The groups that each such column forms among the training rows.

    The response has no say in which columns they are.
    """
    used = set(fit.spec.columns)
    unused = [name for name in fit.design.table.names if name not in used]
    unused.sort(key=lambda name: not _speaks_of(_UNIT, name))
    found = []
    for name in unused[:_MOST_READ]:
        cut = _as_identifier(fit.design, name)
        if cut is not None:
            found.append(cut)
        if len(found) == _MOST_TESTED:
            break
    return found


def _as_identifier(design: Design, name: str) -> Cells | None:
    """A column's groups, or None if it does not look like an identifier."""
    names_a_unit = _speaks_of(_UNIT, name)
    if _speaks_of(_TIME, name) and not names_a_unit:
        return None
    try:
        column = design.column(name)
        if not _could_label(column):
            return None
        cut = cells.levels({name: column})
    except ConformalError:  # it holds lists, say, or numbers too large to tell apart
        return None
    if not repeats(cut, _FEWEST_NAMED_GROUPS if names_a_unit else FEWEST_GROUPS):
        return None
    # Whole numbers may be a measurement, such as an age. Those come neither in runs nor balanced.
    sizes = cut.sizes[cut.sizes > 0]
    in_runs = np.count_nonzero(np.diff(cut.codes[cut.codes >= 0])) < len(sizes)
    balanced = sizes.min() == sizes.max()
    return cut if column.coded or names_a_unit or in_runs or balanced else None


def are_units(cut: Cells) -> bool:
    """Whether some groups look like a sample of subjects or sites, and not like a predictor."""
    sizes = cut.sizes[cut.sizes > 0].astype(float)
    effective = sizes.sum() ** 2 / (sizes @ sizes)  # Kish's count
    return _speaks_of(_UNIT, cut.name) or effective >= min(_MANY_GROUPS, _EVEN_SHARE * len(sizes))


def is_in_time_order(design: Design) -> bool:
    """Whether the rows are labelled by dates, or sorted by a column of dates or of times."""
    if isinstance(design.index, pd.DatetimeIndex | pd.PeriodIndex):
        return True
    surv = design.spec.surv
    durations = [] if surv is None else surv.whole.node.columns()
    for name in design.table.names[:_MOST_READ]:
        if name in durations:
            continue
        try:
            column = design.column(name)
        except ConformalError:
            continue
        if column.kind == "date" or (column.kind == "number" and _speaks_of(_TIME, name)):
            steps = np.diff(column.values[~column.missing()])
            if steps.any() and ((steps >= 0).all() or (steps <= 0).all()):
                return True
    return False


def repeats(cut: Cells, fewest: int) -> bool:
    """Whether enough labels occur more than once."""
    sizes = cut.sizes[cut.sizes > 1]
    return len(sizes) >= fewest and sizes.sum() >= _LEAST_REPEATED * len(cut.codes)


def _speaks_of(words: re.Pattern[str], name: str) -> bool:
    """Whether a name holds one of the words, as subject_id, SubjectID and subject.id hold id."""
    parts = re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+", name)
    return any(words.fullmatch(part.lower()) for part in parts)


def _could_label(column: Column) -> bool:
    """Whether a column holds text, a factor or whole numbers."""
    if column.kind != "number":
        return column.coded
    return not (_has_fractions(column.values[:_GLANCE]) or _has_fractions(column.values))


def _has_fractions(values: Floats) -> bool:
    return bool(np.any(np.floor(values) < values))
