"""Rows that are sorted by the response, which a split at seeded positions cannot allow for.

The guarantee of a split is an average over the orders of the rows. Sorting fixes the order, so the
same seed always sets aside the same ranks.
"""

import math

import numpy as np

from .._arrays import Floats, Ints, Mask
from .._design.design import Design
from .._design.roles import grouping

_CHANCE = 1e-4  # an order that shuffled rows take less often than this is reported
_GLANCE = 1_000  # rows that are enough to see that most data is not sorted


def sorted_rows_warning(design: Design) -> list[str]:
    """One message if the response is in order, overall or within groups; otherwise none."""
    how = how_sorted(design)
    if how is None:
        return []
    return [
        f"The rows are sorted {how}. This method sets rows aside at positions that its seed fixes, "
        "so on sorted rows it can cover less than it claims. Shuffle them first, with "
        "data.sample(frac=1)."
    ]


def how_sorted(design: Design) -> str | None:
    """Words such as 'by the response within g', or None if the response is in no order."""
    name = design.spec.response.node.columns()[0]
    column = design.column(name).values  # which may be sorted where y / t is not
    for within, cells in _cells_to_try(design):
        if _is_sorted(design.y, cells) or _is_sorted(column, cells):
            return f"by the response{within}"
    return None


def _cells_to_try(design: Design) -> list[tuple[str, Ints]]:
    """All rows as one cell, then the groups of by=, then the factors; each with its words."""
    found = [("", np.zeros(len(design.y), dtype=int))]
    if design.groups is not None:
        found.append((f" within {', '.join(design.spec.by)}", design.groups))
    # Beside a number, a response that rises within each level is more likely a growth curve.
    if design.factors and all(map(design.is_factor, design.spec.predictor_columns)):
        cells = grouping(design.factors.items()).values
        found.append((f" within {', '.join(design.factors)}", cells))
    return found


def _is_sorted(values: Floats, cells: Ints) -> bool:
    """Whether the values only rise, or only fall, within every cell, and not by chance."""
    for rows in (slice(_GLANCE), slice(None)):
        order = np.argsort(cells[rows], kind="stable")
        same_cell = np.diff(cells[rows][order]) == 0
        steps = np.diff(values[rows][order])
        if (steps[same_cell] > 0).any() and (steps[same_cell] < 0).any():
            return False
    # A cell of n rows has n! / prod(t!) distinct orders, for ties of sizes t. Two are sorted.
    log_orders = _log_factorials(same_cell) - _log_factorials(same_cell & (steps == 0))
    return log_orders > math.log(2 / _CHANCE)


def _log_factorials(joined: Mask) -> float:
    """The sum of log(n!) over runs of n rows. `joined` says that a row continues the last's run."""
    edges = np.flatnonzero(np.r_[True, ~joined, True])
    lengths = np.diff(edges)
    return sum(math.lgamma(n + 1) for n in lengths[lengths > 1].tolist())
