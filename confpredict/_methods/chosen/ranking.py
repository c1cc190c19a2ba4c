"""One contest's new rows, as they are to be ranked among the training rows."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._arrays import ArrayTable, Floats, Ints, Rows, Side
from ..._numerics.masses import SortedScores, largest
from .contest import Contest, Lines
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
    new: Rows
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

    def narrowed(self, windows: Windows, brackets: Brackets) -> Windows:
        """The windows, narrowed to the order statistics of the brackets' two ends."""
        if not self.searching:
            return windows
        masses = self.masses_of(brackets.row)
        total = len(brackets) if masses is None else masses.sum()
        lacking = windows.needed - windows.counted
        possible = np.flatnonzero((lacking > 0) & (lacking <= total))
        limits = np.tile(np.where(lacking > 0, -np.inf, np.inf), (2, 1))
        for limit, values in zip(limits, (brackets.low, brackets.high), strict=True):
            if len(possible) and values.ndim == 1:
                limit[possible] = SortedScores(values, masses).threshold(lacking[possible])
            elif len(possible):
                limit[possible] = largest(values[possible], masses, lacking[possible])
        return windows.narrowed(self.scales, *limits)
