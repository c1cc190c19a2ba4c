"""The coordinates of rows in a `Decomposition`, from which leverages and fits are sums.

A row's coordinates begin with the `rank` that it has in a fit of the free columns alone, so that
the rest give what the penalized terms add to x'Ax. Without a sweep they are the decomposition's.
With one they are, in turn:

    those of the free columns alone, with a shrink of 1
    the group's, which count only between two rows of one group
    those of the free columns alone again, with a shrink of -1, since the next replace them
    the decomposition's

"Room" is 1 - h, by which a training row's residual is studentized. `RidgePath` computes the
coordinates. That costs W**2 for a row, so it keeps them as far as memory allows.
"""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from ..._arrays import EPS, Floats, Ints, Rows, Selector
from .columns import Encoded

#: Stands for sqrt(1 - h) at leverage 1, where the formulas in rho = d / sqrt(1 - h) have limits.
NO_ROOM = 1e-100


class Coordinates(NamedTuple):
    """Some rows under some variances. The last axis of each array has an entry for each row."""

    x: Floats  # (V, W + P, n_rows): the columns and the targets; without a sweep, one for all V
    values: Floats  # (V, n_coordinates, n_rows)
    log_v: Floats  # (V, n_rows)
    free_g: Floats  # (V, n_rows): x'Ax of the free columns alone
    added_g: Floats  # (V, K, n_rows): what the penalized terms add to that
    free_room: Floats  # (V, n_rows): 1 - free_g, for training rows
    encoded: Encoded  # with only the free columns
    # Those that were asked for. The arrays may hold more, so that kept rows are not copied.
    rows: Selector
    variances: Ints

    def of(self, values: Floats, *more: Ints) -> Floats:
        """The wanted entries of one of its arrays. `more` indexes the axes after the first."""
        return values[..., self.rows][(self.variances, *more)]


@dataclass(frozen=True)
class CachedRows:
    """Some of the new `rows`. Those taken from one set share its `coordinates` in each path."""

    rows: Rows
    which: Ints | None = None
    coordinates: dict[Any, Coordinates] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.rows if self.which is None else self.which)

    def take(self, which: Selector) -> "CachedRows":
        own = np.arange(len(self.rows)) if self.which is None else self.which
        return replace(self, which=own[which])


def kept_share(added_g: Floats, free_room: Floats) -> Floats:
    """The share of the free columns' 1 - h that the penalized terms leave."""
    return np.maximum(1 - added_g / free_room, EPS)
