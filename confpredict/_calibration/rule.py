"""What a calibration rule is, and the rule for exchangeable rows.

A rule gives each training score a mass m_i, and each new row a mass m of its own. With M the total
of the m_i, a response's plausibility is

    (m + the mass of the training scores that are at least its own) / (M + m),

and it is in the region when that exceeds alpha. Masses of 1 give the usual ranks.
"""

from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from .._arrays import Floats, Selector, Shape
from .._design.new_rows import NewRows
from .levels import Level, tails_of

# A sum of masses within this share of alpha * (M + m) equals it. That is above the rounding error
# of such sums, and far below any one mass.
_TIE = 1e-12

#: From a miss rate in one tail to the rate that a method's own proof allows, if that is more.
MostMissed = Callable[[Fraction], Fraction | None]


@dataclass(frozen=True)
class Guarantee:
    """What is proven, as the summary states it."""

    value: Fraction  # the coverage
    basis: str  # how it comes about, such as the ranks that are used
    assumption: str


@dataclass(frozen=True)
class CalibrationSet:
    """The scored rows that a group's new rows are ranked among."""

    members: Selector
    size: int  # how many exchangeable units they come from
    masses: Floats | None = None  # None is one each

    @property
    def total(self) -> float:
        """M, the sum of the masses."""
        return self.size if self.masses is None else float(self.masses.sum())

    def reweighted(self, factors: Floats | None) -> "CalibrationSet":
        """The set with its masses multiplied by those of all scored rows' `factors`.

        The total stays. If no mass would be left, nothing changes.
        """
        if factors is None or not factors[self.members].any():
            return self
        masses = factors[self.members] * (1.0 if self.masses is None else self.masses)
        return CalibrationSet(self.members, self.size, masses * (self.total / masses.sum()))


class Rule:
    """The rule for exchangeable rows. Other rules override the masses and the words."""

    #: What is exchangeable.
    unit = "row"

    def calibration_set(self, members: Selector, count: int) -> CalibrationSet:
        """The `count` scored rows that `members` selects, with their masses."""
        return CalibrationSet(members, count)

    def own_masses(self, new: NewRows) -> Floats | None:
        """The masses of new rows, (n_new,). None is one each."""
        return None

    def ranked(self, calibration: CalibrationSet) -> bool:
        """Whether every mass is 1, so that coverage moves in steps of 1 / (n + 1)."""
        return calibration.masses is None

    def needed(
        self,
        calibration: CalibrationSet,
        own: Floats | None,
        n_new: int,
        level: Level,
        shape: Shape,
    ) -> Floats:
        """For each new row, the mass that must be at least a response's score for it to be in.

        That is just over alpha * (M + m) - m, where m is `own`. At 0 or less, any response is in.
        """
        rank = float(level.rank(calibration.size, shape)) if calibration.size else 0.0
        if calibration.masses is None and own is None:
            return np.full(n_new, rank)
        own = np.ones(n_new) if own is None else own
        share = float(level.row_alpha) / tails_of(shape) + _TIE
        needed = share * (calibration.total + own) - own
        if calibration.masses is None:
            return np.where(own == 1, rank, np.ceil(needed))
        return np.minimum(needed, calibration.total)

    def too_few(self, calibration: CalibrationSet, level: Level, shape: Shape) -> bool:
        """Whether the scores are too few to rule out any response."""
        return calibration.size < level.smallest_n(shape)

    def cutoff(
        self, calibration: CalibrationSet, level: Level, shape: Shape, left_out: int = 0
    ) -> float:
        """The plausibility that a response must exceed, with so many of the scores left out."""
        if not self.ranked(calibration):
            return float(level.row_alpha) + tails_of(shape) * _TIE
        n = max(0, calibration.size - left_out)
        return level.excluded(n, shape) / (n + 1)

    def guarantee(
        self, calibration: CalibrationSet, level: Level, shape: Shape, most_missed: MostMissed
    ) -> Guarantee:
        """The proven coverage of the new rows that are ranked among these scores."""
        n = calibration.size
        if not n or self.too_few(calibration, level, shape):
            return Guarantee(Fraction(1), "", self.assumption)
        tails = tails_of(shape)
        looser = most_missed(level.row_alpha / tails)
        missed = level.row_alpha if looser is None else tails * looser
        coverage = max(Fraction(0), 1 - missed)
        if not self.ranked(calibration):
            return Guarantee(coverage, self._basis(calibration), self.assumption)
        r = level.rank(n, shape)
        ranks = f"ranks {r} and {n + 1 - r}" if tails == 2 else f"rank {n + 1 - r}"
        basis = f"({ranks} of {n} scores)"
        if looser is not None:
            return Guarantee(coverage, basis, self.assumption)
        inside = n + 1 - tails * r
        return Guarantee(Fraction(inside, n + 1), f"= {inside}/{n + 1} {basis}", self.assumption)

    def _basis(self, calibration: CalibrationSet) -> str:
        """The words after the proven coverage, when there are no ranks to name."""
        return ""

    @property
    def assumption(self) -> str:
        """The words after 'The guarantee assumes that'."""
        return (
            "the training rows and the new row are exchangeable, as independent draws from one "
            "population are"
        )

    def facts(self) -> dict[str, str]:
        """Lines for the head of the summary."""
        return {}
