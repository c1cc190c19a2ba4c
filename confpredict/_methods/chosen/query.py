"""What the search is asked about some new rows, and how brackets on scores narrow its windows."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._arrays import ArrayTable, Floats, Ints, Side
from ..._numerics.masses import SortedScores, largest
from .coordinates import CachedRows
from .scales import Scales
from .selection import NewResiduals, Selection
from .windows import Windows


@dataclass(frozen=True)
class Brackets(ArrayTable):
    """Some training rows, with bounds on their scores: (n_rows,), or (n_windows, n_rows)."""

    row: Ints
    low: Floats
    high: Floats


@dataclass(frozen=True)
class Query:
    """New rows that share a `Selection`, and how they are ranked among the training rows."""

    selection: Selection
    new: CachedRows
    side: Side
    masses: Floats | None  # an entry for every training row
    finds_ends: bool  # if not, it is for a plausibility: windows stay, and only get their mass

    @property
    def scales(self) -> Scales:
        return self.selection.fits.menu.scales

    @cached_property
    def under_winner(self) -> NewResiduals:
        """The new rows under their winner."""
        return self.selection.under_winner(self.new)

    def masses_of(self, rows: Ints) -> Floats | None:
        return None if self.masses is None else self.masses[rows]

    def narrowed(
        self, windows: Windows, brackets: Brackets, excepted: Floats | float = 0.0
    ) -> Windows:
        """The windows, narrowed to the order statistics of the brackets' two ends.

        In each window, rows of up to the mass `excepted` may lie outside their brackets.
        """
        if not self.finds_ends:
            return windows
        masses = self.masses_of(brackets.row)
        total = len(brackets) if masses is None else masses.sum()
        limits = []
        for values, allowance in ((brackets.low, excepted), (brackets.high, -excepted)):
            lacking = windows.needed - windows.counted + allowance
            possible = np.flatnonzero((lacking > 0) & (lacking <= total))
            limit = np.where(lacking > 0, -np.inf, np.inf)
            if len(possible) and values.ndim == 1:
                limit[possible] = SortedScores(values, masses).threshold(lacking[possible])
            elif len(possible):
                limit[possible] = largest(values[possible], masses, lacking[possible])
            limits.append(limit)
        return windows.narrowed(self.scales, *limits)
