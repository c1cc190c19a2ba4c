"""One contest's new rows, as they are to be ranked among the training rows."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._arrays import ArrayTable, Floats, Ints, Side
from ..._numerics.masses import SortedScores, largest
from .contest import Contest, Lines
from .placement import Newcomers
from .scales import Scales
from .windows import Windows


@dataclass(frozen=True)
class Brackets(ArrayTable):
    """Some training rows, with bounds on their scores: (n_rows,), or (n_windows, n_rows)."""

    row: Ints
    low: Floats
    high: Floats


@dataclass(frozen=True)
class ContestRanking:
    """What is asked. If it is not `searching`, windows stay as they are and only get their mass."""

    contest: Contest
    new: Newcomers
    side: Side
    masses: Floats | None  # an entry for every training row
    searching: bool

    @property
    def scales(self) -> Scales:
        return self.contest.fits.menu.scales

    @cached_property
    def own(self) -> Lines:
        """The new rows under their winner."""
        return self.contest.own_lines(self.new)

    def masses_of(self, rows: Ints) -> Floats | None:
        return None if self.masses is None else self.masses[rows]

    def narrowed(
        self, windows: Windows, brackets: Brackets, excepted: Floats | float = 0.0
    ) -> Windows:
        """The windows, narrowed to the order statistics of the brackets' two ends.

        In each window, rows of up to the mass `excepted` may lie outside their brackets.
        """
        if not self.searching:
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
