"""Columns that the fit does not use, and that look as if they named subjects, sites or schools."""

import re
from collections.abc import Iterator
from itertools import islice

import numpy as np

from .._errors import ConformalError
from .._fit.fit import Fit
from .._frames.columns import Column
from . import cells
from .cells import Cells

# With fewer groups a column is more likely a factor, unless its name says otherwise.
FEWEST_GROUPS, _FEWEST_NAMED_GROUPS = 8, 4
# Each one that is tested costs time, and power for the other checks.
_MOST_TESTED, _MOST_READ = 5, 200
# Below this share of rows that repeat a label, a column numbers the rows and not groups of them.
_LEAST_REPEATED = 0.1
_GLANCE = 100  # rows that are enough to see that most measurements are not whole numbers
# Words in a column's name that stand for a unit of sampling, and for a time.
_UNIT = re.compile(
    "id|subj|subject|patient|participant|person|individual|respondent|cluster|group|site|centre"
    "|center|clinic|hospital|school|household|family|firm|plot|block|batch|animal|litter|psu"
)
_TIME = re.compile("year|yr|quarter|month|week|day|date|hour|time|period|wave|visit")


def identifiers(fit: Fit) -> list[Cells]:
    """Over the rows that were used. No response has a say in which they are."""
    return list(islice(_identifiers(fit), _MOST_TESTED))


def _identifiers(fit: Fit) -> Iterator[Cells]:
    design, used = fit.design, set(fit.spec.columns)
    unused = [name for name in design.table.names if name not in used]
    for name in sorted(unused, key=lambda name: not _speaks_of(_UNIT, name))[:_MOST_READ]:
        named = _speaks_of(_UNIT, name)
        if _speaks_of(_TIME, name) and not named:
            continue
        try:
            column = design.column(name)
            cut = cells.levels({name: column}) if _could_label(column) else None
        except ConformalError:  # it holds lists, say, or numbers too large to tell apart
            continue
        if cut is None or not repeats(cut, _FEWEST_NAMED_GROUPS if named else FEWEST_GROUPS):
            continue
        # Whole numbers may be a measurement, such as an age. Those do not come in runs.
        sizes = cut.sizes[cut.sizes > 0]
        in_runs = np.count_nonzero(np.diff(cut.codes[cut.codes >= 0])) < len(sizes)
        if column.coded or named or in_runs or sizes.min() == sizes.max():
            yield cut


def repeats(cut: Cells, fewest: int) -> bool:
    """Whether enough labels occur more than once."""
    sizes = cut.sizes[cut.sizes > 1]
    return len(sizes) >= fewest and sizes.sum() >= _LEAST_REPEATED * len(cut.codes)


def _speaks_of(words: re.Pattern[str], name: str) -> bool:
    """subject_id, SubjectID and subject.id all hold subject and id."""
    parts = re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+", name)
    return any(words.fullmatch(part.lower()) for part in parts)


def _could_label(column: Column) -> bool:
    if column.coded or column.kind != "number":
        return column.coded
    return not any(
        np.any(np.floor(values) < values) for values in (column.values[:_GLANCE], column.values)
    )
